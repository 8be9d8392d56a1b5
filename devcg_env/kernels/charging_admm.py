"""The rounds of `negotiation.charging_admm`, one sequence at a time so that it stays in cache."""

import numpy as np

from devcg_env.arrays import Array
from devcg_env.kernels.blocks import (
    count_bits,
    filled,
    greater,
    load,
    maximum,
    minimum,
    scratch,
    store,
    total,
)
from devcg_env.kernels.charging_schedule import FREE, newton_level, water_level
from devcg_env.kernels.jit import kernel, routine


@routine
def _update_agent(
    agent: int,
    neighbours: Array,
    degree: int,
    old: Array,
    new: Array,
    dual: Array,
    prices: Array,
    levels: Array,
    terms: Array,
    limit: Array,
    need: Array,
    demand: Array,
    penalty: float,
) -> None:
    fleet = len(need)
    mine = agent * fleet
    last_price = load(prices, 2 * agent)
    expected_price = load(prices, 2 * agent + 1)
    charging = filled(0.0)
    for vehicle in range(fleet):
        own = vehicle == agent
        schedule = load(old, mine + vehicle)
        heard = filled(0.0)
        for link in range(degree):
            heard += load(old, neighbours[agent, link] * fleet + vehicle)
        pressure = load(dual, mine + vehicle)
        # The dual step of the previous round and this round's pull share their terms.
        pull = (2 * penalty) * heard + (penalty * schedule - (pressure + expected_price))
        store(dual, mine + vehicle, pressure + penalty * (degree * schedule - heard))
        target = pull * (terms[agent, 1] if own else terms[agent, 0])
        give = terms[agent, 2] if own else FREE

        # One step of `water_level` from the last round's level nearly always lands on the answer.
        cap, level = load(limit, vehicle), levels[agent, vehicle]
        shifted = target - level
        started, capped = greater(shifted, 0.0), greater(shifted, cap)
        excess = total(minimum(maximum(shifted, 0.0), cap)) - need[vehicle]
        guess = newton_level(excess, level, count_bits(started ^ capped), give, 0.0)
        shifted = target - guess
        if (greater(shifted, 0.0) ^ started) | (greater(shifted, cap) ^ capped):
            guess = water_level(target, cap, need[vehicle], give, 0.0, guess if guess < FREE else level)
            shifted = target - guess
        levels[agent, vehicle] = guess
        schedule = minimum(maximum(shifted, 0.0), cap)
        store(new, mine + vehicle, schedule)
        charging += schedule
    price = terms[agent, 3] * (load(demand, 0) + charging + (fleet / penalty) * last_price)
    store(prices, 2 * agent, price)
    store(prices, 2 * agent + 1, 2.0 * price - last_price)


@routine
def _copy(source: Array, source_at: int, target: Array, target_at: int, blocks: int) -> None:
    for block in range(blocks):
        store(target, target_at * blocks + block, load(source, source_at * blocks + block))


@routine
def _start(members: Array, price: Array, x: Array, dual: Array, prices: Array, levels: Array) -> None:
    fleet = len(members)
    others = -1
    for member in members:
        others += member
    for agent in range(fleet):
        store(prices, 2 * agent, load(price, 0))
        store(prices, 2 * agent + 1, load(price, 0))
        for vehicle in range(fleet):
            share = (others if vehicle == agent else -1) * members[vehicle]
            store(dual, agent * fleet + vehicle, share * load(price, 0))
            store(x, agent * fleet + vehicle, 0.0)
            levels[agent, vehicle] = 0.0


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

    `saved` carries (x, dual, prices, levels) between calls; with no rows, nothing is carried.
    """
    fleet, window = len(need), iterates.shape[2]
    cells = fleet * fleet
    x, following, dual = scratch(1, cells), scratch(1, cells), scratch(1, cells)
    prices, limit, public_price = scratch(1, 2 * fleet), scratch(1, fleet), scratch(1, 1)
    levels, terms = np.zeros((fleet, fleet)), np.zeros((fleet, 4))
    neighbours, degrees = np.zeros((fleet, fleet), np.int64), np.zeros(fleet, np.int64)
    _copy(limits, 0, limit, 0, fleet)
    store(public_price, 0, (2 * congestion) * load(demand, 0))
    for sequence in range(start, stop):
        if fresh:
            _start(members[sequence], public_price, x, dual, prices, levels)
        else:
            _copy(saved[0], sequence, x, 0, cells)
            _copy(saved[1], sequence, dual, 0, cells)
            _copy(saved[2], sequence, prices, 0, 2 * fleet)
            for cell in range(cells):
                levels.flat[cell] = saved[3][sequence, cell]
        for cell in range(cells):
            # A tilt enters the update exactly as the dual does.
            store(dual, cell, load(dual, cell) + load(tilt_change, sequence * cells + cell))
            store(following, cell, 0.0)
        for agent in range(fleet):
            degrees[agent] = 0
            for other in range(fleet):
                if adjacency[sequence, agent, other]:
                    neighbours[agent, degrees[agent]] = other
                    degrees[agent] += 1
            weight = penalty * (2 * degrees[agent] + 1)
            own_weight = weight + 2 * wear * scale[sequence, agent]
            slope = 2 * congestion * scale[sequence, agent]
            terms[agent, 0], terms[agent, 1] = 1 / weight, 1 / own_weight
            terms[agent, 2] = own_weight / (2 * alpha[sequence, agent, 0] * scale[sequence, agent])
            terms[agent, 3] = slope / (1 + slope * fleet / penalty)

        _negotiate(
            sequence, members, neighbours, degrees, x, following, dual, prices, levels, terms,
            limit, need, demand, penalty, first_round, last_round, window, iterates,
        )  # fmt: skip

        if len(saved[0]):
            _copy(following if (last_round - first_round) % 2 else x, 0, saved[0], sequence, cells)
            _copy(dual, 0, saved[1], sequence, cells)
            _copy(prices, 0, saved[2], sequence, 2 * fleet)
            for cell in range(cells):
                saved[3][sequence, cell] = levels.flat[cell]


@routine
def _negotiate(
    sequence: int,
    members: Array,
    neighbours: Array,
    degrees: Array,
    x: Array,
    following: Array,
    dual: Array,
    prices: Array,
    levels: Array,
    terms: Array,
    limit: Array,
    need: Array,
    demand: Array,
    penalty: float,
    first_round: int,
    last_round: int,
    window: int,
    iterates: Array,
) -> None:
    fleet = len(need)
    for step in range(first_round, last_round + 1):
        if step > first_round:
            for agent in range(fleet):
                if members[sequence, agent]:
                    _update_agent(
                        agent, neighbours, degrees[agent], x, following, dual, prices, levels, terms,
                        limit, need, demand, penalty,
                    )  # fmt: skip
            x, following = following, x
        slot = window - 1 - (last_round - step)
        if slot >= 0:
            for agent in range(fleet):
                _copy(x, agent, iterates, (sequence * fleet + agent) * window + slot, fleet)
