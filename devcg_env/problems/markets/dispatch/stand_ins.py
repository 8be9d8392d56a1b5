"""Finite limits in place of those, such as 1e9 MW, that a case writes where it means none.

Step sizes, the solver's tolerance and a `capacity` lie are all in proportion to a unit's limits, so those
must be of the grid's size. A stand-in is part of the game: it holds for liars too, and runs store it.
"""

from collections.abc import Callable, Sequence
from math import ceil, floor, log10
from typing import TypeVar

from devcg_env.problems.markets.dispatch.grid import DCLine, Generator, Grid
from devcg_env.problems.markets.dispatch.piecewise import blocks_between
from devcg_env.problems.markets.dispatch.problem import Dispatch

# No plant or DC line has more MW than this.
GREATEST_REAL_LIMIT = 1e5

Limited = TypeVar("Limited", Generator, DCLine)


def widest_limit(grid: Grid) -> float:
    return max(max(-each.min_mw, each.max_mw) for each in grid.adjustable)


def _real_size(each: Generator | DCLine) -> float:
    """The most MW among its limits, apart from those that stand for none."""
    real = [abs(mw) for mw in (-each.min_mw, each.max_mw) if mw <= GREATEST_REAL_LIMIT]
    return max(real, default=0.0)


def _first_stand_in(grid: Grid, loads: Sequence[float]) -> float:
    """Twice what all loads and real limits come to, rounded up to one digit. It is 0 if there are none."""
    load = sum(abs(bus.demand) * max(loads, default=1.0) + abs(bus.shunt_mw or 0.0) for bus in grid.buses)
    mw = 2 * (load + sum(_real_size(each) for each in grid.adjustable))
    digit = 10.0 ** floor(log10(mw or 1.0))
    return ceil(mw / digit) * digit


def _within(each: Limited, mw: float) -> Limited:
    if max(-each.min_mw, each.max_mw) <= mw:
        return each
    least, most = max(each.min_mw, -mw), min(each.max_mw, mw)
    changes: dict[str, object] = {"min_mw": least, "max_mw": most}
    if isinstance(each, Generator) and each.blocks:
        prices = [price for _, price in each.blocks]
        changes["blocks"] = blocks_between(each.block_ends[:-1], prices, least, most)
    return each.model_copy(update=changes)


def with_stand_ins(build: Callable[[Grid], Dispatch], grid: Grid, loads: Sequence[float]) -> Dispatch:
    """The market that `build` makes of the grid, with limits that stand for none cut down to its size.

    Two units without limits can trade any amount, so the stand-in grows until the truthful game is clear
    of it. It does not while that game breaks a limit, which may be only because the penalty is too low.
    """
    mw = _first_stand_in(grid, loads)
    while 0 < mw < widest_limit(grid):
        cut = grid._replace(
            generators=[_within(each, mw) for each in grid.generators],
            dc_lines=[_within(each, mw) for each in grid.dc_lines],
        )
        market = build(cut)
        if market.truthful_breaches() or market.truthful_sizes().max() <= 0.9 * mw:
            return market
        mw *= 10
    return build(grid)
