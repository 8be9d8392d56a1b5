"""From the points of a piecewise linear cost, as MATPOWER gives them, to a unit's blocks.

The cost is the greatest of the segments' lines. For a convex cost that is the curve through the points,
carried on straight beyond both ends.
"""

from itertools import pairwise
from math import inf

import numpy as np

from devcg_env.core import Array, InputError

# Points are written to a few decimals, so a slope may fall by this share of the steepest and still be level.
_ROUNDING = 1e-4


def blocks_from_points(mw: Array, costs: Array, min_mw: float, max_mw: float) -> list[tuple[float, float]]:
    """`(MW, price)` for each block, from `min_mw` or 0, whichever is less, to `max_mw` or 0."""
    is_new = (np.diff(mw, prepend=inf) != 0) | (np.diff(costs, prepend=inf) != 0)  # Repeats pad short rows.
    mw, costs = mw[is_new], costs[is_new]
    if len(mw) < 2 or (np.diff(mw) <= 0).any():
        raise InputError("a piecewise linear cost needs two or more points, in rising order of MW.")
    slopes = np.diff(costs) / np.diff(mw)
    for before, after, at in zip(slopes, slopes[1:], mw[1:], strict=False):
        if before - after > _ROUNDING * np.abs(slopes).max():
            raise InputError(
                f"this cost is not convex: at {at:g} MW its slope falls from {before:g} to {after:g}."
            )
    if (np.diff(slopes) >= 0).all():
        kinks, prices = mw[1:-1].tolist(), slopes.tolist()
    else:
        kinks, prices = _upper_envelope(slopes, costs[:-1] - slopes * mw[:-1])
    return blocks_between(kinks, prices, min_mw, max_mw)


def blocks_between(
    kinks: list[float], prices: list[float], min_mw: float, max_mw: float
) -> list[tuple[float, float]]:
    """The blocks of a unit with these limits, whose price steps up at each of the `kinks`."""
    edges = np.clip([-inf, *kinks, inf], min(min_mw, 0), max(max_mw, 0)).tolist()
    return [
        (end - start, price)
        for (start, end), price in zip(pairwise(edges), prices, strict=True)
        if end > start
    ]


def _upper_envelope(slopes: Array, intercepts: Array) -> tuple[list[float], list[float]]:
    """Where the greatest of these lines changes, and its slopes from left to right."""
    kept: list[tuple[float, float, float]] = []  # where a line takes over, its slope and its intercept
    for slope, intercept in sorted(zip(slopes.tolist(), intercepts.tolist(), strict=True)):
        takes_over = -inf
        while kept:
            start, lesser_slope, its_intercept = kept[-1]
            if (
                slope > lesser_slope
                and (crossing := (its_intercept - intercept) / (slope - lesser_slope)) > start
            ):
                takes_over = crossing
                break
            kept.pop()
        kept.append((takes_over, slope, intercept))
    return [start for start, _, _ in kept[1:]], [slope for _, slope, _ in kept]
