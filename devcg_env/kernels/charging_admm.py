"""The rounds of `negotiation.charging_admm`, one sequence at a time so that it stays in cache.

A cell is one agent's copy of one vehicle's day. Its face (which hours lie strictly inside their
bounds, and which at the cap) rarely changes between rounds, and on a known face the water level is
one weighted sum. So a round assumes the last face, checks it, and searches only if it was wrong.

A round makes three passes over the cells. Fused into one, each cell is a long chain of dependent
instructions, and the processor spends most of its time waiting. Duals and prices are held divided
by the penalty.
"""

import numpy as np

from devcg_env.arrays import Array
from devcg_env.kernels.blocks import (
    WIDTH,
    Block,
    count_bits,
    greater,
    load,
    maximum,
    minimum,
    only,
    scratch,
    store,
    total,
)
from devcg_env.kernels.charging_schedule import FREE, water_level
from devcg_env.kernels.jit import inlined, kernel, routine
from devcg_env.kernels.threads import DONE, STOP

# Rows of `terms`, with one entry per cell. `_REST` is the capped hours' energy less the need.
_LEVEL, _SUM, _SHRINK, _GIVE, _REST, _COUNT, _RATE_UNDER, _RATE_OVER = range(8)
# The same consensus on each day's total, held as energy less need. `_BASE` is the level it asks for.
_TOTAL, _TOTAL_DUAL, _TOTAL_HEARD, _DEGREE, _BASE, _OWN_PULL = range(8, 14)
# Columns of `rates`, the coefficients of each agent's price step.
_SLOPE, _HOURLY, _MEAN_FEEDER, _MEAN_PRICE = range(4)
# Rows of `faces`: a bit per hour.
_STARTED, _CAPPED, _INSIDE = range(3)
# Masking with this tells the compiler that no index is negative or overflows, which saves its checks.
_INDEX = 0xFFFFFF


@inlined
def _set_face(
    cell: int, started: int, capped: int, vehicle: int, terms: Array, faces: Array, limit: Array, need: Array
) -> None:
    faces[_STARTED, cell], faces[_CAPPED, cell], faces[_INSIDE, cell] = started, capped, started ^ capped
    terms[_COUNT, cell] = inside = count_bits(started ^ capped)
    terms[_REST, cell] = total(only(capped, load(limit, vehicle))) - need[vehicle]
    terms[_RATE_UNDER, cell], terms[_RATE_OVER, cell] = (
        1 / (inside + terms[_GIVE, cell]),
        1 / np.float64(inside),
    )


@routine
def _set_stiffness(
    stiffness: float, rates: Array, terms: Array, faces: Array, limit: Array, need: Array
) -> None:
    fleet = len(need)
    for agent in range(fleet):
        slope, inertia = rates[agent, _SLOPE], fleet / (1 + WIDTH * stiffness)
        hourly, daily = slope / (1 + slope * fleet), slope / (1 + slope * inertia)
        rates[agent, _HOURLY], rates[agent, _MEAN_FEEDER] = hourly, (daily - hourly) / WIDTH
        rates[agent, _MEAN_PRICE] = (daily * inertia - hourly * fleet) / WIDTH
    for cell in range(fleet * fleet):
        pull = stiffness * (2 * terms[_DEGREE, cell] + 1) + terms[_OWN_PULL, cell]
        terms[_GIVE, cell] = min(1 / (terms[_SHRINK, cell] * pull), FREE)
        _set_face(cell, faces[_STARTED, cell], faces[_CAPPED, cell], cell % fleet, terms, faces, limit, need)


@inlined
def _listen(
    agent: int,
    fleet: int,
    links: Array,
    x: Array,
    dual: Array,
    pull: Array,
    prices: Array,
    terms: Array,
    faces: Array,
) -> None:
    """The dual step, and the pull that the next iterate is fitted to."""
    # Where there are fewer than two neighbours, `links` points at a row of zeros.
    degree, first, second = links[agent, 0], links[agent, 1] & _INDEX, links[agent, 2] & _INDEX
    expected_price = load(prices, 2 * agent + 1)
    for vehicle in range(fleet):
        cell = agent * fleet + vehicle
        heard = load(x, first + vehicle) + load(x, second + vehicle)
        totals = terms[_TOTAL, first + vehicle] + terms[_TOTAL, second + vehicle]
        if degree > 2:
            for link in range(3, degree + 1):
                heard += load(x, links[agent, link] + vehicle)
                totals += terms[_TOTAL, links[agent, link] + vehicle]
        schedule, net = load(x, cell), heard - load(dual, cell)
        store(dual, cell, degree * schedule - net)
        pulled = (schedule - expected_price) + (net + heard)
        store(pull, cell, pulled)
        terms[_SUM, cell], terms[_TOTAL_HEARD, cell] = total(only(faces[_INSIDE, cell], pulled)), totals


