"""A site compiled: the rounds of `exchange`, and single proximal steps, over groups of `LANES` sequences.

All cars have one rho, so those in a step hear one price, and the operator's copies differ from their
own by one `gap`. A round therefore keeps nothing by slot but x.
"""

from typing import NamedTuple

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import LANES, Block, in_lanes, load_lanes, maximum, minimum, scratch, store
from devcg_env.core.jit import inlined, kernel, routine
from devcg_env.core.threads import DONE, STOP
from devcg_env.negotiation.exchange import retuned
from devcg_env.problems.markets.charging_site.replies import Bids, Slots, clipped, goal_of, settle

_FACTOR, _APART, _MOVED = range(3)


class Connection(NamedTuple):
    """In a step, the operator's cost is `tariff L + bend / 2 L^2 + penalty max(0, L - limit)`."""

    demand: Array
    tariff: Array
    bend: float
    penalty: float
    limit: float


class ExchangeState(NamedTuple):
    """What one round leaves to the next. Each is `[group, ..., lane]`."""

    x: Array  # by slot
    level: Array  # by car, as a price
    free: Array  # by car: how many of its slots were strictly inside their limits, when last counted
    price: Array  # by step
    gap: Array  # by step: y - x
    load: Array  # by step: the sum of x
    tuning: Array  # the factor on rho, and the two residuals since it was set


@inlined
def _cars_step(
    slots: Slots, bids: Bids, group: int, rho: Block, memory: ExchangeState,
    pull: Array, load: Array, wish: Array, new: Array,
) -> Block:  # fmt: skip
    """Adds x to `load[step]`, and returns the squared distance that x has moved."""
    cars, moved, is_tilted = len(slots.first) - 1, in_lanes(0.0), bids.tilts.size > 0
    for car in range(cars):
        place, first, count = group * cars + car, slots.first[car], slots.first[car + 1] - slots.first[car]
        own = group * len(slots.step) + first
        stiffness = rho + load_lanes(bids.bend, place)
        softness = 1.0 / stiffness
        goal = goal_of(bids, place, stiffness, softness)
        level, taken = load_lanes(memory.level, place) * softness, in_lanes(0.0)
        for k in range(count):
            pulled = rho * load_lanes(memory.x, own + k) + load_lanes(pull, slots.step[first + k])
            if is_tilted:
                pulled -= load_lanes(bids.tilts, own + k)
            store(wish, k, pulled * softness)
            taken += clipped(pulled * softness - level, slots.most[first + k] * goal.capacity)
        level, free, kept = settle(slots, car, wish, new, goal, level, taken, load_lanes(memory.free, place))
        store(memory.level, place, level * stiffness)
        store(memory.free, place, free)
        own_move = in_lanes(0.0)
        for k in range(count):
            amount, step = load_lanes(new, k) * kept, slots.step[first + k]
            change = amount - load_lanes(memory.x, own + k)
            own_move += change * change
            store(memory.x, own + k, amount)
            store(load, step, load_lanes(load, step) + amount)
        moved += own_move
    return moved


@inlined
def _operator_step(
    connection: Connection, plugged: Array, group: int, rho: Block, memory: ExchangeState, load: Array
) -> tuple[Block, Block]:
    """Returns |y - x|^2, and what the gap adds to the squared distance that y has moved."""
    steps, softness, apart, moved = len(connection.demand), 1.0 / rho, in_lanes(0.0), in_lanes(0.0)
    for step in range(steps):
        place = group * steps + step
        cars, price, total = (
            load_lanes(plugged, place),
            load_lanes(memory.price, place),
            load_lanes(load, step),
        )
        give = maximum(cars * softness, 1e-200)
        target, damping = connection.demand[step] + total - give * price, 1.0 / (1.0 + connection.bend * give)
        within = (connection.tariff[step] + connection.bend * target) * damping
        at_limit = (target - connection.limit) / give
        new_price = 0.0 - minimum(maximum(at_limit, within), within + connection.penalty * damping)
        gap = (new_price - price) * softness
        shift = gap - load_lanes(memory.gap, place)
        apart += cars * gap * gap
        moved += shift * (2.0 * (total - load_lanes(memory.load, place)) + cars * shift)
        store(memory.price, place, new_price)
        store(memory.gap, place, gap)
        store(memory.load, place, total)
    return apart, moved


