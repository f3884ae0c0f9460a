"""The table of formats. Each has a module with `read` and `write`, which is imported on first use."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import IO, NamedTuple

import pandas as pd

from . import limits
from .options import Reading
from .sources import Export, Source, Target


class Format(NamedTuple):
    mark: bytes  # the first bytes of its files
    extensions: tuple[str, ...]


_TEXT = ("", ".csv", ".tsv", ".tab", ".psv", ".ssv", ".dsv", ".txt", ".text", ".dat", ".data", ".asc", ".out", ".log")
# By the name of its module. Text has no mark, so it comes last.
FORMATS = {
    "parquet": Format(b"PAR1", (".parquet", ".pq", ".parq")),
    "workbook": Format(b"PK\x03\x04", (".xlsx", ".xlsm")),
    "text": Format(b"", (*_TEXT, *(f"{extension}.gz" for extension in _TEXT))),
}


def open_source(path: Path, reading: Reading) -> Source:
    """The file's first bytes say what it is, whatever its name."""
    with _rewindable(path) as file:
        start = file.read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise ValueError("It is an old or encrypted Excel file. Save it as xlsx or CSV.")
        file.seek(0)
        module = next(module for module, known in FORMATS.items() if start.startswith(known.mark))
        return import_module(f".{module}", __package__).read(file, reading)


def target_for(name: Path, source: Source, origin: Path) -> Target:
    """The extension sets the format, except that a file is never replaced by one of another format."""
    if name.exists() and name.samefile(origin):
        return Target(name, source.format, in_place=True)
    extension = _extension(name)
    for module, known in FORMATS.items():
        if extension in known.extensions:
            return Target(name, module, in_place=False)
    own = _extension(origin).removesuffix(".gz")
    if extension == own or (source.format == "text" and extension == f"{own}.gz"):
        return Target(name, source.format, in_place=False)
    raise ValueError(
        f"{name} cannot be written as {extension}. End its name in .csv, .tsv, .csv.gz, .xlsx or .parquet."
    )


def write(source: Source, filled: pd.DataFrame, target: Target, path: Path) -> list[str]:
    """Write the target's content to `path`. Returns remarks for the summary."""
    if target.copies(source):
        source.rewrite(filled, target, path)
        return []
    return write_export(source.export(filled), target, path)


def write_export(export: Export, target: Target, path: Path) -> list[str]:
    return export.remarks + import_module(f".{target.format}", __package__).write(export, target.name, path)


def _extension(name: Path) -> str:
    extension = name.suffix.lower()
    return Path(name.stem).suffix.lower() + extension if extension == ".gz" else extension


@contextmanager
def _rewindable(path: Path) -> Iterator[IO[bytes]]:
    """A pipe gives its bytes only once, so they are copied to a temporary file."""
    with path.open("rb") as file:
        if path.is_file():
            yield file
            return
        with tempfile.TemporaryFile() as copy:
            while chunk := file.read(1 << 20):
                copy.write(chunk)
                limits.check_pipe(copy.tell())
            copy.seek(0)
            yield copy
