"""What other libraries need of the envs. TorchRL is not installed, so its needs are spelled out."""

import copy
import pickle
import tracemalloc

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.wrappers import vector
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from supersuit import concat_vec_envs_v1, frame_skip_v0, pettingzoo_env_to_vec_env_v1

import devcg_env
from devcg_env import InputError

ATTACKER = "DeVCG-Attacker-v1"
RANDOM = {"rounds": 6, "type_spread": 0.3}
STAGED = {"rounds": 6, "strategy": "tv", "stages": 2, "episode_length": 2}
LIES = np.random.default_rng(0).uniform(-0.6, 0.6, (8, 28))
MAKERS = {
    "parallel": devcg_env.parallel_env,
    "batch": lambda **settings: devcg_env.batch_env(2, **settings),
    "attacker": lambda **settings: gymnasium.make("DeVCG-Attacker-v0", **settings),
    "vector": lambda **settings: gymnasium.make_vec(ATTACKER, 2, **settings),
    "aec": lambda **settings: pettingzoo.make("aec", "DeVCG-v1", **settings),
}
views = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)

# These games are cut short for speed, and version 0 is tested on purpose.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*truthful game:devcg_env.ConvergenceWarning",
    "ignore:.*DeVCG-Attacker-v0 is out of date:DeprecationWarning",
)


def parallel(**settings):
    return pettingzoo.make("parallel", "DeVCG-v1", **settings)


def state_after_reset(env, **arguments):
    env.reset(**arguments)
    return env.unwrapped.state() if hasattr(env, "unwrapped") else env.state()


@pytest.mark.parametrize("settings", [RANDOM, STAGED])
@pytest.mark.filterwarnings("error::UserWarning:gymnasium", "ignore::devcg_env.ConvergenceWarning")
def test_version_1_passes_the_libraries_own_checks(settings):
    check_env(gymnasium.make(ATTACKER, **settings).unwrapped)
    parallel_api_test(parallel(**settings), num_cycles=5)
    parallel_seed_test(lambda: parallel(**settings), num_cycles=5)
    api_test(pettingzoo.make("aec", "DeVCG-v1", **settings), num_cycles=5)


def test_version_1_has_other_defaults_which_give_way_to_a_scenario_and_to_arguments():
    def reward(name, **settings):
        env = gymnasium.make(name, rounds=6, **settings)
        env.reset()
        return env.step(LIES[0])[1]

    assert reward(ATTACKER) == reward("DeVCG-Attacker-v0", reward="scaled", dead_zone=0.5)
    assert reward(ATTACKER, scenario={"reward": "payoff"}, dead_zone=0) == reward("DeVCG-Attacker-v0")
    assert devcg_env.parallel_env().reset()[1]["agent_0"] == {}


@views
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_draw_apart_unless_seeded(make, clone):
    env = make(**RANDOM)
    env.reset()
    assert (state_after_reset(clone(env)) != state_after_reset(clone(env))).any()
    env.reset(seed=0)
    assert (state_after_reset(clone(env)) == state_after_reset(env)).all()


def test_supersuits_copies_have_their_own_types_and_keep_the_infos():
    env = concat_vec_envs_v1(pettingzoo_env_to_vec_env_v1(parallel(**RANDOM)), 2)
    assert len(set(env.reset()[0][:, 0])) == 8
    env.reset(seed=5)
    infos, alone = env.step(LIES.astype(np.float32))[4], parallel(**RANDOM)
    alone.reset(seed=5)
    expected = alone.step(dict(zip(alone.agents, LIES.astype(np.float32), strict=False)))[4]["agent_0"]
    assert expected["gain"] and {key: infos[0][key] for key in expected} == expected


def test_supersuit_skips_frames():
    env = frame_skip_v0(devcg_env.parallel_env(rounds=6, episode_length=2), 2)
    env.reset(seed=0)
    _, rewards, ended, _, infos = env.step(dict(zip(env.agents, LIES, strict=False)))
    assert ended["agent_0"] and rewards["agent_0"] == 2 * infos["agent_0"]["payoff"]


