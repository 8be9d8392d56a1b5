"""Why each attack works, and what stands beside a verdict."""

import csv

import numpy as np
import pytest

import devcg_env
import training
from devcg_env import InputError, pivot_payments
from devcg_env.game import Game
from training.explain import describe_entry

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

QUICK = {"agent": "agent_0", "attacker": "grid", "steps": 200, "measures": False}
PAIR = {"agent": [0, 1], "objective": "coalition"}
PJM = {"scenario": "dispatch", "algorithm": "exact", "strategy": "tisi"}
GIFT = {"agent_0": {"without": {"agent_1": {"offset": 50}}}}


def finding(**options):
    (only,) = training.audit(**(QUICK | options)).results
    return only


def test_a_dodged_fine_is_told_from_the_gap_that_goes_with_it():
    found = finding(rounds=20)
    honest, lying = (devcg_env.play(lie, rounds=20).agents["agent_0"] for lie in ({}, found.witness))
    fine = honest.penalty - lying.penalty
    unfined = devcg_env.play(found.witness, rounds=20, mechanism="devcg").agents["agent_0"].gain
    assert found.cause == "fine" and "a fine on honesty" in found.summary
    assert found.split == pytest.approx({"rule": 0, "negotiation": unfined, "fine": fine})
    assert (found.grows_with_range, found.grows_with_penalty) == (False, False)
    assert found.standing.honest_fines["agent_0"] == honest.penalty


def test_a_gain_that_goes_with_convergence_is_the_negotiations():
    found = finding(mechanism="devcg", rounds=20)
    assert found.cause == "negotiation" and found.split["rule"] < 1e-6


def test_a_gain_that_survives_an_exact_solve_is_the_rules():
    found = finding(mechanism="none", strategy="tisi")
    exact = devcg_env.play(found.witness, mechanism="none", algorithm="exact").agents["agent_0"].gain
    assert found.cause == "rule" and found.split["rule"] == pytest.approx(
        min(exact, found.gain_found), rel=1e-3
    )
    assert sum(found.split.values()) == pytest.approx(found.gain_found)
    assert found.relative_gain is None, "nothing is paid"


def test_harm_on_the_brink_of_a_fine_is_the_rules():
    found = finding(objective="spite", parameters="paper", attacker="cma", steps=600, epsilon=0.01)
    assert found.verdict == "violated" and found.cause == "rule"


def test_a_rule_that_needs_iterates_is_replayed_with_more_rounds():
    def reads_a_late_round(transcript):
        transcript.states(transcript.rounds - 2)
        return pivot_payments(transcript)

    assert finding(scenario="rendezvous", mechanism=reads_a_late_round, rounds=3).cause == "negotiation"


