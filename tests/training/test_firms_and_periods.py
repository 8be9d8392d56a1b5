"""Audits of a firm, period by period."""

import csv
import json
import shlex

import pytest
from pytest import approx

from training import audit
from training.pages.terminal import print_audit

# Withholding Peak lets Oil set the price that Base earns, but only while the load needs more than Base.
MARKET = {
    "problem": "dispatch",
    "demand": 100,
    "load_profile": [0.3, 1.0],
    "generators": [
        {"name": "Base", "firm": "<North>", "linear": 10, "max_mw": 50},
        {"name": "Peak", "firm": "<North>", "linear": 38, "max_mw": 40},
        {"name": "Hydro", "linear": 5, "max_mw": 40},
        {"name": "Oil", "linear": 40, "max_mw": 500},
    ],
}
ASKED = {
    "agent": "<North>",
    "algorithm": "exact",
    "strategy": "tisi",
    "parameters": ["capacity"],
    "steps": 300,
}


@pytest.fixture(scope="module")
def audited(tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    return audit(MARKET, mechanism="price", out=folder, measures=False, **ASKED), folder


def test_each_period_has_its_own_verdict(audited):
    night, day = audited[0].results
    assert [(each.period, each.load, each.verdict) for each in (night, day)] == [
        (0, 0.3, "certified"),
        (1, 1.0, "violated"),
    ]
    # Just under 10 MW of Peak lift the price from 38 to 40, on 60 MW.
    assert 100 <= day.gain_found <= day.gain_bound == approx(120, abs=0.01)


def test_the_audit_names_the_unit_that_is_withheld_and_the_one_that_profits(audited):
    day = audited[0].results[1]
    base, peak = day.units
    assert (base.name, base.amount, base.truthful_price, base.price) == approx(("Base", 50, 38, 40))
    assert peak.amount < peak.truthful_amount == approx(10)
    assert sum(unit.profit - unit.truthful_profit for unit in day.units) == approx(day.gain_found)
    assert "The profit goes to Base (100 more)" in day.summary


def test_the_report_shows_the_day_and_each_witness_replays_in_its_period(audited, devcg, capsys):
    result, folder = audited
    print_audit(result, None)
    assert "Over 2 periods, <North> gains 1" in capsys.readouterr().out
    page = (folder / "report.html").read_text()
    assert 'id="periods"' in page
    assert "<North>" not in page
    with (folder / "results.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [(row["period"], row["load"]) for row in rows] == [("0", "0.3"), ("1", "1.0")]
    replayed = json.loads(devcg(*shlex.split(rows[1]["replay"])[1:], "--json", cwd=folder).stdout)
    assert replayed["agents"]["<North>"]["gain"] == approx(result.results[1].gain_found)


def test_a_firm_is_certified_in_every_period_under_vcg_and_one_period_can_be_picked():
    assert [each.verdict for each in audit(MARKET, mechanism="vcg", measures=False, **ASKED).results] == [
        "certified"
    ] * 2
    assert [
        each.period for each in audit(MARKET, mechanism="vcg", period=1, measures=False, **ASKED).results
    ] == [1]


def test_a_summary_credits_the_search_and_names_the_operators_loss():
    def too_eager(observation):
        return [0.0, -0.5]  # 4 MW of Peak

    found = audit(MARKET, mechanism="price", period=1, attacker=too_eager, measures=False, **ASKED).results[0]
    assert "By itself too_eager reached 108" in found.summary
    assert "The payments leave the operator 200 worse off" in found.summary