@routine
def write_out(slots: Slots, x: Array, group: int, cars: Array, point: int, out: Array) -> None:
    """From `x[group, slot, lane]` to `out[row, k, point, step]`, for the car `cars[k]`."""
    for lane in range(min(LANES, len(out) - group * LANES)):
        for k in range(len(cars)):
            own = out[group * LANES + lane, k, point]
            for step in range(len(own)):
                own[step] = 0.0
            for slot in range(slots.first[cars[k]], slots.first[cars[k] + 1]):
                own[slots.step[slot]] = x[group, slot, lane]


@kernel
def spread(slots: Slots, x: Array, cars: Array, out: Array) -> None:
    for group in range(len(x)):
        write_out(slots, x, group, cars, 0, out)


@kernel
def run_rounds(
    start: int, stop: int, pulse: Array, groups: Array, slots: Slots, connection: Connection, bids: Bids,
    plugged: Array, stiffness: float, first: int, last: int, period: int, memory: ExchangeState,
    recorded: Array, iterates: Array,
) -> None:  # fmt: skip
    """`plugged[group, step, lane]` counts the members who can charge. Rho is tuned each `period`."""
    steps, kept, tuning = len(connection.demand), iterates.shape[2], memory.tuning
    room = scratch(4, steps)
    pull, load, wish, new = room[0], room[1], room[2], room[3]
    for group in groups[start:stop]:
        for now in range(first, last + 1):
            pulse[DONE] += 1 / (last + 1 - first)
            if pulse[STOP]:
                return
            if now > first:
                rho = stiffness * load_lanes(tuning, 3 * group + _FACTOR)
                for step in range(steps):
                    place = group * steps + step
                    store(pull, step, load_lanes(memory.price, place) + rho * load_lanes(memory.gap, place))
                    store(load, step, in_lanes(0.0))
                moved = _cars_step(slots, bids, group, rho, memory, pull, load, wish, new)
                apart, shifted = _operator_step(connection, plugged, group, rho, memory, load)
                store(tuning, 3 * group + _APART, load_lanes(tuning, 3 * group + _APART) + apart)
                store(tuning, 3 * group + _MOVED, load_lanes(tuning, 3 * group + _MOVED) + moved + shifted)
                for lane in range(LANES if now % period == 0 else 0):
                    own = tuning[group, :, lane]
                    own[_FACTOR] = retuned(own[_FACTOR], own[_APART], own[_MOVED])
                    own[_APART] = own[_MOVED] = 0.0
            if last - now < kept:
                write_out(slots, memory.x, group, recorded, kept - 1 - (last - now), iterates)


@kernel
def proximal_steps(slots: Slots, bids: Bids, weight: Array, x: Array) -> None:
    """`x[group, slot, lane]` holds the targets, and then the answers."""
    cars, room = len(slots.first) - 1, scratch(2, len(slots.step) and slots.step.max() + 1)
    wish, new, zero = room[0], room[1], in_lanes(0.0)
    for place in range(len(x) * cars):
        group, car = divmod(place, cars)
        own, count = group * len(slots.step) + slots.first[car], slots.first[car + 1] - slots.first[car]
        stiffness = maximum(load_lanes(weight, place) + load_lanes(bids.bend, place), 1e-60)
        for k in range(count):
            pulled = load_lanes(weight, place) * load_lanes(x, own + k)
            store(
                wish, k, (pulled - load_lanes(bids.tilts, own + k) if bids.tilts.size else pulled) / stiffness
            )
        goal = goal_of(bids, place, stiffness, 1.0 / stiffness)
        kept = settle(slots, car, wish, new, goal, zero, goal.need, zero)[2]
        for k in range(count):
            store(x, own + k, load_lanes(new, k) * kept)
