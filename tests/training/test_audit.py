import inspect
import json
import shlex

import numpy as np
import pytest

import devcg_env
import training
from agents.target import Attack
from devcg_env import InputError, pivot_payments
from devcg_env.scenarios import Settings
from training.auditing.intervals import gain_statistics
from training.auditing.request import Request

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
QUICK = {"agent": "agent_0", "attacker": "cma", "steps": 600, "measures": False}


def finding(**options):
    (only,) = training.audit(**(QUICK | options)).results
    return only


def replayed_gain(found, **settings):
    witness, baseline = json.loads(json.dumps([found.witness, found.opponents]))
    agents = devcg_env.play(witness, baseline=baseline, seed=found.witness_seed, **settings).agents
    return sum(agents[name].gain for name in found.agent.split("+"))


@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "none"},
        {"mechanism": "devcg", "rounds": 20},
        {"mechanism": "devcg-g", "rounds": 10, "parameters": "paper"},
        {"mechanism": "devcg", "rounds": 20, "strategy": "tv", "stages": 3},
        {"mechanism": "none", "scenario": "rendezvous", "rounds": 30},
    ],
)
def test_a_hole_is_found_below_its_bound_and_the_witness_replays_exactly(settings):
    found = finding(**settings)
    assert found.verdict == "violated"
    assert 0.1 < found.gain_found <= found.gain_bound
    assert replayed_gain(found, **settings) == found.gain_found
    assert f"gains {found.gain_found:.4g}" in found.summary.replace(",", "")


@pytest.mark.parametrize("mechanism", ["vcg", "devcg", "devcg-g", "devcg-strict"])
def test_a_converged_mechanism_is_certified_and_says_for_what(mechanism):
    found = finding(mechanism=mechanism, steps=150)
    assert (found.verdict, found.witness) == ("certified", {})
    assert found.gain_found <= found.gain_bound < 1e-6
    assert "Lone, selfish" in found.scope


def test_finding_nothing_does_not_certify():
    found = finding(mechanism="none", attacker="truthful")
    assert (found.gain_found, found.verdict) == (0, "inconclusive")


def test_by_default_a_portfolio_attacks_every_agent():
    results = training.audit(mechanism="devcg", rounds=10, steps=200, measures=False).results
    assert [found.agent for found in results] == [f"agent_{k}" for k in range(4)]
    for found in results:
        assert {"random", "grid", "cma"} <= set(found.attempts)
        assert found.gain_found >= max(found.attempts.values()) - 1e-9


def test_truth_is_dominant_against_lying_opponents_until_the_rounds_are_cut():
    lying = {"agent_1": {"social": {"scale": 3}}, "agent_2": {"without": {"agent_0": {"offset": -0.01}}}}
    assert finding(opponents=lying, steps=150).verdict == "certified"
    sampled = training.audit(**QUICK, mechanism="devcg", rounds=15, opponents="sampled", samples=2).results
    assert sampled[0].opponents != sampled[1].opponents
    for found in sampled:
        assert set(found.opponents) == {"agent_1", "agent_2", "agent_3"}
        assert (
            0.1 < replayed_gain(found, mechanism="devcg", rounds=15) == found.gain_found <= found.gain_bound
        )


def test_with_quitting_allowed_malice_makes_it_the_best_reply():
    malice = {"agent_1": {"without": {"agent_0": {"offset": -1e4}}}}
    found = finding(mechanism="devcg", opponents=malice, allow_quit=True, attacker="quitter")
    assert found.witness["agent_0"] == "quit"
    assert 1000 < found.gain_found <= found.gain_bound


def test_random_types_are_judged_on_draws_that_the_search_never_saw():
    seen = []

    class Spy:
        def attack(self, target, seed, steps, progress):
            seen.append(target.game.draw(np.random.default_rng(seed), 500).types[:, 0, 0])
            return Attack(
                lambda draws: seen.append(draws.types[:, 0, 0]) or np.full((len(draws.types), 7), 0.2), 0
            )

    settings = {"mechanism": "devcg", "rounds": 10, "type_spread": 0.5, "strategy": "tisi"}
    found = finding(attacker=Spy(), draws=40, **settings)
    searched, chosen_on, judged_on = seen
    assert len(set(judged_on)) == found.statistics.draws == 40
    assert not set(judged_on) & {*searched, *chosen_on}
    low, high = found.statistics.mean_interval
    assert low < found.statistics.mean < high and found.statistics.mean < found.statistics.worst
    assert found.statistics.worst <= replayed_gain(found, **settings) == found.gain_found <= found.gain_bound


