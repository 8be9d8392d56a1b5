"""The settings `history`, `feedback`, `menu` and `endless`."""

import pickle
import tracemalloc

import gymnasium
import numpy as np
import pettingzoo
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test
from stable_baselines3 import DQN

import agents
import devcg_env
from devcg_env import InputError
from devcg_env.game import Game

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

MENU = [{}, {"social": {"scale": 1.35}}, {"social": {"scale": 1.81}}, {"social": {"scale": 8}}]
SELLERS = {
    "problem": "dispatch",
    "demand": 100,
    "generators": [{"quadratic": each, "max_mw": 200} for each in (0.1, 0.1, 0.3)],
    "algorithm": "exact",
    "mechanism": "price",
}
REPEATED = {"scenario": SELLERS, "menu": MENU, "history": 2, "episode_length": 4}
ATTACKER = "devcg_env:DeVCG-Attacker-v1"


def test_the_history_holds_the_newest_game_first_and_zeros_before_the_first():
    env = devcg_env.parallel_env(**REPEATED)
    assert not env.reset(seed=0)[0]["agent_0"][-14:].any()
    games = []
    for choice in (1, 2, 3):
        seen, rewards, *_, infos = env.step({"agent_0": choice, "agent_1": 0, "agent_2": 0})
        output = devcg_env.play({"agent_0": MENU[choice]}, scenario=SELLERS).outcome[0]
        money = np.arcsinh([infos["agent_0"]["payment"], rewards["agent_0"]])
        games.insert(0, [*np.eye(4)[choice], output / 200, *money])
        assert seen["agent_0"][-14:] == pytest.approx(np.ravel([*games, [0] * 7][:2]))
    assert not env.reset()[0]["agent_0"][-14:].any()


def after_a_sealed_bid(feedback, rival_cost, rival_action):
    """What agent_0 sees, after it has won with a bid below its rival's."""
    env = devcg_env.parallel_env("probing-v1", feedback=feedback)
    env.reset(seed=0, options={"types": {0: {"linear": 10}, 1: {"linear": rival_cost}}})
    return env.step({"agent_0": [0.05], "agent_1": [rival_action]})[0]["agent_0"]


@pytest.mark.parametrize("feedback", ["own", "prices", "bids"])
def test_a_rivals_type_is_never_seen_and_its_action_only_among_the_bids(feedback):
    usual = after_a_sealed_bid(feedback, 30, 0.0)
    assert after_a_sealed_bid(feedback, 50, 0.0) == pytest.approx(usual, abs=1e-6)
    assert np.allclose(after_a_sealed_bid(feedback, 30, 0.1), usual, atol=1e-6) == (feedback != "bids")


def test_a_price_elsewhere_is_seen_only_where_prices_are_published():
    """PJM's agent_4 sets its own price at its cost, whatever agent_2 bids at another bus."""

    def seen(feedback, cost):
        settings = {"mechanism": "price", "algorithm": "exact", "history": 1, "episode_length": 2}
        env = gymnasium.make(ATTACKER, scenario="dispatch", agent=4, feedback=feedback, **settings)
        env.reset(seed=0, options={"types": {2: {"linear": cost}}})
        return env.step(np.zeros(env.action_space.shape))[0]

    assert seen("own", 30) == pytest.approx(seen("own", 29), abs=1e-6)
    assert seen("prices", 30) != pytest.approx(seen("prices", 29), abs=1e-3)


@pytest.mark.parametrize(
    ("scenario", "mechanism"),
    [
        ("ev-charging", "devcg-g"),
        ("rendezvous", "none"),
        ("dispatch", "devcg-strict"),
        ("charging-site", "vcg"),
    ],
)
@pytest.mark.parametrize("more", [{}, {"type_spread": 0.2}, {"strategy": "tv", "stages": 2}])
def test_a_menu_pays_what_play_does(scenario, mechanism, more):
    menus = {0: [{"sides": {"offset": -1}}, "quit"], 1: [{}, {"social": {"scale": 3, "tilt": 0.01}}]}
    settings = {"scenario": scenario, "mechanism": mechanism, "rounds": 20, **more}
    env = devcg_env.parallel_env(menu=menus, history=1, feedback="bids", episode_length=2, **settings)
    for first, second in [(0, 1), (1, 0)]:
        env.reset(seed=3)
        actions = dict.fromkeys(env.agents, 0) | dict(zip(env.agents, (first, second), strict=False))
        for _ in range(more.get("stages", 1)):
            seen, rewards, *_ = env.step(actions)
        played = devcg_env.play({0: menus[0][first], 1: menus[1][second]}, seed=3, **settings)
        assert rewards == pytest.approx({name: agent.payoff for name, agent in played.agents.items()})
        assert all(env.observation_space(name).contains(each) for name, each in seen.items())


