"""Solving a program for many rows of data.

A separable QP has a closed form, any other small QP or LP goes to DAQP, and the rest to Clarabel. Each of
their answers is judged by `duality.meets`, and a refused one is tried again another way.
No row starts from another's answer, so none depends on its batch.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import clarabel
import daqp
import numpy as np
from scipy import sparse

from devcg_env.core import TOO_EXTREME, Array, InputError
from devcg_env.problems.markets.cvxpy_model.conic import NO_LIMIT, Data
from devcg_env.problems.markets.cvxpy_model.duality import (
    CENTRAL_GAP,
    REACH_FACTOR,
    Scale,
    Standard,
    floor,
    meets,
)
from devcg_env.problems.markets.cvxpy_model.program import Answer, Program, Task, power_of_two

_DAQP_EQUALITY = 5
_MAGNIFICATION = 2.0**14
_TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
_CLARABEL_SETTINGS: list[dict[str, Any]] = [
    _TIGHT,
    _TIGHT | {"max_step_fraction": 0.8, "static_regularization_constant": 1e-12},
    _TIGHT | {"max_step_fraction": 0.9, "equilibrate_enable": False},
    {"max_step_fraction": 0.5},
]

# It writes into the answer that it is given.
_Solver = Callable[[Program, Task, Answer], None]


def solve(program: Program, task: Task, standard: Standard, what: str) -> Answer:
    """An answer that meets the standard in every row, or an `InputError` that names `what` was solved."""
    answer, is_solved = try_to_solve(program, task, standard)
    if not is_solved.all():
        raise InputError(
            f"No solver reached the tolerance for {what}; Clarabel ended with "
            f"{answer.status[is_solved.argmin()]}. Rescale the model, or lower `penalty`. If agents lie, a "
            f"`capacity` may leave one no finite cost, or {TOO_EXTREME}"
        )
    return answer


def try_to_solve(program: Program, task: Task, standard: Standard) -> tuple[Answer, Array]:
    """The answer, and `[row]`: whether it meets the standard."""
    count = len(task.lower)
    if program.is_separable:
        answer = _attempt(program, _in_closed_form, task)
        return answer, np.all(np.isfinite(answer.z), axis=1)
    answer, is_solved = _blank(program, count), np.zeros(count, bool)
    for solver in _solvers(program, standard.scale.reach):
        rows = np.flatnonzero(~is_solved)
        if not len(rows):
            break
        unsolved = task.take(rows) if len(rows) < count else task
        with np.errstate(all="ignore"):
            tried = _attempt(program, solver, unsolved)
            is_solved[rows] = meets(standard, program, unsolved, tried, rows)
        for whole, part in zip(answer, tried, strict=True):
            whole[rows] = part
    return answer, is_solved


def proven_floor(program: Program, task: Task, answer: Answer, scale: Scale) -> Array:
    """`[row]`: a number that the objective never falls below on the whole box, from an accepted answer.

    A solver's residual tilts the answer's plane, which costs much on a wide box. There the box is covered
    by a part around the answer and, for each far side, the slab beyond that part. Each slab is solved for
    a floor of its own, which is usually far higher, and the least of all these floors holds everywhere.
    """
    x = answer.z[:, : program.own]
    radius = np.maximum(np.abs(x).max(1, keepdims=True, initial=0.0), scale.reach / REACH_FACTOR)
    near = task.around(x, radius)
    floors, near_floors = floor(program, task, answer), floor(program, near, answer)
    for row in np.flatnonzero(near_floors - floors > CENTRAL_GAP * scale.stake):
        slabs = _slabs(task, near, int(row))
        wider = scale._replace(reach=REACH_FACTOR * float(radius[row, 0]))
        beyond, is_solved = try_to_solve(program, slabs, Standard(wider))
        if is_solved.all():
            covered = floor(program, slabs, beyond).min(initial=near_floors[row])
            floors[row] = max(floors[row], covered)
    return floors


def _slabs(task: Task, near: Task, row: int) -> Task:
    """Boxes that, with that of `near`, cover the task's box in one row. Each is a row of the result."""
    (above,) = np.nonzero(near.upper[row] < task.upper[row])
    (below,) = np.nonzero(near.lower[row] > task.lower[row])
    slabs = task.take(np.full(len(above) + len(below), row))
    slabs.lower[np.arange(len(above)), above] = near.upper[row, above]
    slabs.upper[len(above) + np.arange(len(below)), below] = near.lower[row, below]
    return slabs


def _solvers(program: Program, reach: float) -> Iterator[_Solver]:
    """In the order in which they are tried."""
    if program.is_small_qp:
        yield _by_daqp
    for settings in _CLARABEL_SETTINGS:
        plain = partial(by_clarabel, **settings)
        in_units = partial(_in_box_units, plain)
        yield partial(_within_reach, in_units, reach)
        yield partial(_within_reach, in_units, 100 * reach)
        yield in_units
        yield plain
        yield partial(_within_reach, partial(_in_box_units, partial(_magnified, plain)), reach)


def _attempt(program: Program, solver: _Solver, task: Task) -> Answer:
    """Solvers see an objective of order 1, since some of their tolerances are absolute."""
    coefficients = np.concatenate([task.data.P, task.data.q], 1)
    size = power_of_two(np.abs(coefficients).max(1, initial=0.0))
    answer = _blank(program, len(size))
    if program.size:
        solver(program, task._replace(data=task.data.scaled(1 / size)), answer)
    answer.z[:, : program.own] = answer.z[:, : program.own].clip(task.lower, task.upper)
    return answer._replace(duals=answer.duals * size[:, None])


