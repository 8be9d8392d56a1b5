"""Values, gradients and the projection."""

from typing import NamedTuple

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import Block, filled, load, maximum, minimum, store, total
from devcg_env.core.jit import kernel, routine
from devcg_env.core.reports import Functions
from devcg_env.problems.ev_charging.water_filling import FREE, water_level


class Feeder(NamedTuple):
    """All that is public."""

    limits: Array  # [vehicle, hour]
    need: Array
    demand: Array
    wear: float
    congestion: float
    fixed_cost: float


@routine
def _drawn(x: Array, first: int, feeder: Feeder) -> Block:
    drawn = load(feeder.demand, 0)
    for vehicle in range(len(feeder.need)):
        drawn += load(x, first + vehicle)
    return drawn


@kernel
def values(functions: Functions, x: Array, feeder: Feeder, out: Array) -> None:
    need, fleet, copies = feeder.need, len(feeder.need), x.shape[1]
    for row in range(len(out)):
        for agent in range(fleet):
            first = (row * copies + min(agent, copies - 1)) * fleet
            drawn, own, tilted = _drawn(x, first, feeder), load(x, first + agent), filled(0.0)
            for vehicle in range(fleet):
                tilted += load(functions.tilt, (row * fleet + agent) * fleet + vehicle) * load(
                    x, first + vehicle
                )
            cost = (
                feeder.wear * total(own * own)
                + functions.types[row, agent, 0] * (total(own) - need[agent]) ** 2
            )
            cost += feeder.congestion * total(drawn * drawn) + feeder.fixed_cost
            out[row, agent] = functions.scale[row, agent] * cost + total(tilted)


@kernel
def gradients(functions: Functions, x: Array, feeder: Feeder, out: Array) -> None:
    fleet, points = len(feeder.need), x.shape[2]
    for row in range(len(out)):
        for agent in range(fleet):
            holder, twice = row * fleet + agent, 2 * functions.scale[row, agent]
            for point in range(points):
                first = (holder * points + point) * fleet
                price = (twice * feeder.congestion) * _drawn(x, first, feeder)
                for vehicle in range(fleet):
                    store(out, first + vehicle, price + load(functions.tilt, holder * fleet + vehicle))
                own = load(x, first + agent)
                private = feeder.wear * own + functions.types[row, agent, 0] * (
                    total(own) - feeder.need[agent]
                )
                store(out, first + agent, load(out, first + agent) + twice * private)


@kernel
def project(days: Array, feeder: Feeder) -> None:
    """In place, on `[decision * vehicle, hour]`."""
    for day in range(len(days)):
        vehicle = day % len(feeder.need)
        shifted, limit, need = load(days, day), load(feeder.limits, vehicle), feeder.need[vehicle]
        if total(minimum(maximum(shifted, 0.0), limit)) > need:
            shifted = water_level(shifted, limit, need, FREE, 0.0, 0.0)[1]
        store(days, day, minimum(maximum(shifted, 0.0), limit))
