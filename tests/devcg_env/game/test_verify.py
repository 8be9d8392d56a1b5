"""`verify`: reported gradients must explain their sender's own messages."""

import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from benchmarks.market_models import invented_grid, invented_site
from devcg_env import ConvergenceWarning, InputError, InputWarning, cvxpy_market, fewest_rounds, play, settle
from devcg_env.core import Functions
from devcg_env.envs import ActionCodec
from devcg_env.game import Game, gain_bound, trace_game
from devcg_env.game.messages import Check
from devcg_env.negotiation import Steps

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning", "ignore:At a penalty of")

VERIFY = {"mechanism_options": {"verify": True}}
ROOT = Path(__file__).parents[3]
FORGER = {"agent_1": {"tells": {"tilt": 0.5}}}
BLOCKS = {
    "problem": "dispatch",
    "demand": 55,
    "generators": [
        {"name": "A", "firm": "North", "blocks": [[30, 10], [60, 25]]},
        {"name": "B", "firm": "North", "linear": 50, "max_mw": 10},
        {"name": "C", "blocks": [[20, 12], [70, 30]]},
        {"name": "D", "linear": 15, "quadratic": 0.2, "max_mw": 60},
    ],
}


def meeting(random):
    agents = [{"target": random.uniform(-3, 3, 2).tolist()} for _ in range(random.integers(2, 6))]
    return {"problem": "rendezvous", "l1": float(random.choice([0, 1.5])), "agents": agents}


EXACT_STEPS = [
    *((meeting, name) for name in ("admm", "gradient-tracking", "subgradient", "cutting-plane")),
    *((lambda random: "ev-charging", name) for name in ("textbook-admm", "gradient-tracking", "subgradient")),
    *((lambda random: invented_grid(random, 5, 6, 4), name) for name in ("exchange", "admm")),
    *((lambda random: BLOCKS, name) for name in ("exchange", "admm")),
    *((lambda random: invented_site(random, 3, 60), name) for name in ("exchange", "admm")),
]


@pytest.mark.parametrize(("scenario", "algorithm"), EXACT_STEPS)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), rounds=st.sampled_from([1, 4, 25, 120]))
def test_nobody_who_follows_exact_steps_is_fined_whatever_function_it_chose(
    scenario, algorithm, seed, rounds
):
    random = np.random.default_rng(seed)
    game = Game(
        scenario(random),
        algorithm=algorithm,
        mechanism="devcg-strict",
        rounds=min(rounds, 25) if algorithm in ("textbook-admm", "cutting-plane") else rounds,
        network=str(random.choice(["ring", "star", "line"])),
        step_scale=float(random.choice([1, 0.3])),
        strategy="tisi",
        allow_cut=True,
        allow_quit=True,
        **VERIFY,
    )
    codec, draws = ActionCodec(game), game.draw(random, 1)
    actions = random.uniform(-0.6, 0.6, (1, game.problem.agents, codec.size))
    actions *= random.random((game.problem.agents, 1)) < 0.5
    reports = codec.decode(actions, draws.types)
    # The engine would not even check some of them, and a log is checked in full.
    settled = settle(
        trace_game(game, reports, draws).log, scenario=game.problem, mechanism="devcg-strict", **VERIFY
    )
    assert not any(own.penalty for own in settled.agents.values())
    assert not game.play(reports, draws).fine.any()


def test_an_honest_agent_at_a_kink_reports_the_slope_that_its_step_used():
    agents = [{"target": [each]} for each in (0.5, -0.2, 0.9)]
    scenario = {"problem": "rendezvous", "l1": 1.0, "agents": agents}
    plain, verified = (play(scenario=scenario, trace=True, **each) for each in ({}, VERIFY))
    assert not verified.trace.states[-1].any()
    assert verified.trace.gradients[-1, 0].sum() == approx(0, abs=1e-9)  # which proves 0 the optimum
    assert not any(own.penalty for own in verified.agents.values())
    assert not verified.trace.pull.any()
    # The usual choice among the slopes there explains nothing.
    assert all(
        own.penalty > 1 for own in settle(plain.trace.log, scenario=scenario, **VERIFY).agents.values()
    )


def test_nor_does_a_solver_that_ends_just_beside_a_kink_get_its_agent_fined():
    x, y, z = (cp.Variable(2, name=name, bounds=[-5, 20]) for name in "xyz")
    w, u, v = (
        cp.Parameter(name=name, nonneg=True, value=k) for name, k in (("w", 4.0), ("u", 1.0), ("v", 0.5))
    )
    costs = {"a": w * cp.norm1(x - 1), "b": u * cp.sum_squares(y - 4), "c": v * cp.sum_squares(z - 3)}
    agents = {name: cp.Problem(cp.Minimize(cost)) for name, cost in costs.items()}
    market = cvxpy_market(agents, [x + y + z <= 4], penalty=100, public_cost=np.array([1.0, 3]) @ (x + y + z))
    played = play(scenario=market, rounds=60, trace=True, **VERIFY)
    assert played.outcome[0] == approx([1, 1])
    for result in (played, settle(played.trace.log, scenario=market, **VERIFY)):
        assert max(own.penalty for own in result.agents.values()) < 1e-3


