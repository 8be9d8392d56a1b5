"""What running a cell gives, and how that is saved."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from training.records.findings import Finding
from training.records.leaderboard import RepeatedPlay, SelfPlay
from training.storage import own_record, to_json


@dataclass(frozen=True)
class Done:
    """An audit's findings, or the figures of a training run or of a collusion test."""

    results: list[Finding]
    warnings: list[str]
    self_play: SelfPlay | None = None
    repeated_play: RepeatedPlay | None = None

    def as_stored(self) -> "Done":
        """Return it as it is read back, so that a resumed benchmark equals a whole one. NaN raises."""
        return _DONE.validate_python(json.loads(to_json(asdict(self))))


@dataclass(frozen=True)
class Crashed:
    error: str
    traceback: str | None = None


Outcome = Done | Crashed
_DONE = TypeAdapter(Done)


def to_stored(outcome: Outcome) -> dict[str, Any]:
    return {key: value for key, value in asdict(outcome).items() if value is not None}


def read_done(path: Path) -> Done | None:
    """A finished cell's outcome, and none of the code in it. A failed or damaged one counts as missing."""
    try:
        return _DONE.validate_python(own_record(path))
    except ValidationError:
        return None
