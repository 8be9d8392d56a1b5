"""The log: all that the authority hears in one game. It holds no cost, type or function.

Sequence 0 is the social one, and j + 1 the one without agent j. Entries of an absent agent are ignored.
`docs/traces.md` describes each key.
"""

import math
import os
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from devcg_env.core import (
    MAX_ROUNDS,
    Array,
    InputError,
    Positive,
    Schema,
    Whole,
    agent_names,
    check_agent_count,
    counted,
    refuse_unknown,
    sequence_members,
    validated,
    without_version,
)
from devcg_env.game.logs.archive import LOG_FILE, read_archive
from devcg_env.game.logs.precision import FULL_PRECISION, precision_of

_LARGEST = 1e100  # The checks multiply and square what they read.
_REQUIRED = ("states", "gradients", "budgets", "rounds")
_BY_STEP, _BY_VIEW, _BY_AGENT = "step, sequence, agent, width", "sequence, agent, width", "sequence, agent"
_IN_WINDOW = f"last {_BY_STEP}"  # as many of the last steps as the array has
# The axes that each array of numbers may have.
_AXES = {
    "states": [_BY_STEP],
    "gradients": [_BY_STEP],
    "points": [_IN_WINDOW],
    "slopes": [_IN_WINDOW],
    "budgets": [_BY_AGENT],
    "outcomes": ["sequence, width", _BY_VIEW],
    "outcome_gradients": [_BY_VIEW],
    "prices": [_BY_STEP, _BY_VIEW],
    "bids": ["agent"],
    "capacities": [_BY_AGENT, _BY_VIEW],
    "budget_residues": [_BY_AGENT],
    "budget_roundings": [_BY_AGENT],
}
_RANGES = {"capacities": (0.0, 1.0), "budget_roundings": (0.0, _LARGEST), "bids": (-np.inf, _LARGEST)}
# Where rounding would pass for a lie. Outcomes and budgets are checked against the gradients.
_CHECKED = ("states", "gradients", "budgets", "outcomes", "outcome_gradients")
MARKET_KEYS = ("prices", "bids", "capacities")


class Facts(Schema):
    """The keys of a log that hold one value or one list."""

    rounds: Annotated[Whole, Field(ge=1, le=MAX_ROUNDS)]
    steps: list[Annotated[Whole, Field(ge=0)]] | None = None
    joins: list[bool] | None = None
    names: list[str] | None = None
    shape: list[Annotated[Whole, Field(ge=1)]] | None = None
    algorithm: str | None = None
    mechanism: str | None = None
    mechanism_options: str | dict[str, Any] | None = None  # An archive holds them as JSON.
    network: Any = None
    step_scale: Positive | None = None
    relays: list[bool] | None = None
    filter_start: Annotated[Whole, Field(ge=0)] | None = None
    period: Annotated[Whole, Field(ge=0)] | None = None
    all_quit_charge: Positive | None = None
    allowance: Positive = 1e-3
    precision: Annotated[Positive, Field(le=1e-2)] = FULL_PRECISION


@dataclass(frozen=True)
class Log:
    """A log whose keys fit each other."""

    facts: Facts
    arrays: Mapping[str, Array]  # as they were given: `heard` gives them ready for use
    steps: Array  # [step]: the round of each
    members: Array  # [sequence, agent]

    @property
    def agents(self) -> int:
        return self.members.shape[1]

    @property
    def width(self) -> int:
        return self.arrays["states"].shape[-1]

    @property
    def points_key(self) -> str:
        """The array that says where the gradients were taken."""
        return "points" if "points" in self.arrays else "states"

    def heard(self, key: str, last_steps: int = 1) -> Array:
        """An array in float64, with 0 for the absent. Of one that has steps, only so many."""
        array = self.arrays[key]
        if array.ndim == 4 and len(array) < last_steps:
            raise InputError(
                f"The log has {key} for {counted(len(array), 'step')}, and the filter's window has "
                f"{last_steps:,}. Log more, or set a later filter_start."
            )
        array = array[-last_steps:] if array.ndim == 4 else array
        # A price is the operator's word, so a user's rule may read even an absent agent's.
        counts = np.isfinite(array) if key == "prices" else _present(key, array, self.members)
        return np.where(counts, array, 0).astype(float, order="C")

    def steps_from(self, start: int) -> int:
        """How many steps there are from round `start` to the last, once all are known to be there."""
        rounds = self.facts.rounds
        if len(missing := np.setdiff1d(np.arange(start, rounds + 1), self.steps)):
            raise InputError(
                f"The log has {counted(len(missing), 'step')} too few: the rule reads states and gradients "
                f"from round {start} to {rounds}, and round {missing[-1]} is missing. Log more steps, or set "
                f"filter_start = {missing[-1] + 1}."
            )
        return rounds + 1 - start

    def precision(self, last_steps: int) -> float:
        """As the log states it, or as its numbers show if that is coarser."""
        seen = [self.facts.precision]
        for key in filter(self.arrays.__contains__, _CHECKED):
            seen.append(precision_of(self.heard(key, last_steps).astype(self.arrays[key].dtype)))
        return max(seen)

    def has_lost_digits(self, agent: int) -> bool:
        """Whether one agent's own reports passed through float32, whatever the others' did."""
        own = self.members[:, agent]
        told = [self.arrays[key][-1, own, agent] for key in ("states", "gradients")]
        return max(map(precision_of, [*told, self.arrays["budgets"][own, agent]])) > FULL_PRECISION