@views
def test_an_unknown_argument_is_refused_in_the_words_that_torchrl_looks_for(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(frameskip=1)
    assert isinstance(caught.value, InputError) and "Unknown setting 'frameskip'" in str(caught.value)


@pytest.mark.parametrize("settings", [STAGED, RANDOM | {"reward": "payoff"}])
def test_every_info_has_the_same_keys_and_dtypes_as_torchrl_needs(settings):
    env, ended = gymnasium.make(ATTACKER, **settings), False
    infos = [env.reset(seed=0)[1]]
    while not ended:
        _, _, ended, _, info = env.step(LIES[0])
        infos.append(info)
    assert all({k: v.dtype for k, v in each.items()} == dict.fromkeys(info, float) for each in infos)
    assert parallel(**settings).reset()[1]["agent_0"] == dict.fromkeys(info.keys() - {"value"}, 0)
    assert env.reset()[1] == info and env.reset(seed=0)[1] == infos[0] != info


@pytest.mark.parametrize("mode", ["SameStep", "NextStep"])
@pytest.mark.parametrize(
    "settings", [{"rounds": 6, "opponents": {"agent_0": {"social": {"scale": 2}}}}, STAGED]
)
def test_the_native_vector_env_matches_gymnasiums_own(mode, settings):
    native = gymnasium.make_vec(ATTACKER, 3, agent=2, autoreset_mode=mode, **settings)
    separate = gymnasium.make_vec(ATTACKER, 3, "sync", {"autoreset_mode": mode}, agent=2, **settings)
    assert (native.action_space, native.observation_space) == (
        separate.action_space,
        separate.observation_space,
    )
    np.testing.assert_equal(native.reset(seed=0), separate.reset(seed=0))
    for step in range(6):
        ours, theirs = (env.step(LIES[step : step + 3]) for env in (native, separate))
        for info in (ours[4], theirs[4]):
            info["final_obs"] = list(info.get("final_obs", ()))
        np.testing.assert_equal(ours, theirs)


def test_make_vec_wastes_no_step_and_takes_wrappers():
    env = gymnasium.make_vec(ATTACKER, 8, **RANDOM)
    env = vector.DictInfoToList(
        vector.NormalizeReward(vector.RecordEpisodeStatistics(vector.ClipAction(env)))
    )
    env.reset(seed=0)
    for _ in range(3):
        _, _, ended, _, infos = env.step(LIES)
        assert ended.all() and all(info["episode"]["l"] == 1 and info["final_info"]["gain"] for info in infos)


def test_observation_wrappers_take_the_other_modes():
    env = vector.NormalizeObservation(gymnasium.make_vec(ATTACKER, 8, autoreset_mode="NextStep", **RANDOM))
    assert env.reset(seed=0)[0][:, 0].std() == pytest.approx(1, abs=0.1)
    env = vector.FlattenObservation(gymnasium.make_vec(ATTACKER, 8, autoreset_mode="Disabled", **RANDOM))
    env.reset()
    ended = env.step(LIES)[2]
    with pytest.raises(InputError, match="episode is over"):
        env.step(LIES)
    with pytest.raises(InputError, match="lockstep"):
        env.reset(options={"reset_mask": np.arange(8) < 4})
    env.reset(options={"reset_mask": ended})
    assert env.step(LIES)[2].all()


@pytest.mark.parametrize("bad", [{"autoreset_mode": "soon"}, {"render_mode": "ansi"}])
def test_the_vector_env_refuses_what_it_cannot_do(bad):
    with pytest.raises(InputError, match=r"Unknown autoreset_mode|does not render"):
        gymnasium.make_vec(ATTACKER, 2, **bad)


@views
def test_reset_sets_the_named_types_for_one_episode_and_draws_the_rest(make):
    env = make(**RANDOM)
    drawn, later = state_after_reset(env, seed=0), state_after_reset(env)
    chosen = state_after_reset(env, seed=0, options={"types": {"agent_0": {"alpha": 3}}})
    assert chosen[..., 0] == pytest.approx(np.log(3)) and (chosen[..., 1:] == drawn[..., 1:]).all()
    assert (state_after_reset(env) == later).all()


def test_set_types_play_as_a_scenario_that_has_them_and_gains_are_against_their_truth():
    def game(alpha):
        fleet = [{"alpha": alpha, "energy_kwh": 9}, {"alpha": 2, "energy_kwh": 20}]
        return devcg_env.batch_env(2, scenario={"fleet": fleet}, rounds=6, strategy="tisi", reward="gain")

    def rewards(env, **options):
        env.reset(options=options)
        return env.step(np.tile(LIES[:2, :5], (2, 1, 1)))[1]

    env = game(5)
    own, other = rewards(env)[0], rewards(game(50))[0]
    assert (own != other).all() and (rewards(env, types=[[50], [2]]) == other).all()
    assert (rewards(env, types={"agent_0": {"alpha": [5, 50]}}) == [own, other]).all()
    assert (rewards(env) == own).all()


@pytest.mark.parametrize(
    ("types", "cause"),
    [
        ({"agent_9": {"alpha": 1}}, "Unknown agent"),
        ({"agent_0": {"alfa": 1}}, "Did you mean 'alpha'"),
        ({"agent_0": 3}, "types.agent_0 must be a dict"),
        ({"agent_1": {"alpha": 0}}, "types.agent_1.alpha must be from 1e-30"),
        ({"agent_1": {"alpha": np.nan}}, "must be finite"),
        ([1, 2, 3, 4], r"shape \(4, 1\)"),
    ],
)
def test_bad_types_are_refused_and_leave_the_env_as_it_was(types, cause):
    env = gymnasium.make(ATTACKER, **RANDOM)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match=cause):
        env.reset(seed=1, options={"types": types})
    assert env.step(LIES[0])[1] == twin.step(LIES[0])[1] and (env.reset()[0] == twin.reset()[0]).all()


