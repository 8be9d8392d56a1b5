"""Markets from CVXPY models, against CVXPY's own solve, closed forms and the built-in dispatch."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import devcg_env
import training
from devcg_env import InputError, cvxpy_market, play
from devcg_env.core import Functions
from devcg_env.envs import ActionCodec
from devcg_env.game import Game
from devcg_env.mechanisms import MECHANISMS
from devcg_env.problems.markets.cvxpy_model import solvers


def private(name, value, **sign):
    return cp.Parameter(np.shape(value), name=name, value=value, **sign)


def mixed_model():
    """Matrices, several variables, cones, every sign, and costs that are not DPP."""
    a, b, c, d = cp.Variable((2, 2), nonneg=True), cp.Variable(3), cp.Variable(), cp.Variable(2)
    worth = private("worth", np.array([[1.0, 2.0], [3.0, 4.0]]), nonneg=True)
    weight, ideal = private("weight", 2.0, pos=True), private("ideal", np.array([1.0, -2.0, 3.0]))
    spread = weight * cp.norm1(b - ideal) + cp.square(c) / private("size", 2.0, pos=True) - c
    joy = cp.sum(cp.log1p(private("gain", 2.0, nonneg=True) * d)) + private(
        "fear", -1.0, nonpos=True
    ) * cp.exp(d[0])
    agents = {
        "matrix": cp.Problem(cp.Maximize(cp.sum(cp.multiply(worth, cp.sqrt(a)))), [cp.sum(a) <= 4]),
        "two": cp.Problem(cp.Minimize(spread), [cp.SOC(cp.Constant(3), b), c >= -1, c <= b[0] + 1]),
        "logs": cp.Problem(cp.Maximize(joy), [d >= 0, d <= private("public", 5.0)]),
    }
    shared = [cp.sum(a) + cp.sum(b) + cp.sum(d) <= 3, a[0, 1] == d[1]]
    return agents, shared, 200, 0.1 * cp.sum_squares(d)


def solved_whole(agents, shared, penalty, public_cost, absent=(), hard=False):
    """The least social cost."""
    excess = cp.pos(shared[0].expr) + cp.abs(shared[1].expr)
    cost, constraints = (public_cost, list(shared)) if hard else (public_cost + penalty * excess, [])
    for name, problem in agents.items():
        if name in absent:
            constraints += [variable == 0 for variable in problem.variables()]
        else:
            cost = cost + problem.objective.expr * (-1 if isinstance(problem.objective, cp.Maximize) else 1)
            constraints += problem.constraints
    return cp.Problem(cp.Minimize(cost), constraints).solve(cp.CLARABEL, ignore_dpp=True)


def link(capacity=1.0):
    rates = [cp.Variable() for _ in range(3)]
    utilities = (private("weight", k + 1.0, pos=True) * cp.log(rate) for k, rate in enumerate(rates))
    agents = {
        f"user {k}": cp.Problem(cp.Maximize(u), [rates[k] <= capacity]) for k, u in enumerate(utilities)
    }
    return cvxpy_market(agents, [sum(rates) <= capacity], 1000 / capacity)


@pytest.fixture(scope="module")
def mixed():
    return cvxpy_market(*mixed_model())


@pytest.fixture(scope="module")
def pjm():
    built_in, outputs = Game("dispatch").problem, [cp.Variable() for _ in range(5)]
    agents = {
        name: cp.Problem(cp.Minimize(private("linear", linear, nonneg=True) * x), [x >= 0, x <= most])
        for name, x, linear, most in zip(
            built_in.names, outputs, built_in.types[:, 0], built_in.upper, strict=True
        )
    }
    flows = built_in.limits.matrix @ cp.hstack(outputs)
    return cvxpy_market(agents, [flows <= built_in.limits.high, flows >= built_in.limits.low], 1000)


def test_payoffs_are_cvxpys_and_the_model_is_left_alone():
    model = mixed_model()
    result = play(scenario=cvxpy_market(*model), mechanism="vcg")
    assert all(variable.value is None for problem in model[0].values() for variable in problem.variables())
    least = solved_whole(*model)
    assert result.social_cost == pytest.approx(least, abs=1e-6)
    for name, agent in result.agents.items():
        assert agent.payoff == pytest.approx(solved_whole(*model, absent=[name]) - least, abs=1e-6)


def test_a_price_is_minus_the_duals_times_the_constraints_slopes(mixed):
    model = mixed_model()
    solved_whole(*model, hard=True)
    total, equal = (constraint.dual_value for constraint in model[1])
    prices = play(scenario=mixed, mechanism="price", algorithm="exact").price
    assert prices[0] == pytest.approx([-total, -total - equal, -total, -total], abs=1e-3)
    assert prices[1] == pytest.approx([-total] * 3 + [0], abs=1e-3)


def test_a_lie_is_the_model_with_other_values(mixed):
    lies = {"worth[0][1]": 9.0}, {"ideal[2]": -1.0, "size": 0.5, "weight": 0.7}, {"fear": -0.1, "gain": 5.0}
    model = mixed_model()
    values = {"worth": [[1, 9], [3, 4]], "ideal": [1, -2, -1], **lies[1], **lies[2]}
    for parameter in (each for problem in model[0].values() for each in problem.objective.parameters()):
        parameter.value = np.array(values[parameter.name()], float)
    profile = {name: {"social": lie} for name, lie in zip(model[0], lies, strict=True)}
    result, least = play(profile, scenario=mixed, mechanism="vcg"), solved_whole(*model)
    (a,), (b, c), (d,) = (problem.variables() for problem in model[0].values())
    matrix, two, logs = result.outcome
    a.value, b.value, c.value, d.value = matrix.reshape(2, 2), two[:3], two[3], logs[:2]
    reported = np.array([problem.objective.value for problem in model[0].values()]) @ [-1, 1, -1]
    assert reported + result.public_cost == pytest.approx(least, abs=1e-6)
    assert result.optimality_gap > 1 and not logs[2:].any()


def test_subgradients_lie_below_the_cost(mixed):
    points = mixed.views(mixed.project(np.random.default_rng(0).normal(size=(8, mixed.size))))
    points[:, 0] += 0.01
    truth = Functions.true(np.tile(mixed.types, (8, 1, 1)), mixed.width)
    values, slopes = mixed.values(truth, points), mixed.gradients(truth, points[:, :, None])[:, :, 0]
    for length in (1.0, 1e-3):
        move = length * (points[::-1] - points)
        assert (mixed.values(truth, points + move) >= values + (slopes * move).sum(-1) - 1e-9).all()


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_pjm_pays_what_dispatch_pays(pjm, mechanism):
    lie = {"agent_4": {"social": {"capacity": 0.5, "tilt": 3.0}, "sides": {"scale": 2.0}}}
    ours, theirs = (
        play(lie, scenario=each, mechanism=mechanism, algorithm="exact") for each in (pjm, "dispatch")
    )
    assert ours.outcome == pytest.approx(theirs.outcome, abs=1e-4)
    assert ours.price == pytest.approx(theirs.price, abs=1e-5)
    for name, agent in ours.agents.items():
        assert agent.payoff == pytest.approx(theirs.agents[name].payoff, rel=1e-6, abs=0.01)


def test_exchange_reaches_the_exact_payments(pjm):
    negotiated, exact = (play(scenario=pjm, mechanism=each).agents for each in ("devcg-g", "vcg"))
    assert [a.payment for a in negotiated.values()] == pytest.approx(
        [a.payment for a in exact.values()], abs=0.01
    )


@pytest.mark.parametrize("name", ["mixed", "pjm"])
def test_extreme_lies_are_solved_alike_alone_and_in_a_batch(name, request):
    game = Game(request.getfixturevalue(name), mechanism="vcg", parameters="wide", allow_quit=True)
    codec, draws = ActionCodec(game), game.draw_seeded([0] * 12)
    actions = np.random.default_rng(0).uniform(-1.3, 1.3, (12, game.problem.agents, codec.size)).clip(-1, 1)
    reports = codec.decode(actions, draws.types)
    together = game.play(reports, draws).payoff
    for k in (0, 5, 11):
        assert (game.play(reports[k : k + 1], draws.take(slice(1))).payoff == together[k]).all()


@pytest.mark.parametrize("capacity", [1e-4, 1e9])
def test_units_do_not_matter(capacity):
    result = play(scenario=link(capacity), mechanism="vcg")
    assert result.outcome / capacity == pytest.approx([1 / 6, 2 / 6, 3 / 6], abs=1e-4)


def test_capacity_shrinks_both_ways_but_never_empties_the_set():
    x, y = cp.Variable(2, bounds=[-4, 4]), cp.Variable(2, bounds=[0, 10])
    agents = {
        "both ways": cp.Problem(cp.Minimize(x[0] - x[1])),
        "must run": cp.Problem(cp.Maximize(cp.sum(y)), [cp.sum(y) >= 6]),
    }
    profile = {name: {"social": {"capacity": 0.25}} for name in agents}
    result = play(profile, scenario=cvxpy_market(agents), mechanism="vcg")
    assert result.outcome == pytest.approx(np.array([[-1, 1], [3, 3]]), abs=1e-6)


def test_only_reports_that_keep_the_cost_convex_are_taken(mixed):
    for agent, lie, words in [
        ("two", {"weight": 0}, "must be positive"),
        ("matrix", {"worth[0][0]": -1}, "from 0 to"),
        ("logs", {"fear": 1}, "to 0, not 1"),
        ("logs", {"weight": 1}, "has no parameter weight"),
        ("logs", {"public": 1}, "Unknown key 'public'"),
    ]:
        with pytest.raises(InputError, match=words):
            play({agent: {"social": lie}}, scenario=mixed, mechanism="vcg")
    codec = ActionCodec(Game(mixed, parameters="paper", strategy="tisi"))
    profile = codec.to_profile(np.ones((1, 3, codec.size)), mixed.types)
    assert profile["logs"] == {"social": {"gain": 20.0, "fear": -10.0}}
    assert profile["two"]["social"]["ideal[0]"] == pytest.approx(1 + 3)


def test_quitting_is_no_option_without_a_finite_cost():
    market = link()
    with pytest.raises(InputError, match="user 0 cannot quit"):
        play({"user 0": "quit"}, scenario=market)
    with pytest.raises(InputError, match=r"pay-as-bid .* user 0"):
        play(scenario=market, mechanism="pay-as-bid")
    options = {"agent": 0, "attacker": "quitter", "steps": 8, "mechanism": "vcg", "allow_quit": True}
    (finding,) = training.audit(market, **options).results
    assert (finding.verdict, finding.measures.quit_gain) == ("certified", None)
    assert f"a solver tolerance of {market.solver_tolerance:.2g}" in finding.scope
    assert market.solver_tolerance <= finding.gain_bound < 1e-5


def test_an_outcome_without_a_finite_cost_is_named():
    class Idle:
        def start(self, sequences):
            return {"x": sequences.starting_point()}

        def step(self, sequences, state):
            return state

    with pytest.raises(InputError, match="gives user 0 no finite cost"):
        play(scenario=link(), algorithm=Idle, rounds=1)


@pytest.mark.parametrize("factor", [np.nan, 0.999], ids=["fails", "is a little off"])
def test_a_bad_solve_never_certifies_whatever_the_solver_says(factor, monkeypatch):
    market, honest = link(), solvers.by_clarabel

    def faulty(program, task, answer, **settings):
        honest(program, task, answer, **settings)
        answer.z[:] *= factor

    monkeypatch.setattr(solvers, "by_clarabel", faulty)
    with pytest.raises(InputError, match="No solver reached the tolerance for the central solve"):
        training.audit(market, mechanism="vcg", attacker="truthful", measures=False)


def test_clarabel_takes_over_from_a_wrong_daqp(pjm, monkeypatch):
    monkeypatch.setattr(solvers, "_by_daqp", lambda program, task, answer: answer.z.fill(100.0))
    assert play(scenario=pjm, mechanism="vcg").social_cost == pytest.approx(17_479.90, abs=0.01)


@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
def test_a_pickled_env_plays_the_same(mixed):
    env = devcg_env.parallel_env(mixed, mechanism="devcg", strategy="tv", rounds=4, stages=2, type_spread=0.1)
    rewards = []
    for each in (env, pickle.loads(pickle.dumps(env))):
        each.reset(seed=0)
        while each.agents:
            last = each.step({name: np.full(each.action_space(name).shape, 0.1) for name in each.agents})[1]
        rewards.append(last)
    assert rewards[0] == rewards[1] and all(rewards[0].values())
