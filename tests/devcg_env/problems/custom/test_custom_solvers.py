"""The numerical solvers behind users' problems, against CVXPY."""

import cvxpy as cp
import daqp
import numpy as np
import pytest

from devcg_env import ConvergenceWarning
from devcg_env.core.reports import Functions
from devcg_env.problems.custom import bundle
from devcg_env.problems.custom.problem import CustomProblem

# name: the cost of residuals r, its subgradient, and the same in CVXPY
LOSSES = {
    "square": (lambda r: r @ r, lambda r: 2 * r, cp.sum_squares),
    "logistic": (
        lambda r: np.logaddexp(0, r).sum(),
        lambda r: (1 + np.tanh(r / 2)) / 2,
        lambda r: cp.sum(cp.logistic(r)),
    ),
    "absolute": (lambda r: np.abs(r).sum(), np.sign, cp.norm1),
    "worst": (np.max, lambda r: np.eye(len(r))[r.argmax()], cp.max),
}


def onto_simplex(x):
    return np.maximum(x - ((np.sort(x)[::-1].cumsum() - 1) / np.arange(1, len(x) + 1)).max(), 0)


# name: the box, the projection, and the constraints in CVXPY
SETS = {
    "box": ((-0.3, 2.0), lambda x: x.clip(-0.3, 2), lambda x: [x >= -0.3, x <= 2]),
    "ball": ((-0.5, 0.5), lambda x: x / max(1, 2 * np.linalg.norm(x)), lambda x: [cp.norm(x) <= 0.5]),
    "simplex": ((0.0, 1.0), onto_simplex, lambda x: [x >= 0, cp.sum(x) == 1]),
}
pytestmark = pytest.mark.filterwarnings("error::devcg_env.ConvergenceWarning")
every_problem = pytest.mark.parametrize(("loss", "region"), [(a, b) for a in LOSSES for b in SETS])


class Fit:
    def __init__(self, loss, region, size=4, seed=0, ridge=0.1, unit=1.0):
        self.loss, self.slope, self.oracle_loss = LOSSES[loss]
        box, self.project, self.constraints = SETS[region]
        self.lower, self.upper = (np.full(size, corner) for corner in box)
        random = np.random.default_rng(seed)
        self.features, self.labels = (
            random.normal(size=(3, size + 1, size)),
            random.normal(size=(3, size + 1)),
        )
        self.types, self.ridge = {"weight": unit * np.array([1.0, 2.0, 0.5])}, ridge

    def cost(self, agent, x, types):
        return types["weight"] * (
            self.loss(self.features[agent] @ x - self.labels[agent]) + self.ridge * x @ x
        )

    def subgradient(self, agent, x, types):
        slope = self.slope(self.features[agent] @ x - self.labels[agent]) @ self.features[agent]
        return types["weight"] * (slope + 2 * self.ridge * x)

    def oracle(self, functions, row, agents=range(3), extra=lambda x: 0, over_box=False):
        x = cp.Variable(len(self.lower))
        total = extra(x)
        for agent in agents:
            loss = self.oracle_loss(self.features[agent] @ x - self.labels[agent])
            weight = functions.scale[row, agent] * functions.types[row, agent, 0]
            total += weight * (loss + self.ridge * cp.sum_squares(x)) + functions.tilt[row, agent] @ x
        inside = [x >= self.lower, x <= self.upper] if over_box else self.constraints(x)
        return cp.Problem(cp.Minimize(total), inside).solve(cp.CLARABEL), x.value


def reported(problem):
    """Three rows: the truth, a loud and tilted lie, and a sequence without agent 0."""
    functions = Functions.true(np.stack([problem.types] * 3), problem.size)
    functions.scale[1, 0], functions.scale[2, 0] = 300, 0
    functions.tilt[1, 1] = np.linspace(-20, 30, problem.size)
    return functions


@every_problem
def test_the_minimum_and_its_lower_bounds(loss, region):
    user = Fit(loss, region)
    problem = CustomProblem(user)
    functions = reported(problem)
    x = problem.minimise(functions)
    least = np.array([user.oracle(functions, row)[0] for row in range(3)])
    least_on_box = [user.oracle(functions, row, over_box=True)[0] for row in range(3)]
    values, floors = problem.values(functions, x[:, None]).sum(1), problem.minimum(functions, False).floor
    assert problem.project(x) == pytest.approx(x, abs=1e-12)
    assert values == pytest.approx(least, rel=1e-6)
    assert floors == pytest.approx(least, rel=1e-6)
    assert (floors <= values).all()
    assert problem.minimum(functions, True).floor == pytest.approx(least_on_box, rel=1e-6)