def _present(key: str, array: Array, members: Array) -> Array:
    """The mask of the entries that count, which broadcasts to the array."""
    if key == "bids":
        return members[0]
    if key == "outcomes" and array.ndim == 2:
        return members.sum(1, keepdims=True) > 0
    return members if array.ndim == 2 else members[..., None]


def _array(value: Any, key: str) -> Array:
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{key} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        if array.dtype == object and any(entry is None for entry in array.flat):
            raise InputError(f"{key} holds None. For an absent agent, write NaN or 0.")
        raise InputError(f"{key} must hold real numbers, not {reprlib.repr(value)}.")
    return array


def _sizes(states: Array) -> dict[str, int]:
    if states.ndim != 4 or not states.size or states.shape[1] != states.shape[2] + 1:
        raise InputError(
            f"states must have the shape [{_BY_STEP}], with at least one of each and one more sequence than "
            f"agents, not {states.shape}."
        )
    return dict(zip(_BY_STEP.split(", "), states.shape, strict=True))


def _check_shape(key: str, array: Array, sizes: dict[str, int]) -> None:
    sizes = sizes | {"last step": min(max(len(array), 1), sizes["step"]) if array.ndim else 1}
    shapes = {axes: tuple(sizes[axis] for axis in axes.split(", ")) for axes in _AXES[key]}
    if array.shape not in shapes.values():
        wanted = " or ".join(f"[{axes}] = {shape}" for axes, shape in shapes.items())
        raise InputError(f"{key} must have the shape {wanted}, to fit states, not {array.shape}.")


def _check_numbers(key: str, array: Array, members: Array) -> None:
    least, most = map(np.float64, _RANGES.get(key, (-_LARGEST, _LARGEST)))
    faults = ~((array >= least) & (array <= most)) & _present(key, array, members)
    if faults.any():
        place = np.unravel_index(faults.argmax(), array.shape)
        axes = next(axes for axes in _AXES[key] if axes.count(",") + 1 == array.ndim)
        value = "NaN" if np.isnan(array[place]) else f"{array[place]:g}"
        raise InputError(
            f"{key} holds {value} at [{axes}] = {list(map(int, place))}. For an agent who takes part, it "
            f"must be a finite number from {max(least, -_LARGEST):g} to {most:g}."
        )


def _steps(facts: Facts, count: int) -> Array:
    if facts.steps is None:
        if count > facts.rounds + 1:
            raise InputError(
                f"states has {count:,} steps, but rounds = {facts.rounds} gives at most {facts.rounds + 1}: "
                "the start, and one after each round."
            )
        return np.arange(facts.rounds + 1 - count, facts.rounds + 1)
    if (
        len(facts.steps) != count
        or facts.steps != sorted(set(facts.steps))
        or facts.steps[-1] != facts.rounds
    ):
        raise InputError(
            f"steps must list a round for each of the {count:,} steps of states, rising to rounds = "
            f"{facts.rounds}, not {reprlib.repr(facts.steps)}."
        )
    return np.array(facts.steps)


def _entry(given: Mapping[str, Any], key: str) -> Any:
    """An archive holds even a single number as an array."""
    try:
        value = given[key]
    except ValueError as error:  # What `numpy.load` returns reads an entry only now.
        raise InputError(f"{key} cannot be read: {error}") from None
    if key in _AXES or not isinstance(value, np.ndarray | np.generic):
        return value
    if value.ndim > 1 + (key == "network") or value.size > MAX_ROUNDS + 1:
        raise InputError(f"{key} must be one value or one list, not an array of shape {value.shape}.")
    return value.tolist()


def _checked(given: Mapping[str, Any]) -> Log:
    known = [*_AXES, *Facts.model_fields]
    # The version comes first, since a newer log may have newer keys.
    without_version({key: _entry(given, key) for key in given if key == "format_version"}, "It")
    refuse_unknown("key", (key for key in given if key != "format_version"), known)
    entries = {key: _entry(given, key) for key in given if key in known}
    if missing := [key for key in _REQUIRED if key not in entries]:
        raise InputError(f"It has no {' and no '.join(missing)}. Every log needs {', '.join(_REQUIRED)}.")
    arrays = {key: _array(entries.pop(key), key) for key in _AXES if key in entries}
    facts, sizes = validated(Facts, entries, "key"), _sizes(arrays["states"])
    for key, listed in (("joins", facts.joins), ("names", facts.names), ("relays", facts.relays)):
        if listed is not None and len(listed) != sizes["agent"]:
            raise InputError(f"{key} lists {len(listed):,} agents, but states has {sizes['agent']:,}.")
    if facts.shape is not None and math.prod(facts.shape) != sizes["width"]:
        raise InputError(f"shape = {facts.shape} does not fit the width of states, {sizes['width']}.")
    check_agent_count(sizes["agent"], "states")
    if facts.names:
        facts = facts.model_copy(update={"names": agent_names(facts.names, "names")})
    members = sequence_members(np.array([facts.joins or [True] * sizes["agent"]]))[0]
    for key, array in arrays.items():
        _check_shape(key, array, sizes)
        _check_numbers(key, array, members)
    return Log(facts, arrays, _steps(facts, sizes["step"]), members)


def read_log(log: Mapping[str, Any] | str | os.PathLike[str]) -> Log:
    """From a mapping, an `.npz` file, or a folder that holds one under the usual name."""
    if not isinstance(log, Mapping | str | os.PathLike):
        raise InputError(
            "log must be a mapping, such as a trace's `log`, or the path of an .npz file, "
            f"not a {type(log).__name__}."
        )
    where: object = "The log"
    try:
        if not isinstance(log, Mapping):
            where = path = Path(log) / LOG_FILE if Path(log).is_dir() else Path(log)
            log = read_archive(path)
        return _checked(log)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