def test_with_a_hidden_start_only_a_sure_mean_counts():
    found = finding(rounds=10, filter_start="random", draws=20)
    assert 0.1 < found.gain_found <= found.gain_bound
    assert replayed_gain(found, rounds=10, filter_start="random") == found.witness_gain


def test_a_lie_that_pays_only_on_a_lucky_start_is_no_violation():
    def lottery(transcript):
        lies = np.abs(transcript.budgets[:, 1:].max(1) - transcript.budgets[:, 0]) > 100
        return pivot_payments(transcript) + lies * np.where(transcript.filter_start < 30, -1, 9)[:, None]

    settings = {"mechanism": lottery, "rounds": 100, "steps": 200}
    assert finding(filter_start=29, **settings).verdict == "violated"
    assert finding(filter_start="random", **settings).verdict == "inconclusive"


def test_a_random_start_changes_nothing_where_there_is_no_filter():
    settings = {"mechanism": "none", "attacker": "exaggerator"}
    assert finding(filter_start="random", **settings).gain_found > 0.9 * finding(**settings).gain_found > 1


@pytest.mark.parametrize("mechanism", ["none", "devcg-g"])
def test_an_agent_who_gains_by_deserting_is_not_certified(mechanism):
    alone = {"scenario": {"fleet": [{"alpha": 10, "energy_kwh": 24}]}, "all_quit_charge": 100}
    found = finding(mechanism=mechanism, attacker="truthful", **alone)
    assert found.gain_bound == devcg_env.play({"agent_0": "quit"}, **alone).agents["agent_0"].gain > 100


def test_an_audits_folder_replays_and_replaces_only_an_earlier_audit(tmp_path):
    options = {"mechanism": "devcg", "rounds": 10, "steps": 50, "out": tmp_path}
    training.audit(**(QUICK | options | {"agent": [0, 1]}))
    found = finding(opponents={1: {"social": {"scale": np.float32(3)}}}, **options)
    assert [path.name for path in tmp_path.glob("witness*")] == ["witness-0.json"]
    files = {"scenario": next(tmp_path.glob("scenario-*")), "baseline": tmp_path / "baseline-0.json"}
    assert devcg_env.play(tmp_path / "witness-0.json", **files).agents["agent_0"].gain == found.gain_found
    (tmp_path / "audit.json").write_text("mine")
    with pytest.raises(InputError, match="no record shows"):
        finding(**options)


def test_intervals_cover_the_truth_about_95_times_in_100():
    samples = [gain_statistics(gains) for gains in np.random.default_rng(0).normal(size=(400, 100))]
    assert 0.92 < np.mean([s.mean_interval[0] < 0 < s.mean_interval[1] for s in samples]) < 0.98
    assert np.mean([s.worst_interval[0] < 1.645 < s.worst_interval[1] for s in samples]) > 0.94


def test_spite_and_a_pair_that_can_give_gifts_get_no_bound():
    spite = finding(objective="spite")
    assert (spite.verdict, spite.gain_bound) == ("violated", None)
    assert spite.harm > 1 and spite.gain_found >= -0.05
    pair = finding(objective="coalition", agent=["agent_0", "agent_2"])
    assert (pair.agent, pair.verdict, pair.gain_bound) == ("agent_0+agent_2", "violated", None)
    assert replayed_gain(pair) == pair.gain_found


def test_the_measures_beside_a_verdict():
    measures = finding(measures=True, steps=300).measures
    honest, quitting = devcg_env.play(), devcg_env.play({"agent_0": "quit"})
    assert measures.total_payments == sum(agent.payment for agent in honest.agents.values())
    assert (measures.efficiency_loss, measures.quit_gain) == (
        honest.optimality_gap,
        quitting.agents["agent_0"].gain,
    )
    assert measures.spite_harm > 0.1 and measures.coalition_gain > 1
    assert measures.detection_rate > 0.5 > measures.honest_fine_rate
    early = finding(measures=True, steps=50, rounds=10).measures
    assert early.honest_fine_rate > 0.5 and early.truthful_fine > 1


