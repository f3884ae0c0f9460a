"""A zip that holds one JSON document, some vectors, and a checksum of both.

    imputer.json      the document
    arrays/0.npy      the vectors, in NumPy's format, never of objects
    sha256.txt        of the other members, in this order

A file that would unpack to many times its size is refused before any of it is unpacked. So that this never befalls a
file of ours, a member that compresses too well is stored as it is.
"""

import hashlib
import io
import json
import os
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.lib import format as npy

_DOCUMENT, _CHECKSUM = "imputer.json", "sha256.txt"
_MAX_RATIO = 20  # of the unpacked size to the file's,
_FREE_BYTES = 1 << 24  # beyond so many bytes. Both are guards, not tuned
_PICKLE_START = b"\x80"


def packed(document: Any, vectors: list[np.ndarray]) -> bytes:
    """Return the zip. The same content gives the same bytes."""
    members = {_DOCUMENT: json.dumps(document, separators=(",", ":"), allow_nan=False).encode()}
    for index, vector in enumerate(vectors):
        npy.write_array(stream := io.BytesIO(), vector, version=(1, 0), allow_pickle=False)
        members[_vector_name(index)] = stream.getvalue()
    members[_CHECKSUM] = _checksum(list(members.values()))

    is_small = sum(map(len, members.values())) <= _FREE_BYTES
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            may_compress = is_small or len(content) <= (_MAX_RATIO - 1) * len(zlib.compress(content))
            archive.writestr(
                zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED if may_compress else zipfile.ZIP_STORED
            )
    return file.getvalue()


def unpacked(path: str | os.PathLike[str]) -> tuple[Any, list[np.ndarray]]:
    """Return the document and the vectors, or raise a ValueError that says what is wrong with the file."""
    with open(path, "rb") as file:
        if file.read(1) == _PICKLE_START:
            raise ValueError(
                "it is a pickle, which can run code. If you trust it, open it with pickle.load, and call save(path)"
            )
        try:
            with zipfile.ZipFile(file) as archive:
                *contents, checksum = _members(archive, os.fstat(file.fileno()).st_size)
        except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, UnicodeError) as error:
            raise ValueError("it is cut short or damaged, or is no zip. Copy or save it again") from error
    if checksum != _checksum(contents):
        raise ValueError("it was altered after it was saved, since its checksum differs. Copy or save it again")
    return json.loads(contents[0]), [_vector(content) for content in contents[1:]]


def _members(archive: zipfile.ZipFile, file_size: int) -> list[bytes]:
    """Return the contents of the document, the vectors and the checksum."""
    entries = archive.infolist()
    size = sum(entry.file_size for entry in entries)
    if size > _FREE_BYTES + _MAX_RATIO * file_size:
        raise ValueError(f"its {file_size:,} bytes would unpack to {size:,}, which is too large for a saved imputer")
    names = [_DOCUMENT, *map(_vector_name, range(len(entries) - 2)), _CHECKSUM]
    # Python does not bound what the other methods of compression unpack.
    is_bounded = all(entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries)
    if sorted(archive.namelist()) != sorted(names) or not is_bounded:
        raise ValueError("it is not a zip that save(path) wrote, or it was altered")

    def content_of(name: str) -> bytes:
        with archive.open(name) as member:
            return member.read(archive.getinfo(name).file_size)  # and no more, if that size is false

    return [content_of(name) for name in names]


def _vector_name(index: int) -> str:
    return f"arrays/{index}.npy"


def _vector(content: bytes) -> np.ndarray:
    """Return the cells of a .npy file. Unlike `np.load`, this sets aside no memory on the word of its header."""
    stream = io.BytesIO(content)
    npy.read_magic(stream)
    _, _, dtype = npy.read_array_header_1_0(stream)
    return np.frombuffer(content, dtype, offset=stream.tell())


def _checksum(contents: list[bytes]) -> bytes:
    digests = b"".join(hashlib.sha256(content).digest() for content in contents)
    return hashlib.sha256(digests).hexdigest().encode()
