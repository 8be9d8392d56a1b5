import pickle

import gymnasium
import numpy as np
import pytest

from agents import Exaggerator, Malicious, Quitter, Random, Truthful
from agents.target import Target
from devcg_env import InputError
from devcg_env.core.progress import silent
from devcg_env.game.batches import Game


def played(script, **settings):
    target = Target(Game(mechanism="vcg", **settings), [1])
    draws = target.game.draw_seeded([0])
    return target.profile(script.attack(target, 0, None, silent).policy(draws)[0], draws).get("agent_1")


def reward_against(opponent, seed=0):
    env = gymnasium.make("devcg_env:DeVCG-Attacker-v0", mechanism="vcg", allow_quit=True, opponents=opponent)
    env = pickle.loads(pickle.dumps(env.unwrapped))
    env.reset(seed=seed)
    return env.step(np.zeros(env.action_space.shape))[1]


def test_each_script_plays_what_its_name_says():
    assert played(Truthful()) is None
    assert played(Quitter(), allow_quit=True) == "quit"
    assert played(Exaggerator()) == {"social": {"scale": pytest.approx(3)}}
    assert played(Exaggerator(), parameters="paper") == {"social": {"alpha": pytest.approx(12)}}
    assert played(Exaggerator(1e9)) == {"social": {"scale": pytest.approx(1e4)}}
    sides = {f"agent_{other}": {"offset": pytest.approx(-2)} for other in (0, 2, 3)}
    assert played(Malicious(-2)) == played(Malicious(-2), strategy="tv") == {"without": sides}
    assert played(Malicious(), strategy="tisi") is None


def test_the_quitter_needs_quitting_allowed():
    with pytest.raises(InputError, match="allow_quit"):
        played(Quitter())


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_three_malicious_opponents_each_take_their_offset():
    assert reward_against(Malicious(-2)) == pytest.approx(reward_against(Truthful()) - 6)


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_a_random_opponent_follows_the_envs_seed_unless_it_has_its_own():
    assert reward_against(Random(), 1) == reward_against(Random(), 1) != reward_against(Random(), 2)
    assert reward_against(Random(7), 1) == reward_against(Random(7), 2)
