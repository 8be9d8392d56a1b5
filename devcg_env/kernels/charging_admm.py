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

# Rows of `terms`, with one entry per cell. `_REST` is the capped hours' energy less the need.
_LEVEL, _SUM, _SHRINK, _GIVE, _REST, _RATE_UNDER, _RATE_OVER = range(7)
# Rows of `faces`: a bit per hour.
_STARTED, _CAPPED, _INSIDE = range(3)


@routine
def _set_face(
    cell: int, started: int, capped: int, vehicle: int, terms: Array, faces: Array, limit: Array, need: Array
) -> None:
    faces[_STARTED, cell], faces[_CAPPED, cell], faces[_INSIDE, cell] = started, capped, started ^ capped
    inside = count_bits(started ^ capped)
    terms[_REST, cell] = total(only(capped, load(limit, vehicle))) - need[vehicle]
    terms[_RATE_UNDER, cell], terms[_RATE_OVER, cell] = (
        1 / (inside + terms[_GIVE, cell]),
        1 / np.float64(inside),
    )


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
    degree, first, second = links[agent, 0], links[agent, 1], links[agent, 2]
    expected_price = load(prices, 2 * agent + 1)
    for vehicle in range(fleet):
        cell = agent * fleet + vehicle
        heard = load(x, first + vehicle) + load(x, second + vehicle)
        if degree > 2:
            for link in range(3, degree + 1):
                heard += load(x, links[agent, link] + vehicle)
        schedule, net = load(x, cell), heard - load(dual, cell)
        store(dual, cell, degree * schedule - net)
        pulled = (schedule - expected_price) + (net + heard)
        store(pull, cell, pulled)
        terms[_SUM, cell] = total(only(faces[_INSIDE, cell], pulled))


@inlined
def _shifted(cell: int, pull: Array, terms: Array) -> Block:
    return terms[_SHRINK, cell] * load(pull, cell) - terms[_LEVEL, cell]


@inlined
def _left_face(cell: int, shifted: Block, cap: Block, faces: Array) -> int:
    return (greater(shifted, 0.0) ^ faces[_STARTED, cell]) | (greater(shifted, cap) ^ faces[_CAPPED, cell])


@routine
def _search_faces(agent: int, pull: Array, terms: Array, faces: Array, limit: Array, need: Array) -> None:
    for vehicle in range(len(need)):
        cell, cap = agent * len(need) + vehicle, load(limit, vehicle)
        if _left_face(cell, _shifted(cell, pull, terms), cap, faces):
            target = terms[_SHRINK, cell] * load(pull, cell)
            guess = terms[_LEVEL, cell] if terms[_LEVEL, cell] < FREE else 0.0
            terms[_LEVEL, cell] = water_level(target, cap, need[vehicle], terms[_GIVE, cell], 0.0, guess)
            shifted = _shifted(cell, pull, terms)
            _set_face(cell, greater(shifted, 0.0), greater(shifted, cap), vehicle, terms, faces, limit, need)


@inlined
def _answer(
    agent: int, fleet: int, x: Array, pull: Array, prices: Array, terms: Array, faces: Array,
    limit: Array, need: Array, demand: Array, price_rate: float,
) -> None:  # fmt: skip
    """The agent's new iterate and price."""
    searched = False
    while True:
        feeder, wrong = load(demand, 0), 0
        for vehicle in range(fleet):
            cell, cap = agent * fleet + vehicle, load(limit, vehicle)
            shifted = _shifted(cell, pull, terms)
            wrong |= _left_face(cell, shifted, cap, faces)
            schedule = minimum(maximum(shifted, 0.0), cap)
            store(x, cell, schedule)
            feeder += schedule
        if searched or not wrong:
            break
        _search_faces(agent, pull, terms, faces, limit, need)
        searched = True
    last_price = load(prices, 2 * agent)
    price = price_rate * (feeder + fleet * last_price)
    store(prices, 2 * agent, price)
    store(prices, 2 * agent + 1, 2.0 * price - last_price)


