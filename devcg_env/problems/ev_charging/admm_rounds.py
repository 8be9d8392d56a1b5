"""The rounds of this problem's ADMM, one sequence at a time so that it stays in cache.

A cell is one agent's copy of one vehicle's day. Its face (which hours lie strictly inside their
bounds, and which at the cap) rarely changes between rounds, and on a known face the water level is
one weighted sum. So a round assumes the last face, checks it, and searches only if it was wrong.

A round makes three passes over the cells. Fused into one, each cell is a long chain of dependent
instructions, and the processor spends most of its time waiting. Duals and prices are held divided
by the coupling.
"""

from typing import NamedTuple

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import (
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
from devcg_env.core.jit import inlined, kernel, routine
from devcg_env.core.reports import Functions
from devcg_env.core.threads import DONE, STOP
from devcg_env.problems.ev_charging.costs import Feeder
from devcg_env.problems.ev_charging.water_filling import FREE, water_level

# Masking with this tells the compiler that no index is negative or overflows, which saves its checks.
_INDEX = 0xFFFFFF


class RoundState(NamedTuple):
    """What one round leaves to the next. Between stages, each part has a row per sequence."""

    x: Array  # a block per cell, then a fleet of zeros that stands in for a missing neighbour
    dual: Array
    prices: Array  # two blocks per agent: its price, and the one it expects next
    total: Array  # per cell: its energy less the need, on which there is a consensus too
    total_dual: Array
    started: Array  # per cell, a bit per hour
    capped: Array


class _Cells(NamedTuple):
    """Each but `pull` has one number per cell."""

    pull: Array  # a block per cell: what the next iterate is fitted to
    pull_inside: Array
    inside: Array  # a bit per hour
    hours: Array  # how many are inside
    rest: Array  # the capped hours' energy less the need
    level: Array
    base: Array  # the level that the consensus on totals asks for
    totals_heard: Array
    degree: Array
    shrink: Array
    own_pull: Array
    give: Array
    rate_under: Array
    rate_over: Array


class _Agents(NamedTuple):
    """Each agent's neighbours, and the coefficients of its price step."""

    links: Array  # its degree, then each neighbour's first cell
    slope: Array
    hourly: Array
    mean_feeder: Array
    mean_price: Array


@inlined
def _set_face(cell: int, vehicle: int, feeder: Feeder, memory: RoundState, cells: _Cells) -> None:
    cells.inside[cell] = memory.started[cell] ^ memory.capped[cell]
    cells.hours[cell] = count = np.float64(count_bits(cells.inside[cell]))
    cells.rest[cell] = total(only(memory.capped[cell], load(feeder.limits, vehicle))) - feeder.need[vehicle]
    cells.rate_under[cell], cells.rate_over[cell] = 1 / (count + cells.give[cell]), 1 / count


@routine
def _set_stiffness(
    stiffness: float, feeder: Feeder, memory: RoundState, cells: _Cells, agents: _Agents
) -> None:
    fleet = len(feeder.need)
    for agent in range(fleet):
        slope, inertia = agents.slope[agent], fleet / (1 + WIDTH * stiffness)
        hourly, daily = slope / (1 + slope * fleet), slope / (1 + slope * inertia)
        agents.hourly[agent], agents.mean_feeder[agent] = hourly, (daily - hourly) / WIDTH
        agents.mean_price[agent] = (daily * inertia - hourly * fleet) / WIDTH
    for cell in range(fleet * fleet):
        pull = stiffness * (2 * cells.degree[cell] + 1) + cells.own_pull[cell]
        cells.give[cell] = min(1 / (cells.shrink[cell] * pull), FREE)
        _set_face(cell, cell % fleet, feeder, memory, cells)


@inlined
def _listen(agent: int, fleet: int, links: Array, memory: RoundState, cells: _Cells) -> None:
    """The dual step, and the pull that the next iterate is fitted to."""
    degree, first, second = links[agent, 0], links[agent, 1] & _INDEX, links[agent, 2] & _INDEX
    x, expected_price = memory.x, load(memory.prices, 2 * agent + 1)
    for vehicle in range(fleet):
        cell = agent * fleet + vehicle
        heard = load(x, first + vehicle) + load(x, second + vehicle)
        totals = memory.total[first + vehicle] + memory.total[second + vehicle]
        if degree > 2:
            for link in range(3, degree + 1):
                heard += load(x, links[agent, link] + vehicle)
                totals += memory.total[links[agent, link] + vehicle]
        schedule, net = load(x, cell), heard - load(memory.dual, cell)
        store(memory.dual, cell, degree * schedule - net)
        pulled = (schedule - expected_price) + (net + heard)
        store(cells.pull, cell, pulled)
        cells.pull_inside[cell], cells.totals_heard[cell] = total(only(cells.inside[cell], pulled)), totals


@inlined
def _set_levels(stiffness: float, memory: RoundState, cells: _Cells) -> None:
    """Every cell's water level if its face stays, a block of cells at a time."""
    for block in range(len(cells.level) // WIDTH):
        own, heard = load(memory.total, block), load(cells.totals_heard, block)
        dual, shrink = load(memory.total_dual, block), load(cells.shrink, block)
        store(memory.total_dual, block, dual + stiffness * (load(cells.degree, block) * own - heard))
        base = shrink * (dual - stiffness * (own + 2.0 * heard))
        excess = load(cells.rest, block) - load(cells.hours, block) * base
        excess += shrink * load(cells.pull_inside, block)
        over = only(greater(excess, 0.0), excess * load(cells.rate_over, block))
        under = minimum(excess, 0.0) * load(cells.rate_under, block)
        store(cells.base, block, base)
        store(cells.level, block, base + (over + under))
        store(memory.total, block, load(cells.give, block) * under)


@inlined
def _search_face(cell: int, vehicle: int, feeder: Feeder, memory: RoundState, cells: _Cells) -> Block:
    """The cell's target less its true level, once the assumed face has proved wrong."""
    base, give, cap = cells.base[cell], cells.give[cell], load(feeder.limits, vehicle)
    target = cells.shrink[cell] * load(cells.pull, cell) - base
    guess = cells.level[cell] - base if cells.level[cell] < FREE else 0.0
    level, shifted = water_level(target, cap, feeder.need[vehicle], give, 0.0, guess)
    memory.total[cell] = give * min(level, 0.0)
    memory.started[cell], memory.capped[cell] = greater(shifted, 0.0), greater(shifted, cap)
    _set_face(cell, vehicle, feeder, memory, cells)
    return shifted


@inlined
def _answer(
    agent: int, fleet: int, feeder: Feeder, memory: RoundState, cells: _Cells, agents: _Agents
) -> None:
    """The agent's new iterate and price."""
    drawn = load(feeder.demand, 0)
    for vehicle in range(fleet):
        cell, cap = agent * fleet + vehicle, load(feeder.limits, vehicle)
        shifted = cells.shrink[cell] * load(cells.pull, cell) - cells.level[cell]
        if (greater(shifted, 0.0) ^ memory.started[cell]) | (greater(shifted, cap) ^ memory.capped[cell]):
            shifted = _search_face(cell, vehicle, feeder, memory, cells)
        schedule = minimum(maximum(shifted, 0.0), cap)
        store(memory.x, cell, schedule)
        drawn += schedule
    last_price = load(memory.prices, 2 * agent)
    on_mean = total(agents.mean_feeder[agent] * drawn + agents.mean_price[agent] * last_price)
    price = agents.hourly[agent] * (drawn + fleet * last_price) + on_mean
    store(memory.prices, 2 * agent, price)
    store(memory.prices, 2 * agent + 1, 2.0 * price - last_price)


class Stage(NamedTuple):
    """The rounds to run, and what is public about them."""

    members: Array
    adjacency: Array
    coupling: float
    stiffness_by_round: Array
    fresh: bool
    first_round: int
    last_round: int


@routine
def _negotiate(
    row: int, stage: Stage, feeder: Feeder, memory: RoundState, cells: _Cells, agents: _Agents,
    iterates: Array, pulse: Array,
) -> None:  # fmt: skip
    fleet, window, schedule = len(feeder.need) & _INDEX, iterates.shape[2], stage.stiffness_by_round
    stiffness, share = -1.0, 1 / (stage.last_round + 1 - stage.first_round)
    for step in range(stage.first_round, stage.last_round + 1):
        pulse[DONE] += share
        if pulse[STOP]:
            return
        if step > stage.first_round:
            before, stiffness = stiffness, schedule[min(step, len(schedule) - 1)]
            if stiffness != before:
                _set_stiffness(stiffness, feeder, memory, cells, agents)
            for agent in range(fleet):
                if stage.members[row, agent]:
                    _listen(agent, fleet, agents.links, memory, cells)
            _set_levels(stiffness, memory, cells)
            for agent in range(fleet):
                if stage.members[row, agent]:
                    _answer(agent, fleet, feeder, memory, cells, agents)
        slot = window - 1 - (stage.last_round - step)
        for cell in range(fleet * fleet if slot >= 0 else 0):
            first = ((row * fleet + cell // fleet) * window + slot) * fleet
            store(iterates, first + cell % fleet, load(memory.x, cell))


@routine
def _prepare(
    row: int,
    stage: Stage,
    changes: Functions,
    feeder: Feeder,
    memory: RoundState,
    cells: _Cells,
    agents: _Agents,
) -> None:
    fleet, coupling, links, members = len(feeder.need), stage.coupling, agents.links, stage.members[row]
    price, others = (2 * feeder.congestion / coupling) * load(feeder.demand, 0), -1
    for member in members:
        others += member
    for agent in range(fleet):
        links[agent, 0], links[agent, 1], links[agent, 2] = 0, fleet * fleet, fleet * fleet
        for other in range(fleet):
            if stage.adjacency[row, agent, other]:
                links[agent, 0] += 1
                links[agent, links[agent, 0]] = other * fleet
        scale, weight = changes.scale[row, agent], coupling * (2 * links[agent, 0] + 1)
        agents.slope[agent] = 2 * feeder.congestion * scale / coupling
        for vehicle in range(fleet):
            cell, is_own = agent * fleet + vehicle, vehicle == agent
            if stage.fresh:
                store(memory.prices, 2 * agent, price)
                store(memory.prices, 2 * agent + 1, price)
                store(memory.dual, cell, ((others if is_own else -1) * members[vehicle]) * price)
                store(memory.x, cell, 0.0)
                memory.total[cell], memory.total_dual[cell] = -feeder.need[vehicle], 0.0
                memory.started[cell] = memory.capped[cell] = 0
            # A tilt enters the update exactly as the dual does.
            tilt = load(changes.tilt, row * fleet * fleet + cell)
            store(memory.dual, cell, load(memory.dual, cell) + (1 / coupling) * tilt)
            cells.shrink[cell] = coupling / (weight + 2 * feeder.wear * scale if is_own else weight)
            cells.own_pull[cell] = 2 * changes.types[row, agent, 0] * scale / coupling if is_own else 0.0
            cells.degree[cell] = links[agent, 0]


@routine
def _exchange(kept: Array, row: int, working: Array, saving: bool) -> None:
    for k in range(kept.shape[1]):
        kept[row, k] = working[k] = working[k] if saving else kept[row, k]


@routine
def _swap(saved: RoundState, row: int, memory: RoundState, saving: bool) -> None:
    for part in range(5):
        _exchange(saved[:5][part], row, memory[:5][part], saving)
    _exchange(saved.started, row, memory.started, saving)
    _exchange(saved.capped, row, memory.capped, saving)


def room_to_save(rows: int, fleet: int) -> RoundState:
    blocks, numbers = (fleet * fleet * WIDTH,) * 2 + (2 * fleet * WIDTH,), (fleet * fleet,) * 2
    floats = [np.empty((rows, width)) for width in blocks + numbers]
    return RoundState._make([*floats, *np.empty((2, rows, fleet * fleet), np.int64)])


@kernel
def run_rounds(
    start: int, stop: int, pulse: Array, stage: Stage, changes: Functions, feeder: Feeder, saved: RoundState,
    iterates: Array,
) -> None:  # fmt: skip
    """Advance sequences `start:stop`, and write the last steps to `[sequence, agent, step, n]`.

    The tilt of `changes` is what this stage adds. If `saved` has no rows, nothing is kept for the next.
    """
    fleet = len(feeder.need)
    count = fleet * fleet
    days, n = scratch(3, count + fleet), scratch(14, (count + fleet) // WIDTH + 1)
    bits, rates, limits = np.zeros((3, count), np.int64), np.zeros((4, fleet)), scratch(fleet, 1)
    memory = RoundState(days[0], days[1], scratch(1, 2 * fleet)[0], n[0], n[1], bits[0], bits[1])
    cells = _Cells(
        days[2], n[2], bits[2], n[3], n[4], n[5], n[6], n[7], n[8], n[9], n[10], n[11], n[12], n[13]
    )
    agents = _Agents(np.zeros((fleet, fleet + 2), np.int64), rates[0], rates[1], rates[2], rates[3])
    for vehicle in range(fleet):
        store(limits, vehicle, load(feeder.limits, vehicle))
    aligned = Feeder(limits, feeder.need, feeder.demand, feeder.wear, feeder.congestion, feeder.fixed_cost)
    for row in range(start, stop):
        if not stage.fresh:
            _swap(saved, row, memory, False)
        _prepare(row, stage, changes, aligned, memory, cells, agents)
        _negotiate(row, stage, aligned, memory, cells, agents, iterates, pulse)
        if len(saved.x):
            _swap(saved, row, memory, True)
