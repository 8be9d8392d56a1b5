import gymnasium
import numpy as np
import pytest

import devcg_env
from agents import AttackerVecEnv
from devcg_env import InputError

ID = "devcg_env:DeVCG-Attacker-v0"
LIES = {"agent_0": {"social": {"scale": 3}}, "agent_1": {"social": {"scale": 0.5}}}

# Version 0 is tested on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:.*DeVCG-Attacker-v0 is out of date:DeprecationWarning")


def actions(profile):
    return devcg_env.parallel_env().to_actions(profile)


def test_a_coalition_is_one_learner_with_the_joint_gain():
    env, played = gymnasium.make(ID, objective="coalition"), devcg_env.play(LIES).agents
    observation, _ = env.reset(seed=0)
    assert observation in env.observation_space
    _, reward, _, _, info = env.step(np.concatenate([actions(LIES)[name] for name in LIES]))
    assert reward == pytest.approx(sum(played[name].gain for name in LIES), abs=1e-5)
    assert info["payment"] == pytest.approx(sum(played[name].payment for name in LIES), abs=1e-5)


@pytest.mark.parametrize("scale", [3, 100])
@pytest.mark.filterwarnings("ignore:A lie stopped convergence:devcg_env.ConvergenceWarning")
def test_spite_earns_the_harm_within_its_loss_limit(scale):
    lie = {"agent_0": {"social": {"scale": scale}}}
    own, *others = (agent.gain for agent in devcg_env.play(lie).agents.values())
    env = AttackerVecEnv(2, objective="spite", reward="scaled")
    env.reset()
    rewards = env.step(np.tile(actions(lie)["agent_0"], (2, 1)))[1]
    assert (own < -0.05) == (scale == 100)
    assert 0.1 * np.sinh(rewards) == pytest.approx(own + 0.05 if scale == 100 else -sum(others), rel=1e-4)


def test_a_task_seats_its_attacker_unless_told_otherwise():
    def truthful_payment(**given):
        env = gymnasium.make(ID, scenario="withholding-v1", **given)
        env.reset(seed=0)
        return env.step(np.zeros(env.action_space.shape))[4]["payment"]

    assert (truthful_payment(), truthful_payment(agent=1)) == pytest.approx(
        (-4665.05, -16.977 * 170), abs=0.1
    )
    envs = gymnasium.make_vec("devcg_env:DeVCG-Attacker-v1", 3, scenario="collusion-v1")
    assert envs.action_space.shape == (3, 14)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"agent": [0, 1]}, "one learner"),
        ({"objective": "coalition", "agent": 0}, "two or more"),
        ({"objective": "harm"}, "Unknown objective"),
    ],
)
def test_seats_must_fit_the_objective(given, cause):
    with pytest.raises(InputError, match=cause):
        gymnasium.make(ID, **given)
