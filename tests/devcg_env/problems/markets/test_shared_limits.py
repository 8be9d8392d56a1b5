"""Penalties that keep the limits, warnings where they do not, angle limits, and the unit of money."""

import copy
import pickle
import warnings

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from agents.target import Target
from benchmarks.market_models import invented_grid, invented_site
from devcg_env import InputError, InputWarning, play
from devcg_env.game import Game

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

# Line 1-3 carries 0.5 of each MW from bus 1 and 0.495 from bus 2. Its shadow price is 30 / 0.005 = 6,000.
TRIANGLE = {
    "problem": "dispatch",
    "buses": [{"bus": 1}, {"bus": 2}, {"bus": 3, "demand": 200}],
    "generators": [{"bus": 1, "linear": 20, "max_mw": 300}, {"bus": 2, "linear": 50, "max_mw": 300}],
    "lines": [
        {"buses": [1, 2], "reactance": 0.002},
        {"buses": [2, 3], "reactance": 0.198},
        {"buses": [1, 3], "reactance": 0.2, "limit_mw": 99.6},
    ],
}
# At 10 kWh, the last kWh is worth 2 * 2 * (20 - 10) = 40 to the driver.
VAN = {"alpha": 2, "energy_kwh": 20, "max_kw": 22, "arrival": 8, "departure": 9}
DEPOT = {"problem": "charging-site", "step_minutes": 60, "wear": 0, "limit_kw": 10, "fleet": [VAN]}


def cleared(scenario):
    return play(scenario=scenario, mechanism="price", algorithm="exact")


def two_buses(**line):
    return {
        "problem": "dispatch",
        "buses": [{"bus": 1}, {"bus": 2, "demand": 90}],
        "generators": [{"bus": 1, "linear": 10, "max_mw": 200}, {"bus": 2, "linear": 30, "max_mw": 200}],
        "lines": [{"buses": [1, 2], "reactance": 0.2} | line],
    }


def test_an_unstated_penalty_rises_until_the_lines_hold():
    problem, result = Game(TRIANGLE).problem, cleared(TRIANGLE)
    assert result.outcome == approx([120, 80]) and result.price == approx([20, 50])
    assert "penalty of 10,000" in problem.describe()[0] and "line 1-3" in problem.describe()[-1]
    assert problem.to_scenario()["penalty"] == 10_000
    assert cleared(problem.to_scenario()).to_dict() == result.to_dict()


def test_an_unstated_penalty_rises_above_a_dear_units_cost():
    market = {"problem": "dispatch", "demand": 5, "generators": [{"linear": 25_000, "max_mw": 9}]}
    assert Game(market).problem.to_scenario()["penalty"] == 100_000
    with pytest.warns(InputWarning, match="sheds 5 MW of load. With penalty = 100000 ") as caught:
        Game(market | {"penalty": 1000})
    assert len(caught) == 1


def test_a_stated_penalty_stands_and_warns_once():
    with pytest.warns(InputWarning, match=r"line 1-3 past its rating by 0\.4 MW.*penalty = 10000 ") as caught:
        game = Game(TRIANGLE | {"penalty": 1000})
    assert len(caught) == 1
    assert cleared(game.problem).outcome == approx([200, 0])
    pickle.loads(pickle.dumps(game.replace(rounds=5))).problem.with_penalty(2)


@pytest.mark.parametrize(
    ("generator", "message"),
    [({"max_mw": 70}, "sheds 30 MW of load"), ({"min_mw": 130, "max_mw": 150}, "makes 30 MW more")],
)
def test_an_infeasible_case_says_so(generator, message):
    with pytest.warns(InputWarning, match=f"{message}.*infeasible.* by 30 MW or more"):
        game = Game({"problem": "dispatch", "demand": 100, "generators": [generator]})
    assert game.problem.to_scenario()["penalty"] == 1000


def test_parallel_lines_are_told_apart():
    grid = two_buses() | {"penalty": 25}
    grid["lines"].append({"buses": [2, 1], "reactance": 0.2, "max_angle": 9, "min_angle": -3})
    with pytest.warns(InputWarning, match=r"line 2-1 \(circuit 2\) past its angle limit by 18\.82"):
        Game(grid)


def test_a_sites_penalty_rises_until_its_limit_holds():
    assert Game(DEPOT).problem.to_scenario()["penalty"] == 50
    assert "penalty of 50" in Game(DEPOT).problem.describe()[0]
    assert cleared(DEPOT).outcome.max() == approx(10, abs=1e-4)
    with pytest.warns(InputWarning, match=r"10 kW in 1 step, by as much as 8\.75 kW at 08:00.*penalty = 50 "):
        assert cleared(DEPOT | {"penalty": 5}).outcome.max() == approx(20 - 5 / 4)
    with pytest.warns(InputWarning, match="by as much as 30 kW at 23:00. The demand alone reaches 40 kW"):
        Game(DEPOT | {"demand": [0] * 23 + [40]})


@pytest.mark.parametrize("name", ["dispatch", "charging-site"])
def test_the_built_in_markets_keep_their_limits(name):
    assert Game(name).problem.truthful_breaches() == []


def test_one_of_a_kind_is_singular():
    assert "1 car asks" in Game(DEPOT).problem.describe()[0]
    assert "2 buses and 1 line," in Game(two_buses()).problem.describe()[0]


