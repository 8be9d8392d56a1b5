"""Files in `stored/` were written by the release of their format. They are never regenerated."""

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
