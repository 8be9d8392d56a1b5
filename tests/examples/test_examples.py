"""Each shipped example, against a closed form and under audit."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

import devcg_env
import training
from devcg_env.negotiation.built_in import ALGORITHMS

EXAMPLES = Path(__file__).parents[2] / "examples"
RIDGE = f"{EXAMPLES / 'federated_ridge.py'}:FederatedRidge"
NIDS = f"{EXAMPLES / 'own_algorithm.py'}:NIDS"
RULES = EXAMPLES / "own_payment_rule.py"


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


@pytest.mark.parametrize("algorithm", [*ALGORITHMS, NIDS], ids=[*ALGORITHMS, "NIDS"])
def test_ridge_converges_under_every_algorithm(algorithm):
    result = devcg_env.play(scenario=RIDGE, algorithm=algorithm, mechanism="none")
    slack = 0.1 if algorithm == "subgradient" else 1e-4
    assert result.social_cost == pytest.approx(ridge_fit(range(4))[0], abs=slack)


@pytest.mark.parametrize(
    ("scenario", "algorithm"), [(RIDGE, "admm"), ("rendezvous", NIDS)], ids=["ridge", "NIDS"]
)
def test_lying_pays_without_payments_and_provably_not_with_them(scenario, algorithm):
    unpaid = audited(scenario, algorithm=algorithm, mechanism="none")
    assert unpaid.verdict == "violated"
    assert unpaid.gain_found <= unpaid.gain_bound
    paid = audited(scenario, algorithm=algorithm, mechanism="devcg", epsilon=1e-4)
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
        (["own_algorithm.py"], "within 1e-6"),
        (["own_payment_rule.py"], "refunded: agent_0 gains +2.000"),
        (["game_cost.py", RIDGE, "--rounds", "2", "--games", "2"], "in a batch of 2"),
    ],
)
def test_they_run_as_scripts(command, words, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", command)
    runpy.run_path(str(EXAMPLES / command[0]), run_name="__main__")
    assert words in capsys.readouterr().out
