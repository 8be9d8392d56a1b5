"""A run's folder. `run.json` is written first, so a folder without it holds nothing of ours."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from filelock import FileLock, Timeout

from devcg_env.core import InputError, refuse_stand_in, validated
from devcg_env.game import Game
from devcg_env.scenarios import Settings, overridden, without_code
from training.learning.curve import event_files
from training.learning.plan import Plan
from training.storage import PLUGGABLE, own_record, read_document, refuse_foreign

RECORD, CHECKPOINT, SCENARIO = "run.json", "checkpoint.zip", "scenario.toml"
AT_THE_END = ("result.json", "profile.json", "curve.png")
POLICY_PLOT = "policy-by-type.png"  # with random types
EPISODE_PLOT = "episodes.png"  # with several games an episode
# What `es` was called in records that have no key `former_attacker`.
_FORMER_NAMES = ("ppo", "sac", "td3")
_REQUIRED = ("plan", "settings", "opponents", "versions")


def opponent_file(agent: int | str) -> str:
    return f"opponent_{agent}.npz"


class Record(NamedTuple):
    """What `run.json` holds."""

    plan: Plan
    settings: dict[str, Any]
    opponents: dict[str, Any]
    versions: dict[str, str]
    former_attacker: str | None = None  # the name under which an earlier release began this run of `es`

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"plan": self.plan.model_dump()}

    def fixed(self) -> dict[str, Any]:
        """What may not change when a run resumes. Users' code goes by its name, so its file may move."""
        # A setting that is newer than the record had, in effect, its default.
        settings = without_code(Settings().model_dump(mode="json") | self.settings, Path(RECORD))
        return {**settings, **self.plan.model_dump(exclude={"steps"}), "opponents": self.opponents}

    def game(self, changes: dict[str, Any]) -> Game:
        """`changes` must bring any code of the user's own again."""
        for key in PLUGGABLE:
            refuse_stand_in((self.settings | changes).get(key), key)
        return Game(**overridden(self.settings, changes))

    def plots(self) -> list[str]:
        """Of the policy."""
        is_repeated = self.settings.get("episode_length", 1) != 1 and self.plan.attacker != "es"
        return [POLICY_PLOT] * bool(self.settings.get("type_spread")) + [EPISODE_PLOT] * is_repeated

    def files(self) -> list[str]:
        """What the run writes beside it. The checkpoint is first, so a half-cleared folder cannot resume."""
        trained = [
            name for name, kind in self.opponents.items() if isinstance(kind, dict) and "policy" in kind
        ]
        return [
            *(CHECKPOINT, *AT_THE_END, "curve.csv", *self.plan.policy_files()),
            *self.plan.model_files(),
            *self.plots(),
            *([SCENARIO] if isinstance(self.settings["scenario"], dict) else []),
            *(opponent_file(name.removeprefix("agent_")) for name in trained),
        ]


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    if not path.is_file():
        raise InputError(f"{folder} is not a training run: it has no {RECORD}.")
    document = read_document(path)
    if missing := [key for key in _REQUIRED if not isinstance(document.get(key), dict)]:
        raise InputError(f"{path} is not the record of a training run: it has no {missing[0]!r}.")
    plan = validated(Plan, document["plan"], where=str(path))
    if not (isinstance(plan.agent, list) and plan.agent and all(type(k) is int for k in plan.agent)):
        raise InputError(f"{path}: agent must list the indices of the learners, not {plan.agent!r}.")
    if strange := [name for name in document["opponents"] if not re.fullmatch(r"agent_\d+", name)]:
        raise InputError(f"{path}: an opponent must go by its seat, such as agent_1, not {strange[0]!r}.")
    settings = without_code(document["settings"], path)
    former = document.get("former_attacker")
    if "former_attacker" not in document and plan.attacker in _FORMER_NAMES:
        plan, former = plan.model_copy(update={"attacker": "es"}), plan.attacker
    return Record(plan, settings, document["opponents"], document["versions"], former)


def files_to_clear(folder: Path, new: Record, overwrite: bool) -> list[Path]:
    """The files of the run that `new` replaces. A folder where it would replace any other is refused."""
    if not own_record(folder / RECORD, *_REQUIRED):
        refuse_foreign(folder, [RECORD, *new.files()])
        return []
    if not overwrite:
        raise InputError(
            f"{folder} already holds a run. Continue it with --resume, replace it with --overwrite, "
            "or choose another folder."
        )
    ours = read_record(folder).files()
    refuse_foreign(folder, new.files(), ours)
    return [*(folder / name for name in ours), *event_files(folder / "tensorboard")]


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """One process at a time. The system frees the lock when its holder dies."""
    # Locking empties the file, so its name must be nobody else's.
    lock = FileLock(folder / ".devcg-lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another process is training in {folder}. Wait for it, or stop it.") from None
    try:
        if own_record(folder / RECORD, *_REQUIRED):
            for name in (RECORD, *read_record(folder).files()):
                for draft in folder.glob(f".draft-*-{name}"):
                    draft.unlink()
        yield
    finally:
        lock.release()
