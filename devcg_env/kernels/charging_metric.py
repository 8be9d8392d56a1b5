"""The projected gradient step on EV charging, in a metric that is stiff along each day's total."""

from devcg_env.arrays import Array
from devcg_env.kernels.blocks import largest, load, maximum, minimum, store, total
from devcg_env.kernels.charging_schedule import FREE, water_level
from devcg_env.kernels.jit import kernel


@kernel
def descend(
    x: Array, slope: Array, members: Array, limits: Array, need: Array, step: float, give: float, out: Array
) -> None:
    """For each day x of `x[row, agent]`, the feasible day z that minimises

        step * slope . z + |z - x|^2 / 2 + (sum z - sum x)^2 / (2 * give),

    without the last term for a vehicle that is not among the row's members.
    """
    rows, fleet = members.shape
    for day in range(rows * fleet * fleet):
        vehicle = day % fleet
        own_give = give if members[day // (fleet * fleet), vehicle] else FREE
        current, limit = load(x, day), load(limits, vehicle)
        # `water_level` pulls the total towards the need, and this shift turns that into the current total.
        shift = (need[vehicle] - total(current)) / own_give
        target = current - step * load(slope, day) - shift
        _, shifted = water_level(target, limit, need[vehicle], own_give, 0.0, largest(target - current))
        store(out, day, minimum(maximum(shifted, 0.0), limit))
