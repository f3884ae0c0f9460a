"""Write a file whole or not at all, so that a failure spares an older file of that name."""

import os
import uuid
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: bytes, example: str) -> Path:
    """Write the content under another name, and then rename it. An error offers `example` as a name."""
    target = Path(path)
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(f"path={str(path)!r} is a folder, or is in none that exists. Name a file, such as {example}.")
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        draft.write_bytes(content)
        return draft.replace(target)
    except OSError as error:  # it names the draft, or no file at all
        raise OSError(error.errno, error.strerror, str(target)) from error
    finally:
        draft.unlink(missing_ok=True)
