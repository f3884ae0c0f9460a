"""Decode a file's bytes as text, and encode text back to the same kind of bytes."""

import codecs
import re
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO

from .. import limits

_MARKS = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
_BOM = "\ufeff"
_CHUNK = 1 << 22
_LIKE_WESTERN = ("cp1250", "cp1254", "iso8859-2")  # their letters pass for cp1252's


@dataclass(frozen=True)
class Encoding:
    name: str = "utf-8"
    marked: bool = False  # the file starts with a byte-order mark
    detected: bool = False  # it is a code page that nobody declared, and so may be wrong

    def save(self, pieces: Iterable[bytes], path: Path) -> None:
        """Write pieces of UTF-8 to a file in this encoding."""
        with path.open("wb") as file:
            pieces = chain([_BOM.encode()] * self.marked, pieces)
            try:
                same = self.name == "utf-8"
                file.writelines(pieces if same else codecs.iterencode(map(bytes.decode, pieces), self.name))
            except UnicodeEncodeError as error:
                letter = error.object[error.start]
                raise ValueError(
                    f"A fill holds {letter!r}, which {self.name} lacks. Save the input as UTF-8."
                ) from error

    def check_detected(self, text: str) -> None:
        """Raise unless these are surely the file's letters. Detection is often wrong, even when it has one answer."""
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
                    f"Its encoding is a guess, and a word reads {', but '.join(readings)}. Name it with --encoding."
                )

    def __str__(self) -> str:
        caveat = " (a guess; see --encoding)" if self.detected else ""
        return f"{self.name}{' with a byte-order mark' if self.marked else ''}{caveat}"


class Text:
    """A file's characters, as UTF-8 in a temporary file. That can be read twice, and need not fit in memory."""

    def __init__(self, source: IO[bytes], declared: str | None) -> None:
        limits.check_file(source, limits.MOST_TEXT_BYTES)
        self.file = tempfile.SpooledTemporaryFile(_CHUNK)  # noqa: SIM115 - it lives as long as this does
        weakref.finalize(self, self.file.close)
        start = source.read(4000)
        marked = next((name for name in _MARKS if start.startswith(_BOM.encode(name))), None)
        try:
            name = marked or (codecs.lookup(declared).name.removesuffix("-sig") if declared else _wide(start))
            if name:
                name += "-le" if name in ("utf-16", "utf-32") else ""
                "".encode(name)  # refuses a codec that is not for text
                self._copy(source, name, len(_BOM.encode(name)) if marked else 0)
            else:
                name = next(name for name in _candidates(source) if self._round_trips(source, name))
        except LookupError as error:
            raise ValueError(f"--encoding {declared} is unknown. Try one such as utf-8 or cp1252.") from error
        except UnicodeDecodeError as error:
            place = source.tell() - len(error.object) + error.start
            raise ValueError(f"Byte {place:,} is not {error.encoding}. Name the encoding with --encoding.") from error
        self.size = self.file.tell()
        self.encoding = Encoding(name, bool(marked), not declared and not name.startswith("utf"))

    def read(self, start: int = 0, size: int = -1) -> bytes:
        self.file.seek(start)
        return self.file.read(size)

    def check_detected(self) -> None:
        if self.encoding.detected:
            self.encoding.check_detected(self.read().decode())

    def _copy(self, source: IO[bytes], name: str, start: int = 0) -> None:
        source.seek(start)
        self.file.seek(0)
        self.file.truncate()
        for text in codecs.iterdecode(iter(partial(source.read, _CHUNK), b""), name):
            if "\0" in text:
                raise ValueError(
                    "It has NUL bytes, so it is not text, nor any other format that is read. "
                    "If it is UTF-16 or the like, name its --encoding."
                )
            self.file.write(text.encode())
            limits.check_size(self.file.tell(), limits.MOST_TEXT_BYTES)

    def _round_trips(self, source: IO[bytes], name: str) -> bool:
        """Return whether the file decodes in this encoding and encodes to the same bytes. If so, it has been copied."""
        try:
            self._copy(source, name)
            if name == "utf-8":
                return True
            source.seek(0)
            self.file.seek(0)
            again = codecs.iterencode(codecs.iterdecode(iter(partial(self.file.read, _CHUNK), b""), "utf-8"), name)
            return all(chunk == source.read(len(chunk)) for chunk in again) and not source.read(1)
        except UnicodeError:
            return False


def _wide(start: bytes) -> str | None:
    """Return the kind of UTF-16 that a file's many NUL bytes suggest, or None if it has few."""
    if start.count(0) <= len(start) / 8:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _candidates(source: IO[bytes]) -> Iterator[str]:
    """Yield the encodings to try, the likeliest first."""
    yield "utf-8"
    from charset_normalizer import from_bytes

    source.seek(0)
    unusual = b"\n".join(line for line in source.read(1 << 24).splitlines() if not line.isascii())[:100_000]
    matches = list(from_bytes(unusual))
    names = [name for match in matches if match.chaos <= matches[0].chaos + 0.1 for name in match.could_be_from_charset]
    # Short samples fit many code pages, so the commonest goes first. Whichever is taken, the same bytes come back.
    ranked = [*sorted(names, key=lambda name: name != "cp1252"), "cp1252", "latin-1"]
    yield from (name for name in ranked if "a,;\t\n".encode(name) == b"a,;\t\n")