def _blank(program: Program, count: int) -> Answer:
    return Answer(
        np.zeros((count, program.size)), np.zeros((count, program.rows)), np.full(count, "", object)
    )


def _within_reach(solver: _Solver, reach: float, program: Program, task: Task, answer: Answer) -> None:
    """Far bounds cost Clarabel digits, so they are drawn in. An answer that they cut off is refused."""
    nearest_zero = np.zeros(task.lower.shape).clip(task.lower, task.upper)
    solver(program, task.around(nearest_zero, reach), answer)


def _in_box_units(solver: _Solver, program: Program, task: Task, answer: Answer) -> None:
    """Clarabel's own scaling reaches a factor of 1e4, which is too little for bits or watts."""
    data, units = task.data, program.units(task)
    row_factors = np.where(program.is_linear, 1 / power_of_two(program.row_sizes(data, units)), 1.0)
    rescaled = Data(
        P=data.P * units[:, program.p_row] * units[:, program.p_column],
        q=data.q * units,
        r=data.r,
        A=data.A * row_factors[:, program.a_row] * units[:, program.a_column],
        b=data.b * row_factors,
    )
    own_units = units[:, : program.own]
    found = _attempt(program, solver, Task(rescaled, task.lower / own_units, task.upper / own_units))
    answer.z[:] = found.z * units
    answer.duals[:] = found.duals * row_factors
    answer.status[:] = found.status


def _magnified(solver: _Solver, program: Program, task: Task, answer: Answer) -> None:
    """Beside a huge penalty of order 1, the costs that decide the answer sink below absolute tolerances."""
    factor = np.full(len(task.lower), _MAGNIFICATION)
    solver(program, task._replace(data=task.data.scaled(factor)), answer)
    answer.duals[:] /= _MAGNIFICATION


def _in_closed_form(program: Program, task: Task, answer: Answer) -> None:
    """Without curvature the quotient is huge, and `_attempt` clips it to the right side of the box."""
    answer.z[:] = -task.data.q / np.maximum(task.data.P, 1e-200)


def _by_daqp(program: Program, task: Task, answer: Answer) -> None:
    data, own, is_equality = task.data, program.own, program.is_equality
    sense = np.concatenate([np.zeros(own), _DAQP_EQUALITY * is_equality]).astype(np.intc)
    upper = np.concatenate([np.minimum(task.upper, NO_LIMIT), data.b], 1)
    lower = np.concatenate([np.maximum(task.lower, -NO_LIMIT), np.where(is_equality, data.b, -NO_LIMIT)], 1)
    # DAQP ignores strides, so a row of a column-major array would be read as other numbers.
    slopes, upper, lower = (np.ascontiguousarray(each) for each in (data.q, upper, lower))
    curvature, matrix = np.zeros((program.size, program.size)), np.zeros((program.rows, program.size))
    in_curvature = program.p_row * program.size + program.p_column
    in_matrix = program.a_row * program.size + program.a_column
    for row, slope in enumerate(slopes):
        curvature.put(in_curvature, data.P[row])
        matrix.put(in_matrix, data.A[row])
        limits = (upper[row], lower[row], sense.copy())
        z, _, flag, info = daqp.solve(curvature, slope, matrix, *limits, primal_tol=1e-10)
        answer.z[row] = z if flag > 0 else np.nan
        answer.duals[row] = info["lam"][own:]
    np.maximum(answer.duals, np.where(is_equality, -np.inf, 0.0), out=answer.duals)


def by_clarabel(program: Program, task: Task, answer: Answer, **changes: Any) -> None:
    """`changes` are to Clarabel's settings. It has no box, so each finite side becomes a constraint."""
    settings, data = clarabel.DefaultSettings(), task.data
    for key, value in {"verbose": False, "max_threads": 1, **changes}.items():
        setattr(settings, key, value)
    limits = np.concatenate([task.upper, -task.lower], 1)
    (sides,) = np.nonzero(np.isfinite(limits[0]))  # the same in every row
    signs = np.where(sides < program.own, 1.0, -1.0)
    cones = [getattr(clarabel, cone.name)(*cone.arguments) for cone in program.cones]
    cones.append(clarabel.NonnegativeConeT(len(sides)))

    a_row = np.concatenate([program.a_row, program.rows + np.arange(len(sides))])
    a_column = np.concatenate([program.a_column, sides % max(program.own, 1)])
    by_column = np.lexsort((a_row, a_column))
    matrix = _pattern(program, a_row[by_column], a_column[by_column], program.rows + len(sides))
    in_triangle = program.p_row <= program.p_column
    curvature = _pattern(program, program.p_row[in_triangle], program.p_column[in_triangle], program.size)
    for row in range(len(limits)):
        curvature.data[:] = data.P[row, in_triangle]
        matrix.data[:] = np.concatenate([data.A[row], signs])[by_column]
        right = np.concatenate([data.b[row], limits[row, sides]])
        solution = clarabel.DefaultSolver(curvature, data.q[row], matrix, right, cones, settings).solve()
        answer.status[row] = str(solution.status)
        answer.z[row] = np.nan if "Infeasible" in answer.status[row] else solution.x
        answer.duals[row] = solution.z[: program.rows]


def _pattern(program: Program, rows: Array, columns: Array, height: int) -> Any:
    """A sparse matrix with entries at these places, which are sorted by column."""
    starts = np.searchsorted(columns, np.arange(program.size + 1))
    return sparse.csc_matrix((np.ones(len(rows)), rows, starts), (height, program.size))
