"""`mechanism_options` in suites, results and replays."""

import csv
import json
import shlex

import pytest
from pytest import approx
from typer.testing import CliRunner

import training
from devcg_env import InputError, InputWarning
from devcg_env.game import Game
from training.cli import app
from training.pages.summary import verdict_lines
from training.pages.trade_off import sweep_points
from training.suites.grid import read_suite
from training.suites.run import run_suite

SUITE = """scenario = "rendezvous"
algorithm = "exact"
mechanism = "devcg-floor"
agent = "agent_0"
attacker = "exaggerator"
steps = 30
measures = false
"""


def suite(folder, options):
    (folder / "suite.toml").write_text(SUITE + options)
    return read_suite(folder / "suite.toml", {})


@pytest.mark.parametrize(
    ("text", "tables"),
    [
        ("mechanism_options = {a = [1, 2], b = 3}", [{"a": 1, "b": 3}, {"a": 2, "b": 3}]),
        ("mechanism_options.a = [[1, 2]]", [{"a": [1, 2]}]),
        ("mechanism_options = [{a = 1}, {b = [2]}]", [{"a": 1}, {"b": [2]}]),
        ("mechanism_options = {}", [{}]),
    ],
)
def test_each_listed_option_is_an_axis(tmp_path, text, tables):
    assert [point["mechanism_options"] for point in suite(tmp_path, text).points] == tables


def test_a_sweep_plots_gain_against_cost_and_its_witnesses_replay(tmp_path, monkeypatch):
    out = tmp_path / "out"
    rows = run_suite(suite(tmp_path, "mechanism_options.floor = [0, 1000]"), out).results
    low, high = sweep_points(verdict_lines(rows))
    assert (low.name, low.attack.verdict) == ("floor=0", "certified")
    assert (high.name, high.attack.verdict) == ("floor=1000", "violated")
    assert high.cost == approx(1000 * Game("rendezvous").problem.agents) and low.cost < high.cost
    assert (out / "trade-off.png").exists() and 'id="options"' in (out / "report.html").read_text("utf-8")
    with (out / "results.csv").open(encoding="utf-8-sig") as table:
        stored = [json.loads(row["mechanism_options"]) for row in csv.DictReader(table)]
    assert stored == [{"floor": 0}, {"floor": 1000}]
    monkeypatch.chdir(out)
    replayed = json.loads(CliRunner().invoke(app, [*shlex.split(rows[1].replay)[1:], "--json"]).stdout)
    assert replayed["agents"]["agent_0"]["gain"] == approx(rows[1].gain_found)
    assert run_suite(read_suite(tmp_path / "suite.toml", {}), out).results == rows


def test_a_sweep_keeps_a_users_plot_and_names_an_unknown_option(tmp_path):
    (tmp_path / "trade-off.png").write_text("mine")
    with pytest.raises(InputError, match=r"trade-off\.png"):
        run_suite(suite(tmp_path, "mechanism_options.floor = [0, 1]"), tmp_path)
    with pytest.warns(InputWarning, match="'flor'"):
        run_suite(suite(tmp_path, "mechanism_options = [{floor = 0}, {flor = 1}]"), tmp_path / "out")


def test_a_stored_scenario_holds_options_only_with_their_rule(tmp_path):
    (tmp_path / "rule.py").write_text("def flat(t, fee):\n    return fee * t.joins\n")
    asked = {"scenario": "rendezvous", "agent": 0, "attacker": "truthful", "measures": False}
    for name, rule, options, kept in [
        ("ours", "devcg-floor", {"floor": 2}, {"floor": 2}),
        ("own", f"{tmp_path / 'rule.py'}:flat", {"fee": 2}, {}),
    ]:
        audit = training.audit(mechanism=rule, mechanism_options=options, out=tmp_path / name, **asked)
        assert audit.to_dict()["settings"]["mechanism_options"] == options
        (scenario,) = (tmp_path / name).glob("scenario-*.toml")
        assert Game(scenario).settings.mechanism_options == kept
