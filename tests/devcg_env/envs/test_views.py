import gymnasium
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devcg_env
from devcg_env import InputError

pytestmark = pytest.mark.filterwarnings(
    "ignore::devcg_env.ConvergenceWarning", "ignore:.*DeVCG-Attacker-v0 is out of date:DeprecationWarning"
)
LIE = {"agent_0": {"social": {"alpha": 8, "scale": 2}, "without": {"agent_1": {"offset": -1}}}}


def started(**settings):
    env = devcg_env.parallel_env(**settings)
    env.reset(seed=0)
    return env


def test_rewards_and_infos_are_the_figures_of_play():
    env, played = started(), devcg_env.play(LIE).to_dict()["agents"]
    _, rewards, ended, cut_short, infos = env.step(env.to_actions(LIE))
    for name, figures in played.items():
        assert rewards[name] == infos[name]["payoff"]
        assert infos[name] | {"gain": figures["gain"]} == pytest.approx(figures)
    assert all(ended.values()) and not any(cut_short.values()) and env.agents == []


def test_gain_and_spite():
    gains = np.array([agent.gain for agent in devcg_env.play(LIE).agents.values()])
    env = started(reward="gain", spite=2.0)
    rewards = env.step(env.to_actions(LIE))[1]
    assert rewards["agent_0"] == pytest.approx(gains[0] - 2 * gains[1:].mean())
    assert rewards["agent_3"] == pytest.approx(gains[3] - 2 * gains[:3].mean())


@pytest.mark.parametrize("scenario", ["ev-charging", "rendezvous"])
def test_the_zero_action_is_truthful_whatever_the_types(scenario):
    env = started(scenario=scenario, reward="gain", type_spread=0.5, allow_quit=True)
    zeros = {name: np.zeros(env.action_space(name).shape) for name in env.agents}
    assert env.to_profile(zeros) == {}
    assert set(env.step(zeros)[1].values()) == {0.0}


def test_the_ends_of_the_box_are_the_documented_ranges():
    env = started(strategy="tisi")
    assert env.action_names("agent_0") == [
        f"social.{n}" for n in ("alpha", "scale", *(f"tilt.{name}" for name in env.agents), "offset")
    ]
    for end, alpha, scale in [(1, 1000, 1e4), (-1, 0.1, 1e-2)]:
        social = env.to_profile({"agent_0": np.full(7, 7 * end)})["agent_0"]["social"]
        assert social.pop("tilt") == pytest.approx(dict.fromkeys(env.agents, 1e3 * end))
        assert social == pytest.approx({"alpha": alpha, "scale": scale, "offset": 1e4 * end})


def test_the_paper_family():
    assert started(parameters="paper", strategy="tisi").action_names("agent_1") == ["social.alpha"]
    sides = [f"without.agent_{k}.{name}" for k in (0, 2, 3) for name in ("alpha", "offset")]
    env = started(parameters="paper", allow_quit=True)
    assert env.action_names("agent_1") == ["social.alpha", *sides, "quit"]
    profile = env.to_profile({"agent_1": np.array([0, 0, 0, 0.5, 0, 0, 0, 0]), "agent_2": np.ones(8)})
    assert profile == {"agent_1": {"without": {"agent_2": {"alpha": 40}}}, "agent_2": "quit"}


@given(
    st.integers(0, 2**32),
    st.sampled_from(["ev-charging", "rendezvous"]),
    st.sampled_from([{}, {"parameters": "paper"}, {"strategy": "tisi"}, {"tilt_basis": "full"}]),
)
def test_actions_and_profiles_convert_both_ways(seed, scenario, settings):
    env, random = started(scenario=scenario, type_spread=0.2, **settings), np.random.default_rng(seed)
    actions = {name: random.uniform(-1, 1, env.action_space(name).shape) for name in env.agents}
    for name, action in env.to_actions(env.to_profile(actions)).items():
        assert action == pytest.approx(actions[name], abs=1e-7)


@pytest.mark.parametrize(
    ("settings", "profile", "cause"),
    [
        ({"strategy": "tisi"}, LIE, "offset"),
        ({"parameters": "paper"}, LIE, "scale"),
        ({}, {"agent_0": "quit"}, "allow_quit"),
        ({}, {"agent_0": {"social": {"alpha": 1e9}}}, "type_range"),
        ({}, {"agent_0": {"social": {"tilt": list(range(96))}}}, "tilt_basis"),
    ],
)
def test_a_profile_that_no_action_plays_is_refused(settings, profile, cause):
    with pytest.raises(InputError, match=cause):
        started(**settings).to_actions(profile)


def test_an_observation_holds_no_other_agents_type_and_no_filter_start():
    def observe(alpha, seed):
        fleet = [{"alpha": 5, "energy_kwh": 9}, {"alpha": alpha, "energy_kwh": 9}]
        return devcg_env.parallel_env({"fleet": fleet}, filter_start="random").reset(seed=seed)[0]

    low, high = observe(1, seed=0), observe(50, seed=1)
    assert (low["agent_0"] == high["agent_0"]).all()
    assert high["agent_1"][0] - low["agent_1"][0] == pytest.approx(np.log(50))


def test_a_longer_episode_keeps_its_types_and_shows_the_last_result():
    env = devcg_env.batch_env(3, episode_length=2, type_spread=0.5)
    first, zeros = env.reset(seed=0)[0], np.zeros((3, 4, 28))
    second, rewards, ended, _, _ = env.step(zeros)
    assert not ended.any() and (second[..., 0] == first[..., 0]).all()
    assert np.sinh(second[..., -3]) == pytest.approx(rewards, rel=1e-5)
    third, _, ended, _, info = env.step(zeros)
    assert ended.all() and (third[..., 0] != first[..., 0]).all() and not third[..., -4:].any()
    assert (info["final_observation"][..., 0] == first[..., 0]).all()


