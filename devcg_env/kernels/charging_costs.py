"""Values, gradients and the projection of `problems.ev_charging`."""

from devcg_env.arrays import Array
from devcg_env.kernels.blocks import Block, filled, load, maximum, minimum, store, total
from devcg_env.kernels.charging_schedule import FREE, water_level
from devcg_env.kernels.jit import kernel, routine


@routine
def _feeder_load(x: Array, first: int, fleet: int, demand: Array) -> Block:
    feeder = load(demand, 0)
    for vehicle in range(fleet):
        feeder += load(x, first + vehicle)
    return feeder


@kernel
def values(
    alpha: Array,
    scale: Array,
    tilt: Array,
    x: Array,
    need: Array,
    demand: Array,
    wear: float,
    congestion: float,
    fixed_cost: float,
    out: Array,
) -> None:
    fleet, copies = len(need), x.shape[1]
    for row in range(len(scale)):
        for agent in range(fleet):
            first = (row * copies + min(agent, copies - 1)) * fleet
            feeder, own = _feeder_load(x, first, fleet, demand), load(x, first + agent)
            tilted = filled(0.0)
            for vehicle in range(fleet):
                tilted += load(tilt, (row * fleet + agent) * fleet + vehicle) * load(x, first + vehicle)
            cost = wear * total(own * own) + alpha[row, agent, 0] * (total(own) - need[agent]) ** 2
            cost += congestion * total(feeder * feeder) + fixed_cost
            out[row, agent] = scale[row, agent] * cost + total(tilted)


@kernel
def gradients(
    alpha: Array,
    scale: Array,
    tilt: Array,
    x: Array,
    need: Array,
    demand: Array,
    wear: float,
    congestion: float,
    out: Array,
) -> None:
    fleet, points = len(need), x.shape[2]
    for row in range(len(scale)):
        for agent in range(fleet):
            holder, twice = row * fleet + agent, 2 * scale[row, agent]
            for point in range(points):
                first = (holder * points + point) * fleet
                price = (twice * congestion) * _feeder_load(x, first, fleet, demand)
                for vehicle in range(fleet):
                    store(out, first + vehicle, price + load(tilt, holder * fleet + vehicle))
                own = load(x, first + agent)
                private = twice * (wear * own + alpha[row, agent, 0] * (total(own) - need[agent]))
                store(out, first + agent, load(out, first + agent) + private)


@kernel
def project(days: Array, limits: Array, need: Array) -> None:
    """In place, on `[decision * vehicle, hour]`."""
    for day in range(len(days)):
        vehicle = day % len(need)
        target, limit = load(days, day), load(limits, vehicle)
        nearest = minimum(maximum(target, 0.0), limit)
        if total(nearest) > need[vehicle]:
            nearest = minimum(
                maximum(water_level(target, limit, need[vehicle], FREE, 0.0, 0.0)[1], 0.0), limit
            )
        store(days, day, nearest)
