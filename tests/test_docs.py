import re

import pytest
from typer.testing import CliRunner

from hyperimpute_weighted.cli.main import app
from tests.processes import ROOT
from tests.tables import mixed

pytestmark = pytest.mark.current


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    """Runs a page's Python examples in an empty folder, and returns their variables."""
    monkeypatch.chdir(tmp_path)

    def run(page):
        names = {}
        for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
            exec(code, names)
        return names

    return run


@pytest.mark.parametrize(
    ("page", "result"),
    [
        ("README.md", "filled"),
        ("docs/first-look.md", "smokers"),
        ("docs/guide.md", "steered"),
        ("docs/large-tables.md", "filled"),
        ("docs/pipelines.md", "compared"),
        ("docs/inference.md", "pooled"),
        ("docs/saving.md", "filled"),
        ("docs/structure.md", "followed"),
    ],
)
def test_a_pages_examples_run(page, result, run_page):
    names = run_page(page)
    assert len(names[result]) and names[result].notna().all(axis=None)


def test_the_first_looks_page_shows_what_is_printed(run_page):
    assert f"```text\n{run_page('docs/first-look.md')['found']}\n```" in (ROOT / "docs/first-look.md").read_text()


def test_the_readmes_fill_is_near_the_truth_and_its_interval_is_narrow(run_page):
    names = run_page("README.md")
    fill, low, high = (names[name].loc[60, "petal length (cm)"] for name in ("filled", "low", "high"))
    assert abs(fill - 3.5) < 0.3 and low < 3.5 < high < low + 1.5


def test_the_trial_has_the_effects_and_the_tipping_point_that_its_page_says(run_page, tmp_path):
    names = run_page("docs/trials.md")
    estimates = names["effects"]["estimate"]
    assert (estimates.idxmin(), estimates.idxmax()) == ("missing_at_random", "jump_to_reference")
    assert (names["shifted"]["ci_high"] < 0).tolist() == [True, True, True, False, False]
    assert (tmp_path / "tipping_point.png").exists()


def test_the_survey_recovers_the_mean_that_its_respondents_miss(run_page):
    names = run_page("docs/surveys.md")
    of_respondents = names["weighted_mean"](names["people"]).params.iloc[0]
    assert abs(names["pooled"]["estimate"].iloc[0] - names["true_mean"]) < 0.4 < names["true_mean"] - of_respondents


def test_validating_with_the_outcome_flatters_the_prediction_model(run_page):
    auc = run_page("docs/prediction.md")["auc"]
    assert auc["without the outcome"] < auc["had no marker been missing"] < auc["with the outcome"]


def without_code(page):
    return re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))


def anchors(page):
    """Return the anchors that GitHub gives a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", without_code(page))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_has_a_target():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", without_code(page)):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name} links to {path}"
            assert not anchor or anchor in anchors(target), f"{page.name} links to {path}#{anchor}"


def test_every_module_that_the_method_pages_name_exists():
    for page in ROOT.glob("docs/method*.md"):
        for path in re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", page.read_text(encoding="utf-8")):
            assert (ROOT / "hyperimpute_weighted" / path).exists(), f"{page.name} names {path}"


def test_the_command_pages_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("data.csv", "new.csv"):
        mixed(60).to_csv(name, index=False)
    commands = re.findall(
        r"^hyperimpute-weighted ((?:impute|inspect) \w+\.csv .*)", (ROOT / "docs/cli.md").read_text(), re.MULTILINE
    )
    assert [CliRunner().invoke(app, command).exit_code for command in commands] == [0] * 7
