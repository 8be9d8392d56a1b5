"""Forging and cutting in audits and in training runs."""

import csv

import pytest
from pytest import approx

from devcg_env import InputWarning, play
from training import audit, train

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

QUICK = {"steps": 60, "measures": False}


def test_with_allow_cut_a_ring_is_still_certified_and_a_lines_middle_is_violated():
    (ring,) = audit(agent=0, allow_cut=True, **QUICK).results
    end, middle = audit(agent=[0, 1], network="line", allow_cut=True, **QUICK).results
    assert [each.verdict for each in (ring, end, middle)] == ["certified", "certified", "violated"]
    assert middle.gain_found == approx(middle.gain_bound, rel=1e-4)
    assert middle.witness["agent_1"]["relays"] is False
    assert play(middle.witness, network="line").agents["agent_1"].gain == approx(middle.gain_found)
    assert "carries no messages" in middle.summary and "network that none can split" in middle.summary
    assert middle.cause == "rule"
    assert "carries the others' messages" not in ring.scope


def test_without_it_an_audit_of_a_cut_vertex_warns_and_says_what_cutting_would_gain():
    with pytest.warns(InputWarning, match="only through agent_0.* 8,888") as caught:
        hub, leaf = audit(agent=[0, 1], network="star", attacker="truthful", measures=False).results
    assert len(caught) == 1
    assert hub.verdict == leaf.verdict == "certified"
    assert str(caught[0].message) in hub.scope and "only through" not in leaf.scope


@pytest.mark.parametrize(
    ("settings", "assumed"),
    [
        ({}, {"follows the algorithm", "same function to the authority", "carries the others' messages"}),
        (
            {"objective": "spite", "allow_forgery": True},
            {"follows the algorithm", "carries the others' messages"},
        ),
        (
            {"scenario": "dispatch", "network": "star"},
            {"follows the algorithm", "same function to the authority"},
        ),
        ({"mechanism": "vcg", "network": "star"}, set()),
    ],
)
def test_a_scope_says_what_it_assumes_of_the_protocol(settings, assumed):
    (finding,) = audit(agent=0, attacker="truthful", measures=False, **settings).results
    clauses = ("follows the algorithm", "same function to the authority", "carries the others' messages")
    assert "each agent has one identity" in finding.scope
    assert {clause for clause in clauses if clause in finding.scope} == assumed


def test_a_forged_witness_replays_and_is_told_in_words(tmp_path):
    lie = {"agent_3": {"tells": {"tilt": -1000}}}
    asked = {"agent": 3, "objective": "spite", "attacker": "truthful", "witnesses": [lie], "steps": 5}
    (finding,) = audit("dispatch", allow_forgery=True, measures=False, out=tmp_path, **asked).results
    assert finding.verdict == "violated" and finding.harm >= 399_999
    assert finding.grows_with_range
    assert finding.standing.payments_at_prices is not None
    replayed = play(finding.witness, scenario="dispatch").agents
    assert -sum(own.gain for name, own in replayed.items() if name != "agent_3") == approx(finding.harm)
    assert "To the authority alone" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "learners",
    [{"attacker": "es", "agent": 0}, {"attacker": "ppo", "learners": "simultaneous", "agent": [0, 1]}],
)
def test_a_runs_record_shows_forgeries_and_cuts(learners, tmp_path):
    game = {"network": "star", "rounds": 10, "strategy": "tisi", "allow_forgery": True, "allow_cut": True}
    opponents = {"agent_2": {"tells": {"scale": 100}}, "agent_3": {"relays": False}}
    train("rendezvous", opponents=opponents, steps=64, out=tmp_path, **game, **learners)
    with (tmp_path / "progress.csv").open(encoding="utf-8-sig") as file:
        last = {row["agent"]: row for row in csv.DictReader(file)}
    assert float(last["agent_2"]["tells.scale"]) == approx(100)
    assert [float(last[name]["cut"]) for name in opponents] == [0, 1]
    assert [float(last[name]["distance"]) for name in opponents] == approx([0.5, 1])
    assert "tells.tilt.0" in last["agent_0"]
