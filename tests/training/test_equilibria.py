"""Scores and learners against closed forms. benchmarks/equilibria.py has the runs at full length."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

from agents import Exaggerator
from benchmarks.equilibria import AUCTION, SCALE_ONLY, SELLERS
from devcg_env import InputError
from training import load_run, nash_conv, train
from training.cli import app
from training.learning.terminal import print_result

DOUBLE = {"social": {"scale": 2}}


@pytest.fixture(autouse=True)
def fewer_draws(monkeypatch):
    monkeypatch.setattr("training.learning.replies._MANY_FRESH_DRAWS", 1024)
    monkeypatch.setattr("training.learning.replies._MANY", (8, 32))
    monkeypatch.setattr("training.learning.replies._REPLY_STEPS", 300)


def action_for(scale):
    return np.array([np.log(scale) / np.log(100)])


def column(result, key):
    return [each[key] for each in result["agents"].values()]


def profits(scales):
    """Of the four sellers, whose supply is in inverse proportion to their scales."""
    supply = 1 / np.asarray(scales)
    return 1000 * (2 * supply - supply**2) / supply.sum() ** 2


def test_each_kind_of_policy_is_scored_as_the_closed_form_has_it():
    scales = np.array([2, 3, 1.2, 1])
    result = nash_conv([DOUBLE, Exaggerator(3), lambda seen: action_for(1.2), "truthful"], **SELLERS)
    others = (1 / scales).sum() - 1 / scales
    regrets = 1000 / (others * (others + 2)) - profits(scales)
    assert column(result, "payoff") == pytest.approx(profits(scales))
    assert column(result, "truthful_payoff") == pytest.approx([62.5] * 4)
    assert column(result, "best_response_gain") == pytest.approx(regrets, abs=1e-3)
    assert result["nash_conv"] == pytest.approx(regrets.sum(), abs=1e-3)


def test_the_sellers_equilibrium_scores_zero():
    assert 0 <= nash_conv(lambda seen: action_for(1.5), **SELLERS)["nash_conv"] < 1e-6


def test_replies_depend_on_the_type():
    # The best constant scale earns 2.554.
    assert column(nash_conv({}, **AUCTION), "best_response_gain") == pytest.approx([3.281] * 2, rel=0.06)


def test_the_auctions_equilibrium_earns_its_known_payoff_and_scores_near_zero():
    def bidder(seen):
        below_highest = max(np.log(20 * np.e) - seen[0], 1e-6)
        return action_for(np.expm1(below_highest) / below_highest)

    result = nash_conv(bidder, **AUCTION)
    assert column(result, "payoff") == pytest.approx([20 / np.e] * 2, rel=0.02)
    assert result["nash_conv"] < 0.1


@pytest.mark.parametrize(
    ("policies", "options", "message"),
    [
        ([DOUBLE] * 3, {}, "lists 3, but the game has 4"),
        ({"agent_9": DOUBLE}, {}, "policies.*agent_9"),
        ("exagerator", {}, "Did you mean 'exaggerator'"),
        (lambda seen: np.zeros(3), {}, r"agent_\d must have shape \(1,\)"),
        (lambda seen: [np.nan], {}, "finite"),
        (lambda seen: np.random.default_rng().uniform(size=1), {}, "must be deterministic"),
        (np.zeros(1), {}, "policy of agent_0"),
        (3, {}, "policy of agent_0"),
        ({}, {"mechanisn": "vcg"}, "Did you mean 'mechanism'"),
        ({}, {"seed": -1}, "seed"),
    ],
)
def test_bad_input_to_nash_conv_is_named(policies, options, message):
    with pytest.raises(InputError, match=message):
        nash_conv(policies, **SELLERS | options)


def test_sellers_learn_their_equilibrium_and_their_run_can_be_scored(tmp_path):
    run = train(out=tmp_path, attacker="es", learners="self-play", steps=4000, **SELLERS)
    scales = [entry["social"]["scale"] for entry in run.result["profile"].values()]
    assert scales == pytest.approx([1.5] * 4, rel=0.03)
    assert nash_conv(run, **run.settings)["agents"] == run.result["agents"]


def test_a_bidder_learns_to_beat_every_constant_and_is_plotted(tmp_path):
    assert train(out=tmp_path, attacker="es", steps=25_000, **AUCTION).result["gain"] > 1.1 * 2.554
    assert (tmp_path / "policy-by-type.png").read_bytes().startswith(b"\x89PNG")


def test_learners_leave_their_start_for_the_truth_under_vcg(tmp_path):
    (tmp_path / "game.json").write_text(json.dumps(SELLERS["scenario"] | SCALE_ONLY | {"mechanism": "vcg"}))
    arguments = ["train", str(tmp_path / "game.json"), "--out", str(tmp_path / "run"), "--steps", "1"]
    arguments += [
        "--attacker",
        "es",
        "--learners",
        "self-play",
        "--start",
        json.dumps({"social": {"scale": 50}}),
    ]
    assert CliRunner().invoke(app, arguments).exit_code == 0
    assert load_run(tmp_path / "run").result["profile"]["agent_0"]["social"]["scale"] > 5
    result = train(out=tmp_path / "run", resume=True, steps=4000).result
    assert max(column(result, "best_response_gain")) < 0.01 * min(column(result, "truthful_payoff"))
    with pytest.raises(InputError, match="`start`"):
        train(out=tmp_path / "run", resume=True, start=DOUBLE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"agent_1": DOUBLE}}, "agent_1, who does not learn"),
        ({"start": {"social": {"scale": 1e6}}}, "start: .*scale_range"),
        ({"start": {"social": {"scale": object()}}}, "plain numbers"),
        ({"start": {"agent_1": DOUBLE}, "learners": "self-play"}, "one lie for all seats"),
    ],
)
def test_a_bad_start_is_named_before_any_file_is_written(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        train(out=tmp_path, **SELLERS | options)
    assert not list(tmp_path.iterdir())


def test_a_spiteful_agent_regrets_the_harm_that_it_could_have_done():
    game = {"mechanism": "devcg", "algorithm": "exact", "parameters": ["offset"]}
    selfish, spiteful = nash_conv({}, **game), nash_conv({}, spite=1, **game)
    assert (selfish["nash_conv"], selfish["regret_in"]) == (pytest.approx(0, abs=1e-6), "own payoff")
    # An offset at the end of its range, in each side sequence, costs each other agent 10,000.
    assert column(spiteful, "best_response_gain") == pytest.approx([10_000] * 4, rel=0.05)
    assert spiteful["regret_in"] == "own payoff plus 1 times the others' mean loss"


@pytest.mark.parametrize(
    ("wants", "regret", "words"),
    [
        ({}, 0, "own payoff:"),
        ({"spite": 0.5}, 0.5 * 6 / 3, "own payoff plus 0.5 times"),
        ({"objective": "spite"}, 6, "harm to the others"),
    ],
)
@pytest.mark.parametrize("episode_length", [1, 2])
def test_a_runs_regret_is_in_what_its_learners_want(wants, regret, words, episode_length, tmp_path, capsys):
    # The learners can only tell the truth, until a free lie is offered that costs agent_3 exactly 6.
    lie = {"without": {"agent_3": {"offset": -6}}}
    game = {"mechanism": "devcg", "algorithm": "exact", "menu": [{}], "episode_length": episode_length}
    run = train(out=tmp_path, learners="self-play", agent=[0, 1], steps=1, **game, **wants)
    result = run.evaluate(menu={"agent_0": [{}, lie], "agent_1": [{}, lie]})
    assert column(result, "best_response_gain") == pytest.approx([regret] * 2, abs=1e-6)
    print_result(result)
    assert f"those gains in {words}" in capsys.readouterr().out


def test_learners_who_want_harm_regret_it_in_a_single_game(tmp_path):
    game = {"mechanism": "devcg", "algorithm": "exact", "parameters": ["offset"], "agent": [0, 1]}
    result = train(
        out=tmp_path, attacker="es", learners="self-play", objective="spite", steps=1, **game
    ).result
    assert min(column(result, "best_response_gain")) > 1000
    assert result["regret_in"] == "harm to the others, at an own loss of at most 0.05"
