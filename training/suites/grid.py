"""Reading a suite: tables whose lists are the axes of a grid."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from devcg_env.core import InputError, refuse_unknown, unknown, without_version
from devcg_env.scenarios import FAMILIES, Settings
from devcg_env.tables import read_toml
from training.auditing.request import Request
from training.suites.repeated_play import Q_LEARNING

MAX_CELLS = 100_000
BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
KEYS = ("scenario", *Settings.model_fields, *Request.model_fields)

Point = dict[str, Any]  # the arguments of one audit


@dataclass(frozen=True)
class Suite:
    name: str
    version: str | None
    folder: Path  # where its relative paths start
    points: list[Point]
    is_leaderboard: bool = False


def _axis(key: str, value: Any, is_coalition: bool) -> list[Any]:
    """A list is an axis, unless the key's single value is itself such a list."""
    if key == "mechanism_options" and isinstance(value, Mapping):
        return _option_tables(value)
    if not isinstance(value, list | tuple):
        return [value]
    if not value:
        raise InputError(f"{key} is an empty list.")
    return [value] if _is_one_value(key, value, is_coalition) else list(value)


def _option_tables(options: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each option that is a list is an axis of its own."""
    axes = {name: _axis(f"mechanism_options.{name}", value, False) for name, value in options.items()}
    _refuse_too_many(math.prod(map(len, axes.values())))
    return [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]


def _refuse_too_many(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"The suite has at least {cells:,} cells, over the limit of {MAX_CELLS:,}.")


def _is_one_value(key: str, items: Sequence[Any], is_coalition: bool) -> bool:
    is_flat = not any(isinstance(item, list) for item in items)
    match key:
        case "scale_range":
            return is_flat
        case "parameters":
            return is_flat and not any(item in FAMILIES for item in items)
        case "agent":
            return is_flat and is_coalition
        case "network":
            return all(isinstance(edge, list) and edge and not isinstance(edge[0], list) for edge in items)
    return False


def _points(tables: Iterable[dict[str, Any]]) -> list[Point]:
    """All grids are counted before any is built."""
    grids, cells = [], 0
    known: dict[tuple[str, int, bool], list[Any]] = {}  # a long list that all grids share is read once
    for table in tables:
        axes, is_coalition = {}, table.get("objective") == "coalition" or "coalitions" in table
        refuse_unknown("suite key", table, KEYS)
        for key, value in table.items():
            if (entry := (key, id(value), is_coalition)) not in known:
                known[entry] = _axis(key, value, is_coalition)
            axes[key] = known[entry]
        cells += math.prod(map(len, axes.values()))
        _refuse_too_many(cells)
        grids.append(axes)
    return [dict(zip(axes, values, strict=True)) for axes in grids for values in product(*axes.values())]


def read_suite(suite: str | os.PathLike[str], overrides: dict[str, Any]) -> Suite:
    """By its built-in name or its path. The `overrides` replace its keys in every grid."""
    path = BUILT_IN.get(suite, Path(suite)) if isinstance(suite, str) else Path(suite)
    if not path.suffix and not path.exists():
        raise InputError(
            f"{unknown('suite', str(suite), [*BUILT_IN, 'leaderboard'])} Or give the path of a TOML file."
        )
    shared = without_version(read_toml(path), str(path))
    name, version = str(shared.pop("name", path.stem)), shared.pop("version", None)
    grids = shared.pop("grid", [{}])
    grids = [grids] if isinstance(grids, dict) else grids
    try:
        if not grids or not isinstance(grids, list) or not all(isinstance(grid, dict) for grid in grids):
            raise InputError("grid must be one or more [[grid]] tables.")
        points = _points(shared | grid | overrides for grid in grids)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Suite(name, None if version is None else str(version), path.parent, points)


def with_seeds(suite: Suite, seeds: int) -> Suite:
    """Each point on the seeds from 0 on. A collusion test makes many runs of its own, and stays one point."""
    _refuse_too_many(len(suite.points) * seeds)
    points = [
        point | {"seed": seed}
        for point in suite.points
        for seed in range(1 if point.get("learners") == Q_LEARNING else seeds)
    ]
    return replace(suite, points=points)
