"""Writing a file so that a crash leaves the old one or the new one."""

import os
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PAUSES_FOR_A_READER = (0.01, 0.02, 0.05, 0.1, 0.3)


@contextmanager
def writing_to(place: object) -> Iterator[None]:
    """Name `place` in the system's errors, since the error for a full disk names no file."""
    try:
        yield
    except OSError as error:
        if error.errno is None:
            raise
        raise OSError(error.errno, error.strerror, str(place)) from error


def _move_over(draft: Path, path: Path) -> None:
    """Move with retries: Windows refuses while a program holds `path` open, usually for a moment."""
    for pause in _PAUSES_FOR_A_READER:
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(pause)
    try:
        draft.replace(path)
    except PermissionError as error:
        raise PermissionError(error.errno, f"{error.strerror}; close any program that has it open") from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write to, which takes `path`'s place once the block ends well."""
    draft = path.with_name(f".draft-{secrets.token_hex(4)}-{path.name}")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            _move_over(draft, path)
        finally:
            draft.unlink(missing_ok=True)
