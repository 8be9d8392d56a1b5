"""Lines without reactance, against hand calculations and CVXPY."""

import numpy as np
import pytest
from pytest import approx

from benchmarks.market_models import dispatch_model, invented_grid, with_blocks
from devcg_env import InputError, play
from devcg_env.core import Functions
from devcg_env.game import Game


def two_buses(*lines):
    """A unit at 10 on bus 1, and one at 30 beside a load of 100 MW on bus 2."""
    return {
        "problem": "dispatch",
        "buses": [{"bus": 1}, {"bus": 2, "demand": 100}],
        "generators": [{"bus": 1, "linear": 10, "max_mw": 200}, {"bus": 2, "linear": 30, "max_mw": 200}],
        "lines": [{"buses": [1, 2], "reactance": 0} | line for line in lines],
    }


@pytest.mark.parametrize(
    ("lines", "sent"),
    [
        ([{}], 100),
        ([{"limit_mw": 40}], 40),
        ([{"limit_mw": 40, "min_angle": -1, "max_angle": 1}], 40),
        ([{"reactance": 0.1, "limit_mw": 5}, {}], 100),
        ([{"limit_mw": 10}, {"limit_mw": 60}], 70),
        ([{"limit_mw": 10}, {}, {}], 100),
        ([{"limit_mw": 40}, {"buses": [2, 2], "limit_mw": 1}], 40),
        # The tie holds 0.02 radians across the line, which then carries 20 MW.
        ([{"limit_mw": 40, "shift": np.degrees(0.02)}, {"reactance": 0.1}], 60),
    ],
)
def test_what_ties_carry(lines, sent):
    result = play(scenario=two_buses(*lines), mechanism="price", algorithm="exact")
    assert result.outcome == approx([sent, 100 - sent], abs=1e-6)
    assert result.price == approx([10, 10 if sent == 100 else 30])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([{"min_angle": 1}], r"lines\[0\]: .*angle limits that allow its shift"),
        ([{"shift": 3}, {"limit_mw": 9}], "Line 1-2 closes a loop .*shifts must cancel"),
    ],
)
def test_a_tie_that_no_angles_satisfy_is_refused(lines, message):
    with pytest.raises(InputError, match=message):
        Game(two_buses(*lines))


def tied_grid(seed):
    """Over half of the lines are ties, so some form loops. Most have ratings."""
    random = np.random.default_rng(seed)
    grid = with_blocks(random, invented_grid(random, 9, 16, 5), 0.4)
    for line in grid["lines"]:
        if random.random() < 0.6:
            line |= {"reactance": 0.0, "limit_mw": line["limit_mw"] * random.uniform(0.2, 1)}
            if random.random() < 0.2:
                del line["limit_mw"]
        elif random.random() < 0.2:
            line["shift"] = random.normal(0, 2)
    return Game(grid | {"penalty": 1e3}).problem.to_scenario(), random


@pytest.mark.filterwarnings("ignore:At a penalty of 1,000:devcg_env.InputWarning")
@pytest.mark.parametrize("seed", range(12))
def test_random_grids_with_ties_match_cvxpy(seed):
    scenario, random = tied_grid(seed)
    lie = {"scale": random.uniform(0.5, 3), "capacity": random.uniform(0.1, 1), "tilt": random.normal(0, 9)}
    least, without = (
        dispatch_model(scenario, [first, lie, {}, {}, {}]).problem.solve(solver="CLARABEL")
        for first in ({}, None)
    )
    for settings in ({"mechanism": "vcg"}, {"mechanism": "devcg", "rounds": 2000}):
        result = play({"agent_1": {"social": lie}}, scenario=scenario, **settings)
        assert result.agents["agent_0"].payoff == approx(without - least, abs=0.02)


@pytest.mark.filterwarnings("ignore:At a penalty of 1,000:devcg_env.InputWarning")
@pytest.mark.parametrize("seed", [55, 63, 146, 183, 241])
def test_wild_offers_are_solved_where_limits_depend_on_each_other(seed):
    scenario, random = tied_grid(seed)
    market, shape = Game(scenario).problem, (300, 5)
    scale = random.uniform(0.05, 30, shape) * (random.random(shape) > 0.15)
    tilt = (random.normal(0, 300, shape) * (scale > 0))[..., None]
    offers = Functions(np.tile(market.types, (300, 1, 1)), scale, tilt, random.uniform(0, 1, shape))
    outcomes, floor, _ = market.minimum(offers)
    costs = market.values(offers, market.views(outcomes)).sum(1) + market.public_cost(outcomes)
    assert costs == approx(floor, abs=1e-3)
