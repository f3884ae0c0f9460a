"""Outputs appear whole and together, or not at all."""

import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def staged(targets: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """Yields a temporary name beside each target, and renames them all if nothing is raised."""
    if len({target.resolve() for target in targets}) < len(targets):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for target in targets:
        if not target.parent.is_dir():
            raise ValueError(f"The folder of {target} does not exist. Create it first.")
        if target.is_dir() or (target.exists() and not target.is_file()):
            raise ValueError(f"{target} exists, and is not a file. Name a new output.")
    drafts = {target: target.resolve().with_name(f".{uuid.uuid4().hex}.part") for target in targets}
    try:
        yield drafts
        for target, draft in drafts.items():
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target.resolve())
    finally:
        for draft in drafts.values():
            if draft.is_dir():
                shutil.rmtree(draft, ignore_errors=True)
            elif draft.exists():
                draft.unlink()
