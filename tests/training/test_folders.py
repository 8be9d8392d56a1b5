"""A command replaces its own earlier output, and nothing else."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import training
from devcg_env import InputError
from training import demo
from training.auditing.run import prepare
from training.collusion import command as collusion
from training.output import LIST, LOCK, output_folder
from training.paper import run as paper

SMALL = {"agent": 0, "attacker": "exaggerator", "measures": False, "mechanism": "none", "rounds": 8}
BRIEF = {"seeds": 2, "beta": 1e-2, "rounds": 8, "menu": [{}, {"social": {"scale": 0.5}}]}
STORED = Path(__file__).parent / "stored"
REPORT = ["report.html", "results.csv", "gain-against-rounds.png"]
pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")


@pytest.fixture
def commands(tmp_path, monkeypatch):
    suite = tmp_path / "suite.toml"
    suite.write_text("rounds = 8")
    monkeypatch.setattr(paper, "EXPERIMENTS", {"malice": paper.EXPERIMENTS["malice"]})
    monkeypatch.setattr(demo, "FULL", replace(demo.FULL, learner_games=1))
    monkeypatch.setattr(demo, "GAMES", [{"mechanism": "none", "rounds": 8}])
    monkeypatch.setattr(
        demo, "prepare", lambda scenario, options: prepare(scenario, options | {"attacker": "exaggerator"})
    )
    monkeypatch.setattr(demo, "print_table", lambda *table, **layout: None)
    rows = demo.report_rows
    monkeypatch.setattr(demo, "report_rows", lambda *a: [replace(r, attempts={"ppo": 0}) for r in rows(*a)])
    return {
        "audit": lambda out: training.audit(out=out, **SMALL),
        "benchmark": lambda out: training.benchmark(suite, out=out, **SMALL),
        "reproduce": lambda out: training.reproduce(out, quick=True),
        "collude": lambda out: training.collude(out=out, **BRIEF),
        "demo": demo.main,
    }


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(command, folder, name):
    before = contents(folder)
    with pytest.raises(InputError, match=f"would replace.* {name}"):
        command(folder)
    assert contents(folder) == before


@pytest.mark.parametrize("kind", ["audit", "benchmark", "reproduce", "collude", "demo"])
def test_only_a_commands_own_files_are_replaced(commands, tmp_path, kind):
    out = tmp_path / "out"
    commands[kind](out)
    written = {path: path.read_bytes() for path in out.glob("[!.]*.*")}
    assert len(written) >= 2
    for path, data in written.items():
        path.write_text('{"mine": 1}')
        assert_refused(commands[kind], out, path.name)
        path.write_bytes(data)
    if kind != "reproduce":
        for other in {"audit", "benchmark", "demo"} - {kind}:
            assert_refused(commands[other], out, "report.html")
    before = {path: path.stat().st_mtime_ns for path in written}
    commands[kind](out)
    assert all(path.stat().st_mtime_ns > time for path, time in before.items())
    for name in (LIST, LOCK):  # which leaves the folder as a release wrote it
        (out / name).unlink()
    commands[kind](out)


@pytest.mark.parametrize(("kind", "lookalike"), [("audit", "audit.json"), ("benchmark", "cells/a.json")])
def test_a_familiar_name_is_no_record(commands, tmp_path, kind, lookalike):
    out = tmp_path / "out"
    (out / "cells").mkdir(parents=True)
    for name in (lookalike, *REPORT):
        (out / name).write_text('{"results": []}')
    assert_refused(commands[kind], out, "audit.json" if kind == "audit" else "results.csv")


def test_a_benchmark_killed_before_its_record_goes_on(commands, tmp_path):
    first = commands["benchmark"](tmp_path / "out")
    (tmp_path / "out" / "results.json").unlink()
    assert commands["benchmark"](tmp_path / "out") == first


def test_a_released_audit_is_replaced_and_a_users_witness_is_not(commands, tmp_path):
    out = shutil.copytree(STORED / "version-1" / "audit", tmp_path / "out")
    (out / "witness-7.json").write_text("{}")
    commands["audit"](out)
    assert json.loads((out / "audit.json").read_text())["settings"]["mechanism"] == "none"
    assert (out / "witness-7.json").read_text() == "{}" and not (out / "baseline-0.json").exists()


@pytest.mark.parametrize(
    ("kind", "name"), [("audit", "audit"), ("collude", "collusion"), ("benchmark", "benchmark")]
)
def test_a_released_report_is_written_over_unless_the_user_replaced_a_file(commands, tmp_path, kind, name):
    stored = STORED / "version-1-c976a02" / name
    out = shutil.copytree(stored, tmp_path / "out")
    for path in [*out.glob("*.png"), *out.glob("*.csv"), out / "report.html"]:
        path.write_text("mine")
        assert_refused(commands[kind], out, path.name)
        shutil.copy(stored / path.name, path)
    commands[kind](out)
    assert (out / "report.html").read_bytes() != (stored / "report.html").read_bytes()


@pytest.mark.parametrize(
    "name", ["version-1/run", "version-1/td3-run", "version-1-c976a02/stock-independent-run"]
)
def test_a_released_run_is_overwritten_and_leaves_nothing_behind(tmp_path, name):
    out = shutil.copytree(STORED / name, tmp_path / "out")
    (out / "policy_9.npz").write_text("mine")
    assert training.train(out=out, overwrite=True, attacker="es", rounds=8, steps=1).result["rounds"] == 8
    left = {path.name for pattern in ("*.npz", "*.zip") for path in out.glob(pattern)}
    assert left == {"policy.npz", "policy_9.npz", "checkpoint.zip", "progress.npz"}


def test_of_two_commands_with_one_folder_the_second_is_refused(commands, tmp_path, monkeypatch):
    run_test = collusion.run_test

    def meanwhile(*arguments):
        for command in commands.values():
            with pytest.raises(InputError, match="Another process is writing"):
                command(tmp_path / "out")
        return run_test(*arguments)

    monkeypatch.setattr(collusion, "run_test", meanwhile)
    result = commands["collude"](tmp_path / "out")
    assert json.loads((tmp_path / "out" / "collusion.json").read_text())["summary"] == result.summary


@pytest.mark.parametrize("moves", range(1, 6))
def test_a_kill_between_any_two_steps_does_not_strand_the_folder(tmp_path, moves):
    script = f"""
