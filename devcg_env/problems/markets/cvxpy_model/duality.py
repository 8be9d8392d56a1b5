"""Judging a solver's answer by weak duality, whatever the solver says of it.

For multipliers y in the dual cones, the Lagrangian

    L(z) = z . P z / 2 + q . z + r + y . (A z - b)

lies below the objective at every feasible point, and its tangent plane lies below L. The least of that
plane on the box is a floor under the optimum. An answer is accepted if it is feasible and its cost, both
by the model's own formulas, is as low as that floor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from devcg_env.core import Array
from devcg_env.problems.markets.cvxpy_model.cones import in_dual_cones
from devcg_env.problems.markets.cvxpy_model.conic import Data
from devcg_env.problems.markets.cvxpy_model.program import Answer, Program, Task

# The widest duality gaps that are accepted, as shares of the money at stake.
CENTRAL_GAP, STEP_GAP = 1e-7, 1e-6
# An answer is compared with all points that are up to so many times its size away.
REACH_FACTOR = 10.0
# Solvers miss constraints by rounding, so the cost of missing them by this share is at stake too.
_MISSED_SHARE = 1e-4
_SUM_ROUNDING = 4 * np.finfo(float).eps


class Scale(NamedTuple):
    """How large a problem's answers usually are. Its box does not tell, as a bound may never bind."""

    reach: float  # of a variable
    stake: float  # of the objective, without its constant


class Standard(NamedTuple):
    """What an answer must meet."""

    scale: Scale
    gap: float = STEP_GAP
    # From some rows' indices and their `x[row, own]` to the objective, which is infinite where x is not
    # feasible. Without it, only the multipliers of an answer can be relied on.
    objective: Callable[[Array, Array], Array] | None = None


def floor(program: Program, task: Task, answer: Answer, units: Array | None = None) -> Array:
    """`[row]`: the least of the tangent plane on the task's box, less its own rounding.

    Along an auxiliary variable an accepted answer's plane is flat but for the solver's residual. That is
    charged over the variable's size in the answer plus its size in the box, `program.units(task)`.
    """
    data, z, duals, own = task.data, answer.z, answer.duals, program.own
    spread = np.abs(z) + (program.units(task) if units is None else units)
    lower = np.concatenate([task.lower, (z - spread)[:, own:]], 1)
    upper = np.concatenate([task.upper, (z + spread)[:, own:]], 1)

    slope = program.slope(data, z, duals)
    slope_error = _SUM_ROUNDING * program.slope(Data._make(map(np.abs, data)), np.abs(z), np.abs(duals))
    at_lower, at_upper = (slope * side - slope_error * np.abs(side) for side in (lower, upper))
    at_zero = [data.r, -program.quadratic_form(data, z)[:, None] / 2, -data.b * duals]
    terms = np.concatenate([*at_zero, np.minimum(at_lower, at_upper)], 1)
    return terms.sum(1) - _SUM_ROUNDING * np.abs(terms).sum(1)


def neighbourhood(task: Task, x: Array, reach: float) -> Task:
    """The task with its box cut down to the points near `x[row, own]`."""
    size = np.abs(x).max(1, keepdims=True, initial=0.0)
    return task.around(x, np.maximum(REACH_FACTOR * size, reach))


def at_stake(program: Program, data: Data, z: Array, units: Array) -> Array:
    """`[row]`: the size of the objective's terms at z. Its constant moves nothing, and does not count."""
    linear = np.abs(data.q) * (np.abs(z) + _MISSED_SHARE * units)
    return linear.sum(1) + np.abs(program.quadratic_form(data, z))


def meets(standard: Standard, program: Program, task: Task, answer: Answer, rows: Array) -> Array:
    """`[row]`: whether each answer is feasible, and optimal in its neighbourhood.

    In a convex problem that makes it optimal everywhere. `rows` are the indices for `standard.objective`.
    """
    is_good: Array = np.all(np.isfinite(answer.z), axis=1) & np.all(np.isfinite(answer.duals), axis=1)
    if not is_good.all():
        kept = np.flatnonzero(is_good)
        if len(kept):
            is_good[kept] = meets(standard, program, task.take(kept), answer.take(kept), rows[kept])
        return is_good

    data, z, x = task.data, answer.z, answer.z[:, : program.own]
    nearby = neighbourhood(task, x, standard.scale.reach)
    units = program.units(nearby)
    least = floor(program, nearby, answer, units)
    stake = np.maximum(at_stake(program, data, z, units), standard.scale.stake)
    tolerance = standard.gap * stake + 16 * _SUM_ROUNDING * np.abs(data.r[:, 0])

    compiled = program.quadratic_form(data, z) / 2 + (data.q * z).sum(1) + data.r[:, 0]
    is_good = np.isfinite(tolerance) & (np.abs(compiled - least) <= tolerance)
    if standard.objective is not None:
        is_good &= np.abs(standard.objective(rows, x) - least) <= tolerance
    return is_good & in_dual_cones(program.cones, answer.duals)
