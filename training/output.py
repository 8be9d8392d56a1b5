"""The folder that a command writes to. It has one writer at a time, and a user's files in it are safe."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from devcg_env.core import InputError, Schema, replacing, validated
from training import released
from training.storage import (
    Content,
    as_bytes,
    make_folder,
    read_document,
    refuse_foreign,
    write_file,
)

LOCK, LIST = ".devcg-lock", ".devcg-files.json"


class _List(Schema):
    files: dict[str, dict[str, list[str]]]  # by command and by name: the digests that are ours


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class OutputFolder:
    """A command's files, by name. A file is ours if this command wrote it and nobody has changed it since."""

    def __init__(self, path: Path, command: str) -> None:
        """Read the folder's list. To write, get the folder from `output_folder`, which locks it."""
        self.path = path
        try:
            self._list = validated(
                _List, read_document(path / LIST) if (path / LIST).exists() else {"files": {}}
            )
        except InputError as error:
            raise InputError(
                f"Cannot read {path / LIST}. Delete it, or use another folder. {error}"
            ) from None
        is_listed = command in self._list.files
        self._digests = self._list.files.setdefault(command, {})
        if not is_listed:
            self.adopt(*released.files_of(command, path))

    def adopt(self, *names: str) -> None:
        """Count these files as ours, as they are now."""
        self._digests |= {name: [_digest(self.path / name)] for name in names}

    def owns(self, name: str) -> bool:
        path = self.path / name
        return name in self._digests and path.is_file() and _digest(path) in self._digests[name]

    def find(self, pattern: str) -> list[str]:
        """Return the names of our files that match a glob pattern."""
        names = (path.relative_to(self.path).as_posix() for path in self.path.glob(pattern))
        return sorted(filter(self.owns, names))

    def remove(self, *patterns: str) -> None:
        """Delete our files that match these glob patterns, in that order."""
        for pattern in patterns:
            for name in self.find(pattern):
                (self.path / name).unlink()

    def _check(self, names: Iterable[str]) -> None:
        refuse_foreign(self.path, [name for name in names if not self.owns(name)])

    def _save_list(self) -> None:
        write_file(self.path / LIST, self._list.model_dump())

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a path to write to, which becomes the file `name` if the block ends well."""
        path = self.path / name
        with replacing(path) as draft:
            yield draft
            self._check([name])
            # Both versions are listed before the move, so the file is ours whenever the process dies.
            self._digests[name] = [_digest(each) for each in (path, draft) if each.exists()]
            self._save_list()

    def write(self, name: str, content: Content) -> None:
        with self.writing(name) as draft:
            draft.write_bytes(as_bytes(content))


@contextmanager
def output_folder(out: str | os.PathLike[str], command: str, names: Iterable[str]) -> Iterator[OutputFolder]:
    """Make and lock the folder. Hold it while the command works, so that a refusal comes before the work.

    Args:
        out: The folder. A subfolder can be another process's output folder, with its own lock and list.
        command: Who writes. One command never replaces another's files.
        names: The files that it means to write. The folder is refused if one is there and is not ours.
    """
    path, names = make_folder(out), list(names)
    if not (path / LOCK).exists():
        OutputFolder(path, command)._check(names)  # A folder that is refused gets no lock file.
    try:
        # The system frees the lock when its holder dies.
        lock = FileLock(path / LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another process is writing to {path}. Wait, or choose another folder.") from None
    with lock:
        folder = OutputFolder(path, command)
        folder._check(names)
        folder._save_list()
        for name in (LIST, *names, *folder._digests):
            for draft in path.glob(".draft-*"):
                if draft.name.endswith(f"-{name}"):
                    draft.unlink()
        yield folder
