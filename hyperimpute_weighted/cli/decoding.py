"""A file's bytes as text, and back to the same kind of bytes."""

import codecs
import gzip
import io
import zlib
from dataclasses import dataclass
from pathlib import Path

from charset_normalizer import from_bytes

from . import options

_MARKS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_BOM = "\ufeff"
_CHUNK = 1 << 24


@dataclass(frozen=True)
class Encoding:
    name: str = "utf-8"
    marked: bool = False
    guessed: bool = False

    def encode(self, text: str) -> bytes:
        try:
            return (_BOM * self.marked + text).encode(self.name)
        except UnicodeEncodeError as error:
            letter = error.object[error.start]
            raise ValueError(f"A fill holds {letter!r}, which {self.name} lacks. Save the input as UTF-8.") from error

    def __str__(self) -> str:
        guess = " (a guess; see --encoding)" if self.guessed else ""
        return f"{self.name}{' with a byte-order mark' if self.marked else ''}{guess}"


def read_text(path: Path, declared: str | None) -> tuple[str, Encoding]:
    data = _unpacked(path)
    marked = next((name for name in _MARKS if data.startswith(_BOM.encode(name))), None)
    try:
        name = marked or (codecs.lookup(declared).name.removesuffix("-sig") if declared else _detected(data))
        name += "-le" if name in ("utf-16", "utf-32") else ""
        text = data.decode(name)
    except LookupError as error:
        raise ValueError(f"--encoding {declared} is unknown. Try one such as utf-8 or cp1252.") from error
    except UnicodeDecodeError as error:
        raise ValueError(f"Byte {error.start:,} is not {error.encoding}. Name the encoding with --encoding.") from error
    if "\0" in text:
        raise ValueError("It has NUL bytes, so it is not text. If it is UTF-16 or the like, name its --encoding.")
    return text.removeprefix(_BOM), Encoding(name, bool(marked), not declared and not name.startswith("utf"))


def _unpacked(path: Path) -> bytes:
    options.check_size(path.stat().st_size, options.MOST_TEXT_BYTES)
    data = path.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while file.read(_CHUNK):  # measured before any of it is kept
                options.check_size(file.tell(), options.MOST_TEXT_BYTES)
        return gzip.decompress(data)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"Its gzip data is damaged ({error}). Get the file again.") from error


def _detected(data: bytes) -> str:
    start = data[:4000]
    if start.count(0) > len(start) / 8:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if _round_trips(data, "utf-8"):
        return "utf-8"
    unusual = b"\n".join(line for line in data[: 1 << 24].splitlines() if not line.isascii())[:100_000]
    matches = list(from_bytes(unusual))
    names = [name for match in matches if match.chaos <= matches[0].chaos + 0.1 for name in match.could_be_from_charset]
    # Short samples fit many code pages, so the commonest goes first. Whichever is taken, the same bytes come back.
    ranked = [*sorted(names, key=lambda name: name != "cp1252"), "cp1252", "latin-1"]
    return next(name for name in ranked if _round_trips(data, name) and "a,;\t\n".encode(name) == b"a,;\t\n")


def _round_trips(data: bytes, name: str) -> bool:
    try:
        return data.decode(name).encode(name) == data
    except UnicodeError:
        return False
