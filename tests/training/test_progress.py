"""A run's record, its callback and its summary, for one seed and for several."""

import csv
import json
import os
import shutil

import numpy as np
import pytest
from scipy import stats

import devcg_env
from devcg_env import InputError
from devcg_env.envs import ActionCodec
from devcg_env.game import Game
from training import load_run, train
from training.learning.standings import Standings
from training.learning.summary import collapse_warning, summary_of
from training.learning.terminal import print_result

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

SELLERS = [{"name": name, "quadratic": 0.1, "max_mw": 200} for name in ("=1+1", "$x$", "plain")]
RUN = {
    "scenario": {"problem": "dispatch", "demand": 100, "generators": SELLERS},
    **{"mechanism": "price", "algorithm": "exact", "strategy": "tisi", "parameters": ["scale"]},
    **{"attacker": "es", "agent": "plain", "steps": 300},
}
LIES = {
    "agent_0": {"social": {"scale": 10}},
    "agent_1": {"without": {"agent_2": {"offset": -100}, "agent_0": {"offset": 1}}},
    "agent_3": "quit",
}


def standing_of(profile, **settings):
    game = Game(**settings)
    opponents = {game.problem.agent_index(name): entry for name, entry in profile.items()}
    return summary_of(Standings(game, opponents, game.draw_seeded([0]))({}), game.problem.names)


def test_a_standing_has_the_figures_of_play():
    summary, played, truthful = standing_of(LIES), devcg_env.play(LIES), devcg_env.play()
    for name, own in summary["agents"].items():
        assert own["payoff"] == pytest.approx(played.agents[name].payoff)
        assert own["gain"] == pytest.approx(played.agents[name].payoff - truthful.agents[name].payoff)
        assert own["fine"] == pytest.approx(played.agents[name].penalty)
    assert summary["operator_surplus"] == pytest.approx(sum(own.payment for own in played.agents.values()))
    assert summary["efficiency_loss"] == pytest.approx(played.optimality_gap)
    assert summary["quit"] == ["agent_3"] and "agent_1" in summary["fined"]
    assert collapse_warning({"summary": summary}) is None


def test_lies_are_in_real_units_and_distances_on_the_scale_of_actions():
    agents = standing_of(LIES)["agents"]
    assert agents["agent_0"]["social.scale"] == 10 and agents["agent_1"]["sides.offset"] == -100
    assert agents["agent_2"]["social.alpha"] == Game().problem.types[2, 0]
    assert agents["agent_0"]["distance"] == pytest.approx(ActionCodec(Game()).entry_for_scale(np.array(10.0)))
    assert agents["agent_2"]["distance"] == 0


def test_everybody_quitting_is_reported(tmp_path, capsys):
    start = dict.fromkeys(Game("rendezvous").problem.names, "quit")
    options = {"scenario": "rendezvous", "mechanism": "vcg", "allow_quit": True, "learners": "self-play"}
    with pytest.warns(RuntimeWarning, match="collapsed: everybody quits, for a payoff of -1e.09 each"):
        run = train(out=tmp_path, start=start, steps=1, **options)
    assert {(row["joins"], row["efficiency_loss"], row["collapsed"]) for row in run.progress} == {
        (0, None, 1)
    }
    print_result(run.result)
    assert "everybody quits" in capsys.readouterr().out


def test_the_file_the_run_and_the_callback_have_the_same_rows(tmp_path):
    heard = []
    run = train(out=tmp_path, callback=heard.extend, **RUN)
    assert heard == run.progress[3:] == load_run(tmp_path).progress[3:]
    assert [(row["games"], row["agent"]) for row in run.progress[:3]] == [
        (0, each["name"]) for each in SELLERS
    ]
    with (tmp_path / "progress.csv").open() as file:
        stored = list(csv.DictReader(file))
    assert stored[0]["agent"] == "'=1+1"  # A spreadsheet shows it as text.
    assert [float(row["gain"]) for row in stored] == [row["gain"] for row in run.progress]
    assert run.progress[-1]["gain"] > 1 and (tmp_path / "progress.png").exists()
    assert (tmp_path / "negotiation.png").exists()


def test_a_callback_stops_a_run_that_can_then_resume(tmp_path):
    stopped = train(out=tmp_path / "stopped", callback=lambda rows: False, **RUN)
    assert len(stopped.progress) == 6 and stopped.result is not None
    resumed, unbroken = train(out=stopped.folder, resume=True), train(out=tmp_path / "unbroken", **RUN)
    assert resumed.progress == unbroken.progress and resumed.result == unbroken.result


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    return train(out=tmp_path_factory.mktemp("set"), seeds=3, seed=5, **RUN)


def test_a_set_gives_means_and_intervals_over_runs_that_stand_alone(three, tmp_path, capsys):
    assert train(out=tmp_path, seed=6, **RUN).result == three.seeds[6].result
    values = [run.result["value"] for run in three.seeds.values()]
    assert three.result["seeds"] == [5, 6, 7] and len(set(values)) == 3
    assert three.result["value"]["interval"] == pytest.approx(
        stats.ttest_1samp(values, 0).confidence_interval()
    )
    assert three.result["summary"]["agents"]["plain"]["gain"]["mean"] == pytest.approx(np.mean(values))
    assert {row["seed"] for row in three.progress} == {5, 6, 7}
    assert three.evaluate(mechanism="vcg")["value"]["mean"] < 0
    print_result(three.result)
    assert "Means over 3 seeds, with 95% intervals" in capsys.readouterr().out


def test_processes_change_no_result_and_the_callback_runs_here(three, tmp_path):
    heard = []
    run = train(out=tmp_path, seeds=3, seed=5, jobs=2, callback=lambda rows: heard.append(os.getpid()), **RUN)
    assert run.result == three.result and run.progress == three.progress
    assert heard == [os.getpid()] * (len(run.progress) // 3 - 3)


def test_an_interrupted_set_resumes_and_can_grow(three, tmp_path):
    def interrupt(rows):
        if rows[0]["seed"] == 6 and rows[0]["games"] > 200:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(out=tmp_path, seeds=2, seed=5, callback=interrupt, **RUN)
    assert load_run(tmp_path).result is None
    heard = []
    resumed = train(out=tmp_path, resume=True, seeds=3, callback=heard.extend)
    assert resumed.result == three.result and resumed.progress == three.progress
    assert {row["seed"] for row in heard} == {6, 7}


def test_replacing_a_set_removes_our_files_and_no_others(three, tmp_path):
    out = shutil.copytree(three.folder, tmp_path / "set")
    (out / "seed-7" / "notes.txt").write_text("mine")
    train(out=out, overwrite=True, **RUN)
    assert [path.name for path in out.glob("seed-*/[a-z]*")] == ["notes.txt"]
    assert json.loads((out / "result.json").read_text())["seed"] == 0


def test_misuse_of_a_set_is_refused_with_its_cause(three, tmp_path):
    for attempt, message in [
        (lambda: three.policy, r"run.seeds\[5\]"),
        (lambda: train(out=tmp_path, opponents=three.folder, **RUN), "a run for each seed"),
        (lambda: train(out=three.folder, resume=True, seeds=2), "not shrink"),
        (lambda: train(out=three.seeds[5].folder, resume=True, seeds=2), "one run, not a set"),
        (lambda: train(out=tmp_path, seeds=[0, 1], **RUN), "how many runs"),
        (lambda: train(out=tmp_path, seeds=2, jobs=0, **RUN), "jobs must be"),
        (lambda: train(out=tmp_path, callback="print", **RUN), "callback must be"),
    ]:
        with pytest.raises(InputError, match=message):
            attempt()
