"""The rows of a report: findings with the game and the request that they came from, and failures."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from devcg_env.core import is_json_text, is_reference, label
from devcg_env.scenarios import DEFAULT_SCENARIO
from training.records.findings import Audit, Finding
from training.records.replay import built_in_name, replay_command, scenario_file


@dataclass(frozen=True)
class Row(Finding):
    """A finding that can stand beside those of other games. Its `replay` runs in the report's folder."""

    scenario: str
    attackers: str  # those that were asked for
    seed: int
    settings: dict[str, Any]
    cell: str | None = None  # in a benchmark: the key of the cell that it came from
    warnings: tuple[str, ...] = ()  # which that cell gave
    rule: str | None = None  # on the leaderboard: the rule's name there

    @property
    def tolerance(self) -> float:
        return self.settings["tolerance"]

    @property
    def options(self) -> dict[str, Any]:
        return self.settings.get("mechanism_options") or {}

    def to_dict(self) -> dict[str, Any]:
        stored = super().to_dict()
        if self.rule is None:
            del stored["rule"]
        return stored


@dataclass(frozen=True, kw_only=True)
class Failure:
    """A point of a suite that gave no finding."""

    verdict: str = "failed"
    error: str
    scenario: str
    asked: dict[str, str]  # the point's other arguments

    @classmethod
    def at(cls, point: dict[str, Any], error: str) -> "Failure":
        asked = {key: str(value) for key, value in point.items() if key != "scenario"}
        return cls(error=error, scenario=scenario_name(point.get("scenario")), asked=asked)

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


def scenario_name(given: Any, resolved: Any = None) -> str:
    """A short name for the scenario as the user gave it, or else for its `resolved` data."""
    if is_reference(given):
        return str(given)
    if isinstance(given, str | os.PathLike) and not is_json_text(given):
        return Path(given).as_posix()
    if isinstance(resolved, dict):
        return built_in_name(resolved) or scenario_file(resolved)
    if given is None:
        return DEFAULT_SCENARIO
    return "inline" if isinstance(given, dict | str) else label(given)


def rows_of(audit: Audit, scenario: Any, attackers: Iterable[Any], seed: int) -> list[Row]:
    """One row for each finding, given the `scenario`, `attackers` and `seed` that the audit was asked for."""
    rows = []
    for finding in audit.results:
        settings = audit.settings | {"period": finding.period}
        replay = replay_command(
            settings, finding.witness, finding.opponents, finding.witness_seed, in_folder=True
        )
        row = Row(
            **vars(replace(finding, replay=replay)),
            scenario=scenario_name(scenario, audit.settings["scenario"]),
            attackers="+".join(map(label, attackers)) or "portfolio",
            seed=seed,
            settings=audit.settings,
        )
        rows.append(row)
    return rows


def finished(rows: Iterable[Row | Failure]) -> list[Row]:
    return [row for row in rows if isinstance(row, Row)]


def failures(rows: Iterable[Row | Failure]) -> list[Failure]:
    return [row for row in rows if isinstance(row, Failure)]
