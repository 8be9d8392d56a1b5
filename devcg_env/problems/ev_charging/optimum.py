"""The central solve, and one agent's proximal step: Newton's method on the 24 hourly prices.

At a given price each vehicle answers alone, so the work grows with the fleet and not its square.
The price is right when it equals the marginal congestion cost of the answers. A vehicle whose owner
is absent has no curvature of its own; it gets a floor that shrinks until it no longer matters.
"""

from typing import NamedTuple

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.blocks import WIDTH, greater, largest, load, maximum, minimum, store, total
from devcg_env.core.jit import kernel, routine
from devcg_env.core.reports import Functions
from devcg_env.core.threads import DONE, STOP
from devcg_env.problems.ev_charging.costs import Feeder
from devcg_env.problems.ev_charging.water_filling import COARSE, FREE, water_level

_FLOORS = (1e-2, 1e-4, 1e-6, 1e-8)
_EPSILON = float(np.finfo(float).eps)
# Columns of `terms`, which has one row per vehicle.
_CURVATURE, _GIVE_UNDER, _GIVE_OVER, _LEVEL, _NEED = range(5)
# Blocks of `work`.
_PRICE, _STEP, _RESIDUAL, _DEMAND = range(4)


class _Row(NamedTuple):
    """One row's data and answer, with room to work."""

    tilt: Array
    limits: Array
    x: Array
    inside: Array  # per vehicle, a bit per hour
    matrix: Array


@routine
def _answer(length: float, slope: float, work: Array, terms: Array, row: _Row) -> float:
    """Store the answers to `price + length * step`. Returns the dual's derivative along the step."""
    tilt, limits, x, inside, _ = row
    price = load(work, _PRICE) + length * load(work, _STEP)
    residual = price * (1 / slope) - load(work, _DEMAND)
    for vehicle in range(len(terms)):
        target = (price + load(tilt, vehicle)) * (-1 / terms[vehicle, _CURVATURE])
        limit, under, over = load(limits, vehicle), terms[vehicle, _GIVE_UNDER], terms[vehicle, _GIVE_OVER]
        terms[vehicle, _LEVEL], shifted = water_level(
            target, limit, terms[vehicle, _NEED], under, over, terms[vehicle, _LEVEL]
        )
        inside[vehicle] = greater(shifted, 0.0) ^ greater(shifted, limit)
        schedule = minimum(maximum(shifted, 0.0), limit)
        store(x, vehicle, schedule)
        residual -= schedule
    store(work, _RESIDUAL, residual)
    return total(residual * load(work, _STEP))


@routine
def _newton_step(slope: float, work: Array, terms: Array, inside: Array, matrix: Array) -> None:
    for hour in range(WIDTH):
        store(matrix, hour, 0.0)
        matrix[hour, hour] = 1 / slope
    for vehicle in range(len(terms)):
        count = 0
        for hour in range(WIDTH):
            work[_STEP, hour] = (inside[vehicle] >> hour) & 1
            count += (inside[vehicle] >> hour) & 1
        give = terms[vehicle, _GIVE_OVER if terms[vehicle, _LEVEL] > 0 else _GIVE_UNDER]
        response = 1 / terms[vehicle, _CURVATURE]
        for hour in range(WIDTH):
            if work[_STEP, hour]:
                matrix[hour, hour] += response
                store(matrix, hour, load(matrix, hour) - (response / (count + give)) * load(work, _STEP))
    # Gaussian elimination needs no pivoting here: the matrix is positive definite.
    store(work, _STEP, -1.0 * load(work, _RESIDUAL))
    for hour in range(WIDTH):
        for later in range(hour + 1, WIDTH):
            factor = matrix[later, hour] / matrix[hour, hour]
            store(matrix, later, load(matrix, later) - factor * load(matrix, hour))
            work[_STEP, later] -= factor * work[_STEP, hour]
    for hour in range(WIDTH - 1, -1, -1):
        for later in range(hour + 1, WIDTH):
            work[_STEP, hour] -= matrix[hour, later] * work[_STEP, later]
        work[_STEP, hour] /= matrix[hour, hour]


@routine
def _steepest(work: Array, tilt: Array, vehicle: int) -> float:
    price, tilted = load(work, _PRICE), load(tilt, vehicle)
    return largest(maximum(price, -1.0 * price) + maximum(tilted, -1.0 * tilted))


@routine
def _is_settled(slope: float, work: Array, terms: Array, tilt: Array, inside: Array) -> bool:
    """Whether the residual is down to what rounding the price would leave."""
    price, residual, demand = load(work, _PRICE), load(work, _RESIDUAL), load(work, _DEMAND)
    noise = np.sqrt(total(price * price)) / slope + np.sqrt(total(demand * demand))
    for vehicle in range(len(terms)):
        target = _steepest(work, tilt, vehicle) / terms[vehicle, _CURVATURE]
        if inside[vehicle] & (inside[vehicle] - 1):
            noise += target
        elif inside[vehicle]:  # One hour takes what the need leaves, as exactly as the water level is found.
            noise += min(target, COARSE * terms[vehicle, _NEED])
    return total(residual * residual) <= (16 * _EPSILON * noise) ** 2


