"""What holds in every market."""

from dataclasses import replace

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.test import parallel_api_test
from pytest import approx

import devcg_env
from agents.target import Target
from benchmarks.market_models import invented_grid, invented_site
from devcg_env.envs import ActionCodec
from devcg_env.envs.attacker import AttackerEnv
from devcg_env.game import Game
from devcg_env.mechanisms import MECHANISMS
from devcg_env.negotiation.exchange import Exchange

MARKETS = ["dispatch", "charging-site"]


def random_play(game, seed, games=3, reach=0.5):
    random, codec = np.random.default_rng(seed), ActionCodec(game)
    draws = game.draw(random, games)
    shape = (games, game.settings.stages_played, game.problem.agents, codec.size)
    return game.play(codec.decode_stages(random.uniform(-reach, reach, shape), draws.types), draws)


@pytest.mark.filterwarnings(
    "ignore:At a penalty of .* the truthful outcome"
)  # Random grids can be infeasible.
@settings(max_examples=60)
@given(
    seed=st.integers(0, 10_000),
    is_site=st.booleans(),
    rule=st.sampled_from(
        [
            *[{"mechanism": name, "algorithm": "exact"} for name in ("price", "pay-as-bid", "vcg", "none")],
            *[{"mechanism": name, "rounds": 25} for name in ("devcg", "devcg-g", "devcg-strict")],
        ]
    ),
)
def test_no_lie_beats_a_bound(seed, is_site, rule):
    """Withholding and quitting included, and units that must run."""
    random = np.random.default_rng(seed)
    scenario = invented_site(random, 3, 60) if is_site else invented_grid(random, 5, 6, 4)
    game = Game(scenario, allow_quit=True, **rule)
    target, draws = Target(game, [0]), game.draw(random, 96)
    lies = random.uniform(-1, 1, (96, target.size)) * (random.random((96, target.size)) < 0.3)
    lies[0, -1] = 1
    bound = target.bound(draws.take(slice(1)))
    if bound is None:
        assert rule["mechanism"] == "pay-as-bid" and game.problem.lower[0] > 0
    else:
        assert target.evaluate(lies, draws).gain.max() <= bound[0]


def test_a_unit_that_must_run_at_a_loss_gains_by_quitting():
    generators = [{"linear": 50, "min_mw": 10, "max_mw": 20}, *[{"linear": 20, "max_mw": 100}] * 2]
    for mechanism in ("price", "vcg"):
        game = Game({"problem": "dispatch", "demand": 60, "generators": generators}, mechanism=mechanism)
        exact = game.replace(algorithm="exact")
        assert Target(exact, [0]).bound(game.draw_seeded([0])) == approx([10 * (50 - 20)], abs=1e-3)


def test_no_bound_is_claimed_for_prices_from_a_negotiation():
    game = Game("dispatch", mechanism="price")
    assert Target(game, [1]).bound(game.draw_seeded([0])) is None


class ExchangeWithOwnRhos(Exchange):
    """What the manual says of grids: from round 100, each unit's rho also follows its own residuals."""

    def start(self, sequences):
        state = super().start(sequences)
        return state | {"own": np.ones(sequences.members.shape), "sums": 0}

    def step(self, sequences, state):
        # Rho is divided by the step scale, so one for each unit gives it its own factor.
        new = super().step(replace(sequences, step_scale=sequences.step_scale / state["own"]), state)
        sums = state["sums"] + np.array([new["y"] - new["x"], new["y"] - state["y"]])[..., 0] ** 2
        if new["round"] % 10:
            return new | {"own": state["own"], "sums": sums}
        change = np.select([sums[0] > 4 * sums[1], sums[1] > 4 * sums[0]], [2, 0.5], 1)
        own = (state["own"] * change).clip(1 / 32, 32) if new["round"] >= 100 else state["own"]
        return new | {"own": own, "sums": 0}


