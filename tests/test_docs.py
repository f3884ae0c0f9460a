import re

import pytest

from tests.processes import ROOT

pytestmark = pytest.mark.current


@pytest.mark.parametrize(
    ("page", "result"), [("README.md", "filled"), ("docs/guide.md", "steered"), ("docs/inference.md", "pooled")]
)
def test_a_pages_examples_run(page, result, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(code, names)
    assert len(names[result]) and names[result].notna().all(axis=None)


def test_every_link_has_a_target():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
