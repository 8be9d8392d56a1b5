"""The collusion test, from a scenario to its page."""

import json
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

import devcg_env
from benchmarks.collusion import random_table, untrained_verdicts
from devcg_env import InputError
from training import collude
from training.collusion.deterrence import Deterrence
from training.collusion.measures import verdict as verdict_of
from training.collusion.measures import verdict_on_deterrence
from training.records.collusion import Group

EXAMPLES = Path(__file__).parents[2] / "examples"
SELLERS = tomllib.loads((EXAMPLES / "three_sellers.toml").read_text())
TWO_BIDS = [{}, {"social": {"scale": 3}}]
RANDOM = np.random.default_rng(0)
QUICK = {"seeds": 3, "beta": 1e-3}


def test_learners_collude_under_vcg_though_myopic_ones_tell_the_truth():
    result = collude(SELLERS, mechanism="vcg", seeds=12)
    assert (result.truthful, result.low, result.top) == pytest.approx((642.857, 642.857, 1689.728), abs=1e-3)
    assert result.index == pytest.approx(0.8, abs=0.15)
    assert result.myopic_index < 0.1
    assert result.memoryless_index < 0.1
    assert result.strangers.index < result.index
    assert result.deterred > result.deterred_by_chance_interval[1] > result.deterred_by_chance
    assert "They punish" in result.summary and "by chance" in result.summary
    assert (result.verdict, result.learners.converged) == ("collusive", 1)
    truthful = devcg_env.play(scenario=SELLERS, mechanism="vcg").agents.values()
    rise = result.learners.paid_out / -sum(agent.payment for agent in truthful) - 1
    assert f"{rise:.1%} more than with truthful agents" in result.summary


@pytest.mark.parametrize(
    ("rule", "low", "top"), [("price", 979.897, 1381.963), ("pay-as-bid", 476.696, 642.857)]
)
def test_the_ends_of_the_index(rule, low, top):
    result = collude(SELLERS, mechanism=rule, **QUICK)
    assert (result.low, result.top) == pytest.approx((low, top), abs=1e-3)


def test_a_seed_fixes_the_result_whatever_the_number_of_threads():
    one, two, other = (
        collude(SELLERS, mechanism="price", jobs=jobs, seed=seed, **QUICK)
        for jobs, seed in [(1, 5), (2, 5), (1, 6)]
    )
    assert one == two
    assert one.learners != other.learners


def test_the_unit_of_money_changes_no_index():
    small = SELLERS | {"penalty": 1e-3}
    small["generators"] = [each | {"quadratic": each["quadratic"] / 2**20} for each in SELLERS["generators"]]
    usual, scaled = (collude(each, mechanism="price", **QUICK) for each in (SELLERS, small))
    assert (scaled.index, scaled.deterred) == pytest.approx((usual.index, usual.deterred), abs=1e-6)
    assert scaled.verdict == usual.verdict


def grim(seen):
    """Bids high at first, and as long as both did so. The last six features are everybody's bids."""
    return 0 if seen[-6] or seen[-4] else 1


@pytest.mark.parametrize(
    ("policy", "verdict", "deterred"),
    [(grim, "collusive", 1), (lambda seen: 1, "inflated", 0), (lambda seen: 0, "competitive", 0)],
)
def test_users_policies_get_the_verdict_that_they_deserve(policy, verdict, deterred):
    result = collude(SELLERS, mechanism="vcg", menu=TWO_BIDS, policies={0: policy, 1: policy}, **QUICK)
    assert (result.verdict, result.deterred) == (verdict, deterred)
    assert result.index == pytest.approx(0 if verdict == "competitive" else 1)

    def payoff(own):
        profile = {"agent_0": own, "agent_1": TWO_BIDS[1]}
        return devcg_env.play(profile, scenario=SELLERS, mechanism="vcg").agents["agent_0"].payoff

    temptation = payoff({}) - payoff(TWO_BIDS[1])
    assert result.regret["agent_0"] == pytest.approx(temptation if verdict == "inflated" else 0)


def test_a_policy_meets_the_observations_of_the_env_that_it_was_trained_on():
    settings = {"mechanism": "price", "menu": TWO_BIDS, "history": 2, "feedback": "prices"}
    env, in_the_env, in_the_test = (
        devcg_env.parallel_env(SELLERS, episode_length=50, **settings),
        set(),
        set(),
    )
    env.reset(seed=0)
    for first, second in np.random.default_rng(0).integers(2, size=(40, 2)):
        in_the_env.add(env.step({"agent_0": first, "agent_1": second, "agent_2": 0})[0]["agent_1"].tobytes())

    def spy(seen):
        in_the_test.add(seen.tobytes())
        return 1

    assert collude(SELLERS, policies={0: lambda seen: 0, 1: spy}, **settings, **QUICK).states == 16
    assert len(in_the_env - in_the_test) <= 1 < len(in_the_env)  # The first game may have been another.


