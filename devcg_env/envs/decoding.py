"""From the entries of actions to the fields of reports, compiled. `actions.py` says what the entries mean."""

from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.jit import inlined, kernel, routine

QUIT_ABOVE = 0.5
# A signed log scale turns linear below this share of its range.
TYPE_LINEAR_BELOW, TILT_LINEAR_BELOW, OFFSET_LINEAR_BELOW = 1e-3, 1e-7, 1e-7
FIELDS = ("type", "scale", "tilt", "capacity", "offset", "quit")
_TYPE, _SCALE, _TILT, _CAPACITY, _OFFSET, _QUIT = range(len(FIELDS))
UNUSED = -1


def signed_log(action: Any, limit: Any, linear_below: float) -> Any:
    """From [-1, 1] to [-limit, limit], spaced by logarithm except near 0."""
    return np.sign(action) * (limit * linear_below) * np.expm1(np.abs(action) * np.log1p(1 / linear_below))


def signed_log_inverse(value: Array, limit: Any, linear_below: float) -> Array:
    return np.sign(value) * np.log1p(np.abs(value) / (limit * linear_below)) / np.log1p(1 / linear_below)


def log_scale(action: Any, least: float, most: float) -> Any:
    """From [-1, 1] to [least, most], with 0 at 1."""
    return np.exp(np.maximum(action, 0.0) * np.log(most) - np.minimum(action, 0.0) * np.log(least))


_signed_log, _log_scale = inlined(signed_log), inlined(log_scale)


class Ranges(NamedTuple):
    type: float
    least_scale: float
    most_scale: float
    tilt: float
    capacity: float
    offset: float
    dead_zone: float


@kernel
def clip_if_finite(actions: Array) -> bool:
    """In place, to [-1, 1]. False if `actions[agent, entry]` hold NaN or infinity."""
    for agent in range(len(actions)):
        for entry in range(actions.shape[1]):
            if not isfinite(actions[agent, entry]):
                return False
            actions[agent, entry] = min(max(actions[agent, entry], -1.0), 1.0)
    return True


@kernel
def decode(
    actions: Array, true_types: Array, targets: Array, spans: Array, ranges: Ranges,
    types: Array, scale: Array, tilt: Array, offset: Array, capacity: Array, joins: Array,
) -> None:  # fmt: skip
    """Fill the fields of `Reports` from `actions[game, stage, agent, entry]`.

    `targets[agent, entry]` are the field that the entry moves, or `UNUSED`, its column and its index there.
    `true_types` may have one game for all, and `capacity` has an axis for units.
    """
    games, stages, agents, entries = actions.shape
    for game in range(games):
        for stage in range(stages):
            now = (game, stage)
            own = types[now], scale[now], tilt[now], offset[now], capacity[now]
            _clear(spans, *own)
            for agent in range(agents):
                joins[game, agent] |= stage == 0
                for entry in range(entries):
                    move, target = actions[game, stage, agent, entry], targets[agent, entry]
                    if target[0] == _QUIT:
                        joins[game, agent] &= stage > 0 or move <= QUIT_ABOVE
                    elif move != 0:
                        _set_change(move, target, agent, spans, ranges, *own)
            _apply_changes(true_types[min(game, len(true_types) - 1)], spans, ranges, *own)


@routine
def _clear(spans: Array, types: Array, scale: Array, tilt: Array, offset: Array, capacity: Array) -> None:
    """Here and below the fields are `[column, agent, ...]`. At first they hold changes: so far none."""
    for k in range(len(spans)):
        types[:, :, k] = 0.0 if spans[k] > 0 else 1.0
    scale[:], tilt[:], offset[:], capacity[:] = 1.0, 0.0, 0.0, 0.0


@routine
def _set_change(
    move: float, target: Array, agent: int, spans: Array, ranges: Ranges,
    types: Array, scale: Array, tilt: Array, offset: Array, capacity: Array,
) -> None:  # fmt: skip
    field, column, k = target[0], target[1], target[2]
    if column > 0:
        zone = ranges.dead_zone
        move = (move - min(max(move, -zone), zone)) / (1 - zone)
    if field == _TYPE:
        is_signed = spans[k] > 0
        types[column, agent, k] = (
            _signed_log(move, spans[k], TYPE_LINEAR_BELOW) if is_signed else ranges.type**move
        )
    elif field == _SCALE:
        scale[column, agent] = _log_scale(move, ranges.least_scale, ranges.most_scale)
    elif field == _TILT:
        tilt[column, agent, k] = _signed_log(move, ranges.tilt, TILT_LINEAR_BELOW)
    elif field == _OFFSET:
        offset[column, agent] = _signed_log(move, ranges.offset, OFFSET_LINEAR_BELOW)
    elif field == _CAPACITY:
        # Nobody offers more than it has, but a side sequence may restore what the social one withheld.
        capacity[column, agent, k] = min(move, inf if column > 0 else 0.0)


@routine
def _apply_changes(
    truth: Array,
    spans: Array,
    ranges: Ranges,
    types: Array,
    scale: Array,
    tilt: Array,
    offset: Array,
    capacity: Array,
) -> None:
    """A side column's change applies to the social one's, and that to the truth. So column 0 comes last."""
    for column in range(len(scale) - 1, -1, -1):
        is_side = column > 0
        for agent in range(len(truth)):
            for k in range(len(spans)):
                change, social = types[column, agent, k], types[0, agent, k]
                if spans[k] > 0:
                    types[column, agent, k] = truth[agent, k] + (change + social if is_side else change)
                else:
                    types[column, agent, k] = truth[agent, k] * (change * social if is_side else change)
            for k in range(capacity.shape[2]):
                withheld = -capacity[column, agent, k] - (capacity[0, agent, k] if is_side else 0.0)
                capacity[column, agent, k] = ranges.capacity**withheld if withheld > 0 else 1.0
            if is_side:
                scale[column, agent] *= scale[0, agent]
                offset[column, agent] += offset[0, agent]
                for k in range(tilt.shape[2]):
                    tilt[column, agent, k] += tilt[0, agent, k]
