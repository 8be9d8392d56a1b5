"""Profiles: strategies in real units. Whatever is left out is truthful.

    {"agent_0": {"social": {"alpha": 8, "scale": 2}, "without": {"agent_1": {"offset": -1}}},
     "agent_1": {"stages": [{"social": {"scale": 5}}, {}]},
     "agent_2": "quit",
     "agent_3": {"tells": {"scale": 2, "tilt": 1}, "relays": false}}

`sides` starts from `social` and holds for all side sequences, and `without` starts from that. A tilt is
one number for all coordinates, one per coordinate, or a table by the problem's directions. A firm puts
a unit's name before what concerns that unit alone, as in "Coal.capacity".

`tells` forges what the authority hears, in all sequences. Beside `stages` it holds for them all, and a
stage's own starts from that.
"""

import os
import reprlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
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

_PARTS = ("social", "sides", "without", "tells")
_BY_UNIT = ("tilt", "capacity")
_ANY = (-LARGEST, LARGEST)
_RANGES = {"scale": (1 / LARGEST, LARGEST), "tilt": _ANY, "offset": _ANY, "capacity": (0.0, 1.0)}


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


def _named_directions(problem: Problem) -> dict[str, Array]:
    """The tilt directions that a profile can name. A lone markup has no name."""
    return {name: mask for name, mask in (problem.tilt_directions or {}).items() if name}


def _tilt(problem: Problem, value: object, start: Array, is_compact: bool, where: str) -> Array:
    """The tilt that a profile's `value` sets: by direction if `is_compact`, else by coordinate."""
    named = _named_directions(problem)
    if not (named and isinstance(value, Mapping)):
        shapes = ((), (problem.width,), problem.view_shape)
        return _numbers(value, where, shapes=shapes).ravel()
    for agent, amount in by_agent(problem, value, where).items():
        name = problem.names[agent]
        moved = np.arange(len(named)) == agent if is_compact else named[name] != 0
        start = np.where(moved, _numbers(amount, f"{where}.{name}"), start)
    return start


def _lies_by_unit(problem: Problem, agent: int) -> dict[str, tuple[str, int]]:
    """The field and the unit of keys such as "Coal.capacity", where an agent offers each unit by itself."""
    prefixes = problem.unit_prefixes[agent] if problem.unit_prefixes else ()
    return {prefix + field: (field, unit) for unit, prefix in enumerate(prefixes) for field in _BY_UNIT}


def _flattened(entry: Mapping[Any, Any]) -> dict[Any, Any]:
    """TOML reads `Coal.capacity = 0.5` as a table under "Coal"."""
    flat: dict[Any, Any] = {}
    for key, value in entry.items():
        flat |= (
            {f"{key}.{name}": each for name, each in value.items()}
            if isinstance(value, Mapping)
            else {key: value}
        )
    return flat


def _set_function(
    problem: Problem, reports: Reports, place: tuple[int, slice, int], entry: object, where: str
) -> None:
    """Write a profile's `entry` into `reports` at `(stage, columns, agent)`, in every game."""
    index, agent = (slice(None), *place), place[2]
    type_names, by_unit = problem.type_names_of(agent), _lies_by_unit(problem, agent)
    if by_unit:
        # What is said of one unit overrides what is said of all.
        entry = dict(sorted(_flattened(_table(entry, where)).items(), key=lambda item: item[0] in by_unit))
    lacked = [] if problem.has_types is None else list(compress(type_names, ~problem.has_types[agent]))
    for key in filter(lacked.__contains__, _table(entry, where)):
        raise InputError(f"{where}: this agent has no parameter {key}.")
    own_types = [name for name in type_names if name not in lacked]
    keys = tuple(dict.fromkeys([*own_types, *problem.function_fields, *by_unit]))
    for key, value in _table(entry, where, keys).items():
        if key in type_names:
            column = type_names.index(key)
            name = problem.type_names[column]
            least, most = problem.least_type(name), problem.most_types.get(name, LARGEST)
            reports.types[index][..., column] = _numbers(value, f"{where}.{key}", least, most)
        elif key in by_unit:
            field, unit = by_unit[key]
            shapes = ((), (1,), (problem.width,)) if key == field else ((),)  # A lone unit's have no prefix.
            numbers = _numbers(value, f"{where}.{key}", *_RANGES[field], shapes)
            getattr(reports, field)[index][..., unit] = numbers.flat[0]
        elif by_unit and key in _BY_UNIT:
            units = len(by_unit) // len(_BY_UNIT)
            numbers = _numbers(value, f"{where}.{key}", *_RANGES[key], ((), (units,), (problem.width,)))
            getattr(reports, key)[index][..., :units] = numbers.ravel()[:units]
        elif key == "tilt":
            is_compact = reports.directions is not None
            reports.tilt[index] = _tilt(problem, value, reports.tilt[index], is_compact, f"{where}.tilt")
        else:
            getattr(reports, key)[index] = _numbers(value, f"{where}.{key}", *_RANGES[key])


