import warnings
from functools import partial

import gymnasium
import numpy as np
import pytest

import devcg_env
from devcg_env import ConvergenceWarning, InputError, fewest_rounds, play


def said(profile=None, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = play(profile, **settings)
    return result, " ".join(str(each.message) for each in caught if each.category is ConvergenceWarning)


def payments(result):
    return np.array([agent.payment for agent in result.agents.values()])


@pytest.mark.parametrize("mechanism", ["devcg", "devcg-g"])
@pytest.mark.parametrize(("algorithm", "network"), [("admm", "ring"), ("cutting-plane", "star")])
def test_the_fewest_rounds_give_right_payments_and_one_fewer_warns(mechanism, algorithm, network):
    settings = {"mechanism": mechanism, "algorithm": algorithm, "network": network}
    rounds = fewest_rounds(**settings)
    result, words = said(rounds=rounds, **settings)
    assert not words and not any(agent.penalty for agent in result.agents.values())
    assert payments(result) == pytest.approx(payments(play(mechanism="vcg")), abs=0.1)
    assert said(rounds=rounds - 1, **settings)[1]


def test_a_side_sequence_that_misses_is_named_unless_no_payment_uses_it():
    settings = {"algorithm": "cutting-plane", "network": "star", "rounds": 11}
    result, words = said(mechanism="devcg", **settings)
    assert abs(result.optimality_gap) < 0.1 and "in the sequence without agent_" in words
    assert not said(mechanism="none", **settings)[1]


def test_an_infeasible_outcome_warns_whatever_it_costs():
    class Indifferent:
        """Three agents on a triangle, whose corners have the origin as their median."""

        types, lower, upper = {"weight": [1.0] * 3}, np.zeros(3), np.ones(3)

        def cost(self, agent, x, types):
            return types["weight"]

        def subgradient(self, agent, x, types):
            return np.zeros(3)

        def project(self, x):
            ordered = np.sort(x)[::-1]
            return np.maximum(x - ((ordered.cumsum() - 1) / [1, 2, 3]).max(), 0)

    class Stubborn:
        def start(self, sequences):
            return {"x": np.tile(np.eye(3), (len(sequences.members), 1, 1))}

        def step(self, sequences, state):
            return state

    result, words = said(scenario=Indifferent, algorithm=Stubborn, rounds=2, mechanism="devcg")
    assert result.optimality_gap == 0 and "0.333 outside X" in words


def test_a_lie_that_stops_convergence_is_blamed():
    lie = {"agent_0": {"social": {"scale": 1000}}}
    assert "A lie stopped convergence" in said(lie, mechanism="devcg", rounds=60)[1]
    assert "A lie" not in said(lie, mechanism="devcg", rounds=10)[1]


def test_a_fine_on_a_truthful_agent_warns():
    assert "agent_2 tells the truth and is fined 3.5" in said(rounds=41)[1]
    result, words = said({"agent_0": {"social": {"scale": 1000}}}, rounds=60)
    assert result.agents["agent_1"].penalty > 0 and "while others lie" in words
    assert "agent_0 tells" not in said({"agent_0": {"without": {"agent_1": {"offset": -5}}}})[1]


def test_running_out_of_rounds_says_what_was_missing():
    with pytest.raises(InputError, match="least gap"):
        fewest_rounds(limit=5)
    with pytest.raises(InputError, match="fines a truthful agent"):
        fewest_rounds(limit=43, tolerance=1)


@pytest.mark.parametrize(
    "make",
    [
        devcg_env.parallel_env,
        partial(devcg_env.batch_env, 2),
        partial(gymnasium.make, "devcg_env:DeVCG-Attacker-v1"),
        partial(gymnasium.make_vec, "devcg_env:DeVCG-Attacker-v1", 2),
    ],
)
def test_an_env_warns_once_made_if_the_truthful_game_has_not_converged(make):
    with pytest.warns(devcg_env.ConvergenceWarning, match="The truthful game ends .* after 20 rounds"):
        make(rounds=20, mechanism="devcg")
    with warnings.catch_warnings():
        warnings.simplefilter("error", devcg_env.ConvergenceWarning)
        make()
