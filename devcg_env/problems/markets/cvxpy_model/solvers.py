"""Solving a program for many rows of data.

A separable QP has a closed form, any other small QP or LP goes to DAQP, and the rest to Clarabel. The caller
judges each answer, whatever the solver says of it, and a refused one is tried again another way.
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
from devcg_env.problems.markets.cvxpy_model.program import Answer, Program, Task, power_of_two

_EQUALITY = 5
_TIGHT = {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-12, "tol_feas": 1e-12}
_CLARABEL_SETTINGS: list[dict[str, Any]] = [
    _TIGHT,
    _TIGHT | {"max_step_fraction": 0.8, "static_regularization_constant": 1e-12},
    _TIGHT | {"max_step_fraction": 0.9, "equilibrate_enable": False},
    {"max_step_fraction": 0.5},
]

_Solver = Callable[[Program, Task, Answer], None]


def has_ended_well(answer: Answer) -> Array:
    return np.isin(answer.status, ("", "Solved", "AlmostSolved"))


def solve(program: Program, task: Task, is_good: Callable[[Array, Task, Answer], Array], what: str) -> Answer:
    """`is_good(rows, their task, their answer)` says which to accept."""
    count = len(task.lower)
    rows, answer = np.arange(count), _blank(program, count)
    for solver in _attempts(program):
        part = task.take(rows) if len(rows) < count else task
        tried = attempt(program, solver, part)
        for whole, piece in zip(answer, tried, strict=True):
            whole[rows] = piece
        with np.errstate(all="ignore"):
            rows = rows[~(np.isfinite(tried.z).all(1) & is_good(rows, part, tried))]
        if not len(rows):
            return answer
    raise InputError(
        f"No solver reached the tolerance for {what}; Clarabel ended with {answer.status[rows[0]]}. "
        f"Rescale the model, or lower `penalty`. If agents lie, a `capacity` may leave one no finite cost, "
        f"or {TOO_EXTREME}"
    )


def attempt(program: Program, solver: _Solver, task: Task) -> Answer:
    """Solvers see an objective of order 1, since some of their tolerances are absolute."""
    size = power_of_two(np.abs(np.concatenate(task.data[:2], 1)).max(1, initial=0.0))
    answer = _blank(program, len(size))
    if program.size:
        solver(program, task._replace(data=task.data.scaled(1 / size)), answer)
    answer.z[:, : program.own] = answer.z[:, : program.own].clip(task.lower, task.upper)
    return answer._replace(duals=answer.duals * size[:, None])


def _blank(program: Program, count: int) -> Answer:
    return Answer(
        np.zeros((count, program.size)), np.zeros((count, program.rows)), np.full(count, "", object)
    )


def _attempts(program: Program) -> Iterator[_Solver]:
    if program.is_separable:
        yield _in_closed_form
    elif program.is_small_qp:
        yield _by_daqp
    for settings in _CLARABEL_SETTINGS:
        yield partial(_in_box_units, partial(by_clarabel, **settings))
        yield partial(by_clarabel, **settings)


def _in_box_units(solver: _Solver, program: Program, task: Task, answer: Answer) -> None:
    """Clarabel's own scaling reaches a factor of 1e4, which is too little for bits or watts."""
    data, own, units = task.data, program.own, program.units(task)
    rows = np.where(program.is_linear, 1 / power_of_two(program.row_sizes(data, units)), 1.0)
    matrix = data.A * rows[:, program.a_row]
    bend = data.P * units[:, program.p_row] * units[:, program.p_column]
    data = Data(bend, data.q * units, data.r, matrix * units[:, program.a_column], data.b * rows)
    inner = attempt(program, solver, Task(data, task.lower / units[:, :own], task.upper / units[:, :own]))
    answer.z[:], answer.duals[:], answer.status[:] = inner.z * units, inner.duals * rows, inner.status


def _in_closed_form(program: Program, task: Task, answer: Answer) -> None:
    answer.z[:] = -task.data.q / np.maximum(task.data.P, 1e-200)


def _by_daqp(program: Program, task: Task, answer: Answer) -> None:
    data, own, is_equality = task.data, program.own, program.is_equality
    sense = np.concatenate([np.zeros(own), _EQUALITY * is_equality]).astype(np.intc)
    upper = np.concatenate([np.minimum(task.upper, NO_LIMIT), data.b], 1)
    lower = np.concatenate([np.maximum(task.lower, -NO_LIMIT), np.where(is_equality, data.b, -NO_LIMIT)], 1)
    curvature, matrix = np.zeros((program.size, program.size)), np.zeros((program.rows, program.size))
    in_p, in_a = (
        program.p_row * program.size + program.p_column,
        program.a_row * program.size + program.a_column,
    )
    for row, slope in enumerate(np.ascontiguousarray(data.q)):
        curvature.put(in_p, data.P[row])
        matrix.put(in_a, data.A[row])
        limits = (upper[row], lower[row], sense.copy())
        z, _, flag, info = daqp.solve(curvature, slope, matrix, *limits, primal_tol=1e-10)
        answer.z[row], answer.duals[row] = z if flag > 0 else np.nan, info["lam"][own:]
    np.maximum(answer.duals, np.where(is_equality, -np.inf, 0.0), out=answer.duals)


def by_clarabel(program: Program, task: Task, answer: Answer, **changes: Any) -> None:
    settings, data = clarabel.DefaultSettings(), task.data
    for key, value in {"verbose": False, "max_threads": 1, **changes}.items():
        setattr(settings, key, value)
    # Which sides of the box are finite is the same in every row.
    limits = np.concatenate([task.upper, -task.lower], 1)
    (sides,) = np.nonzero(np.isfinite(limits[0]))
    cones = [getattr(clarabel, name)(*arguments) for name, *arguments in program.cones]
    cones.append(clarabel.NonnegativeConeT(len(sides)))
    row = np.concatenate([program.a_row, program.rows + np.arange(len(sides))])
    column = np.concatenate([program.a_column, sides % max(program.own, 1)])
    order, upper = np.lexsort((row, column)), program.p_row <= program.p_column
    matrix = _pattern(program, row[order], column[order], program.rows + len(sides))
    curvature = _pattern(program, program.p_row[upper], program.p_column[upper], program.size)
    signs = np.where(sides < program.own, 1.0, -1.0)
    for k in range(len(limits)):
        curvature.data[:], matrix.data[:] = data.P[k, upper], np.concatenate([data.A[k], signs])[order]
        right = np.concatenate([data.b[k], limits[k, sides]])
        solution = clarabel.DefaultSolver(curvature, data.q[k], matrix, right, cones, settings).solve()
        answer.status[k] = str(solution.status)
        answer.z[k] = np.nan if "Infeasible" in answer.status[k] else solution.x
        answer.duals[k] = solution.z[: program.rows]


def _pattern(program: Program, rows: Array, columns: Array, height: int) -> Any:
    starts = np.searchsorted(columns, np.arange(program.size + 1))
    return sparse.csc_matrix((np.ones(len(rows)), rows, starts), (height, program.size))
