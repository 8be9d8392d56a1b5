"""A user's projection may come from a solver."""

import cvxpy as cp
import numpy as np
import pytest

from devcg_env import InputError, play
from devcg_env.core import Functions
from devcg_env.game import Game


class Wrapped:
    def __init__(self, solver, slip=0.0):
        self.types, self.solver, self.slip = {"ideal": [12.0, 9.0]}, solver, slip
        self.lower, self.upper = np.array([10.0, 0.0]), np.array([20.0, 10.0])
        self.x, self.target = x, target = cp.Variable(2), cp.Parameter(2)
        limits = [x >= self.lower, x <= self.upper, cp.sum(x) <= 19]
        self.nearest = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), limits)

    def cost(self, agent, x, types):
        return np.sum((x - types["ideal"]) ** 2)

    def subgradient(self, agent, x, types):
        return 2 * (x - types["ideal"])

    def project(self, x):
        self.target.value = x
        self.nearest.solve(self.solver)
        return self.x.value - self.slip


@pytest.mark.parametrize("solver", [cp.SCS, cp.CLARABEL])
def test_rounding_is_forgiven_and_counted(solver):
    problem = Game(Wrapped(solver)).problem
    best = problem.solve(Functions.true(problem.types[None], 2))[0]
    assert best[0] == pytest.approx([10, 9], abs=1e-3)
    assert abs(problem.costs(problem.types[None], best).sum() - 14) < problem.solver_tolerance < 0.1


def test_more_than_rounding_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"0\.0\d+ outside, more than a solver's rounding"):
        Game(Wrapped(cp.CLARABEL, slip=0.05))


def test_a_cost_that_needs_a_floor_is_sent_to_the_markets():
    problem = Wrapped(cp.CLARABEL)
    problem.cost = lambda agent, x, types: np.inf
    with pytest.raises(InputError, match=r"must be finite.*cvxpy_market"):
        play(scenario=problem, mechanism="vcg")
