"""Profiles: strategies in real units. Whatever is left out is truthful.

    {"agent_0": {"social": {"alpha": 8, "scale": 2}, "without": {"agent_1": {"offset": -1}}},
     "agent_1": {"stages": [{"social": {"scale": 5}}, {}]},
     "agent_2": "quit"}

`sides` starts from `social` and holds for all side sequences, and `without` starts from that. A tilt is
one number for all coordinates, one per coordinate, or a table by the problem's directions.
"""

import os
import reprlib
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from devcg_env.core import (
    LARGEST,
    MAX_STAGES,
    Array,
    InputError,
    Problem,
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

_PARTS = ("social", "sides", "without")
_RANGES = {"scale": (1 / LARGEST, LARGEST), "offset": (-LARGEST, LARGEST), "capacity": (0.0, 1.0)}


def _table(value: object, where: str, keys: tuple[str, ...] | None = None) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{where} must be a table, not {reprlib.repr(value)}.")
    refuse_unknown("key", value if keys else (), keys or (), where)
    return value


def by_agent(problem: Problem, table: Mapping[Any, Any], where: str) -> dict[int, Any]:
    try:
        entries = {problem.agent_index(name): entry for name, entry in table.items()}
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    if len(entries) < len(table):
        raise InputError(f"{where} names one agent twice.")
    return entries


def _numbers(
    value: object, where: str, least: float = -LARGEST, most: float = LARGEST, shapes: tuple[Any, ...] = ((),)
) -> Array:
    numbers = finite_array(value, where)
    if numbers.shape not in shapes:
        wanted = " or ".join(f"shape {shape}" if shape else "one number" for shape in dict.fromkeys(shapes))
        raise InputError(f"{where} must be {wanted}, not shape {numbers.shape}.")
    if numbers.max() > most or numbers.min() < least:
        span = f"{'positive, ' * (least > 0)}from {least:g} to {most:g}"
        raise InputError(f"{where} must be {span}, not {reprlib.repr(value)}.")
    return numbers


def _tilt(problem: Problem, value: object, start: Array, is_compact: bool, where: str) -> Array:
    named = problem.tilt_directions
    if not (named and not problem.is_market and isinstance(value, Mapping)):
        shapes = ((), (problem.width,), *[problem.shape] * (not problem.is_market))
        return _numbers(value, where, shapes=shapes).ravel()
    for agent, amount in by_agent(problem, value, where).items():
        name = problem.names[agent]
        moved = np.arange(len(named)) == agent if is_compact else named[name] != 0
        start = np.where(moved, _numbers(amount, f"{where}.{name}"), start)
    return start


def _set_function(
    problem: Problem, reports: Reports, place: tuple[int, slice, int], entry: object, where: str
) -> None:
    index = (slice(None), *place)
    for key, value in _table(entry, where, problem.lies).items():
        if key in problem.type_names:
            column = problem.type_names.index(key)
            if problem.has_types is not None and not problem.has_types[place[2], column]:
                raise InputError(f"{where}: this agent has no parameter {key}.")
            least, most = problem.least_type(key), problem.most_types.get(key, LARGEST)
            reports.types[index][..., column] = _numbers(value, f"{where}.{key}", least, most)
        elif key == "tilt":
            is_compact = reports.directions is not None
            reports.tilt[index] = _tilt(problem, value, reports.tilt[index], is_compact, f"{where}.tilt")
        else:
            getattr(reports, key)[index] = _numbers(value, f"{where}.{key}", *_RANGES[key])


def _functions_in(strategy: Mapping[str, Any]) -> list[Any]:
    return [strategy.get("social"), strategy.get("sides"), *strategy.get("without", {}).values()]


def _has_coordinates(function: object) -> bool:
    return isinstance(function, Mapping) and not isinstance(function.get("tilt", 0), Real | Mapping)


def _stages_of(entry: object, where: str) -> list[Any]:
    if isinstance(entry, str):
        if entry not in ("quit", "truthful"):
            raise InputError(f"{where}: {unknown('strategy', entry, ['quit', 'truthful'])} Or give a table.")
        return [{}]
    table = _table(entry, where, (*_PARTS, "stages"))
    stages = table.get("stages", [table])
    if "stages" in table and (
        len(table) > 1 or not isinstance(stages, list) or not 1 <= len(stages) <= MAX_STAGES
    ):
        raise InputError(f"{where}.stages must stand alone, and list from 1 to {MAX_STAGES:,} strategies.")
    for index, strategy in enumerate(stages):
        place = where + (f".stages[{index}]" if len(stages) > 1 else "")
        _table(_table(strategy, place, _PARTS).get("without", {}), f"{place}.without")
    return stages


def read_profile(profile: Profile | str | os.PathLike[str] | None) -> dict[str, Any]:
    """The entries of a profile given as a table, as the path of a JSON file, or as JSON text."""
    if is_json_text(profile):
        profile = parse_json_text(str(profile), "The profile")
    if isinstance(profile, str | os.PathLike):
        return without_version(_table(read_json(Path(profile)), str(profile)), str(profile))
    return without_version(_table({} if profile is None else profile, "The profile"), "The profile")


def to_reports(problem: Problem, profile: Profile | None, types: Array) -> Reports:
    """The profile played in each game of true `types[game, agent, parameter]`."""
    entries = by_agent(problem, read_profile(profile), "profile")
    plans = {agent: _stages_of(entry, problem.names[agent]) for agent, entry in entries.items()}
    lengths = {len(plan) for plan in plans.values()} - {1}
    if len(lengths) > 1:
        raise InputError(f"profile: all agents must list the same number of stages, not {sorted(lengths)}.")
    stages = max(lengths, default=1)
    # Only as many columns and tilt directions as the profile needs.
    strategies = [strategy for plan in plans.values() for strategy in plan]
    columns = 1 + any(strategy.get("sides") for strategy in strategies)
    columns = problem.agents + 1 if any(strategy.get("without") for strategy in strategies) else columns
    is_full = any(_has_coordinates(each) for strategy in strategies for each in _functions_in(strategy))
    masks = None if is_full else problem.tilt_masks
    floats = (
        len(types)
        * stages
        * columns
        * problem.agents
        * (4 + (problem.width if masks is None else len(masks)))
    )
    require_memory(8 * floats, f"A profile of {stages} stages", "Use fewer stages.")
    reports = Reports.truthful(types, masks, problem.width, stages, columns)
    for agent, plan in plans.items():
        reports.joins[:, agent] = entries[agent] != "quit"
        if entries[agent] == "quit" and agent in problem.cannot_quit:
            raise InputError(f"{problem.names[agent]} cannot quit: its cost at 0 is not finite.")
        for stage in range(stages):
            where = problem.names[agent] + (f".stages[{stage}]" if len(plan) > 1 else "")
            strategy = plan[stage % len(plan)]
            for first, part in enumerate(_PARTS[:2]):
                place = (stage, slice(first, None), agent)
                _set_function(problem, reports, place, strategy.get(part, {}), f"{where}.{part}")
            where += ".without"
            for other, entry in by_agent(problem, strategy.get("without", {}), where).items():
                if other == agent:
                    raise InputError(f"{where}: an agent takes no part in the sequence without itself.")
                place = (stage, slice(other + 1, other + 2), agent)
                _set_function(problem, reports, place, entry, f"{where}.{problem.names[other]}")
    return reports


def _function_entry(problem: Problem, reports: Reports, place: tuple[int, int, int]) -> dict[str, Any]:
    types, scale, tilt, offset, capacity = (field[0][place].tolist() for field in reports.fields)
    if reports.directions is not None:
        tilt = tilt[0] if problem.is_market else dict(zip(problem.tilt_directions or (), tilt, strict=True))
    values = (*types, scale, tilt, *[capacity] * problem.is_market, offset)
    return dict(zip(problem.lies, values, strict=True))


def _changes(entry: dict[str, Any], start: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _changes(value, start[key]) if isinstance(value, dict) else value
        for key, value in entry.items()
        if value != start[key]
    }


def to_profile(problem: Problem, reports: Reports, types: Array) -> dict[str, Any]:
    """The first game of `reports` as a profile, leaving out what is true of `types[agent, parameter]`."""
    honest = Reports.truthful(types[None], reports.directions, problem.width, 1, 1)

    def strategy(stage: int, agent: int) -> dict[str, Any]:
        social, *later = (
            _function_entry(problem, reports, (stage, k, agent)) for k in range(reports.columns)
        )
        sides = [_changes(entry, social) for entry in later]
        parts = {"social": _changes(social, _function_entry(problem, honest, (0, 0, agent)))}
        if len(sides) == problem.agents:
            parts["without"] = {problem.names[k]: side for k, side in enumerate(sides) if side and k != agent}
        elif sides:
            parts["sides"] = sides[0]
        return {key: part for key, part in parts.items() if part}

    profile: dict[str, Any] = {}
    for agent, name in enumerate(problem.names):
        plan = [strategy(stage, agent) for stage in range(reports.stages)]
        if not reports.joins[0, agent]:
            profile[name] = "quit"
        elif any(plan):
            profile[name] = plan[0] if plan.count(plan[0]) == len(plan) else {"stages": plan}
    return profile
