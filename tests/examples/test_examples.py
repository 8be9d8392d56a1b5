"""Each shipped example, against a closed form and under audit."""

import json
import runpy
import shlex
import sys
from functools import partial
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from typer.testing import CliRunner

import devcg_env
import training
from devcg_env.negotiation.built_in import ALGORITHMS
from training.cli import app

EXAMPLES = Path(__file__).parents[2] / "examples"
RIDGE = f"{EXAMPLES / 'federated_ridge.py'}:FederatedRidge"
DUAL = f"{EXAMPLES / 'dual_decomposition.py'}:DualDecomposition"
KELLY, AUCTION, BATTERY = (f"{EXAMPLES / name}.py:market" for name in ("kelly", "auction", "battery"))
RULES = EXAMPLES / "own_payment_rule.py"
SELLERS = {
    "problem": "dispatch",
    "demand": 100,
    "generators": [{"linear": 10 + k, "quadratic": 0.1, "max_mw": 100} for k in range(3)],
}


def audited(scenario, **settings):
    options = {"agent": 0, "attacker": "random", "steps": 32, "measures": False, "rounds": 30}
    return training.audit(scenario, **options | settings).results[0]


def ridge_fit(clinics):
    """The least total cost of some clinics, and the model that has it, by weighted least squares."""
    example = runpy.run_path(str(EXAMPLES / "federated_ridge.py"))
    data, rows, labels = example["FederatedRidge"](), [], []
    for clinic in clinics:
        stake = data.types["stake"][clinic]
        weight = np.sqrt(stake / example["PATIENTS"])
        rows += [weight * data.features[clinic], np.sqrt(stake * example["RIDGE"]) * np.eye(4)]
        labels += [weight * data.labels[clinic], np.zeros(4)]
    model, cost, *_ = np.linalg.lstsq(np.concatenate(rows), np.concatenate(labels))
    return cost[0], model


def test_ridge_passes_the_checker():
    assert devcg_env.check_problem(RIDGE) is None


@pytest.mark.parametrize("mechanism", ["vcg", "devcg-g"])
def test_ridge_payoffs_are_the_vcg_ones(mechanism):
    least, model = ridge_fit(range(4))
    result = devcg_env.play(scenario=RIDGE, mechanism=mechanism)
    assert result.outcome == pytest.approx(model, abs=1e-9)
    expected = [ridge_fit(set(range(4)) - {clinic})[0] - least for clinic in range(4)]
    assert [agent.payoff for agent in result.agents.values()] == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_ridge_converges_under_every_algorithm(algorithm):
    result = devcg_env.play(scenario=RIDGE, algorithm=algorithm, mechanism="none")
    slack = 0.1 if algorithm == "subgradient" else 1e-4
    assert result.social_cost == pytest.approx(ridge_fit(range(4))[0], abs=slack)


@pytest.mark.parametrize(
    ("scenario", "algorithm", "rounds"), [(RIDGE, "admm", 30), (SELLERS, DUAL, 100)], ids=["ridge", "dual"]
)
def test_lying_pays_without_payments_and_provably_not_with_them(scenario, algorithm, rounds):
    unpaid = audited(scenario, algorithm=algorithm, rounds=rounds, mechanism="none")
    assert unpaid.verdict == "violated"
    assert unpaid.gain_found <= unpaid.gain_bound
    paid = audited(scenario, algorithm=algorithm, rounds=rounds, mechanism="devcg", epsilon=1e-4)
    assert paid.verdict == "certified"
    assert paid.gain_found <= paid.gain_bound


def test_refunds_balance_the_budget_and_can_be_gamed():
    settings = {"scenario": "rendezvous", "mechanism": f"{RULES}:refunded"}
    lie = {"agent_0": {"without": {"agent_1": {"offset": -8.0}}}}
    agents = devcg_env.play(lie, **settings).agents
    assert sum(agent.payment for agent in agents.values()) == pytest.approx(0, abs=1e-12)
    assert agents["agent_0"].gain == pytest.approx(8 / 4)
    finding = audited(**settings)
    assert (finding.verdict, finding.gain_bound) == ("violated", None)


def test_an_entry_fee_is_certified_until_quitting_pays():
    rule = runpy.run_path(str(RULES))["EntryFee"]
    assert audited("rendezvous", mechanism=rule(0.5)).verdict == "certified"
    finding = audited("rendezvous", mechanism=rule(3.0), attacker="quitter", allow_quit=True)
    assert finding.verdict == "violated"
    # Quitting saves the fee and forgoes the welfare that agent_0's say adds: 5 / 2 * |(-3.3, 0.7) / 4|^2.
    assert finding.gain_found == pytest.approx(3.0 - 1.778125) == finding.gain_bound


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (["federated_ridge.py"], "devcg-g: north gains -"),
        (["dual_decomposition.py"], "within 1e-3"),
        (["own_payment_rule.py"], "refunded: agent_0 gains +2.000"),
        (["game_cost.py", RIDGE, "--rounds", "2", "--games", "2"], "in a batch of 2"),
    ],
)
@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_they_run_as_scripts(command, words, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command)
    runpy.run_path(str(EXAMPLES / command[0]), run_name="__main__")
    assert words in capsys.readouterr().out