def test_a_lone_learner_sees_its_row_of_the_whole_state():
    env = gymnasium.make_vec(ATTACKER, 8, agent=2, type_spread=0.3, **STAGED)
    env.reset(seed=0)
    for _ in range(3):
        assert (env.step(LIES)[0] == env.state().reshape(8, 4, -1)[:, 2]).all()


def test_a_lone_learners_memory_grows_with_the_agents_and_not_with_their_square():
    def peak(agents):
        sellers = [{"linear": 10, "quadratic": 1, "max_mw": 1}] * agents
        market = {"problem": "dispatch", "demand": agents / 2, "generators": sellers}
        env = gymnasium.make_vec(ATTACKER, 16, scenario=market, mechanism="price", rounds=2)
        env.reset()
        env.step(LIES[:1, : env.single_action_space.shape[0]].repeat(16, 0))
        tracemalloc.start()
        env.step(LIES[:1, : env.single_action_space.shape[0]].repeat(16, 0))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(400) < 5 * peak(100)


@pytest.mark.parametrize("version", [0, 1])
def test_each_env_names_its_librarys_class_as_a_direct_base_as_skrl_needs(version):
    assert pettingzoo.ParallelEnv in type(pettingzoo.make("parallel", f"DeVCG-v{version}")).__bases__
    assert gymnasium.Env in type(gymnasium.make(f"DeVCG-Attacker-v{version}").unwrapped).__bases__


def test_the_vector_env_answers_calls_as_gymnasiums_own_does():
    ours, theirs = (
        gymnasium.make_vec(ATTACKER, 2, vectorization_mode=mode) for mode in ("vector_entry_point", "sync")
    )
    for env in (ours, theirs):
        env.reset(seed=0)
    with pytest.warns(UserWarning, match="render_mode"):
        no_frames = theirs.call("render")
    assert ours.call("render") == no_frames
    for name in ("action_names", "action_space", "observation_space", "render_mode"):
        assert ours.call(name) == theirs.call(name)
    assert np.array_equal(ours.call("state"), theirs.call("state"))
    with pytest.raises(AttributeError, match="'missing'"):
        ours.call("missing")
