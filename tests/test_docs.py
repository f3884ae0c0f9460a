import re

import pytest
from typer.testing import CliRunner

from hyperimpute_weighted.cli.main import app
from tests.processes import ROOT
from tests.tables import mixed

pytestmark = pytest.mark.current


@pytest.mark.parametrize(
    ("page", "result"),
    [
        ("README.md", "filled"),
        ("docs/guide.md", "steered"),
        ("docs/inference.md", "pooled"),
        ("docs/saving.md", "filled"),
        ("docs/structure.md", "followed"),
    ],
)
def test_a_pages_examples_run(page, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
    assert len(names[result]) and names[result].notna().all(axis=None)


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
        r"^hyperimpute-weighted (impute \w+\.csv .*)", (ROOT / "docs/cli.md").read_text(), re.MULTILINE
    )
    assert [CliRunner().invoke(app, command).exit_code for command in commands] == [0] * 6