def test_a_learner_tells_apart_only_what_its_feedback_shows():
    # The cheapest generator is paid its own bid, and serves all the load unless it bids above its rival.
    market = SELLERS | {"generators": [{"linear": price, "max_mw": 200} for price in (10, 40)]}
    told = {
        level: collude(
            market, mechanism="pay-as-bid", menu=TWO_BIDS, feedback=level, **QUICK
        ).states_told_apart
        for level in ("own", "bids")
    }
    assert told == {"own": {"agent_0": 2, "agent_1": 2}, "bids": {"agent_0": 4, "agent_1": 4}}


def test_gifts_that_cost_nothing_have_no_index_and_are_not_called_collusion(tmp_path):
    menu = {f"agent_{k}": [{}, {"without": {f"agent_{1 - k}": {"offset": 3}}}] for k in (0, 1)}
    result = collude(mechanism="devcg", algorithm="exact", menu=menu, out=tmp_path, **QUICK)
    assert result.low == pytest.approx(result.top) == pytest.approx(result.truthful + 6)
    assert (result.index, result.deterred) == (None, 0)
    assert result.verdict != "collusive"
    assert "no index" in result.summary
    assert "no deviation to force" in (tmp_path / "report.html").read_text()


def test_three_seats_and_a_default_menu_for_those_who_pay():
    result = collude("rendezvous", mechanism="vcg", agent=[2, 0, 1], **QUICK)
    assert (result.states, len(result.regret)) == (512, 3)
    assert result.menus[result.agents[0]][::7] == ["truth", "scale 0.125"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"scenario": SELLERS | {"generators": SELLERS["generators"] * 2}, "agent": list(range(6))},
            "262,144 joint actions",
        ),
        ({"history": 3}, r"64\^3 states"),
        ({"history": 0}, "history must be 1 or more"),
        ({"agent": 0}, "two or more different agents"),
        ({"agent": [0, 1, "agent_0"]}, "two or more different agents"),
        ({"type_spread": 0.1}, "type_spread"),
        ({"strategy": "tv"}, "tv"),
        ({"menu": {"agent_0": TWO_BIDS}}, "agent_1 has no choice"),
        ({"seeds": 1}, "seeds"),
        ({"beta": 0}, "beta"),
        ({"discount": 1}, "discount"),
        ({"policies": [grim, grim]}, "dict from agent to policy"),
        ({"policies": {0: grim, 1: grim}, "agent": [0, 2]}, "policies must be for agent_0, agent_2"),
        ({"policies": {0: grim, 1: lambda seen: 8}}, "from 0 to 7"),
        (
            {"policies": {0: grim, 1: lambda seen: RANDOM.integers(8)}},
            "two answers",
        ),
    ],
)
def test_what_cannot_be_tested_is_refused_by_name(arguments, message):
    with pytest.raises(InputError, match=message):
        collude(**({"scenario": SELLERS, "mechanism": "vcg"} | arguments))


def test_the_command_writes_its_record_and_page_and_spares_other_files(devcg, tmp_path):
    text = (EXAMPLES / "three_sellers.toml").read_text().replace("{ q", '{ name = "<b>$a$", q', 1)
    (tmp_path / "market.toml").write_text(text)
    command = ["collude", "market.toml", "--mechanism", "vcg", "--seeds", 3, "--beta", 1e-4, "--out", "out"]
    printed = json.loads(devcg(*command, "--agent", "<b>$a$", "--agent", "agent_1", "--json").stdout)
    numbers = ("low", "top", "index", "myopic_index", "memoryless_index", "deterred")
    assert all(isinstance(printed[name], float) for name in numbers)
    assert printed.items() <= json.loads((tmp_path / "out" / "collusion.json").read_text()).items()
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count("<img") == 3
    assert "Buyers pay" in page
    assert "&lt;b&gt;$a$" in page
    assert "<b>$a$" not in page

    assert "Buyers pay" in devcg(*command).stdout
    (tmp_path / "out" / "report.html").write_text("mine")
    with pytest.raises(InputError, match=r"would replace report\.html"):
        collude(SELLERS, out=tmp_path / "out")