@settings(max_examples=15, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), network=st.sampled_from(["ring", "line", "star", "complete"]))
def test_on_the_papers_example_an_honest_fine_is_under_a_millionth(seed, network):
    game = Game(mechanism="devcg-floor", network=network, type_spread=1.0, **VERIFY)
    assert game.truthful(game.draw_seeded([seed])).fine.max() < 1e-6


@pytest.mark.filterwarnings("error::devcg_env.ConvergenceWarning")
def test_the_tuned_admm_fines_honesty_early_on_and_says_so_only_if_that_is_felt():
    tolerant = {"mechanism": "devcg-floor", "tolerance": 1e6, **VERIFY}
    with pytest.warns(ConvergenceWarning) as caught:
        assert 0 < play(rounds=20, **tolerant).agents["agent_0"].penalty < 1
    assert any("Under `verify`, inexact steps" in str(each.message) for each in caught)
    enough = fewest_rounds(**tolerant)
    assert 0 < play(rounds=enough, **tolerant).agents["agent_0"].penalty <= 1e-3


@pytest.mark.parametrize("algorithm", ["admm", "gradient-tracking", "subgradient"])
@pytest.mark.parametrize("start", [0, 37])
def test_inside_the_set_the_error_is_the_squared_tilt_in_each_step_and_sequence(algorithm, start):
    game = {"scenario": "rendezvous", "algorithm": algorithm, "rounds": 40, "filter_start": start}
    game["step_scale"] = 0.2  # so that no step reaches the edge
    problem, options = Game(**game).problem, {"verify": True, "fine_scale": 2}
    result = play(FORGER, mechanism="devcg-strict", mechanism_options=options, **game)
    expected = (41 - max(start, 1)) * problem.agents * problem.width * 0.5**2
    assert [own.message_error for own in result.agents.values()] == approx(
        expected * (np.arange(problem.agents) == 1)
    )
    assert result.agents["agent_1"].penalty == approx(2 * 40 * expected)


def distance_by_cvxpy(normals, residual):
    weights = cp.Variable(len(normals), nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(normals.T @ weights - residual))).solve(cp.CLARABEL)


def unexplained(problem, x, residual):
    offers, x = Functions.true(problem.types[None], problem.width), x[None, None, None]
    check = Check(problem, offers, np.array([0]), allowance=1e-3)
    return check.unexplained(Steps(x, x, residual[None, None, None]), 0 * x).item()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("size", [1e-2, 1.0, 1e7])
def test_the_error_is_the_squared_distance_from_the_normal_cone(seed, size):
    random = np.random.default_rng(seed)
    fleet = [{"alpha": 5, "energy_kwh": need, "max_kw": 3, "arrival": 2, "departure": 12} for need in (9, 40)]
    problem = Game({"problem": "ev-charging", "fleet": fleet}).problem
    x, residual = problem.project(random.normal(1, 3, problem.size)), random.normal(size=problem.size)
    (days, need), each = problem.inequalities, np.eye(problem.size)
    normals = np.vstack([-each[x == 0], each[x == problem.upper], days[days @ x > need - 1e-9]])
    assert unexplained(problem, x, size * residual) == approx(
        size**2 * distance_by_cvxpy(normals, residual), rel=1e-5
    )


@pytest.mark.parametrize("normal", [0, 1e3, 1e7, 1e12, 1e25])
def test_a_huge_normal_part_hides_no_forgery(normal):
    problem = Game({"problem": "rendezvous", "agents": [{"target": [0, 0]}] * 2}).problem
    assert unexplained(problem, np.array([problem.upper[0], 1.0]), np.array([normal, 0.01])) >= 0.99 * 0.01**2


def test_a_forgery_into_the_normal_cone_is_free_and_harms_nobody():
    result = play(
        {"agent_0": {"tells": {"tilt": -5}}}, scenario="dispatch", **VERIFY
    )  # It always runs in full.
    assert [own.gain for own in result.agents.values()] == approx([0] * 5, abs=1e-6)


@pytest.mark.parametrize("algorithm", ["exchange", "admm"])
def test_in_a_market_the_harm_grows_like_the_tilt_and_the_error_like_its_square(algorithm):
    small, large = (
        play(
            {"agent_2": {"tells": {"tilt": -tilt}}}, scenario="dispatch", algorithm=algorithm, **VERIFY
        ).agents
        for tilt in (1, 1000)
    )
    assert small["agent_2"].message_error > 5
    assert large["agent_2"].message_error == approx(1e6 * small["agent_2"].message_error)
    assert large["agent_0"].gain == approx(1000 * small["agent_0"].gain)


