"""Files in `stored/` were written by the release of their format. They are never regenerated."""

import csv
import shutil
from pathlib import Path

import pytest

import devcg_env
import training
from training.storage import read_document

versions = pytest.mark.parametrize(
    "folder", sorted((Path(__file__).parent / "stored").iterdir()), ids=lambda p: p.name
)


@versions
def test_a_stored_audit_replays(folder):
    (found,) = read_document(folder / "audit" / "audit.json")["results"]
    (scenario,) = (folder / "audit").glob("scenario-*.toml")
    witness, baseline = (folder / "audit" / f"{name}-0.json" for name in ("witness", "baseline"))
    agents = devcg_env.play(witness, baseline=baseline, scenario=scenario).agents
    assert agents.pop(found["agent"]).gain == pytest.approx(found["gain_found"], abs=1e-6)
    assert -sum(other.gain for other in agents.values()) == pytest.approx(found["harm"], rel=1e-6)


@versions
def test_a_stored_run_loads_and_plays_as_it_did(folder):
    run = training.load_run(folder / "run")
    assert run.evaluate()["gain"] == pytest.approx(run.result["gain"], rel=1e-4)
    played = devcg_env.play(folder / "run" / "profile.json", scenario=folder / "run" / "scenario.toml")
    assert played.agents["Delivery van"].gain == pytest.approx(run.result["gain"], rel=1e-4)
    assert run.result["gain"] > 0.1


def lessons(run):
    """Each learner's `(games, value)`."""
    by_learner = {}
    for row in csv.DictReader((run / "curve.csv").read_text().splitlines()):
        by_learner.setdefault(row["learner"], []).append((int(row["games"]), float(row["value"])))
    return by_learner


@versions
@pytest.mark.parametrize("name", ["ppo-run", "td3-run"])
def test_a_stored_checkpoint_resumes(folder, name, tmp_path, monkeypatch):
    run = shutil.copytree(folder / name, tmp_path / name)
    (run / "curve.csv").unlink()  # so the earlier lessons can only come from the checkpoint
    monkeypatch.setattr("agents.learning.learner._first_memory", lambda *_: pytest.fail("It began again."))
    training.train(out=run, resume=True, steps=700)
    stored, now = lessons(folder / name), lessons(run)
    assert now.keys() == stored.keys()
    for learner, before in stored.items():
        assert now[learner][: len(before)] == before
        assert before[-1][0] < 700 <= now[learner][-1][0]
    assert sum(each[-1][1] for each in now.values()) > sum(each[-1][1] for each in stored.values())


@versions
def test_a_stored_benchmark_finishes_with_the_same_verdicts_and_loses_nothing(folder, tmp_path):
    stored = folder / "benchmark"
    out = shutil.copytree(stored, tmp_path / "out")
    now = training.benchmark(folder / "suite.toml", out=out)["results"]
    for row, before in zip(now, read_document(stored / "results.json")["results"], strict=True):
        assert (row["mechanism"], row["verdict"]) == (before["mechanism"], before["verdict"])
        assert before["gain_found"] - 1e-6 <= row["gain_found"] <= before["gain_bound"]
    assert all((out / path.relative_to(stored)).exists() for path in stored.rglob("*"))
    cells = sorted((stored / "cells").iterdir())
    assert cells and all((out / "cells" / cell.name).read_bytes() == cell.read_bytes() for cell in cells)


@versions
def test_a_stored_run_does_not_resume_with_a_newer_setting_changed(folder, tmp_path):
    run = shutil.copytree(folder / "ppo-run", tmp_path / "run")
    with pytest.raises(devcg_env.InputError, match=r"0\.0, not 0\.5, for `dead_zone`"):
        training.train(out=run, resume=True, dead_zone=0.5)
