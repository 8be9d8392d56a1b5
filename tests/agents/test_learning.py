import io
import random

import numpy as np
import pytest
import torch

import devcg_env
from agents import Malicious
from agents.learning.chance import even_draws
from agents.learning.learner import Learner
from agents.learning.rewards import linear_rewards, rank_rewards
from agents.registry import LEARNER_NAMES, make_attacker
from agents.target import Target
from devcg_env.core.progress import silent
from devcg_env.game.batches import Game
from devcg_env.game.bound import gain_bound

EARLY = {"mechanism": "devcg", "strategy": "tisi", "rounds": 10}


def learned(name, target, steps):
    """The returned policy's scores on fresh draws, and what it plays in the first."""
    draws = target.game.draw_seeded(range(100, 132) if target.game.settings.is_random else [0])
    actions = make_attacker(name).attack(target, 0, steps, silent).policy(draws)
    return target.evaluate(actions, draws), target.profile(actions[0], draws)


@pytest.mark.parametrize("name", LEARNER_NAMES)
def test_a_learner_leaves_a_local_optimum_to_match_the_grid(name):
    target = Target(Game(**EARLY), [0])
    assert learned(name, target, 4500)[0].value >= 0.9 * learned("grid", target, 20_000)[0].value > 100


def test_ppo_gains_where_nothing_is_paid_and_not_under_vcg():
    assert learned("ppo", Target(Game(mechanism="none"), [0]), 1500)[0].gain > 2.5
    target = Target(Game(mechanism="vcg"), [0])
    assert learned("ppo", target, 1500)[0].gain <= gain_bound(target.game, 0, target.game.draw_seeded([0]))


def test_spite_pushes_offsets_to_the_limit_and_its_victim_quits():
    game = Game(mechanism="vcg", parameters="paper", allow_quit=True)
    scores, profile = learned("ppo", Target(game, [0], "spite", 1e-3), 2500)
    assert scores.harm > 0.99 * 3 * game.settings.offset_range and scores.gain > -1e-3
    assert learned("ppo", Target(game, [1], opponents=profile), 1500)[1]["agent_1"] == "quit"
    assert learned("ppo", Target(game, [1], opponents={0: Malicious(-1)}), 600)[1].get("agent_1") != "quit"


def test_spite_finds_the_unfined_band_beside_the_cliff():
    lie = {"agent_0": {"without": {victim: {"offset": -1} for victim in (1, 2, 3)}}}
    band = 3 - devcg_env.play(lie).to_dict()["agents"]["agent_0"]["budget_error"]
    scores, _ = learned("td3", Target(Game(parameters="paper"), [0], "spite"), 5500)
    assert scores.harm > 0.9 * band > 0.05 and not scores.fined


def test_spite_finds_the_scale_even_where_the_least_side_lie_is_fined():
    target = Target(Game(mechanism="devcg-strict", rounds=100), [0], "spite")
    draws = target.game.draw_seeded([0])
    assert (
        target.evaluate(make_attacker("ppo").attack(target, 0, 2500, silent).policy(draws), draws).value > 20
    )


def test_a_coalition_finds_the_gift():
    scores, profile = learned("ppo", Target(Game(parameters="paper"), [0, 1], "coalition"), 1500)
    assert scores.gain > 1000 and not scores.fined
    assert profile["agent_0"]["without"]["agent_1"]["offset"] > 0


def test_a_policy_of_the_type_beats_any_single_lie_on_new_types():
    settings = {"mechanism": "none", "strategy": "tisi", "parameters": "paper", "type_range": 1.01}
    target = Target(Game("rendezvous", rounds=20, type_spread=0.3, **settings), [0])
    assert learned("ppo", target, 5000)[0].value.mean() > 1.05 * learned("grid", target, 4000)[0].value.mean()


def test_a_time_varying_learner_changes_its_lie_between_stages():
    scores, profile = learned("ppo", Target(Game(**EARLY | {"strategy": "tv", "stages": 2}), [0]), 1500)
    assert scores.gain > 100 and len(profile["agent_0"]["stages"]) == 2


