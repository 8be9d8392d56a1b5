import cvxpy as cp
import numpy as np
import pytest

import devcg_env
from devcg_env.core.reports import Functions
from devcg_env.game.batches import Game
from devcg_env.problems.ev_charging.problem import plugged_in
from devcg_env.problems.ev_charging.scenario import DEMAND


def random_site(seed):
    random = np.random.default_rng(seed)
    fleet = [
        {"alpha": random.uniform(0.1, 10), "energy_kwh": random.uniform(1, 40)}
        | (
            {"arrival": hour, "departure": (hour + random.integers(1, 20)) % 24}
            if random.random() < 0.7
            else {}
        )
        | ({"max_kw": random.uniform(1, 11)} if random.random() < 0.7 else {})
        for hour in random.integers(24, size=random.integers(1, 7))
    ]
    demand = (np.array(DEMAND) - random.choice([0, 25])) * random.choice([0.05, 1, 30])
    problem = Game({"fleet": fleet, "demand": demand, "beta": random.uniform(0.001, 0.02)}).problem
    scale = 10 ** random.uniform(-1, 1.5, (1, problem.agents)) * (random.random(problem.agents) < 0.75)
    scale[0, 0] = max(scale[0, 0], 0.1)
    tilt = (
        random.normal(size=(1, problem.agents, problem.size))
        * random.choice([0, 0.1])
        * (scale > 0)[..., None]
    )
    return problem, Functions(problem.types[None], scale, tilt, np.ones(scale.shape))


def total_cost(problem, functions, x):
    congestion = problem.beta / problem.agents * cp.sum_squares(problem.demand + cp.sum(x, axis=0))
    return sum(
        scale
        * (
            0.002 * cp.sum_squares(x[i])
            + alpha * cp.square(cp.sum(x[i]) - problem.need[i])
            + congestion
            + 200
        )
        + cp.sum(cp.multiply(functions.tilt[0, i].reshape(problem.shape), x))
        for i, (scale, alpha) in enumerate(zip(functions.scale[0], functions.types[0, :, 0], strict=True))
    )


@pytest.mark.filterwarnings("error::devcg_env.ConvergenceWarning")
@pytest.mark.parametrize("over_box", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_central_solve_and_lower_bound_agree_with_cvxpy(seed, over_box):
    problem, functions = random_site(seed)
    x = cp.Variable(problem.shape, nonneg=True)
    rules = [x <= problem.limits, *([] if over_box else [cp.sum(x, axis=1) <= problem.need])]
    least = cp.Problem(cp.Minimize(total_cost(problem, functions, x)), rules).solve(cp.CLARABEL)
    ours = problem.values(functions, problem.minimise(functions, over_box)[:, None]).sum()
    bound = problem.minimum(functions, over_box).floor[0]
    assert ours == pytest.approx(least, rel=1e-7)
    assert ours - 1e-3 <= bound <= ours + 1e-9 * abs(ours)


@pytest.mark.parametrize("seed", range(5))
def test_gradients_match_finite_differences(seed):
    problem, functions = random_site(seed)
    x, step = np.random.default_rng(seed).uniform(0, 2, (2, 1, problem.agents, problem.size))
    slope = (problem.values(functions, x + 1e-3 * step) - problem.values(functions, x - 1e-3 * step)) / 2e-3
    assert (problem.gradients(functions, x[:, :, None])[:, :, 0] * step).sum(-1) == pytest.approx(
        slope, rel=1e-6
    )


@pytest.mark.parametrize("seed", range(5))
def test_projection_agrees_with_cvxpy(seed):
    problem, _ = random_site(seed)
    point = np.random.default_rng(seed).normal(2, 4, problem.shape)
    x = cp.Variable(problem.shape, nonneg=True)
    rules = [x <= problem.limits, cp.sum(x, axis=1) <= problem.need]
    cp.Problem(cp.Minimize(cp.sum_squares(x - point)), rules).solve(cp.OSQP, eps_abs=1e-9, eps_rel=1e-9)
    assert problem.project(point.ravel()) == pytest.approx(x.value.ravel(), abs=1e-6)


def test_windows_are_half_open_and_wrap_past_midnight():
    assert np.flatnonzero(plugged_in(9, 12)).tolist() == [9, 10, 11]
    assert np.flatnonzero(plugged_in(21.5, 1.5)).tolist() == [0, 1, 22, 23]


SOLAR = np.array(DEMAND) - 60 * np.exp(-((np.arange(24) - 12) ** 2) / 8)
SHORT_STAY = {"alpha": 8, "energy_kwh": 60, "arrival": 9, "departure": 11, "max_kw": 3.7}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "site",
    [
        {"demand": np.array(DEMAND) / 50},
        {"demand": np.array(DEMAND) * 5000 / max(DEMAND)},
        {"demand": SOLAR},
        {"demand": SOLAR * 100},
        {"demand": np.zeros(24), "beta": 0},
        {"fleet": [SHORT_STAY, SHORT_STAY | {"arrival": 22}, {"alpha": 3, "energy_kwh": 0}]},
        {"fleet": [SHORT_STAY]},
        {"fleet": [{"alpha": 1 + k, "energy_kwh": 10 + k} for k in range(12)]},
        {"fleet": [{"alpha": 4 + 2 * (k % 4), "energy_kwh": 20 + k % 5} for k in range(40)]},
    ],
    ids=[
        "house",
        "5 MW",
        "solar",
        "solar farm",
        "free power",
        "unfillable",
        "one vehicle",
        "twelve",
        "forty",
    ],
)
def test_defaults_meet_the_tolerance_at_any_scale(site):
    assert abs(devcg_env.play(scenario=site, mechanism="none").optimality_gap) < 0.1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("demand", [DEMAND, SOLAR, SOLAR * 100], ids=["homes", "solar", "solar farm"])
def test_under_vcg_not_even_an_extreme_lie_gains(demand):
    env = devcg_env.batch_env(
        100, scenario={"demand": demand}, mechanism="vcg", reward="gain", allow_quit=True
    )
    actions = np.zeros((100, 4, *env.single_action_space.shape))
    actions[:, 0] = (
        np.random.default_rng(0).normal(size=actions[:, 0].shape) * np.geomspace(0.01, 3, 100)[:, None]
    )
    env.reset()
    assert env.step(actions)[1][:, 0].max() < 1e-8
