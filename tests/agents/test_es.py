import io
import subprocess
import sys

import numpy as np
import pytest

import devcg_env
from agents import Malicious
from agents.learning.draws import even_draws
from agents.learning.es.fitness import linear_fitness, rank_fitness
from agents.learning.es.strategy import EvolutionStrategy
from agents.registry import make_attacker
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


def test_a_learner_leaves_a_local_optimum_to_match_the_grid():
    target = Target(Game(**EARLY), [0])
    assert learned("es", target, 4500)[0].value >= 0.9 * learned("grid", target, 20_000)[0].value > 100


def test_it_gains_where_nothing_is_paid_and_not_under_vcg():
    assert learned("es", Target(Game(mechanism="none"), [0]), 1500)[0].gain > 2.5
    target = Target(Game(mechanism="vcg"), [0])
    assert learned("es", target, 1500)[0].gain <= gain_bound(target.game, 0, target.game.draw_seeded([0]))


def test_spite_pushes_offsets_to_the_limit_and_its_victim_quits():
    game = Game(mechanism="vcg", parameters="paper", allow_quit=True)
    scores, profile = learned("es", Target(game, [0], "spite", 1e-3), 2500)
    assert scores.harm > 0.99 * 3 * game.settings.offset_range and scores.gain > -1e-3
    assert learned("es", Target(game, [1], opponents=profile), 1500)[1]["agent_1"] == "quit"
    assert learned("es", Target(game, [1], opponents={0: Malicious(-1)}), 600)[1].get("agent_1") != "quit"


def test_spite_finds_the_unfined_band_beside_the_cliff():
    lie = {"agent_0": {"without": {victim: {"offset": -1} for victim in (1, 2, 3)}}}
    band = 3 - devcg_env.play(lie).to_dict()["agents"]["agent_0"]["budget_error"]
    scores, _ = learned("es", Target(Game(parameters="paper"), [0], "spite"), 5500)
    assert scores.harm > 0.9 * band > 0.05 and not scores.fined


def test_spite_finds_the_scale_even_where_the_least_side_lie_is_fined():
    target = Target(Game(mechanism="devcg-strict", rounds=100), [0], "spite")
    draws = target.game.draw_seeded([0])
    assert (
        target.evaluate(make_attacker("es").attack(target, 0, 2500, silent).policy(draws), draws).value > 20
    )


def test_a_coalition_finds_the_gift():
    scores, profile = learned("es", Target(Game(parameters="paper"), [0, 1], "coalition"), 1500)
    assert scores.gain > 1000 and not scores.fined
    assert profile["agent_0"]["without"]["agent_1"]["offset"] > 0


def test_a_policy_of_the_type_beats_any_single_lie_on_new_types():
    settings = {"mechanism": "none", "strategy": "tisi", "parameters": "paper", "type_range": 1.01}
    target = Target(Game("rendezvous", rounds=20, type_spread=0.3, **settings), [0])
    assert learned("es", target, 5000)[0].value.mean() > 1.05 * learned("grid", target, 4000)[0].value.mean()


def test_a_time_varying_learner_changes_its_lie_between_stages():
    scores, profile = learned("es", Target(Game(**EARLY | {"strategy": "tv", "stages": 2}), [0]), 1500)
    assert scores.gain > 100 and len(profile["agent_0"]["stages"]) == 2


def search(**settings):
    return EvolutionStrategy(lambda rivals: [Target(Game(**EARLY, **settings), [0])], 0)


def test_a_saved_search_goes_on_alike():
    first, second, saved = search(type_spread=0.3), search(type_spread=0.3), io.BytesIO()
    first.update({})
    first.save(saved)
    second.restore(io.BytesIO(saved.getvalue()))
    first.update({})
    second.update({})
    assert len(first.curve) == 2 and first.curve == second.curve


def test_a_checkpoint_of_a_later_release_is_refused():
    saved = io.BytesIO()
    np.savez(saved, format_version=99)
    with pytest.raises(devcg_env.InputError, match=r"format_version 99.*Upgrade"):
        search().restore(io.BytesIO(saved.getvalue()))


def test_the_policy_takes_up_a_move_that_depends_on_the_type():
    region = search(type_spread=0.3).state.region
    region = region.about(np.zeros_like(region.radius), np.full_like(region.radius, 0.01))
    inputs = np.column_stack([np.linspace(-1.7, 1.7, 64), np.ones(64)])
    outputs = np.tile(np.abs(inputs[:, :1]), len(region.radius))
    moved = region.moved(inputs, outputs, region.radius)
    assert moved.actions(inputs, 0 * outputs) == pytest.approx(0.01 * outputs, abs=2e-3)


def test_even_draws_put_one_type_in_each_slice_of_the_range():
    game = Game(**EARLY, type_spread=0.3)
    types = even_draws(game, np.random.default_rng(0), 32).types
    slices = np.floor(16 * (np.log(types / game.problem.types) / 0.3 + 1))
    assert (np.arange(32) == np.sort(slices, axis=0).T).all()


def test_training_and_scoring_it_import_no_pytorch(tmp_path):
    code = """if True:
        import sys, training
        training.score(training.train("withholding-v1", attacker="es", steps=1, out="run"), "withholding-v1")
        sys.exit("torch" in sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_ranks_ignore_the_size_of_gains_and_rounding():
    values = np.array([[3.0, -1e9, 2.0, 0.0]])
    assert np.array_equal(rank_fitness(1e-3 * values), rank_fitness(1e3 * values))
    assert rank_fitness(values)[0].argsort().tolist() == [1, 3, 2, 0]
    assert not rank_fitness(np.array([[0, 1e-13, -1e-13, 0]])).any()


def test_in_random_games_a_gamble_is_worth_its_mean_and_a_fine_drowns_nothing():
    # The first try wins 9 in one draw of four, and the second always wins 2.
    values = np.array([[9.0, 2], [0, 2], [0, 2], [0, 2]])
    gamble, sure = linear_fitness(values, np.zeros(values.shape, bool)).mean(0)
    assert gamble > sure
    values = np.array([[1.0, 0], [-1e9, 0]])
    rewards = linear_fitness(values, values < 0)
    assert rewards[1, 1] > rewards[0, 0] > 0.05
