"""A file's bytes as text, and back to the same kind of bytes."""

import codecs
import gzip
import io
import re
import zlib
from dataclasses import dataclass
from typing import IO

from . import limits

_MARKS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_BOM = "\ufeff"
_CHUNK = 1 << 24
_LIKE_WESTERN = ("cp1250", "cp1254", "iso8859-2")  # their letters pass for cp1252's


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

    def check_guess(self, text: str) -> None:
        """Raises unless these are surely the file's letters. Detection is often wrong, even when it has one answer."""
        if not self.guessed:
            return
        for letter in dict.fromkeys(re.findall(r"[^\0-\x7f]", text)):
            data = letter.encode(self.name)
            rivals = [
                name for name in _LIKE_WESTERN if (new := data.decode(name, "ignore")).isalpha() and new != letter
            ]
            if rivals or self.name != "cp1252":
                place = text.index(letter)
                word = re.findall(r"\w*\Z", text[max(0, place - 12) : place])[0] + letter
                word += re.findall(r"\w*", text[place + 1 : place + 12])[0]
                names = [self.name, rivals[0] if self.name == "cp1252" else "cp1252"]
                readings = [f"{word.encode(self.name).decode(name, 'replace')!r} in {name}" for name in names]
                raise ValueError(
                    f"Its encoding is a guess, and a word reads {', but '.join(readings)}. "
                    "Name the encoding with --encoding, or write text, which keeps the bytes."
                )

    def __str__(self) -> str:
        guess = " (a guess; see --encoding)" if self.guessed else ""
        return f"{self.name}{' with a byte-order mark' if self.marked else ''}{guess}"


def read_text(file: IO[bytes], declared: str | None) -> tuple[str, Encoding]:
    data = _unpacked(file)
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


def _unpacked(source: IO[bytes]) -> bytes:
    limits.check_size(source.seek(0, io.SEEK_END), limits.MOST_TEXT_BYTES)
    source.seek(0)
    data = source.read()
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as file:
            while file.read(_CHUNK):  # measured before any of it is kept
                limits.check_size(file.tell(), limits.MOST_TEXT_BYTES)
        return gzip.decompress(data)
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"Its gzip data is damaged ({error}). Get the file again.") from error


def _detected(data: bytes) -> str:
    start = data[:4000]
    if start.count(0) > len(start) / 8:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if _round_trips(data, "utf-8"):
        return "utf-8"
    from charset_normalizer import from_bytes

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
