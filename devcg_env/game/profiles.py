"""Profiles: strategies in real units. Whatever is left out is truthful.

    {"agent_0": {"social": {"alpha": 8, "scale": 2}, "without": {"agent_1": {"offset": -1}}},
     "agent_1": {"stages": [{"social": {"scale": 5}}, {}]},
     "agent_2": "quit"}

`without` starts from `social`. A tilt is one number for all coordinates, one per coordinate, or a
table by the problem's directions.
"""

import os
import reprlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from devcg_env.core import (
    LARGEST,
    MAX_STAGES,
    Array,
    BatchedProblem,
    InputError,
    Reports,
    finite_array,
    is_json_text,
    parse_json_text,
    refuse_unknown,
    require_memory,
    unknown,
    without_version,
)
from devcg_env.tables import read_json

Profile = Mapping[str, Any]


def _table(value: object, where: str, keys: tuple[str, ...] | None = None) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table, not {reprlib.repr(value)}.")
    refuse_unknown("key", value if keys else (), keys or (), where)
    return value


def by_agent(problem: BatchedProblem, table: Mapping[Any, Any], where: str) -> dict[int, Any]:
    try:
        entries = {problem.agent_index(name): entry for name, entry in table.items()}
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if len(entries) < len(table):
        raise InputError(f"{where} names one agent twice.")
    return entries


def _numbers(value: object, where: str, positive: bool = False, shapes: tuple[Any, ...] = ((),)) -> Array:
    numbers = finite_array(value, where)
    if numbers.shape not in shapes:
        wanted = " or ".join(f"shape {shape}" if shape else "one number" for shape in dict.fromkeys(shapes))
        raise InputError(f"{where} must be {wanted}, not shape {numbers.shape}.")
    if np.abs(numbers).max() > LARGEST or (positive and numbers.min() < 1 / LARGEST):
        span = f"positive, from {1 / LARGEST:g}" if positive else f"from {-LARGEST:g}"
        raise InputError(f"{where} must be {span} to {LARGEST:g}, not {reprlib.repr(value)}.")
    return numbers


def _tilt(problem: BatchedProblem, value: object, start: Array, where: str) -> Array:
    named = problem.tilt_directions
    if not (named and isinstance(value, Mapping)):
        return _numbers(value, where, shapes=((), (problem.size,), problem.shape)).ravel()
    for agent, amount in by_agent(problem, value, where).items():
        name = problem.names[agent]
        start = np.where(named[name] != 0, _numbers(amount, f"{where}.{name}"), start)
    return start


def _set_function(
    problem: BatchedProblem, reports: Reports, place: tuple[int, slice, int], entry: object, where: str
) -> None:
    index = (slice(None), *place)
    for key, value in _table(entry, where, (*problem.type_names, "scale", "tilt", "offset")).items():
        if key == "tilt":
            reports.tilt[index] = _tilt(problem, value, reports.tilt[index], f"{where}.tilt")
        elif key in ("scale", "offset"):
            getattr(reports, key)[index] = _numbers(value, f"{where}.{key}", positive=key == "scale")
        else:
            column = problem.type_names.index(key)
            reports.types[index][..., column] = _numbers(value, f"{where}.{key}", problem.spans[column] == 0)


def _stages_of(entry: object, where: str) -> list[Any]:
    if isinstance(entry, str):
        if entry not in ("quit", "truthful"):
            raise InputError(f"{where}: {unknown('strategy', entry, ['quit', 'truthful'])} Or give a table.")
        return [{}]
    table = _table(entry, where, ("social", "without", "stages"))
    stages = table.get("stages", [table])
    if "stages" in table and (
        len(table) > 1 or not isinstance(stages, list) or not 1 <= len(stages) <= MAX_STAGES
    ):
        raise InputError(f"{where}.stages must stand alone, and list from 1 to {MAX_STAGES:,} strategies.")
    return stages