@routine
def _copy(source: Array, source_at: int, target: Array, target_at: int, blocks: int) -> None:
    for block in range(blocks):
        store(target, target_at * blocks + block, load(source, source_at * blocks + block))


@routine
def _negotiate(
    sequence: int, members: Array, links: Array, x: Array, dual: Array, pull: Array, prices: Array,
    terms: Array, faces: Array, limit: Array, need: Array, demand: Array, price_rates: Array,
    first_round: int, last_round: int, iterates: Array,
) -> None:  # fmt: skip
    # The mask tells the compiler that no index is negative or overflows, which saves its checks.
    fleet, window = len(need) & 0xFFFF, iterates.shape[2]
    stride = terms.shape[1] // WIDTH
    for step in range(first_round, last_round + 1):
        if step > first_round:
            for agent in range(fleet):
                if members[sequence, agent]:
                    _listen(agent, fleet, links, x, dual, pull, prices, terms, faces)
            for block in range(stride):
                excess = load(terms, _SHRINK * stride + block) * load(terms, _SUM * stride + block)
                excess += load(terms, _REST * stride + block)
                over = only(greater(excess, 0.0), excess * load(terms, _RATE_OVER * stride + block))
                store(
                    terms,
                    _LEVEL * stride + block,
                    over + minimum(excess, 0.0) * load(terms, _RATE_UNDER * stride + block),
                )
            for agent in range(fleet):
                if members[sequence, agent]:
                    _answer(
                        agent, fleet, x, pull, prices, terms, faces, limit, need, demand, price_rates[agent]
                    )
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
    fresh: bool,
    first_round: int,
    last_round: int,
    saved: tuple[Array, Array, Array, Array],
    iterates: Array,
) -> None:
    """Advance sequences `start:stop`, and write the last steps to `[sequence, agent, step, n]`.

    `saved` carries (x, dual, prices, faces) between calls; with no rows, nothing is carried.
    """
    fleet = len(need)
    cells = fleet * fleet
    x, dual, pull = scratch(1, cells + fleet), scratch(1, cells), scratch(1, cells)
    prices, limit, terms = scratch(1, 2 * fleet), scratch(1, fleet), scratch(7, -(-cells // WIDTH))
    faces, links, price_rates = (
        np.zeros((3, cells), np.int64),
        np.zeros((fleet, fleet + 2), np.int64),
        np.zeros(fleet),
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
            slope = 2 * congestion * scale[sequence, agent]
            price_rates[agent] = slope / (penalty + slope * fleet)
            for vehicle in range(fleet):
                cell = agent * fleet + vehicle
                # A tilt enters the update exactly as the dual does.
                store(
                    dual, cell, load(dual, cell) + (1 / penalty) * load(tilt_change, sequence * cells + cell)
                )
                terms[_SHRINK, cell], terms[_GIVE, cell] = penalty / weight, FREE
                if vehicle == agent:
                    terms[_SHRINK, cell] = penalty / own_weight
                    terms[_GIVE, cell] = own_weight / (2 * alpha[sequence, agent, 0] * scale[sequence, agent])
                started = 0 if fresh else int(saved[3][sequence, cell])
                capped = 0 if fresh else int(saved[3][sequence, cells + cell])
                _set_face(cell, started, capped, vehicle, terms, faces, limit, need)

        _negotiate(
            sequence, members, links, x, dual, pull, prices, terms, faces, limit, need, demand, price_rates,
            first_round, last_round, iterates,
        )  # fmt: skip

        if len(saved[0]):
            _copy(x, 0, saved[0], sequence, cells)
            _copy(dual, 0, saved[1], sequence, cells)
            _copy(prices, 0, saved[2], sequence, 2 * fleet)
            for cell in range(cells):
                saved[3][sequence, cell], saved[3][sequence, cells + cell] = (
                    faces[_STARTED, cell],
                    faces[_CAPPED, cell],
                )
