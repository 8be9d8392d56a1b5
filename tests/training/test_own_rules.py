"""An audit treats a user's rule as it does ours, and claims no more than it knows."""

import re

import pytest
from typer.testing import CliRunner

import devcg_env
import training
from examples.own_payment_rule import PaperRule
from training.cli import app

REFUNDED = "examples.own_payment_rule:refunded"
pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")


def nameless(audit):
    return [finding.to_dict() | {"mechanism": None, "replay": None} for finding in audit.results]


@pytest.mark.parametrize(
    "options",
    [
        {"rounds": 20, "attacker": "cma", "steps": 150},
        {"rounds": 20, "attacker": "slsqp", "steps": 100, "objective": "spite", "measures": False},
        # Its bound leaves nothing to find, so the default attackers get the short effort.
        {"scenario": "dispatch", "algorithm": "exact", "parameters": ["linear"], "measures": False},
    ],
)
def test_a_copy_of_the_papers_rule_gets_the_same_audit(options):
    ours, copy = (training.audit(mechanism=rule, agent=0, **options) for rule in ("devcg-g", PaperRule))
    assert nameless(copy) == nameless(ours)
    assert bool(copy.results[0].standing.honest_fines) == ("rounds" in options)


def test_a_copy_faces_the_gift_but_is_not_said_to_have_no_bound():
    options = {"rounds": 5, "objective": "coalition", "attacker": "truthful", "steps": 20, "measures": False}
    ours, copy = (training.audit(mechanism=rule, **options).results[0] for rule in ("devcg-g", PaperRule))
    assert (copy.attacker, copy.gain_found) == ("gift", ours.gain_found)
    assert ours.unbounded and copy.unbounded is None


def fined_within_payments(transcript):
    return devcg_env.pivot_payments(transcript) + PaperRule().fines(transcript)


def test_without_fines_nothing_says_that_nobody_is_fined():
    audit = training.audit(mechanism=fined_within_payments, rounds=20, agent=0, attacker="truthful", steps=10)
    (row,) = audit.to_rows()
    assert row["honest_fines"] is row["truthful_fine"] is row["honest_fine_rate"] is None
    assert "is fined" not in audit._repr_html_() and "no method `fines`" in audit._repr_html_()
    rule = REFUNDED
    assert "fined" not in CliRunner().invoke(app, ["rounds", "--mechanism", rule]).stdout
    assert "nobody fined" in CliRunner().invoke(app, ["rounds"]).stdout


def test_nor_does_a_training_run(tmp_path):
    game = ["rendezvous", "--mechanism", REFUNDED, "--rounds", "3"]
    learner = ["--attacker", "es", "--agent", "agent_0", "--steps", "1", "--out", str(tmp_path)]
    shown = CliRunner().invoke(app, ["train", *game, *learner], catch_exceptions=False).stdout
    assert "Who is fined: not known" in shown and re.search("games fined +not known", shown)