@pytest.mark.parametrize("name", LEARNER_NAMES)
def test_a_saved_learner_goes_on_alike(name):
    targets = [Target(Game(**EARLY, type_spread=0.3), [0])]
    learner, saved = Learner(name, targets, 0), io.BytesIO()
    learner.lesson()
    learner.save(saved)
    assert Learner(name, targets, 0, saved).lesson() == learner.lesson()


def test_a_checkpoint_of_a_later_release_is_refused():
    targets = [Target(Game(**EARLY), [0])]
    learner, saved = Learner("ppo", targets, 0), io.BytesIO()
    learner.memory.format_version = 99
    learner.save(saved)
    with pytest.raises(devcg_env.InputError, match=r"format_version 99.*Upgrade"):
        Learner("ppo", targets, 0, saved)


def test_the_policy_takes_up_a_move_that_depends_on_the_type():
    window = Learner("ppo", [Target(Game(**EARLY, type_spread=0.3), [0])], 0).memory.window
    window = window.about(np.zeros_like(window.radius), np.full_like(window.radius, 0.01))
    inputs = np.column_stack([np.linspace(-1.7, 1.7, 64), np.ones(64)])
    outputs = np.tile(np.abs(inputs[:, :1]), len(window.radius))
    moved = window.moved(inputs, outputs, window.radius)
    assert moved.actions(inputs, 0 * outputs) == pytest.approx(0.01 * outputs, abs=2e-3)


def test_even_draws_put_one_type_in_each_slice_of_the_range():
    game = Game(**EARLY, type_spread=0.3)
    types = even_draws(game, np.random.default_rng(0), 32).types
    slices = np.floor(16 * (np.log(types / game.problem.types) / 0.3 + 1))
    assert (np.arange(32) == np.sort(slices, axis=0).T).all()


def test_training_leaves_the_global_generators_and_threads_alone():
    def state():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()

    threads, during = torch.get_num_threads(), []

    def watched(transcript):
        during.append(torch.get_num_threads())
        return devcg_env.pivot_payments(transcript)

    torch.set_num_threads(2)
    try:
        before = state()
        learned("td3", Target(Game(rounds=5, mechanism=watched), [0]), 1)
        assert state() == before and torch.get_num_threads() == 2 and 1 in during
    finally:
        torch.set_num_threads(threads)


def test_rewards_ignore_the_size_of_gains_and_rounding():
    values = np.array([[3.0, -1e9, 2.0, 0.0]])
    assert np.array_equal(rank_rewards(1e-3 * values), rank_rewards(1e3 * values))
    assert rank_rewards(values)[0].argsort().tolist() == [1, 3, 2, 0]
    assert not rank_rewards(np.array([[0, 1e-13, -1e-13, 0]])).any()


def test_with_chance_a_gamble_is_worth_its_mean_and_a_fine_drowns_nothing():
    # The first try wins 9 in one draw of four, and the second always wins 2.
    values = np.array([[9.0, 2], [0, 2], [0, 2], [0, 2]])
    gamble, sure = linear_rewards(values, np.zeros(values.shape, bool)).mean(0)
    assert gamble > sure
    values = np.array([[1.0, 0], [-1e9, 0]])
    rewards = linear_rewards(values, values < 0)
    assert rewards[1, 1] > rewards[0, 0] > 0.05


@pytest.mark.parametrize("name", LEARNER_NAMES)
def test_adam_keeps_sb3s_eps(name):
    ours = Learner(name, [Target(Game(**EARLY), [0])], 0).model
    plain = type(ours)("MlpPolicy", ours.get_env(), **({} if name == "ppo" else {"buffer_size": 1}))

    def eps(model):
        return (model.policy if name == "ppo" else model.actor).optimizer.defaults["eps"]

    assert eps(ours) == eps(plain)