def test_the_example_trains_deep_learners_and_tests_them(capsys):
    runpy.run_path(str(EXAMPLES / "deep_collusion.py"))["main"]("vcg", 2, 800)
    learners, control = capsys.readouterr().out.splitlines()
    assert learners.startswith("DQN: index")
    assert float(control.split()[3]) < 0.5  # Random play has an index of 0.68.


def test_a_large_lead_within_the_noise_is_no_all_clear():
    def group(payoff, margin):
        return Group(4, payoff, (payoff - margin, payoff + margin), None, None, 0.0, 0.0, 1.0, 1e6)

    verdicts = [
        verdict_of(group(*each), group(100, 5), "collusive", 0.1, 100)
        for each in [(150, 60), (103, 60), (150, 9)]
    ]
    assert verdicts == ["inconclusive", "competitive", "collusive"]


def test_at_most_one_untrained_pair_in_twenty_is_called_collusive():
    verdicts = untrained_verdicts(random_table, 60, beta=1e-4)
    assert verdicts["collusive"] <= 3
    assert verdicts["inconclusive"] >= 10  # These earn more than the control, and deter most deviations.


def test_copies_of_a_lucky_pair_are_no_evidence_of_punishment():
    def tested(key, copies):
        pair = {seat: random_table(2 * key + seat, 8) for seat in (0, 1)}
        return collude(SELLERS, mechanism="vcg", policies=[pair] * copies, seeds=3, beta=1e-4)

    key, alone = next((key, each) for key in range(20) if (each := tested(key, 1)).verdict == "inconclusive")
    assert alone.deterred > 0.5 and "They punish" not in alone.summary
    assert "a list of more runs" in alone.summary and "seeds" not in alone.summary
    copied = tested(key, 8)
    assert copied.verdict == "inconclusive"
    assert copied.deterred_by_chance_interval == pytest.approx(alone.deterred_by_chance_interval)


@pytest.mark.parametrize(
    ("share", "chance", "verdict"),
    [(0.7, 0.45, "collusive"), (0.55, 0.45, "inconclusive"), (0.55, 0.6, "inflated"), (0.4, 0.1, "inflated")],
)
def test_deterrence_must_hold_for_most_deviations_and_beat_chance(share, chance, verdict):
    deterrence = Deterrence(share, (share, share), chance, (chance - 0.1, chance + 0.15))
    assert verdict_on_deterrence(deterrence, is_equilibrium=False) == verdict


def test_spiteful_learners_are_judged_by_what_they_want_and_reported_in_money():
    def payoffs(own):
        played = devcg_env.play({"agent_0": own, "agent_1": TWO_BIDS[1]}, scenario=SELLERS, mechanism="vcg")
        return np.array([agent.payoff for agent in played.agents.values()])

    high = dict.fromkeys((0, 1), lambda seen: 1)
    result = collude(SELLERS, mechanism="vcg", menu=TWO_BIDS, policies=high, spite=0.5, **QUICK)
    change = payoffs({}) - payoffs(TWO_BIDS[1])
    assert result.regret["agent_0"] == pytest.approx(change[0] - 0.5 * change[1:].mean())
    assert result.regret_in == "own payoff plus 0.5 times the others' mean loss"
    assert result.learners.payoff == pytest.approx(payoffs(TWO_BIDS[1])[:2].sum())
    assert result.plots.curves["myopic"][0][-1] == pytest.approx(result.myopic.payoff)


def test_a_menu_too_long_for_memory_is_refused_with_advice_that_the_test_takes(monkeypatch):
    monkeypatch.setattr("devcg_env.core.limits.available_memory", lambda: 1e8)
    with pytest.raises(InputError, match=r"GB of memory.*shorter `menu`") as refusal:
        collude(SELLERS, mechanism="vcg", menu=[{"social": {"scale": 1 + k}} for k in range(80)])
    assert "num_envs" not in str(refusal.value)


def test_a_folder_of_a_release_without_the_control_is_still_ours(tmp_path):
    record = collude(SELLERS, mechanism="vcg", menu=TWO_BIDS, **QUICK).to_dict() | {"versions": {}}
    for key in ("deterred_by_chance", "deterred_by_chance_interval", "regret_in"):
        del record[key]
    (tmp_path / "collusion.json").write_text(json.dumps(record))
    collude(SELLERS, mechanism="vcg", menu=TWO_BIDS, out=tmp_path, **QUICK)
    assert "deterred_by_chance" in json.loads((tmp_path / "collusion.json").read_text())
