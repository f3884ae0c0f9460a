"""Outputs appear whole and together, or not at all: whether a write fails, or a signal asks the process to end."""

import os
import shutil
import signal
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from types import FrameType

STANDARD = Path("-")  # input or output

_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class OutputError(Exception):
    """The operating system refused to write an output. The message names it."""


class Stopped(BaseException):
    """A signal asked the process to end. Like KeyboardInterrupt, it passes every `except Exception`."""

    def __init__(self, number: int, message: str) -> None:
        super().__init__(message)
        self.exit_code = 128 + number  # as a shell reports it


def overwrites(output: Path, source: Path) -> bool:
    """Return whether an output is the very file that is read."""
    return STANDARD not in (output, source) and output.exists() and output.samefile(source)


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Report an error of the operating system as one of this output, and not of its draft or of the input."""
    try:
        yield
    except OSError as error:
        if not error.errno or isinstance(error, BrokenPipeError):  # pyarrow's errors of content have no number
            raise
        raise OutputError(f"{_name(target)} could not be written: {os.strerror(error.errno)}.") from error


@contextmanager
def atomic_outputs(targets: Sequence[Path]) -> Iterator[dict[Path, Path]]:
    """Yield a temporary name beside each target, and rename them all if nothing is raised."""
    _check(targets)
    folders = {
        target: Path(tempfile.gettempdir()) if target == STANDARD else target.resolve().parent for target in targets
    }
    drafts = {target: folder / f".{uuid.uuid4().hex}.part" for target, folder in folders.items()}
    with _Signals(targets[0]) as signals:
        try:
            if STANDARD in drafts:
                with writing(STANDARD):
                    drafts[STANDARD].touch(0o600)
            yield drafts
            signals.raise_if_received()  # a library's callback may have swallowed the exception
            closed_pipe = _send(drafts[STANDARD]) if STANDARD in drafts else None
            signals.held = True
            _rename(drafts)
            if closed_pipe:
                raise closed_pipe
        finally:
            signals.held = True
            for draft in drafts.values():
                _remove(draft)


class _Signals:
    """While it is entered, a signal that would end the process raises an exception, so that drafts are removed.

    A signal that is ignored, as under nohup, or that the calling program handles, is left alone.
    """

    def __init__(self, output: Path) -> None:
        self.held = False  # set for the last steps, which must not be cut short, and after which the command ends
        self._output = output
        self._received: int | None = None
        self._handlers = {}
        if threading.current_thread() is threading.main_thread():
            handlers = {number: signal.getsignal(number) for number in _ENDING_SIGNALS}
            usual = (signal.SIG_DFL, signal.default_int_handler)
            self._handlers = {number: handler for number, handler in handlers.items() if handler in usual}

    def __enter__(self) -> "_Signals":
        for number in self._handlers:
            signal.signal(number, self._receive)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def raise_if_received(self) -> None:
        if self._received == signal.SIGINT:
            raise KeyboardInterrupt
        if self._received:
            name = signal.Signals(self._received).name
            raise Stopped(self._received, f"{_name(self._output)} was not written: stopped by {name}.")

    def _receive(self, number: int, _: FrameType | None) -> None:
        if not self.held:
            self._received = number
            self.raise_if_received()


def _check(targets: Sequence[Path]) -> None:
    if len({target.resolve() for target in targets}) < len(targets):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for target in targets:
        if target == STANDARD:
            continue
        if not target.parent.is_dir():
            raise ValueError(f"The folder of {target} does not exist. Create it first.")
        if target.is_dir() or (target.exists() and not target.is_file()):
            raise ValueError(f"{target} exists, and is not a file. Name a new output, or - for standard output.")


def _send(draft: Path) -> BrokenPipeError | None:
    """Copy a draft to standard output. If its reader has left, return the error, since the files are still due."""
    with writing(STANDARD), draft.open("rb") as file:
        try:
            shutil.copyfileobj(file, sys.stdout.buffer)
            sys.stdout.buffer.flush()
        except BrokenPipeError as error:
            return error
        except OSError:
            with suppress(OSError):
                sys.stdout.close()  # or Python would try the write again at exit, and print that failure too
            raise
    return None


def _rename(drafts: dict[Path, Path]) -> None:
    for target, draft in drafts.items():
        if target != STANDARD:
            with writing(target):
                if target.exists():
                    shutil.copymode(target, draft)
                draft.replace(target.resolve())


def _remove(draft: Path) -> None:
    if draft.is_dir():
        with suppress(OSError):  # under another name, a worker that still runs can add no file to it
            draft = draft.rename(draft.with_suffix(".old"))
        shutil.rmtree(draft, ignore_errors=True)
    elif draft.exists():
        draft.unlink()


def _name(target: Path) -> str:
    return "Standard output" if target == STANDARD else str(target)