@inlined
def _set_levels(terms: Array, stiffness: float) -> None:
    """Every cell's water level if its face stays, a block of cells at a time."""
    stride = terms.shape[1] // WIDTH
    for block in range(stride):
        own, heard = load(terms, _TOTAL * stride + block), load(terms, _TOTAL_HEARD * stride + block)
        dual, shrink = load(terms, _TOTAL_DUAL * stride + block), load(terms, _SHRINK * stride + block)
        apart = load(terms, _DEGREE * stride + block) * own - heard
        store(terms, _TOTAL_DUAL * stride + block, dual + stiffness * apart)
        base = shrink * (dual - stiffness * (own + 2.0 * heard))
        excess = load(terms, _REST * stride + block) - load(terms, _COUNT * stride + block) * base
        excess += shrink * load(terms, _SUM * stride + block)
        over = only(greater(excess, 0.0), excess * load(terms, _RATE_OVER * stride + block))
        under = minimum(excess, 0.0) * load(terms, _RATE_UNDER * stride + block)
        store(terms, _BASE * stride + block, base)
        store(terms, _LEVEL * stride + block, base + (over + under))
        store(terms, _TOTAL * stride + block, load(terms, _GIVE * stride + block) * under)


@inlined
def _search_face(
    cell: int, vehicle: int, pulled: Block, terms: Array, faces: Array, limit: Array, need: Array
) -> Block:
    """The cell's target less its true level, once the assumed face has proved wrong."""
    base, give, cap = terms[_BASE, cell], terms[_GIVE, cell], load(limit, vehicle)
    target = terms[_SHRINK, cell] * pulled - base
    guess = terms[_LEVEL, cell] - base if terms[_LEVEL, cell] < FREE else 0.0
    level, shifted = water_level(target, cap, need[vehicle], give, 0.0, guess)
    terms[_TOTAL, cell] = give * min(level, 0.0)
    _set_face(cell, greater(shifted, 0.0), greater(shifted, cap), vehicle, terms, faces, limit, need)
    return shifted


@inlined
def _answer(
    agent: int, fleet: int, x: Array, pull: Array, prices: Array, terms: Array, faces: Array,
    limit: Array, need: Array, demand: Array, rates: Array,
) -> None:  # fmt: skip
    """The agent's new iterate and price."""
    feeder = load(demand, 0)
    for vehicle in range(fleet):
        cell, cap = agent * fleet + vehicle, load(limit, vehicle)
        shifted = terms[_SHRINK, cell] * load(pull, cell) - terms[_LEVEL, cell]
        if (greater(shifted, 0.0) ^ faces[_STARTED, cell]) | (greater(shifted, cap) ^ faces[_CAPPED, cell]):
            shifted = _search_face(cell, vehicle, load(pull, cell), terms, faces, limit, need)
        schedule = minimum(maximum(shifted, 0.0), cap)
        store(x, cell, schedule)
        feeder += schedule
    last_price = load(prices, 2 * agent)
    on_mean = total(rates[agent, _MEAN_FEEDER] * feeder + rates[agent, _MEAN_PRICE] * last_price)
    price = rates[agent, _HOURLY] * (feeder + fleet * last_price) + on_mean
    store(prices, 2 * agent, price)
    store(prices, 2 * agent + 1, 2.0 * price - last_price)


@routine
def _copy(source: Array, source_at: int, target: Array, target_at: int, blocks: int) -> None:
    for block in range(blocks):
        store(target, target_at * blocks + block, load(source, source_at * blocks + block))


@routine
def _negotiate(
    sequence: int, members: Array, links: Array, x: Array, dual: Array, pull: Array, prices: Array,
    terms: Array, faces: Array, limit: Array, need: Array, demand: Array, rates: Array,
    schedule: Array, first_round: int, last_round: int, iterates: Array, pulse: Array,
) -> None:  # fmt: skip
    fleet, window = len(need) & _INDEX, iterates.shape[2]
    stiffness, share = -1.0, 1 / (last_round + 1 - first_round)
    for step in range(first_round, last_round + 1):
        pulse[DONE] += share
        if pulse[STOP]:
            return
        if step > first_round:
            before, stiffness = stiffness, schedule[min(step, len(schedule) - 1)]
            if stiffness != before:
                _set_stiffness(stiffness, rates, terms, faces, limit, need)
            for agent in range(fleet):
                if members[sequence, agent]:
                    _listen(agent, fleet, links, x, dual, pull, prices, terms, faces)
            _set_levels(terms, stiffness)
            for agent in range(fleet):
                if members[sequence, agent]:
                    _answer(agent, fleet, x, pull, prices, terms, faces, limit, need, demand, rates)
        slot = window - 1 - (last_round - step)
        if slot >= 0:
            for agent in range(fleet):
                _copy(x, agent, iterates, (sequence * fleet + agent) * window + slot, fleet)


