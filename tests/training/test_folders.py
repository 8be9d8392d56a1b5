"""A command replaces its own earlier output, and nothing else."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import training
from devcg_env import InputError
from training import demo
from training.auditing.run import prepare
from training.paper import run as paper

SMALL = {"agent": 0, "attacker": "exaggerator", "measures": False, "mechanism": "none", "rounds": 8}
REPORT = ["report.html", "results.csv", "gain-against-rounds.png"]
pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")


@pytest.fixture
def commands(tmp_path, monkeypatch):
    suite = tmp_path / "suite.toml"
    suite.write_text("rounds = 8")
    monkeypatch.setattr(paper, "EXPERIMENTS", {"malice": paper.EXPERIMENTS["malice"]})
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
        "demo": demo.main,
    }


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_refused(command, folder, name):
    before = contents(folder)
    with pytest.raises(InputError, match=f"would replace.* {name}"):
        command(folder)
    assert contents(folder) == before


@pytest.mark.parametrize("kind", ["audit", "benchmark", "reproduce", "demo"])
def test_only_a_commands_own_files_are_replaced(commands, tmp_path, kind):
    out = tmp_path / "out"
    commands[kind](out)
    written = {path: data for path, data in contents(out).items() if path.parent == out}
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
    out = shutil.copytree(Path(__file__).parent / "stored" / "version-1" / "audit", tmp_path / "out")
    (out / "witness-7.json").write_text("{}")
    commands["audit"](out)
    assert json.loads((out / "audit.json").read_text())["settings"]["mechanism"] == "none"
    assert (out / "witness-7.json").read_text() == "{}" and not (out / "baseline-0.json").exists()


def test_a_released_run_is_overwritten(tmp_path):
    out = shutil.copytree(Path(__file__).parent / "stored" / "version-1" / "run", tmp_path / "out")
    assert training.train(out=out, overwrite=True, rounds=8, steps=1).result["rounds"] == 8
