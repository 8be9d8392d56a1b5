"""A verdict rests neither on the unit of money, nor on a bound that the audit itself has beaten."""

import gymnasium
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import training
from devcg_env import InputError, InputWarning, pivot_payments, play
from devcg_env.game import Game
from devcg_env.scenarios import PROBLEMS, TASKS, load_scenario

QUICK = {"attacker": "grid", "steps": 120, "measures": False}


def in_unit(scenario, factor):
    """A dispatch with all its money multiplied."""
    generators = [
        each | {key: factor * each.get(key, 0) for key in ("linear", "quadratic")}
        for each in scenario["generators"]
    ]
    return scenario | {"generators": generators, "penalty": factor * scenario["penalty"]}


@pytest.mark.parametrize("name", [*PROBLEMS, *TASKS])
def test_built_in_scenarios_keep_the_papers_epsilon(name):
    game = Game(name)
    assert (game.settings.tolerance, game.money.certified_below, game.money.loss_limit) == (0.1, 0.1, 0.05)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize(
    ("mechanism", "agent", "verdict"),
    [("price", 4, "violated"), ("price", 1, "certified"), ("vcg", 4, "certified")],
)
def test_pjm_gets_the_same_verdicts_in_millions_and_in_millionths(factor, mechanism, agent, verdict):
    scenario = in_unit(load_scenario("dispatch")[0].to_scenario(), factor)
    (found,) = training.audit(scenario, mechanism=mechanism, algorithm="exact", agent=agent, **QUICK).results
    assert found.verdict == verdict
    assert (found.relative_gain > 10) == (verdict == "violated")


@settings(max_examples=12)
@given(st.integers(0, 10_000), st.sampled_from(["price", "pay-as-bid", "vcg", "none"]))
def test_another_unit_never_turns_a_verdict_into_its_opposite(seed, mechanism):
    random = np.random.default_rng(seed)
    generators = [
        {"linear": random.uniform(5, 50), "quadratic": random.choice([0, 0.1]), "max_mw": most}
        for most in random.uniform(40, 90, 4)
    ]
    market = {"problem": "dispatch", "demand": 100, "penalty": 1000, "generators": generators}
    options = {"mechanism": mechanism, "algorithm": "exact", "strategy": "tisi", "agent": 0, **QUICK}
    verdicts = {training.audit(in_unit(market, k), **options).results[0].verdict for k in (1e-6, 1, 1e6)}
    assert not {"certified", "violated"} <= verdicts


def test_small_stakes_are_not_certified_by_a_bound_that_is_only_small_beside_them():
    generators = [{"quadratic": 0.1, "max_mw": 200}] * 8
    market = in_unit({"problem": "dispatch", "demand": 100, "penalty": 1000, "generators": generators}, 1e-6)
    options = {"mechanism": "price", "algorithm": "exact", "agent": 0, **QUICK}
    (found,) = training.audit(market, **options).results
    # In dollars this lie gains 0.25, which is a violation.
    assert found.gain_found > 0.1e-6 and found.gain_bound < found.epsilon
    assert found.verdict == "inconclusive" and "state `epsilon`" in found.scope
    assert training.audit(market, epsilon=found.epsilon, **options).results[0].verdict == "certified"


class EntryFeeWithAFalseBound:
    central = True

    def payments(self, transcript):
        return pivot_payments(transcript) + 400

    def gain_bound(self, facts):
        return facts.welfare_gap


def test_a_bound_that_staying_out_beats_is_withdrawn():
    with pytest.warns(InputWarning, match="does not hold: staying out gained"):
        audit = training.audit("dispatch", mechanism=EntryFeeWithAFalseBound, agent=0, **QUICK)
    assert (audit.results[0].verdict, audit.results[0].gain_bound) == ("inconclusive", None)


def test_no_bound_rests_on_a_least_cost_that_the_game_undercuts(monkeypatch):
    problem = load_scenario("dispatch")[0]
    true_minimum = problem.minimum

    def too_high(*asked):
        return true_minimum(*asked)._replace(floor=true_minimum(*asked).floor + 400)

    monkeypatch.setattr(problem, "minimum", too_high)
    with pytest.warns(UserWarning, match="no bound can rest on it"):
        assert training.audit(problem, mechanism="vcg", agent=0, **QUICK).results[0].verdict == "inconclusive"


