"""No solver is taken at its word, and no verdict rests on a constant, a far bound or a unit of money."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

import training
from devcg_env import InputError, cvxpy_market, play
from devcg_env.core import Functions
from devcg_env.problems.markets.cvxpy_model import solvers
from devcg_env.problems.markets.cvxpy_model.cones import Cone, in_dual_cones


def plants(coal_cost, most=150.0, demand=100.0):
    """Gas costs 30 a MW."""
    coal, gas = cp.Variable(bounds=[0, most]), cp.Variable(bounds=[0, most])
    weight = cp.Parameter(name="weight", nonneg=True, value=1.0)
    agents = {
        "coal": cp.Problem(cp.Minimize(weight * coal_cost(coal))),
        "gas": cp.Problem(cp.Minimize(30 * gas)),
    }
    return cvxpy_market(agents, [coal + gas == demand], penalty=1000)


def kinked(coal):
    return 10 * coal + 40 * cp.pos(coal - 40)


def test_exchange_stops_at_a_kink():
    result = play(scenario=plants(kinked), mechanism="devcg")
    assert result.outcome == pytest.approx([40, 60], abs=1e-4)
    assert result.social_cost == pytest.approx(2200, abs=0.01)


@pytest.fixture(scope="module")
def market():
    x, y = cp.Variable(2, bounds=[0, 10]), cp.Variable(2, bounds=[0, 10])
    agents = {
        "kinked": cp.Problem(cp.Minimize(cp.sum(x + 4 * cp.pos(x - 2))), [x[0] + 2 * x[1] <= 5]),
        "smooth": cp.Problem(cp.Minimize(cp.sum_squares(y))),
    }
    return cvxpy_market(agents, [x + y == 4], penalty=100)


TARGET, WEIGHT = np.array([[[9.0, 7.0], [1.0, 2.0]]]), np.ones((1, 2))
USES = {
    "best reply": lambda market, truth: market.prox(truth, TARGET, WEIGHT, TARGET),
    "operator's step": lambda market, truth: market.operator_prox(TARGET, WEIGHT, WEIGHT > 0),
    "projection": lambda market, truth: market.feasible(truth, TARGET.reshape(1, -1)),
    "central solve": lambda market, truth: market.minimum(truth, over_box=False).floor,
}


def with_other_limits(solver, program, task, answer, **settings):
    solver(program, task._replace(data=task.data._replace(b=task.data.b + 0.1)), answer, **settings)


def with_other_costs(solver, program, task, answer, **settings):
    solver(program, task._replace(data=task.data._replace(q=task.data.q / 20)), answer, **settings)


def with_other_multipliers(solver, program, task, answer, **settings):
    solver(program, task, answer, **settings)
    answer.duals[:] *= 1.5


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("fault", [with_other_limits, with_other_costs, with_other_multipliers])
def test_a_wrong_answer_is_replaced_or_refused(market, use, fault, monkeypatch):
    truth = Functions.true(market.types[None], market.width)
    right, daqp, clarabel = USES[use](market, truth), solvers._by_daqp, solvers.by_clarabel
    monkeypatch.setattr(solvers, "_by_daqp", lambda *given: fault(daqp, *given))
    assert USES[use](market, truth) == pytest.approx(right, abs=1e-5)
    monkeypatch.setattr(solvers, "by_clarabel", lambda *given, **more: fault(clarabel, *given, **more))
    with pytest.raises(InputError, match=f"No solver reached the tolerance for .*{use}"):
        USES[use](market, truth)


def test_a_wrong_answer_does_not_narrow_an_agents_box(monkeypatch):
    monkeypatch.setattr(solvers, "_by_daqp", lambda program, task, answer: answer.z.fill(1.0))
    x = cp.Variable(2, nonneg=True)
    market = cvxpy_market({"al": cp.Problem(cp.Maximize(x[0]), [x[0] + 2 * x[1] <= 6])})
    assert market.upper == pytest.approx([6, 3], abs=1e-5)


@pytest.mark.parametrize(
    ("cone", "inside", "outside"),
    [
        (Cone("NonnegativeConeT", 2, (2,)), [0, 1], [-1e-9, 1]),
        (Cone("SecondOrderConeT", 3, (3,)), [5, 3, -4], [4.99, 3, -4]),
        (Cone("PSDTriangleConeT", 6, (3,)), [1, 0, 9, 2**1.5, 0, 4], [1, 0, 9, 2.9, 0, 4]),
        (Cone("ExponentialConeT", 3, ()), [-1, 0, 1 / np.e], [-1, 0, 0.36]),
        (Cone("PowerConeT", 3, (0.25,)), [0.25, 0.75, -1], [0.75, 0.25, -1]),
        (Cone("GenPowerConeT", 4, ([0.2, 0.3, 0.5], 1)), [0.2, 0.3, 0.5, 1], [0.5, 0.3, 0.2, 1]),
    ],
)
def test_multipliers_must_lie_in_the_dual_cone(cone, inside, outside):
    assert in_dual_cones([cone], np.array([inside, outside], float)).tolist() == [True, False]


COAL_COSTS = {
    "kinked": kinked,
    "square": lambda coal: 0.3 * coal**2,
    "quartic": lambda coal: (coal / 8) ** 4,
    "exponential": lambda coal: 100 * cp.exp(coal / 20),
    "logarithmic": lambda coal: 40 * coal - 500 * cp.log1p(coal),
}


@pytest.mark.parametrize("cost", COAL_COSTS)
@pytest.mark.parametrize(("constant", "most"), [(1e6, 150), (0, 1e6), (1e6, 1e9)])
def test_a_constant_or_a_far_bound_leaves_vcg_certified(cost, constant, most):
    options = {"mechanism": "vcg", "agent": "coal", "attacker": "truthful", "measures": False}
    plain, changed = plants(COAL_COSTS[cost]), plants(lambda x: COAL_COSTS[cost](x) + constant, most)
    (finding,) = training.audit(changed, **options).results
    assert finding.verdict == "certified" and finding.gain_bound < 0.005
    least = play(scenario=plain, mechanism="vcg").social_cost + constant
    floor = changed.minimum(Functions.true(changed.types[None], changed.width), over_box=False).floor
    assert least - 0.005 < floor[0] <= least + 1e-6


def test_a_market_without_trade_has_a_fine_tolerance_however_wide_its_box():
    market = plants(COAL_COSTS["square"], most=1e6, demand=0.0)
    assert market.solver_tolerance < 1e-4
    assert play(scenario=market, mechanism="vcg").social_cost == pytest.approx(0, abs=1e-4)


def test_a_market_that_an_earlier_release_pickled_is_compiled_again():
    market = plants(kinked)
    del market._scale
    market._agents = None
    assert play(scenario=pickle.loads(pickle.dumps(market)), mechanism="vcg").social_cost == pytest.approx(
        2200
    )


def test_the_tolerance_does_not_depend_on_the_unit_of_quantity():
    def tolerance(unit):
        x = cp.Variable(bounds=[0, 8 * unit])
        agents = {"al": cp.Problem(cp.Minimize(cp.square(x / unit)))}
        return cvxpy_market(agents, [x / unit == 4], penalty=1e6).solver_tolerance

    assert tolerance(2.0**20) == pytest.approx(tolerance(1.0), rel=0.01)