def test_a_seed_fixes_a_run():
    def run(seed):
        env = devcg_env.batch_env(4, type_spread=0.3, filter_start="random", rounds=12)
        env.reset(seed=seed)
        return np.array([env.step(np.full((4, 4, 28), 0.2))[1] for _ in range(3)])

    assert (run(5) == run(5)).all() and (run(5) != run(6)).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("scenario", ["ev-charging", "rendezvous"])
@pytest.mark.parametrize("mechanism", ["none", "vcg", "devcg", "devcg-g", "devcg-strict"])
def test_extreme_actions_give_finite_rewards_and_larger_ones_are_clipped(scenario, mechanism):
    env = devcg_env.batch_env(64, scenario=scenario, mechanism=mechanism, allow_quit=True)
    corners = np.random.default_rng(0).choice([-1.0, 1.0], (64, 4, *env.single_action_space.shape))
    corners[0], corners[1], corners[2:40, :, -1] = 1, -1, -1
    env.reset()
    rewards = env.step(corners)[1]
    assert np.isfinite(rewards).all()
    assert (env.step(corners * 1e300)[1] == rewards).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"agent_1": np.full(28, np.nan)}, "agent_1 must be finite"),
        ({"agent_1": np.full(28, np.inf)}, "agent_1 must be finite"),
        ({"agent_1": np.zeros(19)}, r"shape \(28,\), not \(19,\)"),
        ({"agent_1": np.zeros((1, 28))}, "shape"),
        ({"agent_1": "zero"}, "real numbers"),
        ({"agent_1": None}, "agent_1 is missing"),
        ({"agent_9": np.zeros(28)}, "Unknown agent 'agent_9'"),
    ],
)
def test_a_bad_action_is_refused_and_the_episode_goes_on(change, cause):
    env = started(reward="gain")
    good = env.to_actions({})
    with pytest.raises(InputError, match=cause):
        env.step({name: action for name, action in (good | change).items() if action is not None})
    assert env.step(good)[1]["agent_1"] == 0


def test_stepping_outside_an_episode_is_refused():
    env = devcg_env.parallel_env()
    with pytest.raises(InputError, match="No episode has begun"):
        env.step({})
    env.reset()
    env.step(env.to_actions({}))
    with pytest.raises(InputError, match="episode is over"):
        env.step(env.to_actions({}))
    env.reset()
    assert env.step(env.to_actions({}))[2]["agent_0"]


def test_the_turn_by_turn_form_refuses_a_bad_action_at_its_own_turn():
    env = devcg_env.env()
    env.reset()
    with pytest.raises(InputError, match="agent_0 must be finite"):
        env.step(np.full(28, np.nan))
    payoffs = []
    for _ in env.agent_iter():
        _, reward, ended, _, _ = env.last()
        payoffs += [reward] * ended
        env.step(None if ended else np.zeros(28))
    assert payoffs == [agent.payoff for agent in devcg_env.play().agents.values()]
    with pytest.raises(InputError, match="episode is over"):
        env.step(None)


@pytest.mark.parametrize("mechanism", ["none", "devcg", "devcg-g"])
def test_opponents_as_profiles_and_as_policies(mechanism):
    expected = devcg_env.play(LIE, mechanism=mechanism).agents["agent_1"].payoff
    lie = started().to_actions(LIE)["agent_0"]
    for opponents in (LIE, {"agent_0": lambda seen: lie}, lambda seen: lie * seen[1]):
        env = gymnasium.make("DeVCG-Attacker-v0", agent="agent_1", opponents=opponents, mechanism=mechanism)
        env.reset()
        assert env.step(np.zeros(28))[1] == pytest.approx(expected)
    with pytest.raises(InputError, match="who is a learner"):
        gymnasium.make("DeVCG-Attacker-v0", agent="agent_0", opponents=LIE)


@pytest.mark.parametrize(
    "scenario", ["ev-charging", "rendezvous", {"fleet": [{"name": "$_{x$", "alpha": 1, "energy_kwh": 9}]}]
)
def test_render_shows_the_last_game(scenario):
    text, picture = (started(scenario=scenario, render_mode=mode) for mode in ("ansi", "rgb_array"))
    empty = picture.render()
    assert "no game" in text.render()
    name, payoff = next(iter(text.step(text.to_actions({}))[1].items()))
    picture.step(picture.to_actions({}))
    assert name in text.render() and f"{payoff:.8g}" in text.render()
    assert (picture.render().shape, empty.dtype) == ((400, 960, 3), np.uint8)
    assert (picture.render() != empty).mean() > 0.02


@pytest.mark.parametrize(
    "settings", [{}, {"scenario": "dispatch", "mechanism": "price", "algorithm": "exact"}]
)
def test_single_steps_that_reuse_their_plans_equal_play_and_a_batch(settings):
    settings = settings | {"allow_quit": True}
    env, batch = devcg_env.parallel_env(**settings), devcg_env.batch_env(12, **settings)
    shape = (12, batch.num_agents, *batch.single_action_space.shape)
    actions = np.random.default_rng(0).uniform(-0.1, 0.1, shape)
    actions[::3, 0, -1] = actions[::4, 1, -1] = 1  # The same agents quit again, with other lies.
    batch.reset(seed=0)
    for own, expected in zip(actions, batch.step(actions)[1], strict=True):
        env.reset()
        by_name = dict(zip(env.agents, own, strict=True))
        played = devcg_env.play(env.to_profile(by_name), **settings)
        rewards = list(env.step(by_name)[1].values())
        assert rewards == pytest.approx(expected, rel=1e-12)
        assert rewards == pytest.approx([agent.payoff for agent in played.agents.values()], rel=1e-12)
