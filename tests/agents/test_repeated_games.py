"""Q-learners, forced deviations and regret, against known answers and independent calculations."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.repeated.deviations import discounted_payoffs, forced_deviations, regrets
from agents.repeated.matrix_game import MatrixGame
from agents.repeated.q_learning import QSettings, train
from benchmarks.collusion import EQUILIBRIUM_PRICE, MONOPOLY_PRICE, calibrate, logit_profit

# Action 0 cooperates. States 0 to 3 are the last joint action: CC, CD, DC, DD.
DILEMMA = MatrixGame.with_public_actions(np.array([[[3.0, 3], [0, 5]], [[5, 0], [1, 1]]]))
GRIM, ALWAYS_COOPERATE = [0, 1, 1, 1], [0, 0, 0, 0]
COOPERATING = np.array([0])


def test_the_logit_duopolys_prices_are_its_equilibrium_and_its_monopoly():
    prices = np.linspace(1, 3, 200_001)
    assert prices[logit_profit(prices, EQUILIBRIUM_PRICE).argmax()] == pytest.approx(
        EQUILIBRIUM_PRICE, abs=2e-5
    )
    assert prices[logit_profit(prices, prices).argmax()] == pytest.approx(MONOPOLY_PRICE, abs=2e-5)


def test_the_learner_matches_the_published_index_on_the_logit_duopoly():
    # One run's standard deviation is about 0.12, so these margins are over three standard errors.
    figures = calibrate(seeds=16)
    assert figures["learners"] == pytest.approx(0.849, abs=0.1)
    assert figures["myopic"] == pytest.approx(0.19, abs=0.1)
    assert figures["memoryless"] == pytest.approx(0.96, abs=0.1)
    assert figures["deterred"] > 0.75 > figures["most_by_chance"]
    assert figures["on_collude_scale"] < figures["learners"]


def test_myopic_learners_find_the_dominant_action_of_a_dilemma():
    run = train(DILEMMA, QSettings(beta=1e-4, discount=0), np.random.default_rng(0))
    assert run.converged
    assert DILEMMA.limit_cycle(run.policies, run.state).tolist() == DILEMMA.pure_equilibria().tolist() == [3]


def test_a_run_that_never_settles_says_so(monkeypatch):
    pennies = MatrixGame.with_public_actions(np.array([[[1.0, -1], [-1, 1]], [[-1, 1], [1, -1]]]))
    monkeypatch.setattr(QSettings, "most_games", 200_000)
    assert not len(pennies.pure_equilibria())
    assert not train(pennies, QSettings(beta=1e-6), np.random.default_rng(0)).converged


def test_rounding_does_not_break_ties_between_actions():
    flat = np.ones((3, 3, 2))
    noisy = flat + 1e-13 * np.random.default_rng(1).normal(size=flat.shape)
    games = [
        MatrixGame((3, 3), each.reshape(9, 2), np.tile(np.arange(9), (2, 1)), 1e-9) for each in (flat, noisy)
    ]
    runs = [train(game, QSettings(beta=1e-3), np.random.default_rng(0)) for game in games]
    assert (runs[0].policies == runs[1].policies).all()
    assert len(np.unique(runs[0].policies)) == 3
    assert len(games[1].pure_equilibria()) == 9


@pytest.mark.parametrize(("discount", "is_deterred"), [(0.49, False), (0.51, True)])
def test_a_grim_trigger_deters_just_above_its_known_threshold(discount, is_deterred):
    policies = np.array([GRIM, GRIM])
    deviations = forced_deviations(DILEMMA, policies, COOPERATING, discount)
    assert [(each.seat, each.loses) for each in deviations] == [(0, is_deterred), (1, is_deterred)]
    assert deviations[0].actions[:4].tolist() == [[0, 0], [1, 0], [1, 1], [1, 1]]
    assert deviations[0].gains[:4].tolist() == [0, 2, -2, -2]
    expected = 0 if is_deterred else (1 - discount) * 5 + discount - 3
    assert regrets(DILEMMA, policies, COOPERATING, discount) == pytest.approx([expected] * 2)


def test_unconditional_cooperation_deters_nothing_and_an_equilibrium_tempts_nobody():
    naive = np.array([ALWAYS_COOPERATE] * 2)
    assert [each.loses for each in forced_deviations(DILEMMA, naive, COOPERATING, 0.95)] == [False, False]
    assert regrets(DILEMMA, naive, COOPERATING, 0.95) == pytest.approx([2, 2])
    assert forced_deviations(DILEMMA, 1 - naive, np.array([3]), 0.95) == []


def values_by_linear_algebra(game, policies, discount):
    cells = np.ravel_multi_index(tuple(policies), game.shape)
    following = (np.arange(game.states) * game.cells + cells) % game.states
    return np.linalg.solve(
        np.eye(game.states) - discount * np.eye(game.states)[following], game.payoffs[cells]
    )


@given(st.integers(0, 10**6), st.sampled_from([(2, 2), (2, 3), (2, 2, 2)]), st.sampled_from([0, 0.5, 0.95]))
def test_regret_equals_the_best_of_all_policies(seed, shape, discount):
    random = np.random.default_rng(seed)
    game = MatrixGame.with_public_actions(random.normal(size=(*shape, len(shape))))
    policies = np.array([random.integers(actions, size=game.states) for actions in shape])
    cycle, values = game.limit_cycle(policies, 0), values_by_linear_algebra(game, policies, discount)
    assert discounted_payoffs(game, policies, discount) == pytest.approx(values)
    best = max(
        values_by_linear_algebra(game, np.array([own, *policies[1:]]), discount)[cycle, 0].mean()
        for own in itertools.product(range(shape[0]), repeat=game.states)
    )
    expected = (1 - discount) * (best - values[cycle, 0].mean())
    assert regrets(game, policies, cycle, discount)[0] == pytest.approx(expected, abs=1e-8)
