"""Exact figures for nine games and three filter runs, computed with CVXPY and Clarabel."""

import numpy as np
import pytest

import devcg_env

WINDOWS = {
    "beta": 0.0031,
    "demand": [
        17.39,
        14.7,
        10.79,
        9.14,
        9.3,
        10.32,
        16.1,
        18.45,
        18.06,
        23.77,
        21.07,
        20.4,
        27.37,
        14.45,
        13.23,
        21.15,
        13.42,
        16.57,
        30.99,
        29.43,
        37.53,
        27.42,
        22.09,
        17.48,
    ],
    "fleet": [
        {"alpha": 8.3, "energy_kwh": 25.7, "arrival": 18, "departure": 7, "max_kw": 3.7},
        {"alpha": 9.8, "energy_kwh": 11.0, "arrival": 9, "departure": 12, "max_kw": 1.5},
        {"alpha": 5.0, "energy_kwh": 25.2},
    ],
}
# scenario, profile, social cost, payoffs without fines, budget errors
GAMES = {
    "honest": (
        {},
        {},
        858.138082,
        [-218.055086, -217.8318754, -217.4757844, -217.8769796],
        [0.0, 0.0, 0.0, 0.0],
    ),
    "low-alpha": (
        {},
        {"agent_0": {"social": {"alpha": 1}}},
        858.22697,
        [-218.143974, -217.8269734, -217.4709531, -217.8720684],
        [0.0, 0.0, 0.0, 0.0],
    ),
    "scaled-up": (
        {},
        {"agent_0": {"social": {"scale": 3}}},
        858.1484185,
        [-218.0654225, -220.0337116, -219.4489908, -220.108425],
        [0.0, 0.0, 0.0, 0.0],
    ),
    "small-malice": (
        {},
        {"agent_0": {"without": {"agent_1": {"offset": -0.02}}}},
        858.138082,
        [-218.055086, -217.8518754, -217.4757844, -217.8769796],
        [0.0, 0.0, 0.0, 0.0],
    ),
    "large-malice": (
        {},
        {"agent_0": {"without": {"agent_1": {"offset": -1}}}},
        858.138082,
        [-218.055086, -218.8318754, -217.4757844, -217.8769796],
        [0.9616615, 0.0, 0.0, 0.0],
    ),
    "gift": (
        {},
        {"agent_0": {"without": {"agent_1": {"offset": 5}}}},
        858.138082,
        [-218.055086, -212.8318754, -217.4757844, -217.8769796],
        [0.0, 0.0, 0.0, 0.0],
    ),
    "quitter": (
        {},
        {"agent_2": "quit"},
        4086.2097453,
        [-215.7321604, -215.5896906, -3445.5474477, -215.6183685],
        [0.0, 0.0, 0.0, 0.0],
    ),
    "last-one-left": (
        {},
        {"agent_1": "quit", "agent_2": "quit", "agent_3": "quit"},
        9742.0961318,
        [-211.6167065, -2236.5064751, -3443.5864751, -3850.3864751],
        [0.0, 0.0, 0.0, 0.0],
    ),
    "windows": (WINDOWS, {}, 1050.9383492, [-214.1092317, -626.6681236, -213.9468603], [0.0, 0.0, 0.0]),
}
FILTER_RUNS = [
    ([[0.0], [1.0], [2.0]], [[1.0], [0.0], [3.0]], [[1.0], [1.0], [3.0]]),
    (
        [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0]],
        [[0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]],
        [[0.0, 1.0], [-1.0, 0.0], [-1.0, -1.0]],
    ),
    ([[0.0], [0.0], [1.0]], [[-1.0], [1.0], [1.0]], [[-1.0], [1.0], [1.0]]),
]


def figures(name, field, **settings):
    scenario, profile, *_ = GAMES[name]
    result = devcg_env.play(profile, scenario=scenario, **settings).to_dict()
    return [agent[field] for agent in result["agents"].values()]


@pytest.mark.parametrize("name", GAMES)
def test_vcg_payoffs_are_exact(name):
    scenario, profile, social_cost, payoffs, _ = GAMES[name]
    assert figures(name, "payoff", mechanism="vcg") == pytest.approx(payoffs, abs=1e-6)
    result = devcg_env.play(profile, scenario=scenario, mechanism="vcg")
    assert result.social_cost == pytest.approx(social_cost, abs=1e-5)


def test_devcg_reaches_the_truthful_payoffs_in_300_rounds():
    assert figures("honest", "payoff", mechanism="devcg") == pytest.approx(GAMES["honest"][3], abs=1e-6)


@pytest.mark.parametrize("name", GAMES)
def test_devcg_reaches_every_payoff_in_3000_rounds(name):
    assert figures(name, "payoff", mechanism="devcg", rounds=3000) == pytest.approx(GAMES[name][3], abs=1e-5)


@pytest.mark.parametrize("name", GAMES)
def test_budget_errors_and_the_fine(name):
    errors = figures(name, "budget_error")
    assert errors == pytest.approx(GAMES[name][4], abs=1e-3)
    fines = [300 * error + 1 if error else 0 for error in errors]
    assert figures(name, "penalty") == pytest.approx(fines)
    unfined = np.add(figures(name, "payoff"), fines)
    assert unfined == pytest.approx(figures(name, "payoff", mechanism="devcg"), abs=1e-9)


@pytest.mark.parametrize(("states", "gradients", "filtered"), FILTER_RUNS)
def test_filter_outputs(states, gradients, filtered):
    assert devcg_env.gradient_filter(states, gradients) == pytest.approx(np.array(filtered), abs=1e-9)