def read_profile(profile: Profile | str | os.PathLike[str] | None) -> dict[str, Any]:
    """The entries of a profile given as a table, as the path of a JSON file, or as JSON text."""
    if is_json_text(profile):
        profile = parse_json_text(str(profile), "The profile")
    if isinstance(profile, str | os.PathLike):
        return without_version(_table(read_json(Path(profile)), str(profile)), str(profile))
    return without_version(_table({} if profile is None else profile, "The profile"), "The profile")


def to_reports(problem: BatchedProblem, profile: Profile | None, types: Array) -> Reports:
    """The profile played in each game of true `types[game, agent, parameter]`."""
    entries = by_agent(problem, read_profile(profile), "profile")
    plans = {agent: _stages_of(entry, problem.names[agent]) for agent, entry in entries.items()}
    lengths = {len(plan) for plan in plans.values()} - {1}
    if len(lengths) > 1:
        raise InputError(f"profile: all agents must list the same number of stages, not {sorted(lengths)}.")
    stages = max(lengths, default=1)
    floats = len(types) * stages * (problem.agents + 1) * problem.agents * problem.size
    require_memory(8 * floats, f"A profile of {stages} stages", "Use fewer stages.")
    reports = Reports.truthful(types, None, problem.size, stages)
    for agent, plan in plans.items():
        reports.joins[:, agent] = entries[agent] != "quit"
        for stage in range(stages):
            where = problem.names[agent] + (f".stages[{stage}]" if len(plan) > 1 else "")
            strategy = _table(plan[stage % len(plan)], where, ("social", "without"))
            _set_function(
                problem, reports, (stage, slice(None), agent), strategy.get("social", {}), f"{where}.social"
            )
            where += ".without"
            for other, entry in by_agent(problem, _table(strategy.get("without", {}), where), where).items():
                if other == agent:
                    raise InputError(f"{where}: an agent takes no part in the sequence without itself.")
                place = (stage, slice(other + 1, other + 2), agent)
                _set_function(problem, reports, place, entry, f"{where}.{problem.names[other]}")
    return reports


def _function_entry(problem: BatchedProblem, reports: Reports, place: tuple[int, int, int]) -> dict[str, Any]:
    types, scale, tilt, offset = (field[0][place].tolist() for field in reports.fields)
    if reports.directions is not None:
        tilt = dict(zip(problem.tilt_directions or (), tilt, strict=True))
    return {
        **dict(zip(problem.type_names, types, strict=True)),
        "scale": scale,
        "tilt": tilt,
        "offset": offset,
    }


def _changes(entry: dict[str, Any], start: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _changes(value, start[key]) if isinstance(value, dict) else value
        for key, value in entry.items()
        if value != start[key]
    }


def to_profile(problem: BatchedProblem, reports: Reports, types: Array) -> dict[str, Any]:
    """The first game of `reports` as a profile, leaving out what is true of `types[agent, parameter]`."""
    honest = Reports.truthful(types[None], reports.directions, reports.tilt.shape[-1])

    def strategy(stage: int, agent: int) -> dict[str, Any]:
        social = _function_entry(problem, reports, (stage, 0, agent))
        sides = {
            name: _changes(_function_entry(problem, reports, (stage, other + 1, agent)), social)
            for other, name in enumerate(problem.names)
            if other != agent
        }
        parts = {
            "social": _changes(social, _function_entry(problem, honest, (0, 0, agent))),
            "without": {name: side for name, side in sides.items() if side},
        }
        return {key: part for key, part in parts.items() if part}

    profile: dict[str, Any] = {}
    for agent, name in enumerate(problem.names):
        plan = [strategy(stage, agent) for stage in range(reports.stages)]
        if not reports.joins[0, agent]:
            profile[name] = "quit"
        elif any(plan):
            profile[name] = plan[0] if plan.count(plan[0]) == len(plan) else {"stages": plan}
    return profile
