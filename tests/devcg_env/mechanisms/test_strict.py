import numpy as np
import pytest

from devcg_env import play
from devcg_env.envs.actions import ActionCodec
from devcg_env.game.batches import Game


def fines(mechanism, rounds, **settings):
    game = Game(
        mechanism=mechanism, rounds=rounds, strategy="tisi", type_spread=0.5, allow_quit=True, **settings
    )
    codec, random = ActionCodec(game), np.random.default_rng(rounds)
    draws = game.draw(random, 60)
    actions = random.uniform(-1, 1, (60, 4, codec.size)) * np.linspace(0, 1, 60)[:, None, None]
    return game.play(codec.decode(actions, draws.types), draws).fine


@pytest.mark.parametrize("scenario", ["ev-charging", {"problem": "rendezvous", "l1": 0.5}])
@pytest.mark.parametrize("rounds", [1, 3, 10, 20, 100, 300])
def test_honest_and_consistent_agents_are_never_fined(scenario, rounds):
    assert not fines("devcg-strict", rounds, scenario=scenario).any()


def test_the_papers_rule_does_fine_them_before_consensus():
    assert fines("devcg-g", 20).any()


@pytest.mark.parametrize("offset", [0.5, -0.5])
def test_an_offset_in_either_direction_is_fined(offset):
    profile = {"agent_0": {"without": {"agent_1": {"offset": offset}}}}
    assert play(profile, mechanism="devcg-strict").agents["agent_0"].penalty > 1
    assert (play(profile, mechanism="devcg-g").agents["agent_0"].penalty > 0) == (offset < 0)


def test_a_converged_honest_game_pays_what_devcg_does():
    strict, plain = (play(mechanism=name).agents["agent_2"].payoff for name in ("devcg-strict", "devcg"))
    assert strict == pytest.approx(plain, abs=1e-9)


@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_the_outcome_is_feasible_where_the_median_is_not():
    settings = {"network": "star", "rounds": 5, "tolerance": 1e9}
    outside = {name: play(mechanism=name, **settings).infeasibility for name in ("devcg-g", "devcg-strict")}
    assert outside["devcg-strict"] < 1e-12 < 1e-4 < outside["devcg-g"]


def test_spite_by_scale_still_goes_unfined():
    agents = play({"agent_0": {"social": {"scale": 3}}}, mechanism="devcg-strict").agents
    assert agents["agent_0"].penalty == 0
    assert agents["agent_1"].gain < -1 < -0.02 < agents["agent_0"].gain


@pytest.mark.parametrize("mechanism", ["devcg-g", "devcg-strict"])
def test_an_offset_that_cancels_the_cost_is_not_fined_for_its_rounding(mechanism):
    settings = {"scenario": {"problem": "rendezvous", "l1": 2}, "mechanism": mechanism, "rounds": 150}
    cancelling = {
        name: {"social": {"offset": -agent.cost}} for name, agent in play(**settings).agents.items()
    }
    assert not any(agent.penalty for agent in play(cancelling, **settings).agents.values())


@pytest.mark.parametrize("mechanism", ["devcg-g", "devcg-strict"])
@pytest.mark.parametrize("algorithm", ["exchange", "exact"])
def test_a_gift_by_capacity_costs_the_giver_more_than_it_gives(mechanism, algorithm):
    gift = {"agent_1": {"social": {"tilt": -1000}, "without": {"agent_0": {"capacity": 0.01}}}}
    agents = play(gift, scenario="dispatch", mechanism=mechanism, algorithm=algorithm).agents
    # Its 170 MW exceed the 1.7 that it offered there, in the four other sequences.
    assert agents["agent_1"].budget_error == pytest.approx(4 * 168.3 * 1000, rel=1e-6)
    assert agents["agent_1"].gain < -agents["agent_0"].gain < 0


@pytest.mark.parametrize("scenario", ["dispatch", "charging-site"])
@pytest.mark.parametrize("mechanism", ["devcg-g", "devcg-strict"])
def test_a_capacity_is_fined_only_if_it_differs_between_sequences(scenario, mechanism):
    def fine(entry):
        return play({"agent_0": entry}, scenario=scenario, mechanism=mechanism).agents["agent_0"].penalty

    assert fine({"social": {"capacity": 0.1}}) == 0
    assert fine({"sides": {"capacity": 0.1}}) > 1
    assert fine({"social": {"capacity": 0.1}, "without": {"agent_2": {"capacity": 1}}}) > 1