@pytest.mark.parametrize(
    ("line", "degrees"),
    [
        ({"min_angle": -4, "max_angle": 4}, 4),
        ({"max_angle": 4}, 4),
        ({"max_angle": 4, "shift": 1}, 3),
        ({"buses": [2, 1], "min_angle": -4}, 4),
        ({"reactance": -0.2, "min_angle": -4, "max_angle": 1}, 4),
        ({"max_angle": 0}, 0),
    ],
)
def test_an_angle_limit_bounds_the_flow(line, degrees):
    carried = 100 * np.radians(degrees) / 0.2
    assert cleared(two_buses(**line)).outcome == approx([carried, 90 - carried], abs=1e-9)
    assert play(scenario=two_buses(**line)).outcome == approx([carried, 90 - carried], abs=1e-4)


def test_limits_that_allow_no_flow_are_refused():
    with pytest.raises(InputError, match="Line 1-2 allows no flow"):
        Game(two_buses(min_angle=20, limit_mw=50))


def test_a_line_pickled_without_angle_limits_opens():
    problem = Game(two_buses(limit_mw=50)).problem
    stored = problem.to_scenario()
    for key in ("min_angle", "max_angle"):
        del vars(problem.grid.lines[0])[key]
    assert pickle.loads(pickle.dumps(problem)).with_penalty(1).to_scenario() == stored


def least_cost_with_hard_limits(grid):
    """In angles. Infinite if no dispatch is feasible."""
    output, angle = cp.Variable(len(grid["generators"])), cp.Variable(len(grid["buses"]))
    surplus, rules, cost = [-bus["demand"] for bus in grid["buses"]], [angle[0] == 0], 0
    for unit, mw in zip(grid["generators"], output, strict=True):
        surplus[unit["bus"]] += mw
        rules += [mw >= unit["min_mw"], mw <= unit["max_mw"]]
        cost += unit["linear"] * mw + unit["quadratic"] * mw**2
    for line in grid["lines"]:
        first, second = line["buses"]
        apart = angle[first] - angle[second]
        flow = 100 * np.pi / 180 * (apart - line["shift"]) / line["reactance"]
        surplus[first], surplus[second] = surplus[first] - flow, surplus[second] + flow
        rules += [cp.abs(flow) <= line["limit_mw"], apart >= line["min_angle"], apart <= line["max_angle"]]
    return cp.Problem(cp.Minimize(cost), rules + [each == 0 for each in surplus]).solve("CLARABEL")


def test_random_grids_cost_what_hard_limits_cost_or_are_called_infeasible():
    penalties, infeasible = set(), 0
    for seed in range(20):
        random = np.random.default_rng(seed)
        grid = invented_grid(random, 6, 9, 5)
        for line in grid["lines"]:
            line.update(
                min_angle=-random.uniform(3, 8), max_angle=random.uniform(3, 8), shift=random.normal()
            )
        for unit in grid["generators"]:
            unit["linear"] *= 25
        least = least_cost_with_hard_limits(grid)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            problem = Game(grid).problem
        assert any("infeasible" in str(each.message) for each in caught) == (least == np.inf)
        if least == np.inf:
            infeasible += 1
        else:
            assert cleared(problem).social_cost == approx(least, rel=1e-6)
            penalties.add(problem.limits.penalty)
    assert infeasible and len(penalties) > 1


def in_other_money(scenario, factor):
    scenario = copy.deepcopy(scenario)
    for table in (scenario, *scenario.get("generators", []), *scenario.get("fleet", [])):
        for key in table.keys() & {"penalty", "linear", "quadratic", "wear", "beta", "tariff", "alpha"}:
            table[key] = (factor * np.array(table[key])).tolist()
    return scenario


@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
@pytest.mark.parametrize("factor", [1e-6, 1e6])
@pytest.mark.parametrize("market", ["dispatch", "charging-site", "random grid", "random site"])
@pytest.mark.parametrize("rule", [{"algorithm": "exact"}, {"algorithm": "exchange", "rounds": 25}])
def test_the_solvers_follow_the_unit_of_money(market, factor, rule):
    random = np.random.default_rng(0)
    invented = {"random grid": invented_grid(random, 6, 12, 4), "random site": invented_site(random, 5, 60)}
    scenario = Game(invented.get(market, market)).problem.to_scenario()
    usual, other = (Game(in_other_money(scenario, f), mechanism="devcg", **rule) for f in (1, factor))
    assert other.problem.solver_tolerance / usual.problem.solver_tolerance == approx(factor)
    lie = {"agent_1": {"social": {"scale": 3, "capacity": 0.5}}}
    here, there = (play(lie, scenario=game.problem, mechanism="devcg", **rule) for game in (usual, other))
    assert there.outcome == approx(here.outcome, abs=1e-5)
    for name, agent in here.agents.items():
        assert there.agents[name].payoff / factor == approx(agent.payoff, rel=1e-6, abs=1e-5)
    bound, other_bound = (Target(game, [1]).bound(game.draw_seeded([0])) for game in (usual, other))
    assert other_bound / factor == approx(bound, rel=0.01)


@pytest.mark.parametrize("name", ["dispatch", "charging-site"])
@pytest.mark.parametrize("spoil", [lambda x: 0.9 * x, lambda x: x + 1e3, lambda x: x * np.nan])
def test_an_exact_answer_that_is_not_feasible_or_not_optimal_is_refused(name, spoil, monkeypatch):
    problem = Game(name).problem
    minimum = problem.minimum
    monkeypatch.setattr(problem, "minimum", lambda told: (found := minimum(told))._replace(x=spoil(found.x)))
    with pytest.raises(InputError, match="solve"):
        cleared(problem)
