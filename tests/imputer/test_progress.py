"""Progress is counted in work done, so none of these tests depends on a machine's speed."""

import re
import sys
import threading
from itertools import pairwise

import pytest

from hyperimpute_weighted import WeightedBlend, WeightedICE
from hyperimpute_weighted.imputer import progress as display
from hyperimpute_weighted.numerics import progress
from hyperimpute_weighted.numerics.threads import cores, parallel_map
from tests.cli.command import cli  # noqa: F401
from tests.panels import scattered, visits
from tests.tables import mixed, numbers


def test_each_part_takes_a_share_of_what_is_left_and_nested_steps_add_nothing():
    with progress.followed() as state, cores(2):
        with progress.part(0.5):
            parallel_map(lambda _: list(progress.counted(range(3), share=1.0)), range(4), share=0.5)
        assert state.done == pytest.approx(0.25)
        seen = [state.done for _ in progress.counted(range(3), share=1.0)]
    assert seen == pytest.approx([0.25, 0.5, 0.75]) and state.done == pytest.approx(1)


def history(call, monkeypatch):
    """Every share of the work that the call reported."""
    shares = []

    def record(self, name, value):
        vars(self)[name] = value
        shares.extend([value] * (name == "done"))

    with monkeypatch.context() as patch:
        patch.setattr(progress.Progress, "__setattr__", record)
        with progress.followed() as state:
            call()
    assert state.open_steps == 0 and shares == sorted(shares)
    return shares


@pytest.mark.parametrize(
    ("imputer", "frame"),
    [
        (WeightedICE(), mixed()),
        (WeightedICE(strategy="sample"), mixed()),
        (WeightedBlend(), numbers()),
        (WeightedICE(time="visit", groups="id"), scattered(visits(40), ["y"])),
    ],
    ids=["linear", "sample", "blend", "panel"],
)
def test_a_fit_reports_most_of_its_way(imputer, frame, monkeypatch):
    assert 0.7 < history(lambda: imputer.fit(frame), monkeypatch)[-1] <= 1


@pytest.mark.parametrize("arguments", [{}, {"method": "pmm"}, {"refit": False}], ids=str)
def test_draws_report_all_of_their_way(arguments, monkeypatch):
    imputer = WeightedICE().fit(numbers())
    shares = history(lambda: imputer.impute_multiple(numbers(), 5, **arguments), monkeypatch)
    assert shares[-1] == pytest.approx(1)
    if not arguments:  # it counts the sweeps, and not just the finished tables
        assert max(after - before for before, after in pairwise(shares)) < 0.3


class Terminal:
    """Standard error as a terminal, which tells when something is written."""

    def __init__(self):
        self.text, self.is_written = "", threading.Event()

    def write(self, text):
        self.text += text
        self.is_written.set()

    def flush(self):
        pass

    def isatty(self):
        return True


def test_the_bar_appears_during_a_step_that_reports_nothing(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with display.shown_progress("auto", "work"):
        assert terminal.is_written.wait(60)
    assert "work:   0%" in terminal.text


def test_the_command_writes_lines_where_there_is_no_terminal(cli, monkeypatch):  # noqa: F811
    mixed(400).to_csv("in.csv", index=False)
    monkeypatch.setattr(display, "_LINE_SECONDS", 0.005)
    printed = cli("impute", "in.csv", "-o", "out.csv", "--draws", 2, "--long")
    assert re.search(r"(?m)^weighted_ice: \d+% after \d\d:\d\d, about \d\d:\d\d left$", printed) and "\r" not in printed