@every_problem
def test_repeated_proximal_steps_reach_the_exact_one(loss, region):
    user = Fit(loss, region, seed=1)
    problem = CustomProblem(user)
    functions = reported(problem)
    target, weight = np.random.default_rng(0).normal(size=(3, 3, 4)), np.full((3, 3), 2.0)
    x = problem.project(np.zeros((3, 3, 4)))
    for _ in range(10):
        x = problem.prox(functions, target, weight, x)
    for row, agent in [(0, 0), (1, 0), (1, 1)]:
        pull = lambda y, centre=target[row, agent]: cp.sum_squares(y - centre)  # noqa: E731
        assert x[row, agent] == pytest.approx(user.oracle(functions, row, [agent], pull)[1], abs=3e-4)


@pytest.mark.parametrize("loss", ["square", "absolute"])
def test_a_row_is_solved_alike_in_any_batch(loss):
    problem = CustomProblem(Fit(loss, "ball"))
    functions = reported(problem)
    alone = Functions._make(part[1:2] for part in functions)
    target, weight, guess = np.ones((3, 3, 4)), np.ones((3, 3)), np.zeros((3, 3, 4))
    assert (problem.minimise(functions)[1] == problem.minimise(alone)[0]).all()
    together = problem.prox(functions, target, weight, guess)
    assert (together[1] == problem.prox(alone, target[:1], weight[:1], guess[:1])[0]).all()


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_accuracy_does_not_depend_on_the_unit_of_cost(unit):
    plain, rescaled = (CustomProblem(Fit("absolute", "simplex", unit=each)) for each in (1.0, unit))
    floors = [p.minimum(Functions.true(p.types[None], 4), False).floor for p in (plain, rescaled)]
    assert floors[1] / unit == pytest.approx(floors[0], rel=1e-8)


def test_a_piecewise_linear_problem_in_twenty_dimensions():
    user = Fit("absolute", "box", size=20, ridge=0.0)
    problem = CustomProblem(user)
    functions = Functions.true(problem.types[None], 20)
    assert problem.minimum(functions, False).floor == pytest.approx(user.oracle(functions, 0)[0], rel=1e-7)


@pytest.mark.parametrize("fault", ["too few steps", "failing QP"])
def test_an_unfinished_solve_warns_and_its_bound_stays_true(fault, monkeypatch):
    from devcg_env.problems.custom import bundle
    from devcg_env.problems.custom import problem as custom

    if fault == "failing QP":
        monkeypatch.setattr(bundle._Model, "solve", lambda *arguments: None)
    else:
        short = lambda *a, **options: bundle.minimise_by_bundle(*a, **options | {"limit": 3})  # noqa: E731
        monkeypatch.setattr(custom, "minimise_by_bundle", short)
    user = Fit("worst", "ball")
    problem = CustomProblem(user)
    functions = Functions.true(problem.types[None], 4)
    with pytest.warns(ConvergenceWarning, match="known only to within"):
        floor = problem.minimum(functions, False).floor[0]
    assert -np.inf < floor < user.oracle(functions, 0)[0]


def test_a_large_constant_costs_no_accuracy():
    user = Fit("absolute", "box")
    functions = Functions.true(CustomProblem(user).types[None], 4)
    plain = user.cost
    user.cost = lambda *arguments: plain(*arguments) + 1e7
    least, best = user.oracle(functions, 0)
    assert CustomProblem(user).minimise(functions)[0] == pytest.approx(best, abs=1e-3)
    assert CustomProblem(user).minimum(functions, False).floor[0] - 3e7 == pytest.approx(least, abs=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("loss", ["square", "absolute"])
def test_a_minimum_of_zero_at_the_start_raises_no_warning(loss):
    user = Fit(loss, "box")
    user.labels[:] = 0
    user.slope = user.slope if loss == "square" else lambda r: np.where(r < 0, -1.0, 1.0)
    problem = CustomProblem(user)
    assert -1e-10 < problem.minimum(Functions.true(problem.types[None], 4), False).floor[0] <= 0


def test_a_wrong_answer_from_daqp_is_not_used(monkeypatch):
    honest = daqp.solve

    def with_looser_limits(curvature, slope, matrix, most, least, **settings):
        return honest(curvature, slope, matrix, most + 0.1, least, **settings)

    model, box = bundle._Model(np.array([1.0, -2.0])), (-np.ones(2), np.ones(2))
    move, _ = model.solve(*box, steepness=1.0, reach=1.0)
    assert move == pytest.approx([-1 / 6, 2 / 6])
    monkeypatch.setattr(daqp, "solve", with_looser_limits)
    assert model.solve(*box, steepness=1.0, reach=1.0) is None
