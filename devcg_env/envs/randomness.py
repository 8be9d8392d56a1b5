"""Where an episode's types come from: a generator, or the options of `reset`."""

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from devcg_env.core import LARGEST, Array, InputError, Problem, finite_array, refuse_unknown
from devcg_env.game import by_agent


class Unseeded(np.random.Generator):
    """A copy draws for itself. Libraries make their parallel envs by pickling one."""

    def __init__(self) -> None:
        super().__init__(np.random.PCG64())

    def __reduce__(self) -> Any:
        return type(self), ()


def _table(value: object, what: str) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must be a dict, not {reprlib.repr(value)}.")
    return value


def _fill(place: Array, value: object, shapes: list[tuple[int, ...]], what: str) -> None:
    array = finite_array(value, what)
    if array.shape not in shapes:
        raise InputError(f"{what} must have shape {' or '.join(map(str, shapes))}, not {array.shape}.")
    place[...] = array


def asked_types(problem: Problem, options: Any, games: int) -> Array | None:
    """`[game, agent, parameter]` from `options["types"]`, with NaN where a type is left to be drawn.

    A list holds each game's options. Other keys are ignored, since wrappers pass on their own.
    """
    if isinstance(options, list) and len(options) == games:
        each = [asked_types(problem, own, 1) for own in options]
        free = np.full((1, *problem.types.shape), np.nan)
        return np.concatenate([free if own is None else own for own in each])
    if not isinstance(options, Mapping) or (given := options.get("types")) is None:
        return None
    types = np.full((games, *problem.types.shape), np.nan)
    if isinstance(given, Mapping):
        for agent, entry in by_agent(problem, given, "types").items():
            where = f"types.{problem.names[agent]}"
            names = problem.type_names_of(agent)
            refuse_unknown("type parameter", _table(entry, where), list(filter(None, names)), where)
            for name, value in entry.items():
                _fill(types[:, agent, names.index(name)], value, [(), (games,)], f"{where}.{name}")
    else:
        _fill(types, given, [types.shape[1:], types.shape], "types")
    for column, name in enumerate(problem.type_names):
        least, values = problem.least_type(name), types[..., column]
        for game, agent in np.argwhere((values < least) | (values > LARGEST))[:1]:
            raise InputError(
                f"types.{problem.names[agent]}.{name} must be from {least:g} to {LARGEST:g}, "
                f"not {values[game, agent]:g}."
            )
    return types
