"""A projected step in a metric that is stiff along each day's total, where costs are 1e5 times steeper."""

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import largest, load, maximum, minimum, store, total
from devcg_env.core.jit import kernel
from devcg_env.problems.ev_charging.water_filling import FREE, water_level

# A fixed public guess, which suits fleets with alphas from about 1 to 100.
TYPICAL_ALPHA = 7.0


@kernel
def descend(
    x: Array, slope: Array, members: Array, limits: Array, need: Array, steps: Array, give: float, out: Array
) -> None:
    """For each day x of `x[row, agent]`, the feasible day z that minimises

        step * slope . z + |z - x|^2 / 2 + (sum z - sum x)^2 / (2 * give),

    without the last term for a vehicle that is not among the row's members.
    """
    rows, fleet = members.shape
    for day in range(rows * fleet * fleet):
        row, vehicle = day // (fleet * fleet), day % fleet
        step, own_give = steps[row, day // fleet % fleet], give if members[row, vehicle] else FREE
        current, limit = load(x, day), load(limits, vehicle)
        # `water_level` pulls the total towards the need, and this shift turns that into the current total.
        shift = (need[vehicle] - total(current)) / own_give
        target = current - step * load(slope, day) - shift
        _, shifted = water_level(target, limit, need[vehicle], own_give, 0.0, largest(target - current))
        store(out, day, minimum(maximum(shifted, 0.0), limit))