@routine
def _settle_price(slope: float, work: Array, terms: Array, row: _Row) -> None:
    _answer(0.0, slope, work, terms, row)
    for _ in range(300):
        if _is_settled(slope, work, terms, row.tilt, row.inside):
            return
        _newton_step(slope, work, terms, row.inside, row.matrix)
        price, step = load(work, _PRICE), load(work, _STEP)
        descent = total(load(work, _RESIDUAL) * step)
        if not descent < 0:
            return
        short, long, length = 0.0, 1.0, 1.0
        for _ in range(60):
            derivative = _answer(length, slope, work, terms, row)
            if derivative > -1e-6 * descent:
                long = length
            elif derivative < 0.5 * descent and length < 1:
                short = length
            else:
                break
            length = (short + long) / 2
        store(work, _PRICE, price + length * step)
        if total(step * step) <= 1e-28 * total(price * price):
            return


@kernel
def minimise(
    start: int, stop: int, pulse: Array, functions: Functions, feeder: Feeder, over_box: bool,
    x: Array, gaps: Array,
) -> None:  # fmt: skip
    """Write each row's minimiser and its duality gap. The tilt is `[row, n]`, summed over agents."""
    alpha, scale, tilt = functions.types, functions.scale, functions.tilt
    limits, need, demand, wear, congestion, _ = feeder
    fleet = len(need)
    work, matrix = np.zeros((4, WIDTH)), np.zeros((WIDTH, WIDTH))
    terms, inside = np.zeros((fleet, 5)), np.zeros(fleet, np.int64)
    store(work, _DEMAND, load(demand, 0))
    for row in range(start, stop):
        pulse[DONE] = row - start
        if pulse[STOP]:
            return
        weight = 0.0
        for vehicle in range(fleet):
            weight += scale[row, vehicle]
            terms[vehicle, _CURVATURE] = terms[vehicle, _LEVEL] = 0.0
            terms[vehicle, _NEED] = need[vehicle]
        slope = 2 * weight * max(congestion, 1e-15 * wear)
        store(work, _PRICE, slope * load(demand, 0))
        store(work, _STEP, 0.0)
        for floor in _FLOORS:
            for vehicle in range(fleet):
                curvature = max(
                    2 * wear * scale[row, vehicle], floor * slope, 1e-11 * _steepest(work, tilt[row], vehicle)
                )
                if scale[row, vehicle] > 0 and floor == _FLOORS[-1]:
                    curvature = 2 * wear * scale[row, vehicle]
                give = min(curvature / (2 * alpha[row, vehicle, 0] * scale[row, vehicle]), FREE)
                terms[vehicle, _LEVEL] *= terms[vehicle, _CURVATURE] / curvature
                terms[vehicle, _CURVATURE], terms[vehicle, _GIVE_UNDER] = curvature, give
                terms[vehicle, _GIVE_OVER] = give if over_box else 0.0
            _settle_price(slope, work, terms, _Row(tilt[row], limits, x[row], inside, matrix))
        gaps[row] = slope / 2 * total(load(work, _RESIDUAL) * load(work, _RESIDUAL))


@kernel
def prox(
    start: int, stop: int, pulse: Array, functions: Functions, feeder: Feeder, weights: Array, x: Array
) -> None:
    """Take each `x[row, agent]` from a guess to the least of its function plus `weight / 2 * |x|^2`.

    `start` and `stop` count the agents of all rows.
    """
    limits, need, demand, wear, congestion, _ = feeder
    fleet = len(need)
    work, matrix = np.zeros((4, WIDTH)), np.zeros((WIDTH, WIDTH))
    terms, inside = np.zeros((fleet, 5)), np.zeros(fleet, np.int64)
    store(work, _DEMAND, load(demand, 0))
    for holder in range(start, stop):
        pulse[DONE] = holder - start
        if pulse[STOP]:
            return
        row, own = divmod(holder, fleet)
        scale, weight = functions.scale[row, own], weights[row, own]
        slope, drawn = max(2 * scale * congestion, 1e-20 * weight), load(demand, 0)
        for vehicle in range(fleet):
            drawn += load(x[row, own], vehicle)
            terms[vehicle, _LEVEL], terms[vehicle, _NEED] = 0.0, need[vehicle]
        store(work, _PRICE, slope * drawn)
        store(work, _STEP, 0.0)
        answer = _Row(functions.tilt[row, own], limits, x[row, own], inside, matrix)
        for floor in (*_FLOORS, 0.0):
            if 0 < floor * slope <= weight:
                continue
            for vehicle in range(fleet):
                terms[vehicle, _CURVATURE], terms[vehicle, _GIVE_UNDER] = max(weight, floor * slope), FREE
            terms[own, _CURVATURE] += 2 * wear * scale
            pull = 2 * functions.types[row, own, 0] * scale
            terms[own, _GIVE_UNDER] = min(terms[own, _CURVATURE] / pull, FREE)
            _settle_price(slope, work, terms, answer)
