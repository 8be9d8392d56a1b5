import csv
import json
import pickle
import shutil
import signal
import subprocess
import sys
import time

import gymnasium
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from typer.testing import CliRunner

import devcg_env
from agents import Exaggerator, Malicious
from devcg_env import InputError, InputWarning
from training import audit, load_run, train
from training.cli import app
from training.learning.team import Team
from training.output import output_folder

QUICK = {"mechanism": "devcg", "strategy": "tisi", "rounds": 10, "steps": 400, "attacker": "es"}
FLAGS = ["--mechanism", "devcg", "--strategy", "tisi", "--rounds", "10", "--attacker", "es"]
pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train(out=tmp_path_factory.mktemp("run"), tensorboard=True, **QUICK)


@pytest.fixture
def copy(run, tmp_path):
    return shutil.copytree(run.folder, tmp_path / "copy")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def command(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def reward(env, policy):
    observation, over = env.reset(seed=0)[0], False
    while not over:
        observation, last, over, _, _ = env.step(policy(observation))
    return last


def attacker_env(**settings):
    return gymnasium.make("devcg_env:DeVCG-Attacker-v0", **settings).unwrapped


def test_the_folder_holds_the_settings_the_curve_and_a_profile_that_replays(run):
    record = json.loads((run.folder / "run.json").read_text())
    assert record["format_version"] == 1 and record["plan"]["seed"] == 0 and record["versions"]["torch"]
    with (run.folder / "curve.csv").open() as file:
        curve = list(csv.DictReader(file))
    assert float(curve[-1]["best"]) == pytest.approx(run.result["gain"])
    assert 100 < run.result["gain"] <= run.result["gain_bound"]
    assert (run.folder / "curve.png").read_bytes().startswith(b"\x89PNG")
    logged = EventAccumulator(str(run.folder / "tensorboard")).Reload().Scalars("agent_0/value")
    assert [event.value for event in logged] == pytest.approx([float(row["value"]) for row in curve])
    lying, honest = (
        devcg_env.play(profile, scenario=run.folder / "scenario.toml").to_dict()["agents"]["agent_0"][
            "payoff"
        ]
        for profile in (run.folder / "profile.json", {})
    )
    assert lying - honest == pytest.approx(run.result["gain"])


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_a_reloaded_policy_earns_the_same_in_the_env(run):
    loaded = pickle.loads(pickle.dumps(load_run(run.folder)))
    env = attacker_env(**loaded.settings | {"reward": "gain"})
    assert reward(env, loaded.policy) == pytest.approx(run.result["gain"])
    assert loaded.evaluate() == run.result


def test_a_lie_learned_under_early_stopping_loses_under_vcg(run):
    printed = json.loads(command("evaluate", run.folder, "--mechanism", "vcg", "--json"))
    assert printed["mechanism"] == "vcg" and printed["gain"] < 0


@pytest.mark.parametrize("change", [{"strategy": "tisd"}, {"scenario": "rendezvous"}, {"allow_quit": True}])
def test_a_policy_refuses_a_game_with_other_actions(run, change):
    with pytest.raises(InputError, match="that it was trained with"):
        run.evaluate(**change)


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_a_run_is_an_opponent_in_an_env_with_longer_episodes(run):
    profile = {"agent_0": run.result["profile"]["agent_0"]}
    settings = run.settings | {"episode_length": 2, "agent": 1}
    by_run, by_profile = (attacker_env(**settings, opponents=each) for each in ({0: run}, profile))
    by_run, truthful = pickle.loads(pickle.dumps(by_run)), np.zeros(by_run.action_space.shape)
    assert reward(by_run, lambda seen: truthful) == pytest.approx(reward(by_profile, lambda seen: truthful))


def test_a_run_replays_without_its_data_files_and_opponents(copy, tmp_path):
    command("init", tmp_path / "data")
    opponents = {1: str(copy), 2: Exaggerator(2), 3: {"social": {"alpha": 3}}}
    first = train(tmp_path / "data/scenario.toml", out=tmp_path / "new", opponents=opponents, **QUICK)
    assert len(first.result["profile"]) == 4
    shutil.rmtree(tmp_path / "data")
    shutil.rmtree(copy)
    moved = first.folder.rename(tmp_path / "moved")
    assert load_run(moved).evaluate() == first.result
    assert train(moved / "scenario.toml", out=moved, resume=True).result == first.result


def test_a_killed_run_resumes_to_what_an_unbroken_one_learns(tmp_path):
    stopped = tmp_path / "stopped"
    arguments = [
        sys.executable,
        "-P",
        "-m",
        "training",
        "train",
        *FLAGS,
        "--out",
        stopped,
        "--steps",
        "9999999",
    ]
    process = subprocess.Popen(arguments, stderr=subprocess.DEVNULL)
    try:
        while process.poll() is None and not (stopped / "curve.csv").exists():
            time.sleep(0.02)
    finally:
        process.kill()
    assert process.wait() == -signal.SIGKILL
    assert load_run(stopped).result is None
    steps = int((stopped / "curve.csv").read_text().splitlines()[-1].split(",")[2]) + 2500
    (stopped / ".draft-0-checkpoint.zip").write_text("half a file")
    command("train", "--out", stopped, "--resume", "--steps", steps)
    unbroken = train(out=tmp_path / "unbroken", **QUICK | {"steps": steps}).folder
    assert contents(stopped).keys() == contents(unbroken).keys()
    assert all(contents(stopped)[name] == contents(unbroken)[name] for name in ("curve.csv", "result.json"))


def test_ctrl_c_says_how_to_go_on_and_frees_the_folder(copy, monkeypatch):
    def interrupt(team):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Team, "update", interrupt)
        stopped = CliRunner().invoke(app, ["train", "--out", str(copy), "--resume", "--steps", "600"])
    assert stopped.exit_code == 130 and "--resume" in stopped.stderr
    assert load_run(copy).result is None
    assert "bound on any gain" in command("train", "--out", copy, "--resume")


