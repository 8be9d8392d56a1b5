"""An env gives the trace of its last game, and settling that gives the payments of its last step."""

import gymnasium
import numpy as np
import pytest
from pytest import approx

import devcg_env
from devcg_env import InputError, settle

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

RANDOM = {"scenario": "rendezvous", "rounds": 12, "type_spread": 0.3, "filter_start": "random"}


def payments(trace, **settings):
    return [own.payment for own in settle(trace.log, **settings).agents.values()]


def test_the_trace_is_of_the_last_game_that_ended_whatever_came_since():
    env = devcg_env.parallel_env(strategy="tv", stages=3, episode_length=2, allow_quit=True, **RANDOM)
    env.reset(seed=0)
    with pytest.raises(InputError, match="No game has ended"):
        env.trace()
    random = np.random.default_rng(0)

    def step():
        shape = env.action_space("agent_0").shape
        return env.step({agent: random.uniform(-0.2, 0.2, shape) for agent in env.agents})[-1]

    paid = [own["payment"] for own in [step() for _ in range(3)][-1].values()]
    step()
    assert payments(env.trace()) == approx(paid) and env.trace().stage_starts.tolist() == [0, 5, 9]
    env.reset()
    assert payments(env.trace(every=5)) == approx(paid)


def test_a_lone_learners_trace_has_its_opponents_lies_and_its_period():
    generators = [{"linear": 10 + 5 * k, "quadratic": 0.1, "max_mw": 80} for k in range(3)]
    scenario = {"problem": "dispatch", "demand": 100, "load_profile": [0.5, 1], "generators": generators}
    settings = {"scenario": scenario, "mechanism": "price"}
    menu, opponents = [{}, {"social": {"scale": 2}}], {"agent_2": {"social": {"scale": 1.3}}}
    env = gymnasium.make("DeVCG-Attacker-v1", menu=menu, opponents=opponents, **settings)
    env.reset(seed=0)
    env.step(0)
    info, trace = env.step(1)[-1], env.unwrapped.trace()
    assert list(trace.story.liars) == [0, 2] and trace.outcomes[-1, 0].sum() == approx(100)
    assert payments(trace, **settings)[0] == approx(info["payment"])


def test_a_batch_gives_each_envs_trace_after_it_has_reset_itself():
    env = devcg_env.batch_env(3, **RANDOM)
    env.reset(seed=0)
    actions = np.random.default_rng(0).uniform(-0.2, 0.2, (3, 4, *env.single_action_space.shape))
    info = env.step(actions)[-1]
    assert np.array([payments(env.trace(k)) for k in range(3)]) == approx(info["payment"])
    with pytest.raises(InputError, match="index must be from 0 to 2"):
        env.trace(3)

    vector = gymnasium.make_vec("DeVCG-Attacker-v1", 3, **RANDOM)
    vector.reset(seed=0)
    info = vector.step(actions[:, 0])[-1]["final_info"]
    assert payments(vector.trace(2))[0] == approx(info["payment"][2])