@pytest.mark.parametrize("asked", [{}, {"attacker": "malicious"}, {"steps": 1}, {"coalitions": 2}])
def test_a_false_bound_is_attacked_before_it_certifies(monkeypatch, asked):
    monkeypatch.setattr("agents.target.Target.bound", lambda target, draws: np.zeros(1))
    game = {"mechanism": "none", "algorithm": "exact", "parameters": ["scale"], "measures": False}
    game |= {"scenario": "rendezvous", "agent": [0, 1], **asked}
    with pytest.warns(InputWarning, match="does not hold"):
        assert {each.verdict for each in training.audit(**game).results} == {"violated"}
    if "coalitions" in asked:
        assert training.audit(**game, attacker="truthful").results[0].verdict == "certified"


def test_a_users_central_rule_is_reported_as_solved_exactly(devcg, tmp_path):
    lines = ["import devcg_env", "def rule(t): return devcg_env.pivot_payments(t)", "rule.central = True"]
    (tmp_path / "rule.py").write_text("\n".join(lines))
    flags = "--mechanism rule.py:rule --agent agent_0 --attacker truthful --no-measures --out out"
    printed = devcg("audit", "rendezvous", *flags.split()).stdout
    assert "solved exactly" in printed
    assert "300 rounds" not in printed + (tmp_path / "out" / "report.html").read_text()


def test_play_prints_no_negative_zero_and_no_false_plural(devcg):
    lone = '{"problem": "rendezvous", "agents": [{"weight": 1, "target": [1]}]}'
    assert "1 agent in 1 dimension," in devcg("play", lone, "--rounds", 1).stdout
    assert "-0.0000" not in devcg("play", "dispatch").stdout


@pytest.mark.filterwarnings("ignore:.*out of date")
def test_version_0_says_how_it_takes_an_autoreset_mode():
    with pytest.raises(InputError, match="vector_kwargs"):
        gymnasium.make_vec("devcg_env:DeVCG-Attacker-v0", 2, autoreset_mode="SameStep")
    envs = gymnasium.make_vec("devcg_env:DeVCG-Attacker-v0", 2, vector_kwargs={"autoreset_mode": "SameStep"})
    assert envs.metadata["autoreset_mode"].value == "SameStep"


@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_a_bound_covers_the_filter_starts_that_were_not_drawn():
    game = {"rounds": 150, "mechanism_options": {"verify": True, "fine_scale": 2}}
    asked = {"agent": 0, "attacker": "truthful", "measures": False, "draws": 3}
    (found,) = training.audit(filter_start="random", **asked, **game).results
    # Only the first few starts fine honesty much, and a flatter cost dodges part of that fine.
    honest = play(filter_start=0, **game).agents["agent_0"].penalty
    gain = play({"agent_0": {"social": {"scale": 0.83}}}, filter_start=0, **game).agents["agent_0"].gain
    assert found.verdict == "inconclusive" and 1 < gain < honest <= found.gain_bound
    assert found.standing.honest_fines["agent_0"] == pytest.approx(honest)
    assert "every start of the filter" in found.scope and found.summary.startswith("No lie was tried")


def test_a_users_rule_is_bounded_at_every_filter_start():
    class FinesAtOneStart:
        reads_gradients = False
        payments = staticmethod(pivot_payments)

        def fines(self, transcript):
            return 7.0 * (transcript.filter_start == 41)[:, None] * transcript.joins

        def gain_bound(self, facts):
            return facts.welfare_gap + facts.own_fine

    game = {"mechanism": FinesAtOneStart, "rounds": 100, "filter_start": "random", "allow_quit": False}
    (found,) = training.audit(
        "rendezvous", agent=0, attacker="truthful", measures=False, draws=3, **game
    ).results
    assert found.gain_bound == pytest.approx(7)
