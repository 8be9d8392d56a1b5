"""Agents in processes of their own, with code of their own, are paid what `play` would pay them."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from typer.testing import CliRunner

import devcg_env
from training.cli import app

AUTHORITY = Path(__file__).parents[2] / "examples" / "distributed" / "authority.py"


@pytest.mark.parametrize("cheat", [None, "agent_1"])
def test_settle_pays_what_play_would_and_fines_the_cheat(cheat, tmp_path):
    # This comes before the package on the path of every process.
    (tmp_path / "devcg_env.py").write_text("raise ImportError('The example must not import the package.')")
    command = [sys.executable, AUTHORITY, tmp_path / "log.npz", *(["--cheat", cheat] if cheat else [])]
    subprocess.run(command, check=True, timeout=300, env=os.environ | {"PYTHONPATH": str(tmp_path)})

    settled = json.loads(CliRunner().invoke(app, ["settle", str(tmp_path / "log.npz"), "--json"]).stdout)
    played = devcg_env.play({cheat: {"sides": {"scale": 1 / 3}}} if cheat else {}, scenario="rendezvous")
    assert settled["outcome"] == approx(played.outcome)
    for name, own in played.agents.items():
        assert settled["agents"][name] == approx({key: getattr(own, key) for key in settled["agents"][name]})
        assert (settled["agents"][name]["penalty"] > 0) == (name == cheat)
