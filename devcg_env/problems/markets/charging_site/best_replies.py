"""A car's best reply to prices. It stays exact without wear, where the cost is linear in each step.

The car has one level: what the last unit is worth to it. At a level it draws in each slot until the slot's
marginal cost reaches that, and the level is right where that adds up to what it wants at that worth.
Without wear the amount jumps there, so the level is bracketed, and the reply lies between the two ends.
"""

import numpy as np

from devcg_env.core import Array, kernel
from devcg_env.core.jit import inlined
from devcg_env.problems.markets.charging_site.replies import Bids, Slots

_HALVINGS = 100


@inlined
def _amount(slope: float, bend: float, most: float) -> float:
    """The x from 0 to `most` with the least `bend / 2 * x^2 + slope * x`."""
    if slope >= 0:
        return 0.0
    return most if -slope >= bend * most else -slope / bend


@inlined
def _surplus(level: float, tilts: Array, most: Array, bend: float, wanted: float) -> float:
    drawn = 0.0
    for slot in range(len(most)):
        drawn += _amount(level + tilts[slot], bend, most[slot])
    return drawn - wanted


@inlined
def _wanted(level: float, markup: float, urge: float, need: float) -> float:
    return need - _amount(level - markup, urge, need)


@kernel
def fill_best_replies(slots: Slots, bids: Bids, x: Array, levels: Array) -> None:
    """Fill `x[row, slot]` and `levels[row, car]`. The `bids` are by row, and have a tilt for every slot."""
    for row in range(len(x)):
        for car in range(len(slots.first) - 1):
            own = slice(slots.first[car], slots.first[car + 1])
            tilts, most = bids.tilts[row, own], slots.most[own] * bids.capacity[row, car]
            bend, urge = bids.bend[row, car], bids.urge[row, car]
            need, markup = bids.need[row, car], bids.markup[row, car]

            low, high = markup - urge * need, markup
            for slot in range(len(most)):
                low, high = min(low, -tilts[slot] - bend * most[slot]), max(high, -tilts[slot])
            low = np.nextafter(low, -np.inf)
            for _ in range(_HALVINGS):
                middle = (low + high) / 2
                if not low < middle < high:
                    break
                if _surplus(middle, tilts, most, bend, _wanted(middle, markup, urge, need)) > 0:
                    low = middle
                else:
                    high = middle

            too_much = _surplus(low, tilts, most, bend, _wanted(low, markup, urge, need))
            too_little = -_surplus(high, tilts, most, bend, _wanted(high, markup, urge, need))
            share = too_little / (too_much + too_little) if too_little > 0 else 0.0
            # A car that draws nothing could have any of many levels. The first unit's worth is among them.
            levels[row, car] = max(high, markup - urge * need)
            for slot in range(len(most)):
                less = _amount(high + tilts[slot], bend, most[slot])
                more = _amount(low + tilts[slot], bend, most[slot])
                x[row, slots.first[car] + slot] = less + share * (more - less)
