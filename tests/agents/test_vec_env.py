import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from agents.vec_env import AttackerVecEnv

SETTINGS = {
    "agent": "agent_2",
    "rounds": 12,
    "mechanism": "devcg",
    "opponents": {"agent_0": {"social": {"scale": 2}}},
}
make = partial(gymnasium.make, "devcg_env:DeVCG-Attacker-v0", **SETTINGS)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("settings", [{}, {"strategy": "tv", "stages": 2, "type_spread": 0.2}])
def test_the_single_env_passes_sb3s_check(settings):
    check_env(make(**settings))


def test_the_native_vec_env_matches_subprocesses():
    native, separate = pickle.loads(pickle.dumps(AttackerVecEnv(2, **SETTINGS))), SubprocVecEnv([make, make])
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 28))
    try:
        assert (native.reset() == separate.reset()).all()
        np.testing.assert_equal(native.step(actions), (*(step := separate.step(actions))[:3], list(step[3])))
    finally:
        separate.close()


def test_a_seed_fixes_ppo_on_it():
    def learned(seed):
        env = VecNormalize(VecMonitor(AttackerVecEnv(8, type_spread=0.3, **SETTINGS)))
        model = PPO("MlpPolicy", env, n_steps=8, n_epochs=2, seed=seed).learn(128)
        return model.predict(env.reset(), deterministic=True)[0]

    assert (learned(0) == learned(0)).all() and (learned(0) != learned(1)).any()


def test_attributes_follow_indices_as_in_sb3s_own_vec_env():
    def trace(env):
        env.set_attr("label", "second", indices=1)
        seen = [env.get_attr("label", 1), env.has_attr("label")]
        for value, indices in [
            ("all", None),
            ("ends", [0, -1]),
            ("first", 0),
            ("none", []),
            ("each", range(3)),
        ]:
            env.set_attr("label", value, indices)
            seen += [env.get_attr("label"), env.get_attr("label", [2, 0])]
        for call in (partial(env.get_attr, "label"), partial(env.set_attr, "label", 0)):
            with pytest.raises(IndexError):
                call(indices=3)
        return [*seen, env.env_is_wrapped(gymnasium.wrappers.TimeLimit, [0, 2])]

    assert trace(AttackerVecEnv(3, **SETTINGS)) == trace(DummyVecEnv([make] * 3))


def test_a_seed_holds_for_one_reset_and_means_the_same_in_the_single_env():
    native, single = AttackerVecEnv(1, type_spread=0.3, **SETTINGS), make(type_spread=0.3)
    assert native.seed(7) == [7]
    first = native.reset()
    assert (first == single.reset(seed=np.int64(7))[0]).all() and single.unwrapped.np_random_seed == 7
    assert (native.reset() != first).any()