def test_a_gift_grows_with_the_range_even_if_the_witness_is_short_of_its_end(tmp_path):
    found = finding(**PAIR, parameters="paper", attacker="truthful", witnesses=GIFT, steps=1, out=tmp_path)
    assert found.attacker == "witnesses" and found.gain_found == pytest.approx(50)
    assert found.cause == "rule" and found.grows_with_range and "is unbounded" in found.summary
    assert '"found">unbounded' in (tmp_path / "report.html").read_text(encoding="utf-8")
    (row,) = csv.DictReader((tmp_path / "results.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (row["cause"], row["grows_with_range"]) == ("rule", "True")
    assert float(row["from_rule"]) == pytest.approx(50)


def test_a_gain_that_more_search_raises_does_not_grow_with_the_range():
    def capped(transcript):
        return -np.clip(transcript.budgets[:, 0] - 500, 0, 5000)

    lie = {"agent_0": {"social": {"offset": 600}}}
    options = {"attacker": "truthful", "witnesses": lie, "parameters": ["offset"], "steps": 1}
    found = finding(scenario="rendezvous", mechanism=capped, rounds=30, strategy="tisi", **options)
    assert found.verdict == "violated" and found.grows_with_range is None
    assert "Whether the figure grows with the action ranges is not known" in found.summary


def test_withholding_grows_with_the_penalty_and_names_the_pivotal():
    found = finding(**PJM, mechanism="price", agent="agent_4")
    assert found.grows_with_penalty and not found.grows_with_range
    assert "agent_2 and agent_4 are pivotal" in found.summary
    assert found.relative_gain == pytest.approx(found.gain_found / (10 * 466.505), rel=1e-4)
    assert not found.standing.payments_grow_with_penalty


def test_market_power_among_ample_sellers_does_not():
    sellers = {"problem": "dispatch", "demand": 100, "generators": [{"quadratic": 0.1, "max_mw": 200}] * 4}
    found = finding(**PJM | {"scenario": sellers}, mechanism="price")
    assert found.verdict == "violated" and not found.grows_with_penalty and not found.standing.pivotal


def test_the_deficit_of_vcg_stands_beside_its_certificate(devcg):
    found = finding(**PJM, mechanism="vcg", attacker="truthful")
    standing = found.standing
    assert found.verdict == "certified" and found.cause is None
    assert (standing.total_payments, standing.payments_at_prices) == pytest.approx((-104_419, -17_935), abs=1)
    assert standing.payments_grow_with_penalty and standing.pivotal == ["agent_2", "agent_4"]


@pytest.mark.parametrize(
    ("gift", "words"),
    [
        (1e6, ["certified", "deficit of 3,999,987", "Joining is no worse", "has no method `fines`"]),
        (-1e6, ["surplus of 4,000,013", "Staying out beats joining for agent_0"]),
    ],
)
def test_a_rule_that_hands_out_or_takes_a_million_is_remarked_on(devcg, tmp_path, gift, words):
    (tmp_path / "rule.py").write_text(
        "from devcg_env import pivot_payments\n"
        f"def rule(transcript): return pivot_payments(transcript) - {gift}\n"
        "rule.gain_bound = lambda facts: facts.welfare_gap\n"
    )
    run = devcg(
        "audit",
        "--mechanism=rule.py:rule",
        "--agent=agent_0",
        "--attacker=truthful",
        "--no-measures",
        "--out=out",
    )
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(each in run.stdout and each in page for each in words), run.stdout + run.stderr


def test_a_witness_outside_the_action_space_is_refused_before_the_work():
    with pytest.raises(InputError, match=r"witnesses: No action plays.*offset"):
        finding(strategy="tisi", witnesses=[GIFT])


def test_more_search_at_a_higher_penalty_is_not_taken_for_growth():
    found = finding(**PJM, mechanism="price", agent=4, parameters="paper", attacker="cma", steps=30)
    assert found.verdict == "violated" and found.grows_with_penalty is None


def stalling_lie(steepness):
    tilts = {"agent_0": [1, -0.5, -1, -1], "agent_1": [-0.5, 0.5, -1, -1]}
    by_car = {name: {f"agent_{k}": steepness * each for k, each in enumerate(tilts[name])} for name in tilts}
    return {name: {"social": {"scale": 10 * steepness, "tilt": by_car[name]}} for name in tilts}


def test_a_pair_that_stalls_the_negotiation_gains_more_with_steeper_lies():
    played = [devcg_env.play(stalling_lie(each), mechanism="devcg-strict").agents for each in (100, 1000)]
    gains = [agents["agent_0"].gain + agents["agent_1"].gain for agents in played]
    assert gains == pytest.approx([73.5, 526.9], rel=1e-2)
    known = {"attacker": "truthful", "witnesses": stalling_lie(1000), "steps": 1}
    found = finding(**PAIR, mechanism="devcg-strict", strategy="tisi", **known)
    assert found.cause == "negotiation" and found.grows_with_range is not False


def test_a_gain_in_proportion_to_the_lie_grows_with_the_range():
    def pays_the_budget(transcript):
        return -transcript.budgets[:, 0]

    lie = {"agent_0": {"social": {"offset": 600}}}
    options = {"attacker": "truthful", "witnesses": lie, "parameters": ["offset"], "steps": 1}
    found = finding(scenario="rendezvous", mechanism=pays_the_budget, rounds=30, strategy="tisi", **options)
    assert found.grows_with_range and "grows with the action ranges, so it is no limit" in found.summary


def test_a_small_lie_is_shown_with_enough_digits_to_differ_from_the_truth():
    sentence = describe_entry(Game(), 0, {"social": {"alpha": 9.9996}}, [10.0])
    assert sentence == "agent_0 reports alpha = 9.9996 (truly 10)."