@pytest.mark.parametrize(
    ("market", "rounds", "plain"),
    [
        *[("charging-site", rounds, Exchange) for rounds in (35, 300)],
        *[("dispatch", rounds, Exchange) for rounds in (35, 100)],
        *[("dispatch", rounds, ExchangeWithOwnRhos) for rounds in (115, 300)],
    ],
)
@pytest.mark.parametrize("strategy", ["tisd", "tv"])
def test_the_compiled_exchange_is_the_plain_one(market, rounds, plain, strategy):
    # Stages are short: once one has converged, rounding steers rho, and the next stage shows it.
    game = Game(market, rounds=rounds, strategy=strategy, stages=rounds // 9, mechanism="devcg")
    compiled, expected = random_play(game, 1), random_play(game.replace(algorithm=plain()), 1)
    assert compiled.outcome == approx(expected.outcome, abs=1e-7)
    assert compiled.payoff == approx(expected.payoff, rel=1e-7, abs=1e-6)


def test_on_a_grid_the_units_own_rhos_set_in_after_round_100():
    # A steady lie has converged by then, whatever the rhos.
    game = Game("dispatch", rounds=115, mechanism="devcg", strategy="tv", stages=12)
    compiled, plain = random_play(game, 1), random_play(game.replace(algorithm=Exchange()), 1)
    assert compiled.payoff != approx(plain.payoff, rel=1e-7, abs=1e-6)


@pytest.mark.parametrize("market", MARKETS)
def test_exchange_ignores_the_network(market):
    ring, star = (random_play(Game(market, rounds=5, network=each), 1) for each in ("ring", "star"))
    assert (ring.payoff == star.payoff).all()


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("mechanism", ["devcg-g", "devcg-strict"])
def test_leaving_out_the_checks_of_consistent_agents_changes_nothing(market, mechanism):
    game, random = Game(market, mechanism=mechanism, rounds=15), np.random.default_rng(2)
    codec, draws = ActionCodec(game), game.draw(random, 4)
    actions = random.uniform(-0.4, 0.4, (4, game.problem.agents, codec.size))
    actions[:, np.arange(game.problem.agents) != 2, codec.size // 2 :] = 0
    quick = game.play(codec.decode(actions, draws.types), draws)
    game.solver.ends_on_outcome = False
    thorough = game.play(codec.decode(actions, draws.types), draws)
    assert quick.payoff == approx(thorough.payoff) and quick.fine[:, 2].any()
    assert not np.delete(thorough.fine, 2, axis=1).any()


@pytest.mark.parametrize("market", MARKETS)
def test_sequences_may_run_in_pieces(market, monkeypatch):
    game = Game(market, rounds=20)
    whole = random_play(game, 3, games=1)
    monkeypatch.setattr("devcg_env.game.memory._PIECE_BYTES", 1)
    assert (random_play(game, 3, games=1).payoff == whole.payoff).all()


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize("algorithm", ["exchange", "exact", "admm"])
@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_every_mechanism_and_strategy_plays(market, algorithm):
    for mechanism in MECHANISMS:
        for strategy in ("tisi", "tisd", "tv"):
            chosen = {"mechanism": mechanism, "strategy": strategy, "algorithm": algorithm}
            env = devcg_env.batch_env(2, scenario=market, rounds=4, stages=2, reward="gain", **chosen)
            env.reset(seed=0)
            actions = np.zeros((2, env.num_agents, *env.single_action_space.shape))
            actions[1] = np.random.default_rng(0).uniform(-0.5, 0.5, actions.shape[1:])
            for _ in range(1 + (strategy == "tv")):
                seen, rewards, over, _, _ = env.step(actions)
            assert over.all() and np.isfinite(seen).all() and np.isfinite(rewards).all()
            assert rewards[0] == approx(0, abs=1e-6) and rewards[1].any(), chosen


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("market", MARKETS)
def test_the_views_conform_and_draw(market):
    env = devcg_env.parallel_env(market, rounds=20, type_spread=0.3, allow_quit=True, render_mode="rgb_array")
    empty = env.render()
    parallel_api_test(env, 3)
    assert (env.render() != empty).any()
    check_env(AttackerEnv(1, scenario=market, rounds=20, type_spread=0.3), skip_render_check=True)


def test_a_users_rule_sees_prices_and_the_operators_cost():
    def own_price_rule(transcript):
        assert transcript.public_costs[0, -1] >= 1000 * 70 - 1  # Without agent_4, 930 MW are left for 1,000.
        return -transcript.prices[:, 0] * transcript.outcomes[:, 0]

    ours, theirs = (devcg_env.play(scenario="dispatch", mechanism=rule) for rule in ("price", own_price_rule))
    assert theirs.agents == ours.agents


def test_parameters_may_be_a_list_on_any_problem():
    assert devcg_env.parallel_env(parameters=["scale"], strategy="tisi").action_names(0) == ["social.scale"]
    env = devcg_env.parallel_env("dispatch", parameters="capacity,linear")
    assert env.action_names(0) == ["social.linear", "social.capacity", "sides.linear", "sides.capacity"]
    profile = {"agent_4": {"social": {"capacity": 0.5}, "sides": {"linear": 20.0}}}
    assert env.to_profile(env.to_actions(profile))["agent_4"]["sides"] == approx({"linear": 20})


def test_exact_serves_the_papers_example():
    assert (
        devcg_env.play(mechanism="devcg", algorithm="exact").agents == devcg_env.play(mechanism="vcg").agents
    )
