"""`devcg play --trace`, `devcg settle`, and the negotiation on an audit's page."""

import json

import pytest
from pytest import approx
from typer.testing import CliRunner

import training
from devcg_env import InputError
from devcg_env.game.tracing import schedule
from training.cli import app

LIE = json.dumps({"agent_2": {"sides": {"scale": 2}}})


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_play_writes_a_log_that_settle_pays_alike_and_a_figure(tmp_path):
    played = json.loads(
        run("play", "dispatch", "--profile", LIE, "--trace", tmp_path, "--trace-every", 9, "--json")
    )
    assert (tmp_path / "trace.png").read_bytes().startswith(b"\x89PNG")
    settled = json.loads(run("settle", tmp_path / "log.npz", "--scenario", "dispatch", "--json"))
    assert settled["format_version"] == 1 and settled["outcome"] == approx(played["outcome"])
    for name, own in settled["agents"].items():
        assert own == approx({key: played["agents"][name][key] for key in own})
    assert settled["agents"]["agent_2"]["penalty"] > 0
    assert "Mechanism price\n" in run("settle", tmp_path, "--scenario", "dispatch", "--mechanism", "price")
    with pytest.raises(InputError, match="Give that market's scenario"):
        run("settle", tmp_path)


def test_play_leaves_a_users_file_alone(tmp_path):
    (tmp_path / "log.npz").write_text("mine")
    with pytest.raises(InputError, match=r"This would replace log\.npz"):
        run("play", "--trace", tmp_path)
    assert (tmp_path / "log.npz").read_text() == "mine"
    with pytest.raises(InputError, match="needs --trace DIR"):
        run("play", "--trace-every", 3)


def test_an_audits_page_shows_the_negotiation_of_its_worst_witness(tmp_path, monkeypatch):
    agents = [{"name": name, "target": [target]} for name, target in (("mild", 0), ("<b>", 4), ("c", -1))]
    options = {"mechanism": "none", "attacker": "grid", "rounds": 60, "measures": False, "out": tmp_path}

    def section():
        found = training.audit({"problem": "rendezvous", "agents": agents}, agent=["mild", "<b>"], **options)
        assert found.results[1].gain_found > 1 >= found.results[0].gain_found
        return (tmp_path / "report.html").read_text().split('<h2 id="negotiation">')[1].split("<h2")[0]

    shown = section()
    assert "Lying: &lt;b&gt; (" in shown and "<b>" not in shown and "<img" in shown
    monkeypatch.setattr(schedule, "_BYTES_FOR_A_FIGURE", 1)
    shown = section()
    assert "too large to draw" in shown and "<img" not in shown
