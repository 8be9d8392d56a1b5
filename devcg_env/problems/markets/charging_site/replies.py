"""A car's proximal step, in `LANES` sequences at once. They share the cars' stays, which are public.

Only slots exist here: the steps in which a car is plugged in. In them `x = clip(wish - level, 0, most)`.
The car's one level is the root of a falling, piecewise linear function:

    sum x - need + max(0, free_level - level) * give

It is found by Newton's method from the last round's level, mostly in one step. A lane that has settled
is left alone while the others go on, so no sequence depends on those beside it.
"""

from math import inf
from typing import NamedTuple

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import Block, greater, in_lanes, load_lanes, maximum, minimum, only, store, where
from devcg_env.core.jit import inlined, routine

_SETTLED = 1e-13
_TINY = 1e-200


class Slots(NamedTuple):
    first: Array  # [car + 1]: each car's first slot
    step: Array  # [slot]
    most: Array  # [slot], kW


class Bids(NamedTuple):
    """Each `[group, car, lane]`. A car's function is, up to a constant,

    bend / 2 |x|^2 + urge / 2 (sum x - need)^2 + markup sum x + tilts . x
    """

    bend: Array
    urge: Array
    need: Array
    markup: Array
    capacity: Array
    tilts: Array  # [group, slot, lane]; empty if all are 0


class Goal(NamedTuple):
    """Of one car, in lanes."""

    need: Block
    free_level: Block  # at which the car takes all that it needs
    give: Block  # how much less it takes for each unit below that
    capacity: Block


@inlined
def goal_of(bids: Bids, place: int, stiffness: Block, softness: Block) -> Goal:
    """`stiffness` is the bend with the proximal term's, and `softness` its inverse."""
    give = stiffness / maximum(load_lanes(bids.urge, place), _TINY)
    free_level = load_lanes(bids.markup, place) * softness
    return Goal(load_lanes(bids.need, place), free_level, give, load_lanes(bids.capacity, place))


@inlined
def clipped(x: Block, most: Block) -> Block:
    return minimum(maximum(x, 0.0), most)


@inlined
def _newton(goal: Goal, level: Block, taken: Block, free: Block) -> Block:
    """The root, if `free` slots stay strictly inside their limits."""
    surplus, below = taken - goal.need, goal.free_level - level
    give = only(~greater(surplus, free * below), goal.give)
    return level + (surplus + below * give) / maximum(free + give, _TINY)


@inlined
def _unsettled(goal: Goal, level: Block, taken: Block, free: Block) -> tuple[int, Block]:
    """Those lanes as bits, and the function's value."""
    below = goal.free_level - level
    give = only(~greater(0.0, below), goal.give)
    value = taken - goal.need + below * give
    size = _SETTLED * (maximum(level, 0.0 - level) * (free + give) + taken)
    return greater(maximum(value, 0.0 - value), size), value


@routine
def _search(
    slots: Slots, car: int, wish: Array, x: Array, goal: Goal, level: Block, free: Block, open_: int
) -> tuple[Block, Block, Block]:
    """Newton's method for the `open_` lanes, with bisection wherever it leaves the bracket."""
    first, count = slots.first[car], slots.first[car + 1] - slots.first[car]
    least, greatest = in_lanes(inf), in_lanes(-inf)
    for k in range(count):
        least = minimum(least, load_lanes(wish, k) - slots.most[first + k])
        greatest = maximum(greatest, load_lanes(wish, k))
    low, high, taken = in_lanes(-inf), in_lanes(inf), in_lanes(0.0)
    for attempt in range(200):
        taken, inside = in_lanes(0.0), in_lanes(0.0)
        for k in range(count):
            wanted, most = load_lanes(wish, k) - level, slots.most[first + k] * goal.capacity
            store(x, k, clipped(wanted, most))
            taken += clipped(wanted, most)
            inside += only(greater(wanted, 0.0) & greater(most, wanted), in_lanes(1.0))
        free = where(open_, inside, free)
        unsettled, value = _unsettled(goal, level, taken, free)
        open_ &= unsettled
        if not open_ or attempt == 199:
            break
        rises = greater(value, 0.0)
        low, high = where(rises, level, low), where(rises, high, level)
        guess = _newton(goal, level, taken, free)
        # Where no slot is free and the car takes too much, the step has no end.
        has_end = greater(free, 0.0) | ~greater(taken, goal.need)
        middle = 0.5 * (maximum(low, least) + minimum(high, greatest))
        guess = where(has_end & greater(guess, low) & greater(high, guess), guess, middle)
        open_ &= greater(guess, low) & greater(high, guess)
        level = where(open_, guess, level)
    return level, free, taken


@inlined
def settle(
    slots: Slots, car: int, wish: Array, x: Array, goal: Goal, level: Block, taken: Block, free: Block
) -> tuple[Block, Block, Block]:
    """From a `level` at which the car takes `taken`, and a guess at how many slots are `free`.

    Returns the level, the free slots, and a factor on `x[k]` that removes any rounding above the need.
    """
    first = slots.first[car]
    guess = _newton(goal, level, taken, free)
    level = where(greater(free, 0.0) | greater(goal.need, taken), guess, level)
    taken = in_lanes(0.0)
    for k in range(slots.first[car + 1] - first):
        amount = clipped(load_lanes(wish, k) - level, slots.most[first + k] * goal.capacity)
        store(x, k, amount)
        taken += amount
    open_, _ = _unsettled(goal, level, taken, free)
    if open_:
        level, free, taken = _search(slots, car, wish, x, goal, level, free, open_)
    return level, free, minimum(goal.need / maximum(taken, _TINY), 1.0)
