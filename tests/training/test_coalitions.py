"""Coalitions in audits: bounds, families without a bound, and all pairs at once."""

import itertools
import json
import re
import shlex

import numpy as np
import pytest
from pytest import approx
from typer.testing import CliRunner

import devcg_env
import training
from agents.target import Target
from devcg_env import InputError, InputWarning
from training.cli import app
from training.pages.terminal import print_audit

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
PRICE = {"scenario": "dispatch", "mechanism": "price", "algorithm": "exact"}
MUST_RUN = {
    "problem": "dispatch",
    "demand": 60,
    "penalty": 1000,
    "generators": [
        {"linear": 50, "min_mw": 10, "max_mw": 20},
        {"linear": 90, "max_mw": 10},
        {"linear": 20, "max_mw": 100},
    ],
}


def pair(agents=(0, 1), **options):
    options = {"objective": "coalition", "measures": False, "attacker": "truthful"} | options
    return training.audit(agent=list(agents), **options).results[0]


def joint_gain(finding, profile, **settings):
    played = devcg_env.play(profile, baseline=finding.opponents, **settings)
    return sum(played.agents[name].gain for name in finding.members)


def test_a_pair_is_certified_and_the_scope_says_for_what():
    idle = pair([1, 3], **PRICE, attacker="cma", steps=200)
    assert (idle.verdict, idle.members) == ("certified", ["agent_1", "agent_3"])
    assert "other coalitions" in idle.scope and "between sequences" not in idle.scope
    consistent = pair(scenario="dispatch", mechanism="vcg", strategy="tisi")
    assert consistent.verdict == "certified" and "lies that differ between sequences" in consistent.scope


def test_the_search_nears_the_floors_bound():
    found = pair(mechanism="devcg-floor", algorithm="exact", attacker="slsqp", steps=600)
    assert 0.9 * found.gain_bound <= found.gain_found <= found.gain_bound
    assert (found.verdict, found.grows_with_range) == ("violated", False)


@pytest.mark.parametrize("unit", [1e-9, 1e-6, 1e6])
def test_no_unit_of_money_certifies_a_pair_that_gains(unit):
    generators = [{"linear": cost * unit, "max_mw": 80} for cost in (10, 20, 30)]
    market = {"problem": "dispatch", "demand": 100, "penalty": 1000 * unit, "generators": generators}
    found = pair(**PRICE | {"scenario": market})
    # Without the pair 20 MW go unserved: 2,400 + 20,000 - 1,200, less the 800 that honesty earns.
    assert found.verdict == "inconclusive" and found.gain_bound == approx(20_400 * unit, rel=1e-5)


def test_a_bound_that_an_attack_or_staying_out_beats_is_withdrawn(monkeypatch):
    monkeypatch.setattr(Target, "bound", lambda self, draws: np.zeros(len(draws.types)))
    with pytest.warns(InputWarning, match="does not hold: an attack"):
        assert pair(mechanism="none", algorithm="exact", attacker="cma", steps=200).gain_bound is None
    with pytest.warns(InputWarning, match="does not hold: staying out gained 300"):
        assert pair(**PRICE | {"scenario": MUST_RUN}).verdict == "inconclusive"


def test_a_members_own_gain_from_staying_out_does_not_count_against_the_pair():
    """It saves agent_0 its loss of 300, and costs agent_1 as much: the price of what it buys rises."""
    must_run, buyer = MUST_RUN["generators"][0], {"linear": 90, "min_mw": -30, "max_mw": 1}
    others = [{"linear": 20, "max_mw": 85}, {"linear": 30, "max_mw": 100}]
    found = pair(**PRICE | {"scenario": MUST_RUN | {"generators": [must_run, buyer, *others]}})
    assert found.standing.quit_gain == approx(300) and found.gain_bound is not None


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("gift", {"mechanism": "vcg"}),
        ("gift", {"mechanism": "devcg-g", "rounds": 10}),
        ("gift", {"mechanism": "devcg-g", "scenario": "dispatch"}),
        ("gift", {"mechanism": "devcg-strict", "mechanism_options": {"fine_scale": 0}}),
        ("must-run", {"mechanism": "pay-as-bid", "scenario": MUST_RUN, "algorithm": "exact"}),
    ],
)
def test_an_unbounded_gain_comes_with_lies_that_replay(kind, settings):
    found = pair(**settings)
    family = found.unbounded
    assert (family.kind, found.gain_bound) == (kind, None) and "No bound exists" in found.scope
    assert [joint_gain(found, profile, **settings) for profile in family.profiles] == approx(family.gains)
    assert family.gains == approx(family.sizes, rel=0.01) or settings.get("rounds") == 10
    assert "The gain is unbounded" in found.summary
    assert (found.verdict, found.attacker) == ("violated", kind)