def _set_forgery(
    problem: Problem, reports: Reports, stage: int, agent: int, entry: object, where: str
) -> None:
    """Write a profile's `tells` into the conduct of `reports`."""
    by_unit = [key for key, (field, _) in _lies_by_unit(problem, agent).items() if field == "tilt"]
    entry = _flattened(_table(entry, where)) if by_unit else entry
    entry = _table(entry, where, ("scale", "tilt", *by_unit))
    _set_function(problem, _forgeries(reports), (stage, slice(None), agent), entry, where)


def _forgeries(reports: Reports) -> Reports:
    """With the forged scale and tilt in place of the functions' own, so that the same code serves both."""
    scale, tilt, _ = reports.full_conduct
    return replace(reports, scale=scale, tilt=tilt, conduct=None)


def _functions_in(strategy: Mapping[str, Any]) -> list[Any]:
    return [*map(strategy.get, ("social", "sides", "tells")), *strategy.get("without", {}).values()]


def _has_coordinates(function: object) -> bool:
    return isinstance(function, Mapping) and not isinstance(function.get("tilt", 0), Real | Mapping)


def _stages_of(entry: object, where: str) -> list[Any]:
    """One agent's entry as a list of strategies, one for each stage."""
    if isinstance(entry, str):
        if entry not in ("quit", "truthful"):
            raise InputError(f"{where}: {unknown('strategy', entry, ['quit', 'truthful'])} Or give a table.")
        return [{}]
    table = dict(_table(entry, where, (*_PARTS, "stages", "relays")))
    if not isinstance(relays := table.pop("relays", True), bool | np.bool_):
        raise InputError(f"{where}.relays must be true or false, not {reprlib.repr(relays)}.")
    stages = table.get("stages", [table])
    if "stages" in table and (
        table.keys() - {"stages", "tells"}
        or not isinstance(stages, list)
        or not 1 <= len(stages) <= MAX_STAGES
    ):
        raise InputError(
            f"{where}.stages must stand alone, but for tells and relays, and list from 1 to {MAX_STAGES:,} "
            "strategies."
        )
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


def _truthful_with_room(problem: Problem, plans: list[list[Any]], tables: list[Any], types: Array) -> Reports:
    """Truthful reports with only as many stages, columns and tilt directions as the agents' `plans` need.

    `tables` are the entries that those come from.
    """
    lengths = {len(plan) for plan in plans} - {1}
    if len(lengths) > 1:
        raise InputError(f"profile: all agents must list the same number of stages, not {sorted(lengths)}.")
    stages = max(lengths, default=1)
    strategies = [strategy for plan in plans for strategy in plan]
    if any(strategy.get("without") for strategy in strategies):
        columns = problem.agents + 1
    else:
        columns = 2 if any(strategy.get("sides") for strategy in strategies) else 1
    strategies += tables
    by_coordinate = any(_has_coordinates(each) for strategy in strategies for each in _functions_in(strategy))
    masks = None if by_coordinate else problem.tilt_masks
    functions = len(types) * stages * columns * problem.agents
    floats_each = 4 + (problem.width if masks is None else len(masks))
    breaks_protocol = any(each.get("tells") or not each.get("relays", True) for each in strategies)
    require_memory(
        8 * functions * floats_each * (1 + breaks_protocol),
        f"A profile of {stages} stages",
        "Use fewer stages.",
    )
    reports = Reports.truthful(
        types, masks, problem.width, stages, columns, problem.unit_prefixes is not None
    )
    return replace(reports, conduct=reports.full_conduct) if breaks_protocol else reports


