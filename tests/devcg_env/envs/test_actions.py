import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devcg_env
from devcg_env.envs import ActionCodec
from devcg_env.game import Game


def market(agents):
    sellers = [{"linear": 10 + k, "quadratic": 0.1, "max_mw": 10} for k in range(agents)]
    return {"problem": "dispatch", "demand": 4 * agents, "generators": sellers}


def test_the_dead_zone_holds_side_entries_alone_and_costs_no_range():
    plain, dead = (devcg_env.parallel_env(allow_quit=True, dead_zone=zone) for zone in (0, 0.5))
    is_side = np.array([name.startswith("without") for name in dead.action_names("agent_0")])
    for entry, as_plain in [(0.3, 0), (-0.5, 0), (-0.75, -0.5), (-1, -1)]:
        same = plain.to_profile({"agent_0": np.where(is_side, as_plain, entry)})
        assert dead.to_profile({"agent_0": np.full(29, entry)}) == same
        assert ("without" in same["agent_0"]) == bool(as_plain)
    assert dead.to_profile({"agent_0": np.full(29, 0.6)}) == {"agent_0": "quit"}


@given(
    st.integers(0, 2**32), st.sampled_from([None, "rendezvous", market(3)]), st.sampled_from([0.1, 0.5, 0.9])
)
def test_actions_and_profiles_convert_both_ways_around_a_dead_zone(seed, scenario, zone):
    env, random = devcg_env.parallel_env(scenario, dead_zone=zone), np.random.default_rng(seed)
    names = np.array(env.action_names("agent_1"))
    action = random.uniform(-1, 1, len(names))
    # Above the full capacity, all actions mean the same.
    action = np.where(np.char.endswith(names, "capacity"), -np.abs(action), action)
    is_dead = (np.abs(action) <= zone) & ~np.char.startswith(names, "social")
    back = env.to_actions(env.to_profile({"agent_1": action}))["agent_1"]
    assert not back[is_dead].any() and back[~is_dead] == pytest.approx(action[~is_dead], abs=1e-7)


@pytest.mark.parametrize("zone", [-0.1, 1, "half"])
def test_a_dead_zone_must_leave_some_of_the_box(zone):
    with pytest.raises(devcg_env.InputError, match="dead_zone"):
        devcg_env.parallel_env(dead_zone=zone)


@pytest.mark.parametrize("liars", [[], [0], [1, 3]])
@pytest.mark.parametrize(
    "settings",
    [{}, {"scenario": "rendezvous", "dead_zone": 0.5}, {"scenario": market(9), "allow_quit": True}],
)
def test_skipping_truthful_seats_changes_no_report(settings, liars):
    game, random = Game(type_spread=0.3, **settings), np.random.default_rng(0)
    codec, types = ActionCodec(game), game.draw(random, 64).types
    actions = np.zeros((64, game.problem.agents, codec.size))
    actions[:, liars] = random.uniform(-1, 1, actions[:, liars].shape)
    few = codec.decode(actions, types)
    # With a game in which all lie, no seat can be skipped.
    every = codec.decode(np.concatenate([actions, actions[:1] + 0.1]), np.concatenate([types, types[:1]]))[
        :64
    ]
    np.testing.assert_equal((few.fields, few.joins), (every.fields, every.joins))
