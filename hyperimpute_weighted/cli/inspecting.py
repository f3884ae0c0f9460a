"""What the command `inspect` does, once its options are parsed."""

import warnings
from pathlib import Path

from ..diagnostics.first_look.finding import Finding
from ..files.formats import open_source
from ..files.options import Reading
from ..files.staging import STANDARD, atomic_outputs, overwrites, writing
from ..imputer.first_look import inspect_missing
from ..isolation import quietly
from .imputing_summary import one_screen, remark_lines


def inspect_file(path: Path, reading: Reading, report: Path | None) -> list[str]:
    """Write the page if one is asked for, and return the lines of the summary."""
    if path != STANDARD and path.is_dir():
        raise ValueError("inspect needs a table that fits in memory. Pass one of the folder's files.")
    if report and overwrites(report, path):
        raise ValueError("--report must not overwrite the input. Name another file.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* lies far from the other values")  # that is among the findings
        source = open_source(path, reading)
    look = inspect_missing(source.frame)
    description = f"Read as {source.description}."
    first_look = look._lines(Finding.as_options, "see --report", "see --report")
    lines = one_screen([description, remark_lines(source.remarks), *first_look])
    if report:
        with quietly():
            from ..diagnostics.pages import rendered

        notes = [description, *(f"{remark}." for remark in source.remarks)]
        page = rendered("page.html", title="A first look", look=look, spell=Finding.as_options, notes=notes)
        with atomic_outputs([report]) as drafts, writing(report):
            drafts[report].write_bytes(page.encode(errors="replace"))
        lines.append(f"Wrote {'to standard output' if report == STANDARD else report}.")
    return lines