def test_using_the_forged_function_in_the_last_round_alone_is_caught_but_in_the_whole_window_it_is_not():
    def errors(true_rounds):
        stages = [{"tells": {"tilt": 5}}] * true_rounds + [{"social": {"tilt": 5}}] * (20 - true_rounds)
        own = play({0: {"stages": stages}}, scenario="rendezvous", rounds=20, **VERIFY).agents["agent_0"]
        return own.filter_error, own.message_error > 0

    assert errors(19) == (0, True)
    assert errors(15) == (0, False)


@pytest.mark.parametrize("scenario", ["ev-charging", "dispatch"])
@pytest.mark.parametrize("rule", ["devcg-g", "devcg-strict", "devcg-floor"])
def test_honest_payments_and_lone_certificates_stay(scenario, rule):
    plain, game = Game(scenario, mechanism=rule), Game(scenario, mechanism=rule, allow_forgery=True, **VERIFY)
    draws = game.draw_seeded([0])
    assert game.truthful(draws).payment == approx(plain.truthful(draws).payment, abs=1e-6)
    assert all(gain_bound(game, agent, draws) < 0.01 for agent in range(game.problem.agents))


@pytest.mark.parametrize("scenario", ["ev-charging", "dispatch", "charging-site"])
def test_a_batch_with_hidden_starts_and_one_wanted_agent_agrees_with_each_whole_log(scenario):
    random = np.random.default_rng(1)
    scenario = invented_site(random, 3, 60) if scenario == "charging-site" else scenario
    breaking = {"allow_forgery": True, "allow_cut": True, "network": "star"}
    game = Game(scenario, rounds=12, filter_start="random", **breaking, **VERIFY)
    codec, draws = ActionCodec(game), game.draw(random, 4)
    actions = np.zeros((4, game.problem.agents, codec.size))
    actions[1:3, 0, [entry.field.startswith("tells") for entry in codec.entries]] = [[0.5], [-0.4]]
    actions[2:, 0, -1] = 1
    reports = codec.decode(actions, draws.types)
    batch = game.play(reports, draws, only=[0])
    assert batch.message_error[1, 0] > 0 and np.isnan(batch.message_error[:, 1:]).all()
    for k in range(4):
        log = trace_game(game, reports[k : k + 1], draws.take(slice(k, k + 1))).log
        own = next(iter(settle(log, scenario=scenario, **VERIFY).agents.values()))
        assert (own.payment, own.message_error) == approx((batch.payment[k, 0], batch.message_error[k, 0]))


@pytest.fixture(scope="module")
def forged():
    settings = {"scenario": "rendezvous", "network": "0-1,1-2,1-3", "step_scale": 0.5, "rounds": 30}
    return play({"agent_1": FORGER["agent_1"] | {"relays": False}}, trace=True, **settings, **VERIFY)


def test_the_iterates_alone_give_the_slopes_of_a_shared_decision(forged):
    log = forged.trace.log
    assert "slopes" not in log
    errors = [own.message_error for own in settle(log, scenario="rendezvous", **VERIFY).agents.values()]
    assert errors == approx([own.message_error for own in forged.agents.values()])
    for key in ("network", "step_scale", "relays"):
        wrong = settle({each: log[each] for each in log if each != key}, scenario="rendezvous", **VERIFY)
        assert wrong.agents["agent_0"].message_error > 0, key


def test_a_log_in_float32_fines_the_forger_alone(forged):
    log = {
        key: np.float32(each) if key in ("states", "gradients", "budgets") else each
        for key, each in forged.trace.log.items()
    }
    with pytest.warns(InputWarning, match="float32"):
        settled = settle(log, scenario="rendezvous", **VERIFY)
    errors = [own.message_error for own in settled.agents.values()]
    assert errors == approx([own.message_error for own in forged.agents.values()], rel=1e-3)


