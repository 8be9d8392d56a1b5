import pickle
from functools import partial

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

import devcg_env
from agents.learning.es.strategy import EvolutionStrategy
from agents.target import Target
from agents.vec_env import AttackerVecEnv
from devcg_env import settle
from devcg_env.game import Game

SETTINGS = {
    "agent": "agent_2",
    "rounds": 12,
    "mechanism": "devcg",
    "opponents": {"agent_0": {"social": {"scale": 2}}},
}
make = partial(gymnasium.make, "devcg_env:DeVCG-Attacker-v0", **SETTINGS)

# These games are cut short for speed, and version 0 is tested on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*truthful game:devcg_env.ConvergenceWarning",
    "ignore:.*DeVCG-Attacker-v0 is out of date:DeprecationWarning",
)


@pytest.mark.filterwarnings("error::UserWarning", "ignore::devcg_env.ConvergenceWarning")
@pytest.mark.parametrize("settings", [{}, {"strategy": "tv", "stages": 2, "type_spread": 0.2}])
def test_the_single_env_passes_sb3s_check(settings):
    check_env(make(**settings))


def test_the_native_vec_env_matches_subprocesses():
    native, separate = pickle.loads(pickle.dumps(AttackerVecEnv(2, **SETTINGS))), SubprocVecEnv([make, make])
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 28))
    try:
        assert (native.reset() == separate.reset()).all()
        ours = native.step(actions)
        assert [info.pop("episode")["r"] for info in ours[3]] == ours[1].tolist()
        np.testing.assert_equal(ours, (*(step := separate.step(actions))[:3], list(step[3])))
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


def test_a_list_of_agents_gives_each_seat_of_the_batch_an_env():
    settings, seats = {"rounds": 6, "type_spread": 0.3, "reward": "scaled"}, [3, 1]
    env, batch = AttackerVecEnv(2, agent=seats, **settings), devcg_env.batch_env(2, **settings)
    env.seed(0)
    assert (env.reset() == batch.reset(seed=0)[0][:, seats].reshape(4, -1)).all()
    assert (env.state()[::2] == batch.state()).all()
    actions = np.zeros((2, 4, 28))
    actions[:, seats] = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 2, 28))
    assert env.step(actions[:, seats].reshape(4, 28))[1] == pytest.approx(
        batch.step(actions)[1][:, seats].ravel()
    )
    for agents in ([], [0, "agent_0"]):
        with pytest.raises(devcg_env.InputError, match="each once"):
            AttackerVecEnv(2, agent=agents)


def test_options_set_the_types_of_each_env_for_one_reset():
    env = AttackerVecEnv(2, rounds=6)
    usual = env.reset()[0, 0]
    env.set_options([{}, {"types": {"agent_0": {"alpha": 3}}}])
    assert env.reset()[:, 0] == pytest.approx([usual, np.log(3)])
    assert (env.reset()[:, 0] == usual).all()


def test_a_trained_opponent_tells_the_same_lie_where_actions_have_a_dead_zone():
    lie = np.linspace(-0.4, 0.4, 28)
    search = EvolutionStrategy(lambda rivals: [Target(Game(rounds=6), [1])], 0, start=lie)

    def reward(**settings):
        env = AttackerVecEnv(1, rounds=6, **settings)
        env.reset()
        return env.step(np.zeros((1, 28)))[1]

    facing = {"opponents": {1: search.policy()}}
    assert reward(**facing, dead_zone=0.5) == pytest.approx(reward(**facing))
    assert reward(**facing) != pytest.approx(reward())


def test_sb3_logs_the_returns_of_whole_episodes():
    env = AttackerVecEnv(2, scenario="withholding-v1", episode_length=3)
    env.reset()
    steps = [env.step(np.zeros((2, *env.action_space.shape))) for _ in range(6)]
    assert ["episode" in infos[0] for *_, infos in steps] == [False, False, True] * 2
    assert steps[5][3][1]["episode"]["r"] == pytest.approx(3 * steps[5][1][1])
    model = PPO("MlpPolicy", env, n_steps=6, batch_size=12, n_epochs=1).learn(12)
    assert [episode["l"] for episode in model.ep_info_buffer] == [3] * 4


def test_every_view_names_the_entries_of_its_actions():
    names = [devcg_env.parallel_env().action_names(f"agent_{seat}") for seat in (3, 1)]
    assert AttackerVecEnv(2, agent=[3, 1]).env_method("action_names") == names * 2
    assert gymnasium.make("devcg_env:DeVCG-Attacker-v1", agent=3).unwrapped.action_names() == names[0]
    assert gymnasium.make_vec("devcg_env:DeVCG-Attacker-v1", 2, agent=1).action_names() == names[1]
    assert devcg_env.batch_env(2).action_names("agent_1") == names[1]
    pair = AttackerVecEnv(1, scenario="collusion-v1").action_names()
    assert (pair[0], pair[7], len(pair)) == ("agent_0.social.alpha", "agent_1.social.alpha", 14)


def test_each_env_gives_the_trace_of_its_last_game():
    env = AttackerVecEnv(2, scenario="rendezvous", mechanism="devcg")
    env.reset()
    infos = env.step(np.outer([0.1, 0.3], np.ones(env.action_space.shape)))[-1]
    paid = [settle(env.trace(k).log, mechanism="devcg").agents["agent_0"].payment for k in range(2)]
    assert paid == pytest.approx([info["payment"] for info in infos]) and paid[0] != paid[1]