def test_a_table_plays_each_cell_once_unless_it_is_too_large_or_the_types_differ(monkeypatch):
    games, play = [], Game.play
    monkeypatch.setattr(
        Game, "play", lambda *asked, **more: games.append(len(asked[1])) or play(*asked, **more)
    )

    def rewards(**options):
        env, random = devcg_env.batch_env(8, **REPEATED), np.random.default_rng(0)
        env.reset(**options)
        games.clear()
        return np.array([env.step(random.integers(4, size=(8, 3)))[1] for _ in range(3)])

    from_table = rewards()
    assert games == [64]
    assert (
        not np.allclose(rewards(options={"types": {0: {"quadratic": 0.2}}}), from_table) and games == [8] * 3
    )
    monkeypatch.setattr("devcg_env.envs.table._FILLED_AT_ONCE", 0)
    assert (rewards() == from_table).all() and sum(games) <= 24
    monkeypatch.setattr("devcg_env.envs.table.MAX_JOINT_ACTIONS", 63)
    assert (rewards() == from_table).all() and games == [8] * 3


@pytest.mark.parametrize(
    ("settings", "truncates"),
    [
        ({}, False),
        ({"history": 1}, True),
        ({"history": 1, "type_spread": 0.1}, False),
        ({"history": 1, "endless": False}, False),
        ({"endless": True}, True),
    ],
)
def test_only_an_endless_game_is_truncated(settings, truncates):
    settings = {"scenario": SELLERS, "episode_length": 2, "strategy": "tisi", **settings}
    expected = [(False, False), (not truncates, truncates)]
    single, parallel = gymnasium.make(ATTACKER, **settings), devcg_env.parallel_env(**settings)
    vector, batch = gymnasium.make_vec(ATTACKER, 1, **settings), devcg_env.batch_env(1, **settings)
    native, truth = agents.AttackerVecEnv(1, **settings), np.zeros(6)
    for env in (single, parallel, vector, batch, native):
        env.reset()
    for ends in expected:
        assert single.step(truth)[2:4] == ends
        assert tuple(each["agent_1"] for each in parallel.step(parallel.to_actions({}))[2:4]) == ends
        assert tuple(each[0] for each in vector.step(truth[None])[2:4]) == ends
        assert tuple(each[0, 0] for each in batch.step(np.zeros((1, 3, 6)))[2:4]) == ends
        *_, done, (info,) = native.step(truth[None])
        assert (done[0], info["TimeLimit.truncated"]) == (any(ends), ends[1])


def test_the_libraries_own_checks_pass_with_a_menu():
    parallel_api_test(devcg_env.parallel_env(**REPEATED), 20)
    parallel_seed_test(lambda: devcg_env.parallel_env(type_spread=0.2, **REPEATED), 10)
    api_test(pettingzoo.make("aec", "DeVCG-v1", **REPEATED), 20)
    check_env(gymnasium.make(ATTACKER, feedback="bids", **REPEATED).unwrapped, skip_render_check=True)


def test_dqn_learns_the_best_entry_of_the_menu():
    payoffs = [devcg_env.play({0: entry}, scenario=SELLERS).agents["agent_0"].payoff for entry in MENU]
    env = agents.AttackerVecEnv(8, reward="scaled", **REPEATED)
    model = DQN("MlpPolicy", env, 3e-3, gamma=0.5, train_freq=1, target_update_interval=200, seed=0).learn(
        6000
    )
    choice = model.predict(env.reset(), deterministic=True)[0][0]
    # Its two mild lies earn nearly the same.
    assert payoffs[choice] > payoffs[0] + 0.8 * (max(payoffs) - payoffs[0]) > payoffs[0]


