import copy
import pickle

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, seed_test, state_test
from supersuit import concat_vec_envs_v1, pettingzoo_env_to_vec_env_v1

import devcg_env

VARIANTS = [
    {},
    {"strategy": "tisi", "parameters": "paper", "mechanism": "vcg", "reward": "gain"},
    {"type_spread": 0.3, "filter_start": "random", "episode_length": 3, "allow_quit": True, "spite": 0.5},
    {"strategy": "tv", "stages": 3, "allow_quit": True, "episode_length": 2, "mechanism": "devcg-strict"},
    {"scenario": "rendezvous", "type_spread": 0.1, "mechanism": "none"},
]
variants = pytest.mark.parametrize("settings", [{"rounds": 9} | variant for variant in VARIANTS])

# These games are cut short for speed, and version 0 is tested on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*truthful game:devcg_env.ConvergenceWarning",
    "ignore:.*DeVCG-Attacker-v0 is out of date:DeprecationWarning",
)


@variants
def test_pettingzoo(settings):
    parallel_api_test(devcg_env.parallel_env(**settings), num_cycles=10)
    parallel_seed_test(lambda: devcg_env.parallel_env(**settings), num_cycles=10)
    api_test(devcg_env.env(**settings), num_cycles=10)
    seed_test(lambda: devcg_env.env(**settings), num_cycles=10)
    state_test(devcg_env.env(**settings), devcg_env.parallel_env(**settings), num_cycles=1)


@variants
@pytest.mark.filterwarnings("error::UserWarning", "ignore::devcg_env.ConvergenceWarning")
def test_gymnasium(settings):
    check_env(gymnasium.make("devcg_env:DeVCG-Attacker-v0", agent="agent_1", **settings).unwrapped)


def test_pettingzoo_makes_both_forms():
    assert isinstance(pettingzoo.make("parallel", "DeVCG-v0", rounds=5), pettingzoo.ParallelEnv)
    assert isinstance(pettingzoo.make("aec", "DeVCG-v0"), pettingzoo.AECEnv)


@variants
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_in_mid_episode_plays_on_alike(settings, clone):
    env = devcg_env.batch_env(2, **settings)
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, (2, 4, *env.single_action_space.shape))
    env.reset(seed=0)
    env.step(actions)
    twin = clone(env)
    for _ in range(6):
        np.testing.assert_equal(twin.step(actions), env.step(actions))


def test_the_other_views_pickle():
    for env in (
        devcg_env.parallel_env(),
        devcg_env.env(),
        gymnasium.make("DeVCG-Attacker-v0", opponents={"agent_1": {}}),
    ):
        env.reset(seed=0)
        assert (pickle.loads(pickle.dumps(env)).unwrapped.state() == env.unwrapped.state()).all()


@pytest.mark.parametrize("processes", [0, 2])
def test_supersuit_stacks_it_also_after_threads_have_run(processes):
    warm = devcg_env.batch_env(200, rounds=20)
    warm.reset()
    truthful = warm.step(np.zeros((200, 4, 28)))[1][0]
    single = pettingzoo_env_to_vec_env_v1(devcg_env.parallel_env(rounds=20))
    stacked = concat_vec_envs_v1(single, 2, num_cpus=processes, base_class="gymnasium")
    try:
        stacked.reset(seed=0)
        assert stacked.step(np.zeros((8, 28), np.float32))[1] == pytest.approx(np.tile(truthful, 2))
    finally:
        stacked.close()