@routine
def _start(members: Array, demand: Array, price_rate: float, x: Array, dual: Array, prices: Array) -> None:
    fleet, price = len(members), price_rate * load(demand, 0)
    others = -1
    for member in members:
        others += member
    for agent in range(fleet):
        store(prices, 2 * agent, price)
        store(prices, 2 * agent + 1, price)
        for vehicle in range(fleet):
            share = (others if vehicle == agent else -1) * members[vehicle]
            store(dual, agent * fleet + vehicle, share * price)
            store(x, agent * fleet + vehicle, 0.0)


@routine
def _list_neighbours(adjacency: Array, links: Array) -> None:
    """`links[agent]` is its degree, then each neighbour's first cell."""
    fleet = len(adjacency)
    for agent in range(fleet):
        links[agent, 0], links[agent, 1], links[agent, 2] = 0, fleet * fleet, fleet * fleet
        for other in range(fleet):
            if adjacency[agent, other]:
                links[agent, 0] += 1
                links[agent, links[agent, 0]] = other * fleet


@kernel
def run_rounds(
    start: int,
    stop: int,
    pulse: Array,
    members: Array,
    adjacency: Array,
    alpha: Array,
    scale: Array,
    tilt_change: Array,
    limits: Array,
    need: Array,
    demand: Array,
    wear: float,
    congestion: float,
    penalty: float,
    stiffness_by_round: Array,
    fresh: bool,
    first_round: int,
    last_round: int,
    saved: tuple[Array, Array, Array, Array],
    iterates: Array,
) -> None:
    """Advance sequences `start:stop`, and write the last steps to `[sequence, agent, step, n]`.

    `saved` carries (x, dual, prices, four numbers per cell) between calls; with no rows, nothing is carried.
    """
    fleet = len(need)
    cells = fleet * fleet
    x, dual, pull = scratch(1, cells + fleet), scratch(1, cells), scratch(1, cells)
    prices, limit, terms = scratch(1, 2 * fleet), scratch(1, fleet), scratch(14, (cells + fleet) // WIDTH + 1)
    faces, links, rates = (
        np.zeros((3, cells), np.int64),
        np.zeros((fleet, fleet + 2), np.int64),
        np.zeros((fleet, 4)),
    )
    _copy(limits, 0, limit, 0, fleet)
    for sequence in range(start, stop):
        if fresh:
            _start(members[sequence], demand, 2 * congestion / penalty, x, dual, prices)
        else:
            _copy(saved[0], sequence, x, 0, cells)
            _copy(saved[1], sequence, dual, 0, cells)
            _copy(saved[2], sequence, prices, 0, 2 * fleet)
        _list_neighbours(adjacency[sequence], links)
        for agent in range(fleet):
            weight = penalty * (2 * links[agent, 0] + 1)
            own_weight = weight + 2 * wear * scale[sequence, agent]
            rates[agent, _SLOPE] = 2 * congestion * scale[sequence, agent] / penalty
            for vehicle in range(fleet):
                cell = agent * fleet + vehicle
                # A tilt enters the update exactly as the dual does.
                store(
                    dual, cell, load(dual, cell) + (1 / penalty) * load(tilt_change, sequence * cells + cell)
                )
                held = own_weight if vehicle == agent else weight
                own_pull = 2 * alpha[sequence, agent, 0] * scale[sequence, agent] if vehicle == agent else 0.0
                terms[_SHRINK, cell], terms[_DEGREE, cell] = penalty / held, links[agent, 0]
                terms[_OWN_PULL, cell], faces[_STARTED, cell], faces[_CAPPED, cell] = own_pull / penalty, 0, 0
                terms[_TOTAL, cell], terms[_TOTAL_DUAL, cell] = -need[vehicle], 0.0
                if not fresh:
                    kept = saved[3][sequence, 4 * cell :]
                    faces[_STARTED, cell], faces[_CAPPED, cell] = int(kept[0]), int(kept[1])
                    terms[_TOTAL, cell], terms[_TOTAL_DUAL, cell] = kept[2], kept[3]

        _negotiate(
            sequence, members, links, x, dual, pull, prices, terms, faces, limit, need, demand, rates,
            stiffness_by_round, first_round, last_round, iterates, pulse,
        )  # fmt: skip

        if len(saved[0]):
            _copy(x, 0, saved[0], sequence, cells)
            _copy(dual, 0, saved[1], sequence, cells)
            _copy(prices, 0, saved[2], sequence, 2 * fleet)
            for cell in range(cells):
                kept = saved[3][sequence, 4 * cell :]
                kept[0], kept[1] = faces[_STARTED, cell], faces[_CAPPED, cell]
                kept[2], kept[3] = terms[_TOTAL, cell], terms[_TOTAL_DUAL, cell]