def test_opponents_play_from_the_menu_or_as_written():
    def facing(opponent):
        env = gymnasium.make(ATTACKER, opponents={1: opponent}, **REPEATED)
        env.reset(seed=0)
        return env if callable(opponent) else pickle.loads(pickle.dumps(env))

    for opponent, entry in [
        (lambda observation: 2, MENU[2]),
        (MENU[2], MENU[2]),
        (agents.Exaggerator(8), MENU[3]),
        ({"social": {"scale": 5}}, {"social": {"scale": 5}}),
    ]:
        expected = devcg_env.play({0: MENU[1], 1: entry}, scenario=SELLERS).agents["agent_0"].payoff
        assert facing(opponent).step(1)[4]["payoff"] == pytest.approx(expected)
    env = facing(agents.Random())
    assert len({env.step(0)[4]["payoff"] for _ in range(4)}) > 1


def test_an_opponent_remembers_its_own_results():
    seen = []
    opponents = {1: lambda observation: seen.append(observation) or 0}
    env = gymnasium.make(ATTACKER, opponents=opponents, type_spread=0.1, mechanism="vcg", **REPEATED)
    both = devcg_env.parallel_env(type_spread=0.1, mechanism="vcg", **REPEATED)
    env.reset(seed=0), both.reset(seed=0), env.step(2), env.step(2)
    assert (seen[1] == both.step({"agent_0": 2, "agent_1": 0, "agent_2": 0})[0]["agent_1"]).all()


def test_spaces_names_and_profiles_follow_each_agents_menu():
    env = devcg_env.parallel_env(SELLERS, menu={"agent_0": MENU, "agent_1": MENU[1:]})
    assert [env.action_space(name) for name in env.possible_agents] == [Discrete(4), Discrete(3), Discrete(1)]
    assert env.action_names("agent_0")[:2] == ["truth", "scale 1.35"]
    assert env.to_actions({"agent_1": MENU[2]}) == {"agent_0": 0, "agent_1": 1, "agent_2": 0}
    assert env.to_profile({"agent_0": 3}) == {"agent_0": MENU[3]}
    with pytest.raises(InputError, match="menu of agent_1 lacks the truth"):
        env.to_actions({})
    with pytest.raises(InputError, match="menus of one length"):
        devcg_env.batch_env(2, scenario=SELLERS, menu={"agent_0": MENU})
    pair = gymnasium.make(ATTACKER, objective="coalition", reward="gain", **REPEATED)
    assert pair.action_space == MultiDiscrete([4, 4])
    pair.reset()
    lying = devcg_env.play({0: MENU[3], 1: MENU[2]}, scenario=SELLERS).agents
    assert pair.step([3, 2])[1] == pytest.approx(lying["agent_0"].gain + lying["agent_1"].gain)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"menu": []}, "menu = .*expected a list"),
        ({"menu": {"agent_0": {}}}, "expected a list"),
        ({"menu": [{}, {"scale": 2}]}, r"menu\[1\].*Unknown key 'scale'"),
        ({"menu": [{"stages": [{}, {}]}]}, "lists stages"),
        ({"menu": {"nobody": [{}]}}, "menu: Unknown agent"),
        ({"feedback": "types"}, "Unknown feedback"),
        ({"history": -1}, "history = -1"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(InputError, match=message):
        devcg_env.parallel_env(SELLERS, **settings)


@pytest.mark.parametrize("action", [4, -1, 0.5, "1", None, [0, 1], True])
def test_a_bad_choice_is_refused_and_changes_nothing(action):
    env = devcg_env.parallel_env(**REPEATED)
    env.reset()
    before = env.state()
    with pytest.raises(InputError, match="The action of agent_1"):
        env.step({"agent_0": 0, "agent_1": action, "agent_2": 0})
    assert (env.state() == before).all()


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"history": 1000, "feedback": "bids"}, "shorter `history` or less `feedback`"),
        ({"menu": [{}] * 1000}, "shorter `menu`"),
    ],
)
@pytest.mark.parametrize("make", [devcg_env.parallel_env, devcg_env.batch_env])
def test_a_game_too_large_to_show_is_refused_before_it_is_allocated(make, settings, advice, monkeypatch):
    monkeypatch.setattr("devcg_env.core.limits.available_memory", lambda: 1e9)
    market = {"problem": "dispatch", "demand": 100, "generators": [{"quadratic": 0.1, "max_mw": 200}] * 400}
    tracemalloc.start()
    try:
        with pytest.raises(devcg_env.InputError, match=f"One game of 400 agents needs.*{advice}"):
            make(scenario=market, mechanism="price", algorithm="exact", **settings)
        assert tracemalloc.get_traced_memory()[1] < 5e8
    finally:
        tracemalloc.stop()
