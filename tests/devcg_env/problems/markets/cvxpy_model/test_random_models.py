"""Seeded random models: `exchange`, `exact` and plain CVXPY agree, and floors are proofs."""

import cvxpy as cp
import numpy as np
import pytest

from devcg_env import cvxpy_market, play
from devcg_env.core import Functions
from devcg_env.game import Game, gain_bound

SHAPES = [(), (3,), (2, 3)]
LINEAR = [
    lambda x, at: cp.sum(cp.pos(x - at)),
    lambda x, at: cp.sum(cp.abs(x - at)),
    lambda x, at: cp.max(cp.abs(x - at)),
    lambda x, at: cp.sum(cp.maximum(x - at, 3 * (x - at) - 1, 0)),
]
QUADRATIC = [lambda x, at: cp.sum(cp.square(x - at)), lambda x, at: cp.sum(cp.huber(x - at))]
CONIC = [
    lambda x, at: cp.norm(cp.vec(x - at, order="C")),
    lambda x, at: -cp.sum(cp.log1p(x)),
    lambda x, at: cp.sum(cp.exp((x - at) / 2)),
]


class RandomModel:
    """Sellers with kinked costs and private parameters meet a demand, and two of them share a line.

    `most` is a bound that never binds. The keywords leave the game as it is, but for the unit of money.
    """

    def __init__(self, seed, most=20.0, constant=0.0, money=1.0):
        random = np.random.default_rng(seed)
        terms = [LINEAR, LINEAR + QUADRATIC, QUADRATIC + CONIC][seed % 3]
        self.agents, totals = {}, []
        for index in range(3):
            shape = SHAPES[random.integers(3)]
            x = cp.Variable(shape)
            price = cp.Parameter(shape, name="price", nonneg=True, value=random.uniform(0.5, 3, shape))
            weight = cp.Parameter(name="weight", nonneg=True, value=random.uniform(0.5, 3))
            kink = cp.Parameter(shape, name="kink", value=random.uniform(0, 2, shape))
            first, second = (terms[k] for k in random.integers(len(terms), size=2))
            cost = cp.sum(cp.multiply(price, x)) + weight * first(x, kink)
            if random.random() < 0.5:
                cost += second(x, random.uniform(0, 2, shape))
            constraints = [x >= 0, x <= most]
            if shape and random.random() < 0.5:
                constraints.append(cp.sum(x[0]) <= 0.5 + cp.sum(x[1]) / 2)
            self.agents[f"seller {index}"] = cp.Problem(cp.Minimize(money * cost + constant), constraints)
            totals.append(cp.sum(x))
        self.shared = [sum(totals) == random.uniform(3, 9), totals[0] - totals[1] <= random.uniform(0, 2)]
        self.penalty = 1000 * money
        self.market = cvxpy_market(self.agents, self.shared, self.penalty)

    def least_by_cvxpy(self):
        missed = cp.abs(self.shared[0].expr) + cp.pos(self.shared[1].expr)
        whole = sum(self.agents.values(), cp.Problem(cp.Minimize(self.penalty * missed)))
        return whole.solve(cp.CLARABEL, ignore_dpp=True)


def floor_of(market):
    return market.minimum(Functions.true(market.types[None], market.width), over_box=False).floor[0]


def vcg_bound(market):
    game = Game(market, mechanism="vcg")
    return gain_bound(game, 0, game.draw_seeded([0]))[0]


@pytest.mark.parametrize("seed", range(9))
def test_exchange_and_exact_find_cvxpys_optimum(seed):
    model = RandomModel(seed)
    least = model.least_by_cvxpy()
    exact = play(scenario=model.market, mechanism="price", algorithm="exact")
    assert exact.social_cost == pytest.approx(least, abs=1e-5)
    assert least - 1e-4 <= floor_of(model.market) <= least + 1e-6
    negotiated = play(scenario=model.market, mechanism="price", algorithm="exchange", rounds=300)
    # What it still misses of the shared constraints costs the penalty, so that is judged apart.
    assert negotiated.public_cost / model.penalty < 1e-2
    assert negotiated.social_cost - negotiated.public_cost == pytest.approx(least, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "change", [{"constant": 1e6}, {"most": 1e6}, {"money": 1e-6}, {"money": 1e6}], ids=str
)
def test_bounds_follow_the_unit_of_money_and_nothing_else(seed, change):
    plain, changed = RandomModel(seed), RandomModel(seed, **change).market
    money, constants = change.get("money", 1.0), 3 * change.get("constant", 0.0)
    least = plain.least_by_cvxpy()
    assert least - 1e-4 <= (floor_of(changed) - constants) / money <= least + 1e-6
    assert changed.solver_tolerance / money == pytest.approx(plain.market.solver_tolerance, rel=0.5)
    assert 0 < vcg_bound(changed) / money < 1e-4