def run_briefly(name, monkeypatch, capsys):
    """The script's own audits, with a smaller search. Returns their findings."""
    findings, audit = [], partial(training.audit, steps=96)

    def brief(*arguments, steps, **options):
        findings.extend((result := audit(*arguments, **options)).results)
        return result

    monkeypatch.setattr(training, "audit", brief)
    # Otherwise a longer attack would follow, before any certificate.
    monkeypatch.setattr("training.auditing.portfolio.SPOT_CHECK_STEPS", 64)
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    assert len(capsys.readouterr().out.splitlines()) == len(findings)
    assert len((EXAMPLES / name).read_text().splitlines()) < 30
    return findings


@pytest.mark.parametrize("algorithm", ["exact", "exchange", DUAL], ids=["exact", "exchange", "dual"])
def test_kellys_rates_follow_the_reported_weights_which_are_the_payments(algorithm):
    lie = {"video": {"social": {"weight": 5}}}
    settings = {"mechanism": "price", "algorithm": algorithm, "rounds": 90, "tolerance": 0.1}
    result = devcg_env.play(lie, scenario=KELLY, **settings)
    assert result.outcome == pytest.approx([5 / 8, 2 / 8, 1 / 8], abs=1e-4)
    assert [agent.payment for agent in result.agents.values()] == pytest.approx([5, 2, 1], abs=1e-3)


def test_kellys_vcg_payments_need_no_floor():
    # Without it the others' rates grow by 6 / (6 - weight).
    expected = [(6 - weight) * np.log(6 / (6 - weight)) for weight in (3, 2, 1)]
    agents = devcg_env.play(scenario=KELLY, mechanism="vcg").agents.values()
    assert [agent.payment for agent in agents] == pytest.approx(expected, abs=1e-5)


def test_kellys_verdicts(monkeypatch, capsys):
    price, vcg = run_briefly("kelly.py", monkeypatch, capsys)
    bid = (45**0.5 - 3) / 2  # It maximises 3 log(bid / (bid + 3)) - bid.
    best = 3 * np.log(2 * bid / (bid + 3)) + 3 - bid
    assert 0.9 * best < price.gain_found < best + 1e-4
    assert best <= price.gain_bound < 1.02 * best
    assert (price.verdict, vcg.verdict) == ("violated", "certified")


@pytest.mark.parametrize(("bids", "payments"), [((150, 150), (50, 50)), ((160, 150), (50, 40))])
def test_the_auctions_payments_are_webers(bids, payments):
    profile = {name: {"social": {"bid": bid}} for name, bid in zip("AB", bids, strict=True)}
    result = devcg_env.play(profile, scenario=AUCTION, mechanism="vcg")
    assert result.outcome == pytest.approx([1, 1, 0], abs=1e-8)
    assert [agent.payment for agent in result.agents.values()] == pytest.approx([*payments, 0], abs=1e-5)


def test_two_losers_win_both_lots_for_nothing(monkeypatch, capsys):
    *lone, pair = run_briefly("auction.py", monkeypatch, capsys)
    assert [finding.verdict for finding in (*lone, pair)] == ["certified", "certified", "violated"]
    assert pair.gain_found == pytest.approx(60 + 60, abs=1e-4)


def test_the_battery_agrees_with_one_problem_with_a_hard_limit(monkeypatch, capsys):
    power, load, tariff = cp.Variable(4), cp.Variable(4), np.array([1, 1, 3, 3])
    wear, limit = 0.1 * cp.sum_squares(power), power + load <= 10
    cost = wear + cp.sum_squares(load - np.array([4, 6, 16, 14])) + tariff @ (power + load)
    own = [cp.abs(power) <= 5, cp.cumsum(power) >= 0, cp.cumsum(power) <= 8, load >= 0, load <= 20]
    without = cp.Problem(cp.Minimize(cost), [*own, limit, power == 0]).solve(cp.CLARABEL)
    least = cp.Problem(cp.Minimize(cost), [*own, limit]).solve(cp.CLARABEL)
    prices = -tariff - limit.dual_value

    result = devcg_env.play(scenario=BATTERY, rounds=150)
    assert result.outcome == pytest.approx(np.stack([power.value, load.value]), abs=1e-5)
    assert result.outcome[0].min() < -1 < 1 < result.outcome[0].max()
    assert result.price == pytest.approx(np.stack([prices] * 2), abs=1e-5)
    assert result.agents["battery"].payoff == pytest.approx(without - least, abs=1e-5)

    price, devcg = run_briefly("battery.py", monkeypatch, capsys)
    assert price.gain_bound == pytest.approx(without - least - (prices @ power.value - wear.value), abs=1e-3)
    assert (price.verdict, devcg.verdict) == ("violated", "certified")


def test_a_market_by_reference_is_checked_stored_and_replayed(tmp_path):
    def devcg(*arguments):
        result = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
        assert result.exit_code == 0
        return result.stdout

    assert "3 agents with 3 variables; private weight" in devcg("check", KELLY)
    options = {"mechanism": "none", "algorithm": "exact", "attacker": "grid", "out": tmp_path}
    finding = audited(KELLY, **options)
    replayed = json.loads(devcg(*shlex.split(finding.replay)[1:], "--json"))
    assert replayed["agents"]["video"]["gain"] == finding.gain_found > 0.1
    assert json.loads((tmp_path / "audit.json").read_text())["settings"]["scenario"] == KELLY
