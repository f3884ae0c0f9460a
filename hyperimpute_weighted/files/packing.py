"""Compression around a file of any format."""

import bz2
import gzip
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..table.frames import listing
from . import limits
from .progress import bar

ZIP = ".zip"
MARKS = {".gz": b"\x1f\x8b", ".bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)", ".xz": b"\xfd7zXZ\0", ZIP: b"PK(\x03\x04|\x05\x06)"}
# Also what zipfile raises for a password, and for a method that it lacks.
DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_STREAMS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_CHUNK = 1 << 22


def packing_of(file: IO[bytes]) -> str:
    """Return the extension of the file's compression, or "". A workbook is a zip archive, but does not count."""
    start = file.read(10)
    packing = next((extension for extension, mark in MARKS.items() if re.match(mark, start)), "")
    if packing == ZIP:
        with _damage_reported("zip or xlsx"):
            packing *= not {"[Content_Types].xml", "content.xml"} & set(zipfile.ZipFile(file).namelist())
    file.seek(0)
    return packing


@contextmanager
def unpacked(file: IO[bytes], packing: str) -> Iterator[IO[bytes]]:
    """Unpack into a temporary file, so that the size is known before any of it is held in memory."""
    if not packing:
        yield file
        return
    with tempfile.TemporaryFile() as copy:
        with _damage_reported(packing[1:]):
            stream = _only_member(file) if packing == ZIP else _STREAMS[packing].open(file)
        with stream, bar("Unpacking", None, "B") as progress:
            while True:
                with _damage_reported(packing[1:]):
                    chunk = stream.read(_CHUNK)
                if not chunk:
                    break
                progress.update(copy.write(chunk))
                limits.check_size(copy.tell(), limits.MOST_TEXT_BYTES)
        copy.seek(0)
        yield copy


def pack(path: Path, packing: str, name: str) -> None:
    """Compress a file in place, under `name` if in a zip archive. No time is recorded, so that the bytes repeat."""
    with tempfile.TemporaryFile(dir=path.parent) as packed:
        with path.open("rb") as plain, ExitStack() as stack:
            if packing == ZIP:
                (member := zipfile.ZipInfo(name)).compress_type = zipfile.ZIP_DEFLATED
                member.file_size, member.external_attr = path.stat().st_size, 0o644 << 16
                stream: Any = stack.enter_context(zipfile.ZipFile(packed, "w")).open(member, "w")
            else:
                stream = (
                    gzip.GzipFile("", "wb", 6, packed, 0) if packing == ".gz" else _STREAMS[packing].open(packed, "wb")
                )
            with stream, bar("Packing", path.stat().st_size, "B") as progress:
                while chunk := plain.read(_CHUNK):
                    progress.update(stream.write(chunk))
        packed.seek(0)
        with path.open("wb") as file:
            shutil.copyfileobj(packed, file)


def _only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    members = [
        entry
        for entry in archive.infolist()
        if not (entry.is_dir() or PurePosixPath(entry.filename).name.startswith("."))
    ]
    if len(members) != 1:
        names = listing([member.filename for member in members]) or "no file"
        raise ValueError(f"It is a zip archive of {names}. Unpack the one table, and name that.")
    limits.check_size(members[0].file_size, limits.MOST_TEXT_BYTES)
    return archive.open(members[0])


@contextmanager
def _damage_reported(kind: str) -> Iterator[None]:
    try:
        yield
    except DAMAGE as error:
        raise ValueError(f"Its {kind} data is damaged or locked ({error}). Get the file again.") from error
