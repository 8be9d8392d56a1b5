"""Forging and cutting as actions, in every view of the game."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import devcg_env
from devcg_env import InputError
from devcg_env.envs import ActionCodec
from devcg_env.game import Game

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

GAME = {"scenario": "rendezvous", "network": "star", "rounds": 30, "mechanism_options": {"verify": True}}
BOTH = {"allow_forgery": True, "allow_cut": True}
ENTRY = {"social": {"scale": 2.0}, "tells": {"scale": 0.5, "tilt": [0.1, -0.2]}, "relays": False}


@pytest.fixture(scope="module")
def played():
    return devcg_env.play({"agent_0": ENTRY}, **GAME).agents


def test_the_new_entries_follow_the_old_ones_and_quitting_stays_last():
    plain, both = (ActionCodec(Game(allow_quit=True, **each)) for each in ({}, BOTH))
    tilts = [f"tells.tilt.agent_{k}" for k in range(4)]
    assert both.names(0) == [*plain.names(0)[:-1], "tells.scale", *tilts, "cut", "quit"]
    assert plain.decode(np.ones((1, 4, plain.size)), plain.game.problem.types[None]).conduct is None


@pytest.mark.parametrize("strategy", ["tisi", "tisd", "tv"])
def test_the_parallel_env_plays_them_and_traces_them(strategy, played):
    env = devcg_env.parallel_env(strategy=strategy, **GAME, **BOTH)
    env.reset(seed=0)
    actions = env.to_actions({"agent_0": ENTRY})
    while env.agents:
        _, rewards, _, _, infos = env.step(actions)
    assert rewards == approx({name: own.payoff for name, own in played.items()}, rel=1e-5)
    assert infos["agent_0"]["message_error"] == approx(played["agent_0"].message_error, rel=1e-5)
    assert "forged scale, forged tilt, cut" in env.trace().summary


def test_a_batch_an_attacker_an_opponent_and_a_menu_play_them_alike(played):
    payoffs = np.array([own.payoff for own in played.values()])
    codec = ActionCodec(Game(**GAME, **BOTH))
    actions = codec.from_profile({"agent_0": ENTRY}, codec.game.problem.types)
    batch = devcg_env.batch_env(2, **GAME, **BOTH)
    batch.reset(seed=0)
    assert batch.step(np.concatenate([0 * actions, actions]))[1][1] == approx(payoffs)

    for seat, opponents in ((0, None), (1, {"agent_0": ENTRY})):
        env = gymnasium.make(
            "DeVCG-Attacker-v1", reward="payoff", agent=seat, opponents=opponents, **GAME, **BOTH
        )
        env.reset(seed=0)
        assert env.step(actions[0, seat])[1] == approx(payoffs[seat])

    env = devcg_env.parallel_env(menu=[{}, {"relays": False}, ENTRY], **GAME)
    env.reset(seed=0)
    _, rewards, _, _, infos = env.step(dict.fromkeys(played, 0) | {"agent_0": 2})
    assert list(rewards.values()) == approx(payoffs)
    assert infos["agent_0"]["message_error"] == approx(played["agent_0"].message_error)


def test_under_tv_a_cut_is_settled_in_the_first_stage_and_the_neighbours_see_it():
    def episode(*cuts):
        env = devcg_env.parallel_env(strategy="tv", stages=2, **GAME, **BOTH)
        env.reset(seed=0)
        steps = [env.step(env.to_actions({"agent_0": {"relays": not cut}})) for cut in cuts]
        return steps[0][0]["agent_1"].tolist(), steps[1][1]["agent_0"]

    assert episode(False, True) == episode(False, False)
    assert episode(True, False) == episode(True, True)
    assert all(one != other for one, other in zip(episode(True, True), episode(False, False), strict=True))


@pytest.mark.parametrize(("part", "setting"), [("tells", "allow_forgery"), ("relays", "allow_cut")])
def test_without_its_setting_no_action_plays_it(part, setting):
    env = devcg_env.parallel_env(**GAME, **BOTH | {setting: False})
    with pytest.raises(InputError, match=f"profile's {part}.*`{setting}`"):
        env.to_actions({"agent_0": {part: ENTRY[part]}})


def test_a_menu_that_forges_is_refused_at_once_under_an_exact_solve():
    with pytest.raises(InputError, match="A menu with `tells` needs a negotiation"):
        devcg_env.parallel_env(mechanism="vcg", menu=[{}, {"tells": {"scale": 2}}])


def test_only_a_rule_that_verifies_adds_to_the_infos():
    for options, has_error in (({}, False), ({"verify": True}, True)):
        env = gymnasium.make("DeVCG-Attacker-v1", scenario="rendezvous", mechanism_options=options)
        first = env.reset(seed=0)[1]
        assert first.keys() == env.step(np.zeros(env.action_space.shape))[4].keys()
        assert ("message_error" in first) == has_error