@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "devcg-strict"},
        {"mechanism": "devcg", "strategy": "tisi"},
        {"mechanism": "devcg", "parameters": ["alpha"]},
        {"mechanism": devcg_env.pivot_payments},
        {"scenario": "dispatch", "mechanism": "price"},
    ],
)
def test_where_nothing_is_known_it_says_so(settings):
    found = pair(**settings)
    # A user's rule faces the gift, as ours do.
    verdict = "violated" if callable(settings["mechanism"]) else "inconclusive"
    assert (found.gain_bound, found.unbounded, found.verdict) == (None, None, verdict)
    assert "No valid bound is known" in found.scope


def test_all_pairs_are_searched_only_where_the_bound_leaves_room(tmp_path, capsys):
    audit = training.audit(**PRICE, coalitions=2, agent=[1, 3, 4], steps=150, out=tmp_path)
    idle, *others = audit.results
    assert [each.agent for each in audit.results] == ["agent_1+agent_3", "agent_1+agent_4", "agent_3+agent_4"]
    assert idle.verdict == "certified" and "cma" in idle.attempts, "A short attack tests the bound."
    assert all(each.verdict == "violated" and each.gain_found <= each.gain_bound for each in others)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    cells = re.findall(r'title="(\w+) and (\w+): (\w+)">[^<]*<small>([^<]*)', page)
    assert cells[1:] == [(*each.members, "violated", f"{each.gain_bound:,.0f}") for each in others]
    print_audit(audit, None)
    assert re.search(r"agent_1 +certified", capsys.readouterr().out)


def test_an_unbounded_pair_needs_no_search():
    results = training.audit("dispatch", mechanism="vcg", coalitions=2).results
    assert len(results) == 10
    assert all((each.verdict, list(each.attempts)) == ("violated", ["gift"]) for each in results)


def test_larger_coalitions_from_the_command_line():
    flags = shlex.split(
        "audit dispatch --mechanism price --algorithm exact --coalitions 3 --attacker truthful"
    )
    results = json.loads(CliRunner().invoke(app, [*flags, "--json"]).stdout)["results"]
    names = [f"agent_{index}" for index in range(5)]
    assert [tuple(each["members"]) for each in results] == list(itertools.combinations(names, 3))
    assert "agent_2+agent_3+agent_4" in CliRunner().invoke(app, flags).stdout


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"coalitions": 1}, "coalitions = 1"),
        ({"coalitions": 5}, "needs that many agents"),
        ({"coalitions": 2, "objective": "spite"}, "cannot be 'spite'"),
        ({"coalitions": 9, "scenario": MUST_RUN | {"generators": MUST_RUN["generators"] * 6}}, "the limit"),
    ],
)
def test_bad_coalitions_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        training.audit(**options)


@pytest.mark.parametrize(
    "settings",
    [
        {"type_spread": 0.3, "draws": 4},
        {"opponents": "sampled", "samples": 2, "allow_quit": True},
        {"strategy": "tv", "stages": 2, "filter_start": "random", "draws": 4},
    ],
)
def test_the_floors_bound_holds_by_chance_among_liars_and_over_time(settings):
    game = {"scenario": "rendezvous", "mechanism": "devcg-floor", "rounds": 10}
    results = training.audit(**game, **settings, coalitions=2, agent=[0, 1], steps=40).results
    assert all(0 <= each.gain_found <= each.gain_bound for each in results)
