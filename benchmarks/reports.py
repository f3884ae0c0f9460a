"""Turn results into Markdown tables and figures, for the terminal and for the docs."""

import json
import re
from pathlib import Path

import pandas as pd

from . import studies
from .setting import EXTRA, PAPER

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"(<!-- (\w+)\.(\w+) -->\n).*?(<!-- end -->)", re.DOTALL)


def read(name: str, folder: Path) -> pd.DataFrame:
    """A study's results, in an order that does not depend on which worker finished first."""
    results = pd.read_csv(folder / f"{getattr(studies.load(name), 'SOURCE', name)}.csv")
    known = [*PAPER, *EXTRA, *getattr(studies.load(name), "METHODS", ())]

    def rank(column: pd.Series) -> pd.Series:
        if pd.api.types.is_numeric_dtype(column):
            return column
        order = list(dict.fromkeys([*known, *sorted(column.dropna())]))
        return column.map(order.index, na_action="ignore")

    keys = sorted(results.columns, key=lambda key: {"table": 0, "method": 1}.get(key, 2))
    return results.sort_values(keys, key=rank, ignore_index=True)


def markdown(table: pd.DataFrame) -> str:
    flat = table.reset_index().fillna("").astype(str)
    lines = [list(map(str, flat.columns)), ["---"] * flat.shape[1], *flat.to_numpy().tolist()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def tables(name: str, folder: Path) -> dict[str, str]:
    results = read(name, folder)
    found = studies.load(name).tables(results)
    if len(unusual := results[results["status"] != "ok"]):
        found["status"] = unusual.groupby(["method", "status"]).size().to_frame("runs")
    return {key: markdown(table) for key, table in found.items()}


def draw(name: str, folder: Path, target: Path) -> None:
    study = studies.load(name)
    if hasattr(study, "figure"):
        study.figure(read(name, folder)).savefig(target / f"{name}.png", dpi=100, metadata={"Software": None})


def show(name: str, folder: Path) -> None:
    """Print a study's tables, and save its figure beside its results."""
    for key, text in tables(name, folder).items():
        print(f"\n{name}: {key}\n\n{text}")
    draw(name, folder, folder)


def machines(folder: Path) -> str:
    records = {path.stem: json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))}
    distinct = pd.DataFrame(records).T.drop(columns="mode").drop_duplicates()
    return markdown(distinct.set_index("processor"))


def refreshed(text: str, folder: Path) -> str:
    """A page with each block between `<!-- study.table -->` and `<!-- end -->` made anew."""

    def block(found: re.Match[str]) -> str:
        return found[1] + (machines(folder) if found[2] == "machine" else tables(found[2], folder)[found[3]]) + found[4]

    return _BLOCK.sub(block, text)


def pages() -> list[Path]:
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def rewrite_docs(folder: Path) -> None:
    for page in pages():
        text = page.read_text(encoding="utf-8")
        page.write_text(refreshed(text, folder), encoding="utf-8")
        for name in set(re.findall(r"figures/(\w+)\.png", text)) & set(studies.NAMES):
            draw(name, folder, ROOT / "docs" / "figures")
