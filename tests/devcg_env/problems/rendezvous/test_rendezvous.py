"""`rendezvous` against closed-form VCG payments, at its kinks, and against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from devcg_env import InputError, play
from devcg_env.core.reports import Functions
from devcg_env.game.batches import Game
from devcg_env.negotiation.built_in import ALGORITHMS

WEIGHTS = np.array([1.0, 2.0, 0.5, 1.5])


def scenario(targets, weights=WEIGHTS, **more):
    agents = [{"weight": w, "target": t} for w, t in zip(weights.tolist(), targets.tolist(), strict=True)]
    return {"problem": "rendezvous", "agents": agents, **more}


def payments(result):
    return [agent.payment for agent in result.agents.values()]


def oracle(problem, functions, agents, extra=lambda x: 0):
    x = cp.Variable(problem.size)
    total = extra(x)
    for agent in agents:
        types, scale, tilt = (part[0, agent] for part in functions[:3])
        total += scale * (types[0] / 2 * cp.sum_squares(x - types[1:]) + problem.l1 * cp.norm1(x)) + tilt @ x
    return cp.Problem(cp.Minimize(total), [x >= problem.lower, x <= problem.upper]).solve(
        cp.CLARABEL
    ), x.value


@pytest.mark.parametrize("mechanism", ["vcg", "devcg", "devcg-g"])
@pytest.mark.parametrize(("agents", "size"), [(2, 1), (4, 2), (3, 30)])
def test_payments_in_closed_form(mechanism, agents, size):
    """Agent i drags the mean from the others' own, which costs them W_others / 2 * distance^2."""
    weights, targets = WEIGHTS[:agents], np.random.default_rng(0).uniform(-4, 4, (agents, size))
    mean, others = weights @ targets / weights.sum(), weights.sum() - weights
    expected = weights**2 / (2 * others) * ((targets - mean) ** 2).sum(1)
    result = play(scenario=scenario(targets, weights), mechanism=mechanism)
    assert result.outcome == pytest.approx(mean, abs=1e-9)
    assert payments(result) == pytest.approx(expected, abs=1e-8)


# The first coordinate's optimum is on the kink, the second beside it and the third on the box.
KINKED = scenario(np.array([[-3, 4, 9], [2, 3, 8], [4, -2, 9], [-1, 1, 7.0]]), l1=1.0)


@pytest.mark.parametrize("mechanism", ["vcg", "devcg-g"])
def test_payments_at_a_kink_and_a_bound(mechanism):
    problem = Game(KINKED).problem
    truth = Functions.true(problem.types[None], 3)
    result = play(scenario=KINKED, mechanism=mechanism)
    assert result.outcome == pytest.approx([0, (10.5 - 4) / 5, 5], abs=1e-9)
    for index, agent in enumerate(result.agents.values()):
        alone, _ = oracle(problem, truth, set(range(4)) - {index})
        assert agent.payment == pytest.approx(result.social_cost - agent.cost - alone, abs=1e-6)
        assert agent.penalty == 0


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_honest_gradient_is_filtered_while_iterates_cross_a_kink(algorithm):
    result = play(scenario=KINKED, algorithm=algorithm, rounds=40, filter_start=0, tolerance=1e9)
    assert [agent.filter_error for agent in result.agents.values()] == [0, 0, 0, 0]


@settings(max_examples=10, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6), l1=st.sampled_from([0.0, 0.5, 5.0]), lower=st.sampled_from([-2, 0, 0.5]))
def test_reported_functions_against_cvxpy(seed, l1, lower):
    random = np.random.default_rng(seed)
    problem = Game(scenario(random.normal(0, 2, (4, 3)), l1=l1, lower=lower, upper=[2, 3, 0.5])).problem
    functions = Functions(
        problem.types[None], random.uniform(0.1, 3, (1, 4)), random.normal(size=(1, 4, 3)), np.ones((1, 4))
    )
    least, best = oracle(problem, functions, range(4))
    assert problem.minimise(functions)[0] == pytest.approx(best, abs=1e-3)
    assert problem.minimum(functions, True).floor[0] == pytest.approx(least, abs=1e-5)

    target = random.normal(size=(1, 4, 3))
    _, nearest = oracle(problem, functions, [1], lambda x: cp.sum_squares(x - target[0, 1]))
    assert problem.prox(functions, target, np.full((1, 4), 2.0), target)[0, 1] == pytest.approx(
        nearest, abs=1e-3
    )

    x = target * [0, 1, 1]
    slope = problem.gradients(functions, x[:, :, None])[:, :, 0]
    for move in 1e-3 * np.concatenate([np.eye(3), -np.eye(3)]):
        assert (problem.values(functions, x + move) >= problem.values(functions, x) + slope @ move).all()


def test_the_stored_scenario_plays_the_same_game():
    assert play(**Game(KINKED).resolved()).to_dict() == play(scenario=KINKED).to_dict()


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ({"agents": []}, "0 agents"),
        ({"agents": [{"target": [1]}, {"target": [1, 2]}]}, "first one's 1 coordinates"),
        ({"agents": [{"target": [1], "weight": 0}]}, "weight"),
        ({"lower": [0, 0, 0]}, "each of the 2 dimensions"),
        ({"lower": 6}, "lower lies above upper"),
        ({"upper": float("inf")}, "upper must be finite"),
        ({"upper": 1e200}, "upper must lie"),
        ({"l1": -1}, "l1"),
    ],
)
def test_bad_scenarios(entries, words):
    with pytest.raises(InputError, match=words):
        play(scenario={"problem": "rendezvous", **entries})