def test_resuming_replays_no_game_that_the_checkpoint_holds(tmp_path):
    batches = []

    def counting(transcript):
        batches.append(len(transcript.joins))
        return devcg_env.pivot_payments(transcript)

    train(out=tmp_path, **QUICK | {"mechanism": counting})
    with pytest.raises(InputError, match="your own mechanism"):
        train(out=tmp_path, resume=True)
    batches.clear()
    train(out=tmp_path, resume=True, mechanism=counting, steps=600)
    assert 0 < sum(batches) < 200


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "already holds a run"),
        ({"resume": True, "overwrite": True}, "Choose one"),
        ({"resume": True, "rounds": 11}, "10, not 11, for `rounds`"),
        ({"resume": True, "seed": 1}, "`seed`"),
        ({"resume": True, "scenario": "rendezvous"}, "another `scenario`"),
        ({"resume": True, "opponents": Malicious()}, "another `opponents`"),
        ({"overwrite": True, "attacker": "pop"}, "Did you mean 'ppo'"),
        ({"overwrite": True, "round": 3}, "Did you mean 'rounds'"),
        ({"overwrite": True, "steps": 0}, "steps"),
        ({"overwrite": True, "agent": [0, 1]}, "coalition"),
        ({"overwrite": True, "agent": [0, 0], "learners": "independent"}, "twice"),
        ({"overwrite": True, "objective": "coalition", "learners": "self-play"}, "one learner"),
        ({"overwrite": True, "opponents": "malicous"}, "Did you mean 'malicious'"),
        ({"overwrite": True, "opponents": "quitter"}, "allow_quit"),
        ({"overwrite": True, "opponents": {0: "quit"}}, "who is a learner"),
    ],
)
def test_bad_input_leaves_the_run_as_it_was(copy, options, message):
    before = contents(copy)
    with pytest.raises(InputError, match=message):
        train(out=copy, **options)
    assert contents(copy) == before


def test_overwrite_replaces_the_run_and_nothing_else(copy):
    (copy / "notes.txt").write_text("mine")
    printed = command(
        *("train", *FLAGS, "--out", copy, "--overwrite", "--attacker", "td3", "--steps", 1, "--json"),
        *(
            "--objective",
            "coalition",
            "--agent",
            "agent_3",
            "--agent",
            "agent_1",
            "--opponents",
            "exaggerator",
        ),
    )
    result = json.loads(printed)
    assert result["agent"] == ["agent_3", "agent_1"] and result["gain_bound"] is None
    assert (copy / "notes.txt").read_text() == "mine" and not list((copy / "tensorboard").iterdir())
    facing = train(out=copy.parent / "facing", opponents={1: copy, 3: copy}, **QUICK).result["profile"]
    assert facing["agent_1"] == result["profile"]["agent_1"] != facing["agent_3"]


def test_a_policy_that_the_user_saved_over_is_theirs(copy):
    (copy / "policy.npz").write_text("mine")
    for option in ("resume", "overwrite"):
        with pytest.raises(InputError, match=r"would replace policy\.npz"):
            train(out=copy, **QUICK, **{option: True})
    assert (copy / "policy.npz").read_text() == "mine"


def test_a_curve_saved_over_during_a_run_is_kept_and_does_not_end_it(copy, monkeypatch):
    update = Team.update
    monkeypatch.setattr(Team, "update", lambda team: (update(team), (copy / "curve.csv").write_text("mine")))
    with pytest.warns(RuntimeWarning, match=r"would replace curve\.csv"):
        assert train(out=copy, resume=True, steps=600).result["gain"] > 100
    assert (copy / "curve.csv").read_text() == "mine"


def test_a_users_own_scenario_file_is_never_replaced(tmp_path):
    (tmp_path / "scenario.toml").write_text("rounds = 10")
    with pytest.raises(InputError, match="would replace"):
        train(tmp_path / "scenario.toml", out=tmp_path, overwrite=True)


