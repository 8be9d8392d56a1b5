import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import devcg_env
from devcg_env.core.threads import one_thread
from devcg_env.envs.actions import ActionCodec
from devcg_env.game.batches import Game
from devcg_env.game.bound import gain_bound

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
MECHANISMS = ["none", "vcg", "devcg", "devcg-g", "devcg-strict"]
SCENARIOS = ["ev-charging", {"problem": "rendezvous", "l1": 0.3}]
seeds = st.integers(0, 2**32)


def random_play(game, seed, games, stages=1):
    codec, random = ActionCodec(game), np.random.default_rng(seed)
    actions = random.uniform(-1, 1, (games, stages, game.problem.agents, codec.size))
    actions *= random.choice([0.02, 0.3, 1.0], (games, 1, 1, 1)) * (random.random(actions.shape) < 0.6)
    return codec, actions, game.draw(random, games)


@given(seeds, st.sampled_from(SCENARIOS), st.integers(0, 3), st.sampled_from(["ring", "star", "line"]))
def test_a_report_never_changes_the_sequence_without_its_author(seed, scenario, agent, network):
    heard = []

    def listen(transcript):
        heard.append((transcript.outcomes[0], transcript.budgets[0]))
        return devcg_env.pivot_payments(transcript)

    game = Game(scenario, mechanism=listen, rounds=15, network=network)
    codec, actions, draws = random_play(game, seed, 1)
    game.play(codec.decode_stages(actions, draws.types), draws)
    actions[:, :, agent] = np.random.default_rng(seed).uniform(-1, 1, codec.size)
    game.play(codec.decode_stages(actions, draws.types), draws)
    for before, after in zip(*heard, strict=True):
        assert (before[agent + 1] == after[agent + 1]).all()
    assert (heard[0][1][0] != heard[1][1][0]).any()


@given(
    seeds,
    st.sampled_from(SCENARIOS),
    st.sampled_from(MECHANISMS),
    st.sampled_from([2, 10, 30, 300]),
    st.sampled_from([1, 4]),
    st.booleans(),
)
def test_no_lone_deviation_beats_the_bound(seed, scenario, mechanism, rounds, stages, others_lie):
    game = Game(scenario, mechanism=mechanism, rounds=rounds, allow_quit=True, type_spread=0.3)
    codec, actions, draws = random_play(game, seed, 24, stages)
    agent = seed % 4
    actions[:, :, np.arange(4) != agent] *= 0.6 * others_lie
    lying = codec.decode_stages(actions, draws.types)
    honest = lying.with_agents([agent], game.truthful_reports(draws.types))
    gains = game.play(lying, draws).payoff[:, agent] - game.play(honest, draws).payoff[:, agent]
    assert (gains <= gain_bound(game, agent, draws, lying)).all()


@pytest.mark.parametrize(
    ("mechanism", "low", "high"), [("none", 2.92, 2.94), ("vcg", 0, 1e-8), ("devcg-g", 0, 1e-8)]
)
def test_the_bound_is_tight_enough_to_use(mechanism, low, high):
    game = Game(mechanism=mechanism)
    assert low <= gain_bound(game, 0, game.draw_seeded([0]))[0] <= high


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_batches_single_games_and_profiles_agree(scenario, mechanism):
    settings = {"scenario": scenario, "mechanism": mechanism, "rounds": 25, "allow_quit": True}
    game = Game(**settings)
    codec, actions, draws = random_play(game, 1, 150)
    actions[100:, :, 1:] = 0
    actions[140:] = actions[140]
    reports = codec.decode_stages(actions, draws.types)
    batch = game.play(reports, draws)
    with one_thread():
        assert (game.play(reports, draws).payoff == batch.payoff).all()
    assert game.play(reports, draws, only=[2]).payoff[:, 2] == pytest.approx(batch.payoff[:, 2], rel=1e-13)
    for index in range(0, 150, 7):
        profile = json.loads(json.dumps(codec.to_profile(actions[index], draws.types[index])))
        single = [agent.payoff for agent in devcg_env.play(profile, **settings).agents.values()]
        assert single == pytest.approx(batch.payoff[index], rel=1e-13)


def test_each_game_in_a_batch_is_filtered_from_its_own_start():
    game = Game(rounds=20, filter_start="random")
    codec, actions, draws = random_play(game, 3, 8)
    reports = codec.decode_stages(actions, draws.types)
    errors = game.play(reports, draws).filter_error
    assert len(set(draws.filter_start)) > 3
    for index, start in enumerate(draws.filter_start):
        fixed = game.replace(filter_start=start)
        assert (
            fixed.play(reports[index : index + 1], fixed.draw_seeded([0])).filter_error == errors[index]
        ).all()


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_quitting(mechanism):
    everybody = dict.fromkeys(["agent_0", "agent_1", "agent_2", "agent_3"], "quit")
    deserted = devcg_env.play(everybody, mechanism=mechanism, all_quit_charge=77.0).to_dict()
    assert [agent["payoff"] for agent in deserted["agents"].values()] == [-77.0] * 4
    assert deserted["outcome"] is None
    assert devcg_env.play(everybody, mechanism=mechanism).agents["agent_0"].payoff <= -1e6
    lone = devcg_env.play(
        everybody | {"agent_3": {"stages": [{"social": {"scale": 9}}, {}]}},
        mechanism=mechanism,
        filter_start=140,
    )
    assert [agent.payment for agent in lone.agents.values()] == [0] * 4
    assert lone.outcome[3].sum() == pytest.approx(22.8, abs=0.01)


def test_importing_and_playing_load_neither_torch_nor_the_other_packages():
    script = (
        "import sys, devcg_env; devcg_env.play(); print({'torch', 'agents', 'training'} & set(sys.modules))"
    )
    assert (
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip()
        == "set()"
    )
