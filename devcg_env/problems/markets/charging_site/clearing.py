"""The exact solve of a site: `exchange`, until the dual value of its prices meets its cost."""

from typing import Any

import numpy as np

from devcg_env.core import LANES, RELATIVE_ROUNDING, Array, Functions, listener
from devcg_env.problems.markets.charging_site.negotiation import Run, to_lanes, to_rows
from devcg_env.problems.markets.charging_site.replies import Bids
from devcg_env.problems.markets.market import Clearing

# The rounds after which the gap is looked at.
_LOOKS = (300, *(600 * 2**k for k in range(9)))
# Of the site's tolerance: the gap at which a solve stops early.
_AIM = 1e-3


def _operator_floor(site: Any, prices: Array) -> Array:
    """`[row]`: the least of `g(y) + prices . y`, over loads that the chargers can draw."""
    demand, tariff, bend, penalty, limit = site.connection
    most = demand + site.upper.reshape(site.shape).sum(0)
    flat = [(-prices - tariff - extra) / max(bend, 1e-200) for extra in (0.0, penalty)]
    loads = np.clip([*flat, np.full(prices.shape, limit)], demand, most)
    return (site.cost_of_load(loads) + prices * (loads - demand)).min(0).sum(-1)


def cars_floor(site: Any, bids: Bids, prices: Array, levels: Array) -> Array:
    """`[row]`: what the cars' functions less their earnings never fall below, for any `levels[row, car]`."""
    slope = levels[:, site.slot_car] - prices[:, site.slots.step] + (bids.tilts if bids.tilts.size else 0.0)
    bend, most = bids.bend[:, site.slot_car], bids.capacity[:, site.slot_car] * site.slots.most
    x = np.clip(-slope / np.maximum(bend, 1e-200), 0.0, most)
    margin = levels - bids.markup
    unmet = np.minimum(margin, 0.0) ** 2 / (2 * np.maximum(bids.urge, 1e-200))
    return ((bend / 2 * x + slope) * x).sum(1) - (margin * bids.need + unmet).sum(1)


def clear(site: Any, functions: Functions) -> Clearing:
    """Each row keeps the first answer that is good enough, so none depends on the others."""
    rows, bids = len(functions.scale), site.bids(functions)
    run, packed = Run(site, functions.scale > 0, site.stiffness[0]), Bids._make(map(to_lanes, bids))
    outcomes, prices = np.zeros((rows, site.size)), np.zeros((rows, site.width))
    floor, gap, open_rows = np.zeros(rows), np.full(rows, np.inf), np.arange(rows)
    unrecorded = np.zeros(0, np.int64), np.zeros((rows, 0, 0, site.width))
    for first, last in zip((0, *_LOOKS), _LOOKS, strict=False):
        run.period = max(run.period, first // 40)  # Tuning too often can go round in circles.
        run.advance(packed, first, last, np.unique(open_rows // LANES), *unrecorded)
        x, heard = run.outcomes()[open_rows], run.prices()[open_rows]
        values = site.values(functions.take(open_rows), site.views(x))
        own, levels = Bids._make(part[open_rows] for part in bids), to_rows(run.memory.level, rows)[open_rows]
        least = _operator_floor(site, heard) + cars_floor(site, own, heard, levels)
        left = values.sum(1) + site.public_cost(x) - least
        better = left < gap[open_rows]
        for kept, new in [(outcomes, x), (prices, heard), (floor, least), (gap, left)]:
            kept[open_rows[better]] = new[better]
        aim = site.solver_tolerance * (_AIM if last < _LOOKS[3] else 1.0)
        open_rows = open_rows[~(left <= aim + 4 * RELATIVE_ROUNDING * np.abs(values).sum(1))]
        listener.report(1 - len(open_rows) / rows)
        if not len(open_rows):
            break
    return Clearing(outcomes, np.tile(prices, site.agents), floor)
