"""The table of formats. Each has a module with `read`, and most with `write`, which is imported on first use."""

import errno
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import IO, NamedTuple

import pandas as pd

from ..table.frames import listing
from . import limits, packing
from .options import Reading
from .sentinels import warn_of_sentinels
from .sources import Export, Source, Target
from .staging import STANDARD


class Format(NamedTuple):
    name: str
    mark: bytes  # a pattern for the start of its files
    extensions: tuple[str, ...]
    writes: str = "any"  # table; or only a "copy" of a file of its own, or "none"
    packs: bool = True  # it has no compression of its own, so an output may get one
    surrounds: bool = False  # it has room for titles and notes
    labels: bool = False  # and for those of columns and codes


_TEXT = ("", ".csv", ".tsv", ".tab", ".psv", ".ssv", ".dsv", ".txt", ".text", ".dat", ".data", ".asc", ".out", ".log")
_BOM = rb"(\xef\xbb\xbf)?"
# A stream opens with the length of its schema. Since Arrow 0.15 a marker precedes that.
_ARROW_STREAM = rb"\xff{4}|(?s:..)\0\0\x10\0{5}\n\0"
# By the name of its module. The first whose mark fits is taken.
FORMATS = {
    "parquet": Format("Parquet", b"PAR1", (".parquet", ".pq", ".parq"), packs=False),
    "feather": Format("Feather", b"ARROW1\0\0|FEA1|" + _ARROW_STREAM, (".feather", ".arrow"), packs=False),
    "spss": Format("SPSS", rb"\$FL[23]", (".sav", ".zsav"), labels=True),
    "stata": Format("Stata", rb"<stata_dta>|[f-s][\x01\x02]\x01", (".dta",), labels=True),
    "sas": Format("SAS", rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB", (".sas7bdat", ".xpt"), "none"),
    "xls": Format("xls", rb"\xd0\xcf\x11\xe0", (".xls",), "none"),
    "ods": Format(
        "ods", rb"(?s)PK\x03\x04.{26}(mimetype|META-INF/|(content|styles|meta)\.xml|Config)", (".ods",), "none"
    ),
    "workbook": Format("a workbook", rb"PK\x03\x04", (".xlsx", ".xlsm"), packs=False, surrounds=True),
    "json_lines": Format("JSON Lines", _BOM + rb'(\s|[#/`][^\r\n]*[\r\n])*(\[\s*)?\{\s*["}]', (".jsonl", ".ndjson")),
    "arff": Format("ARFF", _BOM + rb"(\s|%[^\r\n]*[\r\n])*@(?i:relation)\s", (".arff",), "copy"),
    "text": Format("text", b"", _TEXT, surrounds=True),
}
_START = 1 << 16


def open_source(path: Path, reading: Reading) -> Source:
    """Open and parse a file. Its first bytes say what it is, whatever its name."""
    with (
        _space_for_copies(),
        _rewindable(path) as given,
        packing.unpacked(given, packed := packing.packing_of(given)) as file,
    ):
        start = file.read(_START)
        file.seek(0)
        source = _module(next(key for key, known in FORMATS.items() if re.match(known.mark, start))).read(file, reading)
    source.packing = packed
    warn_of_sentinels(source.frame)
    return source


def target_for(name: Path, source: Source, origin: Path, copy: bool = True) -> Target:
    """Decide how to write the output `name`.

    The extension sets the format, except that a file is never replaced by one of another format. Without `copy`, the
    target is a new table, and not the source's file filled.
    """

    def can_write(key: str) -> bool:
        return FORMATS[key].writes == "any" or (FORMATS[key].writes == "copy" and key == source.format and copy)

    if name == STANDARD:
        return Target(name, source.format if can_write(source.format) else "text")
    plain, packed = _unpacked_name(name)
    if origin != STANDARD and name.exists() and name.samefile(origin):
        if can_write(source.format):
            return Target(plain, source.format, True, source.packing)
    else:
        extension = plain.suffix.lower()
        keys = [key for key, known in FORMATS.items() if extension in known.extensions]
        for key in keys + [source.format] * (extension == _unpacked_name(origin)[0].suffix.lower()):
            if can_write(key) and (FORMATS[key].packs or not packed):
                return Target(plain, key, False, packed)
    endings = [next(filter(None, known.extensions)) for known in FORMATS.values() if known.writes == "any"]
    raise ValueError(
        f"{name} cannot be written as {plain.suffix.lower()}{packed}. End its name in {', '.join(endings[::-1])}."
    )


def write(source: Source, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
    """Write the target's content to `path`, and return remarks for the summary."""
    if not target.copies(source):
        return write_export(source.export(filled), target, path)
    return _packed(source.rewrite(filled, target, path), target, path)


def write_export(export: Export, target: Target, path: Path) -> list[str]:
    known, remarks = FORMATS[target.format], list(export.remarks)
    if not known.surrounds and (outside := export.outside()):
        remarks.append(f"{known.name} has no place for row(s) {listing(outside)}, which are outside the table")
    if not known.labels and (export.codebook.labels or export.codebook.codes):
        remarks.append(f"{known.name} has no place for labels, so it holds the columns' names and the codes")
    return _packed(remarks + _module(target.format).write(export, target.name, path), target, path)


def _packed(remarks: list[str], target: Target, path: Path) -> list[str]:
    if target.packing:
        extension = "" if target.name.suffix else next(filter(None, FORMATS[target.format].extensions))
        packing.pack(path, target.packing, target.name.name + extension)
    return remarks


def _module(key: str) -> ModuleType:
    try:
        return import_module(f".{key}", __package__)
    except ModuleNotFoundError as error:
        raise ValueError(
            f"{FORMATS[key].name} needs {error.name}, which is not installed. In this project's folder: pip install ."
        ) from error


def _unpacked_name(name: Path) -> tuple[Path, str]:
    return (name.with_suffix(""), name.suffix.lower()) if name.suffix.lower() in packing.MARKS else (name, "")


@contextmanager
def _space_for_copies() -> Iterator[None]:
    """Report a full disk as that of the temporary files, which are all that reading writes."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ValueError(
            f"Its temporary copy could not be written in {tempfile.gettempdir()}: {os.strerror(error.errno)}. "
            "Free some space, or set TMPDIR."
        ) from error


@contextmanager
def _rewindable(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that can be read twice. A pipe gives its bytes only once, so they go to a temporary file."""
    with nullcontext(sys.stdin.buffer) if path == STANDARD else path.open("rb") as file:
        if path != STANDARD and path.is_file():
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            while chunk := file.read(1 << 20):
                copy.write(chunk)
                limits.check_pipe(copy.tell())
            copy.seek(0)
            yield copy
