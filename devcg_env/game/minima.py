"""The minima that bounds rest on. Each passes one check that does not use the routine which found it.

A problem answers with a point and a floor. The check tries to get under that floor, from the point, with
nothing but the problem's definition: its functions, their gradients and its feasible set. The functions
are convex, so wherever the point is not the minimum, a short step down from it shows that.

With prices, the floor claims more: it is their dual value. So each agent, and the operator, may then
take its own best step, at those prices.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np

from devcg_env.core import RELATIVE_ROUNDING, Array, ConvergenceWarning, Functions, Minimum, Problem

# Lengths of the steps against the gradient, in shares of the box's longest side.
_DOWNHILL_STEPS = 8.0 ** -np.arange(-1, 13)
# At a kink one subgradient may point nowhere useful. So steps also go these shares of the way to far points.
_CHORD_SHARES = 100.0 ** -np.arange(4)
_RANDOM_FAR_POINTS = 4
_MOST_NUMBERS_AT_ONCE = 1_000_000


class WrongMinimumError(ArithmeticError):
    """A cost was reached that lies clearly under what a solver called the least."""


@contextmanager
def warning_of_wrong_minima(problem: Problem) -> Iterator[None]:
    """Leave the block with a warning if a minimum in it turns out to be wrong."""
    try:
        yield
    except WrongMinimumError:
        is_built_in = isinstance(problem.to_scenario(), dict)
        cause = (
            "That is a fault of our solver, not of your scenario: please report it."
            if is_built_in
            else "Is every cost convex? Run `devcg check`."
        )
        message = "A solver's least cost lies above a cost that was reached, so no bound can rest on it."
        warnings.warn(f"{message} {cause}", ConvergenceWarning, stacklevel=4)


def least_social_cost(problem: Problem, functions: Functions, over_box: bool = False) -> Array:
    """`[row]`: a number that the social cost never falls below on X, or on the box around it."""
    return checked(problem, functions, problem.minimum(functions, over_box), over_box).floor


def least_own_cost(problem: Problem, alone: Functions, agent: int, over_box: bool = False) -> Array:
    """`[row]`: a number that the agent's function never falls below. It is the only one in `alone`."""
    return checked(problem, alone, problem.own_minimum(alone, agent, over_box), over_box).floor


def checked(problem: Problem, functions: Functions, minimum: Minimum, over_box: bool = False) -> Minimum:
    """The minimum, with its floor lowered to the least that the check reached.

    Raises:
        WrongMinimumError: If that is further down than rounding and the solver's tolerance explain.
    """
    least_terms = _terms(problem, functions, minimum.prices, minimum.x[None])[0]
    sizes = np.abs(minimum.floor) + np.abs(least_terms).sum(1) + np.abs(_earnings(minimum))
    points = _points_around(problem, functions, minimum, over_box)
    at_once = max(1, _MOST_NUMBERS_AT_ONCE // functions.tilt.size)
    while some := list(islice(points, at_once)):
        terms = _terms(problem, functions, minimum.prices, np.stack(some))
        least_terms = np.fmin(least_terms, np.fmin.reduce(terms))
    reached = least_terms.sum(1)
    doubt = 64 * RELATIVE_ROUNDING * (sizes + problem.dearest) + problem.solver_tolerance
    if (reached < minimum.floor - doubt).any() or np.isnan(minimum.floor).any():
        raise WrongMinimumError
    return minimum._replace(floor=np.fmin(minimum.floor, reached))


def _earnings(minimum: Minimum) -> Array | float:
    return 0.0 if minimum.prices is None else np.abs(minimum.prices * minimum.x).sum(1)


def _terms(problem: Problem, functions: Functions, prices: Array | None, x: Array) -> Array:
    """`[point, row, term]`: the cost at `x[point, row, n]`, in terms that can each be lowered alone."""
    points, rows, size = x.shape
    x = x.reshape(-1, size)
    views = problem.views(x)
    values = problem.values(_for_each_point(functions, points), views)
    if prices is None:
        return values.sum(1).reshape(points, rows, 1)
    earned = (problem.views(np.tile(prices, (points, 1))) * views).sum(-1)
    operators_term = problem.public_cost(x) + earned.sum(1)
    return np.column_stack([values - earned, operators_term]).reshape(points, rows, -1)


def _for_each_point(functions: Functions, points: int) -> Functions:
    return functions.take(np.tile(np.arange(len(functions.scale)), points))


def _points_around(
    problem: Problem, functions: Functions, minimum: Minimum, over_box: bool
) -> Iterator[Array]:
    """Feasible points `[row, n]`, near to the minimum's and far from it."""
    x, sides = minimum.x, problem.upper - problem.lower
    nearest = _projection(problem, functions, over_box)
    downhill = _downhill(problem, functions, minimum)
    for step in _DOWNHILL_STEPS:
        yield nearest(x + step * sides.max() * downhill)

    random = np.random.default_rng(0)
    far_points = [np.broadcast_to(corner, x.shape) for corner in (problem.lower, problem.upper)]
    for _ in range(_RANDOM_FAR_POINTS):
        far_points.append(x + sides * random.choice([-1.0, 0.0, 1.0], problem.size))
    for far in map(nearest, far_points):
        for share in _CHORD_SHARES:
            yield x + share * (far - x)


def _projection(problem: Problem, functions: Functions, over_box: bool) -> Callable[[Array], Array]:
    if over_box and not problem.has_operator:
        return lambda x: np.clip(x, problem.lower, problem.upper)
    return lambda x: problem.feasible(functions, np.array(x))


def _downhill(problem: Problem, functions: Functions, minimum: Minimum) -> Array:
    """`[row, n]`: against the gradient, scaled so that the greatest entry of each view is 1."""
    views = problem.views(minimum.x)
    copies = np.broadcast_to(views, functions.tilt.shape)[:, :, None].copy()
    slopes = np.nan_to_num(problem.gradients(functions, copies)[:, :, 0], posinf=1e300, neginf=-1e300)
    if views.shape[1] == 1:
        slopes = slopes.sum(1, keepdims=True)
    if minimum.prices is not None:
        slopes = slopes - problem.views(minimum.prices)
    steepest = np.abs(slopes).max(-1, keepdims=True)
    return (-slopes / np.where(steepest > 0, steepest, 1.0)).reshape(minimum.x.shape)