def with_own_budget(transcript):
    return pivot_payments(transcript) + 0.01 * transcript.budgets[:, 0]


def with_own_side_budgets(transcript):
    return pivot_payments(transcript) + 0.01 * transcript.budgets[:, 1:].sum(1)


def with_a_term_dropped(transcript):
    others = 1 - np.eye(4) - np.roll(np.eye(4), 1, axis=1)
    return ((transcript.budgets[:, :1] - transcript.budgets[:, 1:]) * others).sum(-1)


def with_the_wrong_sign(transcript):
    return -pivot_payments(transcript)


@pytest.mark.parametrize(
    "rule", [with_own_budget, with_own_side_budgets, with_a_term_dropped, with_the_wrong_sign]
)
def test_a_broken_rule_fails_the_assertion_with_a_witness_that_replays(rule):
    with pytest.raises(AssertionError, match="not incentive compatible") as failure:
        training.assert_incentive_compatible(mechanism=rule, agent=0, steps=300, rounds=100)
    witness = json.loads(str(failure.value).split("Witness: ")[1].splitlines()[0])
    assert devcg_env.play(witness, mechanism=rule, rounds=100).agents["agent_0"].gain > 0.1


def test_a_sound_rule_passes_but_is_certified_only_if_it_supplies_a_bound():
    class Bounded:
        payments = staticmethod(pivot_payments)

        def gain_bound(self, facts):
            return facts.welfare_gap

    options = QUICK | {"steps": 150}
    (plain,) = training.assert_incentive_compatible(mechanism=pivot_payments, **options).results
    assert (plain.verdict, plain.gain_bound, plain.replay) == ("inconclusive", None, None)
    assert (
        training.assert_incentive_compatible(mechanism=Bounded(), **options).results[0].verdict == "certified"
    )


def test_a_bound_that_an_attack_beats_is_withdrawn():
    class Overconfident:
        payments = staticmethod(with_the_wrong_sign)

        def gain_bound(self, facts):
            return facts.welfare_gap

    with pytest.warns(devcg_env.InputWarning, match="does not hold"):
        found = finding(mechanism=Overconfident(), epsilon=1e9, steps=150)
    assert (found.verdict, found.gain_bound) == ("inconclusive", None)


@pytest.mark.parametrize(
    "body",
    [
        "pivot_payments(t) + 0.01 * t.budgets[:, 0]",
        "pivot_payments(t) - (t.budgets[:, 0] - t.budgets[:, 1])[:, ::-1]",
        "-pivot_payments(t)",
    ],
)
def test_the_command_exits_1_on_a_broken_rule_and_its_replay_runs(devcg, tmp_path, body):
    (tmp_path / "my rule.py").write_text(
        f"from devcg_env import pivot_payments\nprint('loading')\ndef rule(t): return {body}"
    )
    flags = ["--agent", "agent_0", "--attacker", "cma", "--steps", 300, "--no-measures", "--json"]
    run = devcg("audit", "--mechanism", "my rule.py:rule", *flags, "--fail-on-violation")
    (found,) = json.loads(run.stdout)["results"]
    assert (run.returncode, found["verdict"], found["mechanism"]) == (1, "violated", "rule")
    played = json.loads(devcg(*shlex.split(found["replay"])[1:], "--json").stdout)
    assert played["agents"]["agent_0"]["gain"] == found["gain_found"]


def test_a_seed_fixes_an_audit():
    first, again, other = (finding(mechanism="devcg", rounds=10, seed=seed, steps=200) for seed in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"agent": "agent_7"}, "Unknown agent"),
        ({"attacker": "cmaes"}, "Did you mean 'cma'"),
        ({"epsilom": 1}, "Did you mean 'epsilon'"),
        ({"epsilon": -1}, "epsilon"),
        ({"objective": "coalition"}, "two or more"),
        ({"opponents": "sample"}, "'sampled'"),
        ({"out": __file__}, "output folder"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, cause):
    with pytest.raises(InputError, match=cause):
        finding(**options)


@pytest.mark.parametrize("function", [training.audit, training.assert_incentive_compatible])
def test_help_shows_every_option_and_setting(function):
    shown = set(inspect.signature(function).parameters)
    assert shown == {"scenario", "out", "progress", *Request.model_fields, *Settings.model_fields}
    assert "witnesses: Known lies" in function.__doc__