def _set_strategy(
    problem: Problem, reports: Reports, stage: int, agent: int, strategy: Mapping[str, Any], where: str
) -> None:
    """`social` holds for all columns, `sides` overwrites all but the first, and `without` one each."""
    for part, columns in (("social", slice(None)), ("sides", slice(1, None))):
        _set_function(problem, reports, (stage, columns, agent), strategy.get(part, {}), f"{where}.{part}")
    if "tells" in strategy:
        _set_forgery(problem, reports, stage, agent, strategy["tells"], f"{where}.tells")
    where += ".without"
    for other, entry in by_agent(problem, strategy.get("without", {}), where).items():
        if other == agent:
            raise InputError(f"{where}: an agent takes no part in the sequence without itself.")
        place = (stage, slice(other + 1, other + 2), agent)
        _set_function(problem, reports, place, entry, f"{where}.{problem.names[other]}")


def to_reports(problem: Problem, profile: Profile | None, types: Array) -> Reports:
    """The profile played in each game of true `types[game, agent, parameter]`."""
    entries = by_agent(problem, read_profile(profile), "profile")
    plans = {agent: _stages_of(entry, problem.names[agent]) for agent, entry in entries.items()}
    tables = {agent: entry for agent, entry in entries.items() if isinstance(entry, Mapping)}
    reports = _truthful_with_room(problem, list(plans.values()), list(tables.values()), types)
    for agent, plan in plans.items():
        name, quits = problem.names[agent], entries[agent] == "quit"
        if quits and agent in problem.cannot_quit:
            raise InputError(f"{name} cannot quit: its cost at 0 is not finite.")
        reports.joins[:, agent] = not quits
        table = tables.get(agent, {})
        if reports.conduct is not None:
            reports.conduct.cuts[..., agent] = not table.get("relays", True)
        for stage in range(reports.stages):
            if "stages" in table and "tells" in table:
                _set_forgery(problem, reports, stage, agent, table["tells"], f"{name}.tells")
            where = f"{name}.stages[{stage}]" if len(plan) > 1 else name
            _set_strategy(problem, reports, stage, agent, plan[stage % len(plan)], where)
    return reports


def _function_entry(problem: Problem, reports: Reports, place: tuple[int, int, int]) -> dict[str, Any]:
    """The first game's function at `(stage, column, agent)`, as a profile writes it."""
    types, scale, tilt, offset, capacity = (field[0][place].tolist() for field in reports.fields[:5])
    if reports.directions is not None:
        named = _named_directions(problem)
        tilt = dict(zip(named, tilt, strict=True)) if named else tilt[0]
    fields = {"scale": scale, "tilt": tilt, "capacity": capacity, "offset": offset}
    entry = {name: each for name, each in zip(problem.type_names_of(place[2]), types, strict=True) if name}
    if by_unit := _lies_by_unit(problem, place[2]):
        of_units = {key: fields[field][unit] for key, (field, unit) in by_unit.items()}
        return entry | {"scale": scale, **of_units, "offset": offset}
    return entry | {name: fields[name] for name in problem.function_fields}


def _changes(entry: dict[str, Any], start: dict[str, Any]) -> dict[str, Any]:
    return {
        key: _changes(value, start[key]) if isinstance(value, dict) else value
        for key, value in entry.items()
        if value != start[key]
    }


def _forgery_entry(
    problem: Problem, reports: Reports, honest: Reports, stage: int, agent: int
) -> dict[str, Any]:
    """The first game's `tells`. An `honest` function has the scale and the tilt of no forgery."""
    forged = _function_entry(problem, _forgeries(reports), (stage, 0, agent))
    changes = _changes(forged, _function_entry(problem, honest, (0, 0, agent)))
    return {key: each for key, each in changes.items() if key == "scale" or key.rpartition(".")[2] == "tilt"}


def to_profile(problem: Problem, reports: Reports, types: Array) -> dict[str, Any]:
    """The first game of `reports` as a profile, leaving out what is true of `types[agent, parameter]`."""
    honest = Reports.truthful(
        types[None], reports.directions, problem.width, 1, 1, problem.unit_prefixes is not None
    )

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
        if reports.conduct is not None:
            parts["tells"] = _forgery_entry(problem, reports, honest, stage, agent)
        return {key: part for key, part in parts.items() if part}

    profile: dict[str, Any] = {}
    for agent, name in enumerate(problem.names):
        plan = [strategy(stage, agent) for stage in range(reports.stages)]
        if not reports.joins[0, agent]:
            profile[name] = "quit"
        elif any(plan):
            profile[name] = plan[0] if plan.count(plan[0]) == len(plan) else {"stages": plan}
        if reports.joins[0, agent] and reports.conduct is not None and reports.conduct.cutters[0, agent]:
            profile[name] = profile.get(name, {}) | {"relays": False}
    return profile