import itertools, os, sys
from training.output import output_folder
move, count = os.replace, itertools.count(1)
os.replace = lambda *paths: (move(*paths), next(count) == {moves} and os._exit(9))
with output_folder(sys.argv[1], "test", ["a.txt"]) as folder:
    folder.write("a.txt", "first")
    folder.write("a.txt", "second")
"""
    assert subprocess.run([sys.executable, "-c", script, tmp_path], check=False).returncode == 9
    with output_folder(tmp_path, "test", ["a.txt"]) as folder:
        folder.write("a.txt", "third")
    assert {path.name for path in tmp_path.iterdir()} == {"a.txt", LIST, LOCK}


def test_a_file_that_appears_during_the_work_is_kept(tmp_path):
    with output_folder(tmp_path, "test", ["a.txt"]) as folder:
        (tmp_path / "a.txt").write_text("mine")
        folder.remove("*")
        with pytest.raises(InputError, match=r"would replace a\.txt"):
            folder.write("a.txt", "ours")
    assert (tmp_path / "a.txt").read_text() == "mine"


def test_a_subfolder_has_its_own_writer(tmp_path):
    with output_folder(tmp_path, "test", []) as folder, output_folder(tmp_path / "0", "test", []) as inner:
        inner.write("a.txt", "inner")
        assert (folder.find("**/*"), inner.find("*")) == ([], ["a.txt"])


@pytest.mark.parametrize("text", ["{", '{"files": {"test": 1}}', '{"format_version": 99, "files": {}}'])
def test_an_unreadable_list_is_named_and_kept(tmp_path, text):
    (tmp_path / LIST).write_text(text)
    with pytest.raises(InputError, match=f"Cannot read .*{LIST}"), output_folder(tmp_path, "test", []):
        pass
    assert (tmp_path / LIST).read_text() == text
