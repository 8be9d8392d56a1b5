"""The files of a run's folder, and `run.json`, which records what was asked."""

import re
from pathlib import Path
from typing import Any, NamedTuple

from devcg_env.core import InputError, refuse_stand_in, validated
from devcg_env.game import Game
from devcg_env.scenarios import Settings, overridden, without_code
from training import released
from training.learning.plan import Plan
from training.storage import PLUGGABLE, own_record, read_document

RECORD, CHECKPOINT, SCENARIO = "run.json", "checkpoint.zip", "scenario.toml"
HISTORY, PROGRESS_CSV, PROGRESS_PLOT, RESULT = "progress.npz", "progress.csv", "progress.png", "result.json"
AT_THE_END = (RESULT, "profile.json", "curve.png", PROGRESS_PLOT)
POLICY_PLOT = "policy-by-type.png"  # with random types
EPISODE_PLOT = "episodes.png"  # with several games an episode
NEGOTIATION_PLOT = "negotiation.png"  # of a lone learner
_REQUIRED = ("plan", "settings", "opponents", "versions")


def opponent_file(agent: int | str) -> str:
    return f"opponent_{agent}.npz"


def seed_folder(seed: int) -> str:
    return f"seed-{seed}"


class Record(NamedTuple):
    """What `run.json` holds."""

    plan: Plan
    settings: dict[str, Any]
    opponents: dict[str, Any]
    versions: dict[str, str]
    former_attacker: str | None = None  # only `released` knows what this means
    seeds: int | None = None  # how many, if the folder holds a set of runs

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"plan": self.plan.model_dump()}

    def fixed(self) -> dict[str, Any]:
        """Return what may not change when a run resumes. Users' code goes by name, so its file may move."""
        # A setting that is newer than the record had, in effect, its default.
        settings = without_code(Settings().model_dump(mode="json") | self.settings, Path(RECORD))
        return {**settings, **self.plan.model_dump(exclude={"steps"}), "opponents": self.opponents}

    def game(self, changes: dict[str, Any]) -> Game:
        """Build the run's game with `changes`, which must bring any code of the user's own again."""
        for key in PLUGGABLE:
            refuse_stand_in((self.settings | changes).get(key), key)
        return Game(**overridden(self.settings, changes))

    def plots(self) -> list[str]:
        """Return the names of the pictures that show the run's policy."""
        is_repeated = self.settings.get("episode_length", 1) != 1 and self.plan.attacker != "es"
        is_drawn = {
            POLICY_PLOT: self.settings.get("type_spread"),
            EPISODE_PLOT: is_repeated,
            NEGOTIATION_PLOT: self.plan.learners == "one",
        }
        return [name for name in is_drawn if is_drawn[name]]

    def files(self) -> list[str]:
        """Return the names of the files that the run writes again each time it resumes."""
        trained = [
            name for name, kind in self.opponents.items() if isinstance(kind, dict) and "policy" in kind
        ]
        asked = [RECORD, *(opponent_file(name.removeprefix("agent_")) for name in trained)]
        if self.seeds:
            return [*asked, RESULT, PROGRESS_CSV, PROGRESS_PLOT]
        return [
            *(*asked, CHECKPOINT, *AT_THE_END, "curve.csv", HISTORY, PROGRESS_CSV),
            *self.plan.policy_files(),
            *self.plan.model_files(),
            *self.plots(),
        ]

    def each_seed(self) -> range:
        return range(self.plan.seed, self.plan.seed + (self.seeds or 1))


def read_record(folder: Path) -> Record:
    path = folder / RECORD
    if not path.is_file():
        raise InputError(f"{folder} is not a training run: it has no {RECORD}.")
    document = read_document(path)
    if missing := [key for key in _REQUIRED if not isinstance(document.get(key), dict)]:
        raise InputError(f"{path} is not the record of a training run: it has no {missing[0]!r}.")
    document = released.current_run_record(document)
    plan = validated(Plan, document["plan"], where=str(path))
    if not (isinstance(plan.agent, list) and plan.agent and all(type(k) is int for k in plan.agent)):
        raise InputError(f"{path}: agent must list the indices of the learners, not {plan.agent!r}.")
    if strange := [name for name in document["opponents"] if not re.fullmatch(r"agent_\d+", name)]:
        raise InputError(f"{path}: an opponent must go by its seat, such as agent_1, not {strange[0]!r}.")
    seeds = document.get("seeds")
    if seeds is not None and not (type(seeds) is int and seeds >= 1):
        raise InputError(f"{path}: seeds must be a whole number from 1 on, not {seeds!r}.")
    settings = without_code(document["settings"], path)
    return Record(
        plan, settings, document["opponents"], document["versions"], document.get("former_attacker"), seeds
    )


def holds_run(folder: Path) -> bool:
    return bool(own_record(folder / RECORD, *_REQUIRED))