@pytest.mark.parametrize(
    ("change", "scenario", "fault"),
    [
        ({}, None, "verify needs the scenario"),
        ({"algorithm": None}, "rendezvous", "must know the algorithm, and the log does not say"),
        ({"algorithm": "os:getcwd"}, "rendezvous", "os:getcwd is not built in"),
        ({"algorithm": "gradient-tracking"}, "rendezvous", "needs the slopes"),
        ({"algorithm": "subgradient"}, "rendezvous", "no points"),
        ({"rounds": 31}, "rendezvous", "from round 0 on, and the log has 31 of 32"),
        (
            {"slopes": np.zeros((2, 5, 4, 2))},
            "rendezvous",
            "slopes for 2 steps, and the filter's window has 5",
        ),
        ({"slopes": np.zeros((5, 4, 4, 2))}, "rendezvous", "slopes must have the shape"),
        ({"relays": [True]}, "rendezvous", "relays lists 1 agents"),
        ({"network": "0-1,2-3"}, "rendezvous", "not connected"),
    ],
)
def test_a_log_that_cannot_be_verified_is_refused_with_the_cause(forged, change, scenario, fault):
    log = {key: each for key, each in forged.trace.log.items() if key != "steps"} | change
    with pytest.raises(InputError, match=fault):
        settle(log, scenario=scenario, **VERIFY)


def test_gradients_at_the_outcomes_imply_no_step_but_the_filter_ties_them_to_the_window():
    rule = {"scenario": "rendezvous", "mechanism": "devcg-strict", **VERIFY}
    log, forged = (play(each, trace=True, **rule).trace.log for each in ({}, {1: {"tells": {"tilt": 50}}}))
    last_words = {key: forged[key] for key in forged if key.startswith(("budget", "outcome_"))}
    own = settle(log | last_words, **rule).agents["agent_1"]
    assert own.message_error == 0 < own.filter_error


class Pulled:
    """Each agent takes a proximal step from its neighbours' average."""

    def start(self, sequences):
        return {"x": sequences.starting_point()}

    def step(self, sequences, state):
        return {"x": sequences.prox(sequences.mixing @ state["x"], 4.0)}


class Verifiable(Pulled):
    def implied_slopes(self, sequences, states, prices):
        assert (sequences.functions.types == 1).all() and not sequences.functions.tilt.any()
        return 4.0 * (sequences.mixing @ np.roll(states, 1, axis=0) - states)


class Auction:
    """The operator moves its prices by what it wants more of."""

    def start(self, sequences):
        return {"x": (x := sequences.starting_point()), "prices": 0 * x}

    def step(self, sequences, state):
        x = sequences.prox(state["x"] + state["prices"], 1.0)
        return {
            "x": x,
            "prices": state["prices"] + (sequences.operator_prox(x - state["prices"], 1.0) - x) / 9,
        }

    def implied_slopes(self, sequences, states, prices):
        return np.roll(states + prices, 1, axis=0) - states


@pytest.mark.parametrize(("algorithm", "scenario"), [(Verifiable, "rendezvous"), (Auction, "dispatch")])
def test_a_users_algorithm_supplies_its_slopes(algorithm, scenario):
    game = {"scenario": scenario, "algorithm": algorithm, "mechanism": "devcg-strict", **VERIFY}
    profile = {
        2: {"stages": [{"social": {"scale": 2}}, {}, {}]},
        1: {"tells": {"tilt": 50}},
    }
    played = play(profile, rounds=15, trace=True, **game)
    errors = [own.message_error for own in played.agents.values()]
    assert np.flatnonzero(errors).tolist() == [1]
    assert [own.message_error for own in settle(played.trace.log, **game).agents.values()] == approx(errors)


def test_a_users_algorithm_without_slopes_or_with_wrong_ones_is_refused_by_name():
    with pytest.raises(InputError, match="algorithm Pulled, which has no method `implied_slopes`"):
        Game("rendezvous", algorithm=Pulled, **VERIFY)
    short = type("Short", (Pulled,), {"implied_slopes": lambda self, sequences, states, prices: states[1:]})
    with pytest.raises(
        InputError, match="`implied_slopes` of the algorithm Short returns must have the shape"
    ):
        play(scenario="rendezvous", algorithm=short, rounds=3, **VERIFY)


def test_every_rule_with_a_fine_takes_the_option_and_no_other():
    users = runpy.run_path(str(ROOT / "examples/own_payment_rule.py"))
    ours, theirs = (
        play(FORGER, scenario="rendezvous", mechanism=each, **VERIFY)
        for each in ("devcg-g", users["PaperRule"])
    )
    assert theirs.agents["agent_1"].penalty == approx(ours.agents["agent_1"].penalty) != 0
    for rule in ("devcg", "none", users["refunded"]):
        with pytest.raises(InputError, match="verify"):
            Game(mechanism=rule, **VERIFY)


@pytest.mark.parametrize("options", [{}, VERIFY])
def test_tables_show_the_error_only_where_it_was_checked(options):
    played = play(FORGER, scenario="rendezvous", rounds=10, trace=True, **options)
    for result in (played, settle(played.trace.log, scenario="rendezvous", **options)):
        shown = (result.to_rows()[1], result.to_dict()["agents"]["agent_1"], result._repr_html_())
        assert ["message_error" in each for each in shown] == [bool(options)] * 3
        assert (result.agents["agent_1"].message_error > 0) == bool(options)