def test_two_processes_cannot_train_in_one_folder(copy):
    with output_folder(copy, "train", []), pytest.raises(InputError, match="Another process"):
        train(out=copy, resume=True)


@pytest.mark.parametrize("name", ["run.json", "policy.npz", "checkpoint.zip"])
def test_a_damaged_file_is_named(copy, name):
    (copy / name).write_bytes((copy / name).read_bytes()[:200])
    with pytest.raises(InputError, match=name):
        load_run(copy)
        train(out=copy, resume=True)


def edit_record(folder, key, changes):
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {key: record[key] | changes}))


@pytest.mark.parametrize(
    ("key", "changes", "cause"),
    [
        ("settings", {"mechanism": "x.py:P"}, "Pass it again"),
        ("settings", {"algorithm": "x.py:P"}, "Pass it again"),
        ("settings", {"scenario": "x.py:P"}, "Pass it again"),
        ("settings", {"scenario": {"mechanism": "x.py:P"}}, "names Python code"),
        ("settings", {"scenario": {"problem": "x.py:P"}}, "names Python code"),
        ("settings", {"scenario": '{"problem": "x.py:P"}'}, "must be a table"),
        ("settings", {"scenario": "scenario.toml"}, "must be a table"),
        ("settings", {"attacker": "x.py:P"}, "Unknown setting 'attacker'"),
        ("opponents", {"agent_1": "x.py:P"}, "opponent of your own"),
        ("opponents", {"agent_1": {"profile": "x.py:P"}}, "Unknown strategy"),
        ("opponents", {"../x": {"policy": ""}}, "by its seat"),
        ("opponents", {"agent_1": {"script": "malicious", "arguments": {"ofset": 1}}}, "run.json.*'offset'"),
        ("opponents", {"agent_1": {"script": "exaggerator", "arguments": {"factor": "x"}}}, "a number"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_opening_a_run_runs_none_of_the_code_it_names(copy, monkeypatch, key, changes, cause):
    monkeypatch.chdir(copy)
    (copy / "x.py").write_text("open('ran', 'w')")
    edit_record(copy, key, changes)
    uses = [lambda: load_run(copy).evaluate(), lambda: train(out=copy, resume=True)]
    if key == "settings":
        uses += [lambda: attacker_env(**load_run(copy).settings), lambda: audit(**load_run(copy).settings)]
    for use in uses:
        with pytest.raises(InputError, match=cause):
            use()
    assert not (copy / "ran").exists()


@pytest.mark.filterwarnings("ignore:.*v0 is out of date")
def test_a_runs_own_code_can_be_passed_again(copy):
    edit_record(copy, "settings", {"mechanism": "gone.py:rule"})
    loaded = load_run(copy)
    env = attacker_env(**loaded.settings | {"mechanism": "devcg", "reward": "gain"})
    assert reward(env, loaded.policy) == pytest.approx(loaded.result["gain"])


@pytest.mark.parametrize("record", ['{"lr": 0.1}', "[]", "not JSON", '{"format_version": 1, "plan": {}}'])
@pytest.mark.parametrize("option", ["overwrite", "resume"])
def test_a_foreign_record_costs_no_checkpoint(tmp_path, record, option):
    (tmp_path / "run.json").write_text(record)
    (tmp_path / "checkpoint.zip").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match=r"run\.json"):
        train(out=tmp_path, **QUICK, **{option: True})
    assert contents(tmp_path) == before


def test_overwrite_spares_what_the_record_does_not_account_for(copy):
    mine = ["policy_1.npz", "opponent_2.npz", ".draft-notes", ".lock", "tensorboard/events.out.tfevents.1"]
    for name in mine:
        (copy / name).write_text("mine")
    with pytest.raises(InputError, match=r"would replace policy_1\.npz"):
        train(out=copy, overwrite=True, learners="independent", **QUICK)
    train(out=copy, overwrite=True, tensorboard=True, **QUICK | {"steps": 1})
    assert all((copy / name).read_text() == "mine" for name in mine)
    assert len(list((copy / "tensorboard").iterdir())) == 2


def test_a_file_that_a_reader_holds_open_does_not_end_a_run(copy, held_open):
    held_open("curve.csv")
    before = contents(copy)
    with pytest.warns(RuntimeWarning, match="curve.csv is out of date"):
        assert train(out=copy, resume=True, steps=600).result["gain"] > 100
    assert contents(copy)["curve.csv"] == before["curve.csv"]
    assert contents(copy)["checkpoint.zip"] != before["checkpoint.zip"]


def test_random_types_are_judged_on_fresh_draws_beside_a_search(tmp_path):
    with pytest.warns(InputWarning, match="no run to resume"):
        result = train(out=tmp_path, resume=True, type_spread=0.3, **QUICK).result
    assert result["draws"] == 100 and 0 < result["per_type"]["policy"] <= result["per_type"]["search"]
