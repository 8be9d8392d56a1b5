"""A run's folder. `run.json` is written first, so a folder without it holds nothing of ours."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from devcg_env.errors import InputError
from devcg_env.game import Game
from devcg_env.scenarios.plugins import is_reference, label
from devcg_env.scenarios.validation import validated
from training.learning.plan import Plan
from training.storage import PLUGGABLE, read_document

RECORD, CHECKPOINT = "run.json", "checkpoint.zip"
_DRAFTS = ".draft-*"
# The checkpoint goes first, so that a folder that is half cleared never resumes from it.
_FILES = (
    *(CHECKPOINT, "result.json", "profile.json", "scenario.toml", "curve.csv", "curve.png"),
    *("policy.npz", "policy_[0-9]*.npz", "opponent_[0-9]*.npz", "tensorboard/events.out.tfevents.*"),
)


class Record(NamedTuple):
    """What `run.json` holds."""

    plan: Plan
    settings: dict[str, Any]
    opponents: dict[str, Any]
    versions: dict[str, str]

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"plan": self.plan.model_dump()}

    def fixed(self) -> dict[str, Any]:
        """What may not change when a run resumes. Users' code goes by its name, so its file may move."""
        settings = {
            key: f"<{label(value)}>" if is_reference(value) else value for key, value in self.settings.items()
        }
        return {**settings, **self.plan.model_dump(exclude={"steps"}), "opponents": self.opponents}

    def game(self, changes: dict[str, Any]) -> Game:
        """Opening somebody's run must not run their code, so `changes` must bring any of it again."""
        for key in PLUGGABLE:
            stored = self.settings.get(key)
            name = stored.get("problem") if isinstance(stored, dict) else stored
            if key not in changes and (is_reference(name) or str(name).startswith("<")):
                raise InputError(f"The run used your own {key}, {name}. Pass it again.")
        return Game(**(self.settings | changes))


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    if not path.is_file():
        raise InputError(f"{folder} is not a training run: it has no {RECORD}.")
    document = read_document(path)
    if missing := [key for key in Record._fields if not isinstance(document.get(key), dict)]:
        raise InputError(f"{path} is not the record of a training run: it has no {missing[0]!r}.")
    plan = validated(Plan, document["plan"], where=str(path))
    if not (isinstance(plan.agent, list) and plan.agent and all(type(k) is int for k in plan.agent)):
        raise InputError(f"{path}: agent must list the indices of the learners, not {plan.agent!r}.")
    return Record(plan, document["settings"], document["opponents"], document["versions"])


def run_files(folder: Path) -> list[Path]:
    return [path for pattern in _FILES for path in sorted(folder.glob(pattern))]


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """One process at a time. The system frees the lock when its holder dies."""
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another process is training in {folder}. Wait for it, or stop it.") from None
    try:
        if (folder / RECORD).exists():
            for draft in folder.glob(_DRAFTS):
                draft.unlink()
        yield
    finally:
        lock.release()
