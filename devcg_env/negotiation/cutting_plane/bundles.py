"""The cutting plane's bundles: adding a cut to each, and solving each agent's master over those it heard.

An edition of a bundle lists the slot of the cut at each of its places. Editions form a ring, so that
distant agents can read older ones while every cut is stored once.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import WIDTH, filled, load, scratch, store
from devcg_env.core.jit import kernel, routine
from devcg_env.core.threads import DONE, STOP
from devcg_env.negotiation.cutting_plane.master_problem import (
    CENTRE,
    HEIGHT,
    LOWER,
    NUMBERS,
    POINT,
    TRADES,
    UPPER,
    VECTORS,
    WEIGHT,
    solve_master,
)

EMPTY, OUTDATED = -2, -1


class Bundle(NamedTuple):
    """Every agent's own cuts, each `height + slope . x`."""

    slopes: Array  # [slot, row, agent, n in whole blocks]: slots that are never used take no memory
    heights: Array  # [row, agent, slot]
    editions: Array  # [row, agent, edition, place]: a slot, or -1
    used: Array  # [row, agent, place]: the last round in which the cut was new or active, EMPTY or OUTDATED


def empty_bundle(holders: tuple[int, ...], size: int, places: int, editions: int) -> Bundle:
    # An edition brings at most two cuts: a new one and a merged one.
    slots = places + 2 * editions if places else 0
    return Bundle(
        np.zeros((slots, *holders, -(-size // WIDTH) * WIDTH)),
        np.zeros((*holders, slots)),
        np.full((*holders, editions, places), -1),
        np.full((*holders, places), EMPTY),
    )


@routine
def _free_slot(editions: Array) -> int:
    slot = 0
    while True:
        taken = False
        for edition in range(editions.shape[0]):
            for place in range(editions.shape[1]):
                taken |= editions[edition, place] == slot
        if not taken:
            return slot
        slot += 1


@kernel
def add_cuts(
    bundle: Bundle, now: int, adding: Array, slope: Array, height: Array, weights: Array, first_weight: Array
) -> None:
    """Publish edition `now`, with one new cut in place of the longest unused.

    If all are active, the two lightest merge by their weights, which leaves the master's answer as it was.
    An agent's weights on its own cuts start at `weights[row, agent, first_weight[agent]]`.
    """
    slopes, heights, editions, used = bundle
    ring, width = editions.shape[2:]
    for row in range(len(adding)):
        for agent in range(adding.shape[1]):
            if not adding[row, agent]:
                continue
            slots, ages = editions[row, agent, now % ring], used[row, agent]
            weight = weights[row, agent, first_weight[agent] :]
            leaving = 0
            for place in range(width):
                slots[place] = editions[row, agent, (now - 1) % ring, place]
                if weight[place] > 0 and ages[place] >= 0:
                    ages[place] = now
                lighter = ages[place] == ages[leaving] and weight[place] < weight[leaving]
                if ages[place] < ages[leaving] or lighter:
                    leaving = place
            if ages[leaving] >= 0 and weight[leaving] > 0:
                partner = 1 if leaving == 0 else 0
                for place in range(width):
                    partner = place if place != leaving and weight[place] < weight[partner] else partner
                merged, both = _free_slot(editions[row, agent]), weight[leaving] + weight[partner]
                share, one, other = weight[leaving] / both, slots[leaving], slots[partner]
                cuts, tops = slopes[:, row, agent], heights[row, agent]
                for axis in range(slope.shape[2]):
                    cuts[merged, axis] = share * cuts[one, axis] + (1 - share) * cuts[other, axis]
                tops[merged] = share * tops[one] + (1 - share) * tops[other]
                slots[partner], weight[partner], weight[leaving] = merged, both, 0.0
            slots[leaving] = slot = _free_slot(editions[row, agent])
            heights[row, agent, slot], ages[leaving] = height[row, agent], now
            for axis in range(slope.shape[2]):
                slopes[slot, row, agent, axis] = slope[row, agent, axis]


@routine
def _copy_edition(
    bundle: Bundle, row: int, owner: int, edition: int, first: int, slopes: Array, numbers: Array
) -> None:
    stored, heights, editions, _ = bundle
    _, rows, agents, length = stored.shape
    blocks = length // WIDTH
    for place in range(editions.shape[3]):
        slot = editions[row, owner, edition % editions.shape[2], place] if edition > 0 else -1
        numbers[HEIGHT, first + place] = heights[row, owner, slot] if slot >= 0 else -inf
        source = ((slot * rows + row) * agents + owner) * blocks
        for block in range(blocks):
            store(
                slopes,
                (first + place) * blocks + block,
                load(stored, source + block) if slot >= 0 else filled(0.0),
            )


@kernel
def solve_masters(
    start: int, stop: int, pulse: Array, cuts: Bundle, fences: Bundle, now: int, delays: Array,
    solving: Array, rho: float, lower: Array, upper: Array, matrix: Array, limits: Array, centres: Array,
    weights: Array, points: Array, failed: Array,
) -> None:  # fmt: skip
    """Agent i reads owner j's cuts as they were `delays[row, i, j]` rounds ago, and its own fences."""
    _, agents, size = centres.shape
    width, rows, blocks = cuts.editions.shape[3], weights.shape[2], cuts.slopes.shape[3] // WIDTH
    slopes, basis, vectors = scratch(rows, blocks), scratch(rows, blocks), scratch(VECTORS, blocks)
    numbers, triangle = np.zeros((NUMBERS, rows)), np.zeros((rows, rows))
    trades = np.zeros((TRADES, rows), np.int64)
    first_public = rows - 1 - len(limits)
    for axis in range(size):
        vectors[LOWER, axis], vectors[UPPER, axis] = lower[axis], upper[axis]
        for k in range(len(limits)):
            slopes[first_public + k, axis], numbers[HEIGHT, first_public + k] = matrix[k, axis], -limits[k]
    for row in range(start, stop):
        for agent in range(agents):
            pulse[DONE] += 1 / agents
            if pulse[STOP] or not solving[row, agent]:
                continue
            for k in range(rows):
                numbers[WEIGHT, k] = weights[row, agent, k]
            for owner in range(agents):
                edition = now - delays[row, agent, owner]
                _copy_edition(cuts, row, owner, edition, owner * width, slopes, numbers)
                if edition == 1:  # The owner's first cut has just arrived.
                    for place in range(width):
                        numbers[WEIGHT, owner * width + place] = place == 0
            _copy_edition(fences, row, agent, now, agents * width, slopes, numbers)
            for axis in range(size):
                vectors[CENTRE, axis] = centres[row, agent, axis]
            failed[row, agent] |= not solve_master(
                agents, width, rho, slopes, vectors, numbers, trades, basis, triangle
            )
            for k in range(rows):
                weights[row, agent, k] = numbers[WEIGHT, k]
            for axis in range(size):
                points[row, agent, axis] = vectors[POINT, axis]
