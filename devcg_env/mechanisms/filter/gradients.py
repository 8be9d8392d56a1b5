"""The causal gradient filter: could one convex function have given all of an agent's gradients?

Points (x_t, g_t) arrive in order, and each g_t is moved the least that keeps them cyclically
monotone. With F[a, b] the longest path among earlier points, on edges g~_a . (x_b - x_a),

    g . (x_a - x_t) + max over m of (F[a, m] + g~_m . (x_t - x_m)) <= 0    for every earlier a.

The filter sees gradients only, so it is blind to offsets, and to lies told before its window.
"""

import numpy as np
from numpy.typing import ArrayLike

from devcg_env.core import (
    MAX_FILTER_POINTS,
    RELATIVE_ROUNDING,
    Array,
    InputError,
    Transcript,
    finite_array,
    kernel,
    require_memory,
    run_split,
)
from devcg_env.mechanisms.filter.recursion import filter_series

_NOT_KEPT = np.zeros((0, 0))


def filter_operations(points: int, size: int) -> float:
    """For one agent, at worst."""
    return 8.0 * points**2 * size + 2.0 * points**3


def gradient_filter(states: ArrayLike, gradients: ArrayLike) -> Array:
    """The paper's filter: move each gradient the least, so that one convex function could have given all.

    Examples:
        >>> gradient_filter([[0.0], [1.0]], [[2.0], [1.0]]).round(9).tolist()
        [[2.0], [2.0]]

    Args:
        states: `[point, coordinate]`: where the gradients were taken, in order of arrival.
        gradients: The gradients reported there, in the same shape.

    Returns:
        The corrected gradients. Those that fit all earlier ones are unchanged.
    """
    x, g = finite_array(states, "states"), finite_array(gradients, "gradients")
    if x.ndim != 2 or x.shape != g.shape:
        raise InputError(f"states and gradients must share one shape [t, n], not {x.shape} and {g.shape}.")
    if len(x) > MAX_FILTER_POINTS:
        raise InputError(f"states has {len(x):,} points, over the filter's limit of {MAX_FILTER_POINTS:,}.")
    require_memory(8 * len(x) ** 2, f"Filtering {len(x):,} points", "Pass fewer states.")
    filtered = g.copy()
    if x.size:
        # Powers of two scale exactly, and keep the squares clear of overflow and underflow.
        x_power, g_power = (np.frexp(np.abs(part).max())[1] for part in (x, g))
        filtered = np.ldexp(_filtered(np.ldexp(x, -x_power), np.ldexp(g, -g_power), np.inf), g_power)
    return filtered


def _filtered(x: Array, g: Array, allowance: float, rounding: float = RELATIVE_ROUNDING) -> Array:
    filtered, order = np.empty(g.shape), np.arange(len(x))[None]
    series = (x, g, order, rounding, allowance)
    run_split(filter_series, 1, filter_operations(*x.shape), *series, np.zeros(1), filtered)
    return filtered


def filter_corrections(
    states: Array, gradients: Array, allowance: float, rounding: float = RELATIVE_ROUNDING
) -> Array:
    """`[point]`: the squared corrections that one agent's `filter_error` is the sum of."""
    filtered = _filtered(states, gradients, allowance, rounding)
    # The first gradient is never corrected, so it shows what was taken off them all, if they are huge.
    levelled = gradients - (gradients[0] - filtered[0])
    return ((filtered - levelled) ** 2).sum(1)


def summed_corrections(transcript: Transcript, checked: Array) -> Array:
    """`[game, agent]`: the sum of squared corrections from `filter_start` on, where `checked`.

    At each step the social sequence comes first, then the others by agent index.
    """
    errors = np.zeros(checked.shape)
    # One series of points for each. With nobody else there is no game to manipulate.
    games, owners = np.nonzero(checked & transcript.has_counterpart[:, None])
    if len(games):
        states, gradients = transcript.history
        points, width = states.shape[2:]
        operations = len(games) * filter_operations(points * checked.shape[1], width)
        records = (states.reshape(-1, width), gradients.reshape(-1, width))
        order, found = _order_of_arrival(transcript, games, owners), np.empty(len(games))
        forgiven = (transcript.relative_rounding, transcript.allowance)
        run_split(filter_series, len(games), operations, *records, order, *forgiven, found, _NOT_KEPT)
        errors[games, owners] = found
    return errors


def _order_of_arrival(transcript: Transcript, games: Array, owners: Array) -> Array:
    """`[series, k]`: where the k-th point of `owners[series]` stands in the flattened history, or -1."""
    _, recorded, points, _ = transcript.history[0].shape
    order = np.empty((len(games), points * transcript.rows.shape[1]), np.int64)
    first_points = transcript.filter_start - transcript.first_step
    series = (games.copy(), owners.copy(), transcript.recorded.searchsorted(owners))
    _fill_order(*series, transcript.members, transcript.rows, first_points, recorded, points, order)
    return order


@kernel
def _fill_order(
    games: Array, owners: Array, places: Array, members: Array, rows: Array, first_points: Array,
    recorded: int, points: int, order: Array,
) -> None:  # fmt: skip
    """`places[series]` is where its owner stands among the `recorded` agents."""
    for series, game in enumerate(games):
        k = 0
        for point in range(points):
            for sequence in range(rows.shape[1]):
                is_heard = members[game, sequence, owners[series]] and point >= first_points[game]
                place = (rows[game, sequence] * recorded + places[series]) * points + point
                order[series, k] = place if is_heard else -1
                k += 1
