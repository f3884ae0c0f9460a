"""Outputs appear whole and together, or not at all."""

import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

STANDARD = Path("-")  # input or output


@contextmanager
def atomic_outputs(targets: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """Yield a temporary name beside each target, and rename them all if nothing is raised."""
    if len({target.resolve() for target in targets}) < len(targets):
        raise ValueError("Two outputs have the same name. Give each its own.")
    files = [target for target in targets if target != STANDARD]
    for target in files:
        if not target.parent.is_dir():
            raise ValueError(f"The folder of {target} does not exist. Create it first.")
        if target.is_dir() or (target.exists() and not target.is_file()):
            raise ValueError(f"{target} exists, and is not a file. Name a new output, or - for standard output.")
    folders = {
        target: target.resolve().parent if target in files else Path(tempfile.gettempdir()) for target in targets
    }
    drafts = {target: folder / f".{uuid.uuid4().hex}.part" for target, folder in folders.items()}
    try:
        if STANDARD in drafts:
            drafts[STANDARD].touch(0o600)
        yield drafts
        for target in files:
            if target.exists():
                shutil.copymode(target, drafts[target])
            drafts[target].replace(target.resolve())
        if STANDARD in drafts:
            with drafts[STANDARD].open("rb") as file:
                shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    finally:
        for draft in drafts.values():
            if draft.is_dir():
                shutil.rmtree(draft, ignore_errors=True)
            elif draft.exists():
                draft.unlink()
