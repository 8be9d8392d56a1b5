"""No joint lie may beat a coalition's bound, nor a bid the tight bound at clearing prices."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from agents.target import Target
from benchmarks.market_models import invented_grid, invented_site
from devcg_env import cvxpy_market, play
from devcg_env.envs import ActionCodec
from devcg_env.game import Game, coalition_bound, gain_bound

pytestmark = pytest.mark.filterwarnings(
    "ignore::devcg_env.InputWarning", "ignore::devcg_env.ConvergenceWarning"
)
seeds = st.integers(0, 1_000_000)
EXACT = {"algorithm": "exact"}


def bound_of(members, scenario=None, **settings):
    game = Game(scenario, **settings)
    bound = coalition_bound(game, members, game.draw_seeded([0]))
    return None if bound is None else bound[0]


def sellers(demand, *generators):
    return {"problem": "dispatch", "demand": demand, "penalty": 1000, "generators": list(generators)}


def random_rendezvous(random):
    agents = [
        {"weight": random.uniform(0.1, 5), "target": random.uniform(-8, 8, 2).tolist()}
        for _ in range(random.integers(2, 5))
    ]
    return {"problem": "rendezvous", "agents": agents}


def random_fleet(random):
    cars = [{"alpha": random.uniform(1, 12), "energy_kwh": random.uniform(3, 30)} for _ in range(3)]
    return {"fleet": cars}


def random_sellers(random):
    """With steps and ties in the price, negative prices, units that must run, and units that consume."""
    generators = []
    for _ in range(random.integers(3, 6)):
        size = 10.0 * random.integers(1, 9)
        generators.append(
            {
                "linear": 10.0 * random.integers(-2, 6),
                "quadratic": random.choice([0.0, random.uniform(0, 0.5)]),
                "min_mw": random.choice([0.0, 0.0, size / 2, -size]),
                "max_mw": size,
            }
        )
    return sellers(10.0 * random.integers(1, 15), *generators)


MARKETS = {
    "sellers": random_sellers,
    "grid": lambda random: invented_grid(random, 5, 6, 4),
    "site": lambda random: invented_site(random, 3, 60),
}


def random_target(game, random, size, objective):
    """Half the time against lying opponents, of whom one may quit."""
    members = random.permutation(game.problem.agents)[:size].tolist()
    opponents = None
    if random.random() < 0.5:
        codec = ActionCodec(game)
        lies = random.uniform(-0.55, 0.55, (game.settings.stages_played, game.problem.agents, codec.size))
        profile = codec.to_profile(lies, game.problem.types)
        opponents = {
            name: lie for name, lie in profile.items() if game.problem.agent_index(name) not in members
        }
    return Target(game, members, objective, opponents=opponents)


def most_gained(target, random, games=64):
    """Sparse, dense and extreme lies, and then a few steps uphill from the best."""
    draws = target.game.draw_seeded([0] * games)
    lies = random.uniform(-1, 1, (games, target.size))
    lies[::4] = np.sign(lies[::4])
    lies *= random.random(lies.shape) < random.choice([0.1, 0.4, 1.0], (games, 1))
    for step in (0.3, 0.1, 0.03, 0.003, 0.0):
        gains = target.evaluate(lies, draws).gain
        moves = step * random.normal(size=lies.shape) * (random.random(lies.shape) < 0.4)
        moves[0] = 0
        lies = lies[gains.argmax()] + moves
    return gains.max()


def assert_unbeaten(target, random):
    bound = target.bound(target.game.draw_seeded([0]))
    if bound is None:
        assert target.game.rule.name == "pay-as-bid"
        assert not all(map(target.game.problem.can_idle, target.agents))
    else:
        assert most_gained(target, random) <= bound[0]


@settings(max_examples=40)
@given(
    seed=seeds,
    make=st.sampled_from([random_rendezvous, random_fleet]),
    rule=st.sampled_from([{"mechanism": "none"}, *[{"mechanism": "devcg-floor"}] * 2]),
    algorithm=st.sampled_from(["admm", "subgradient", "gradient-tracking", "exact"]),
    rounds=st.sampled_from([2, 5, 30]),
    strategy=st.sampled_from(["tisi", "tisd", "tv"]),
    size=st.integers(1, 3),
)
def test_no_lie_beats_a_bound_on_a_shared_decision(seed, make, rule, algorithm, rounds, strategy, size):
    random = np.random.default_rng(seed)
    if rule["mechanism"] == "devcg-floor":
        options = {"floor": random.choice([0, 0, -2, 3]), "fine_scale": random.choice([0, 1])}
        rule = rule | {"mechanism_options": options}
    quitting = {"allow_quit": random.random() < 0.5, "all_quit_charge": random.choice([1e-3, 1e9])}
    game = Game(
        make(random), algorithm=algorithm, rounds=rounds, strategy=strategy, stages=2, **quitting, **rule
    )
    assert_unbeaten(random_target(game, random, size, "gain" if size == 1 else "coalition"), random)


@settings(max_examples=100)
@given(
    seed=seeds,
    kind=st.sampled_from(["sellers", *MARKETS]),
    rule=st.sampled_from(
        [
            *({"mechanism": name, **EXACT} for name in ("price", "pay-as-bid", "none", "devcg-floor")),
            {"mechanism": "price", "strategy": "tv", "stages": 2, "rounds": 2, **EXACT},
            {"mechanism": "vcg", "strategy": "tisi"},
            {"mechanism": "devcg-g", "strategy": "tisi", **EXACT},
            {"mechanism": "none", "rounds": 3},
            {"mechanism": "devcg-floor", "rounds": 2, "mechanism_options": {"fine_scale": 0}},
            {"mechanism": "devcg-floor", "rounds": 20, "strategy": "tv", "stages": 2},
        ]
    ),
    size=st.sampled_from([1, 2, 2, 3]),
)
def test_no_lie_beats_a_bound_in_a_market(seed, kind, rule, size):
    random = np.random.default_rng(seed)
    game = Game(MARKETS[kind](random), allow_quit=random.random() < 0.5, **rule)
    assert_unbeaten(random_target(game, random, size, "gain" if size == 1 else "coalition"), random)


def random_cvxpy_market(random):
    """A seller with two units, one that must run, a buyer, and a spare."""
    units, must_run, bought, spare = cp.Variable(2), cp.Variable(), cp.Variable(), cp.Variable()

    def agent(goal, cost, variable, least, most):
        weight = cp.Parameter(name="weight", nonneg=True, value=random.uniform(0.5, 2))
        return cp.Problem(goal(weight * cost), [variable >= least, variable <= most])

    agents = {
        "firm": agent(cp.Minimize, cp.sum_squares(units) + units @ random.uniform(0, 9, 2), units, 0, 5),
        "must_run": agent(cp.Minimize, 9 * must_run, must_run, 1, 4),
        "buyer": agent(cp.Maximize, 20 * bought - bought**2, bought, 0, 8),
        "spare": agent(cp.Minimize, spare**2, spare, 0, 9),
    }
    balance = cp.sum(units) + must_run + spare == bought + random.uniform(0, 8)
    return cvxpy_market(agents, shared=[balance], penalty=100)


@settings(max_examples=6)
@given(
    seed=seeds, mechanism=st.sampled_from(["price", "price", "pay-as-bid", "none"]), size=st.integers(1, 3)
)
def test_no_lie_beats_a_bound_with_firms_and_buyers(seed, mechanism, size):
    random = np.random.default_rng(seed)
    game = Game(random_cvxpy_market(random), mechanism=mechanism, allow_quit=True, **EXACT)
    assert_unbeaten(random_target(game, random, size, "gain" if size == 1 else "coalition"), random)


def test_a_firm_with_several_units_keeps_the_general_bound():
    market = random_cvxpy_market(np.random.default_rng(0))
    game = Game(market, mechanism="price", **EXACT)
    payoffs = [
        play(scenario=market, mechanism=name, **EXACT).agents["firm"].payoff for name in ("vcg", "price")
    ]
    assert gain_bound(game, 0, game.draw_seeded([0]))[0] == approx(payoffs[0] - payoffs[1], abs=1e-2)


def best_markup(game, agent):
    """The gain of the best flat bid, by brute force on finer and finer grids."""
    markups, best = np.linspace(-3000, 3000, 3001), -np.inf
    for _ in range(4):
        draws = game.draw_seeded([0] * len(markups))
        reports = game.truthful_reports(draws.types, columns=1)
        reports.tilt[:, 0, 0, agent, 0] = markups
        payoffs = game.play(reports, draws, only=[agent]).payoff[:, agent]
        best, step = max(best, payoffs.max()), markups[1] - markups[0]
        markups = markups[payoffs.argmax()] + np.linspace(-step, step, 101)
    return best - game.truthful(draws.take(slice(1))).payoff[0, agent]


@settings(max_examples=40)
@given(seed=seeds, kind=st.sampled_from(["sellers", "grid"]))
def test_the_bound_at_clearing_prices_is_valid_and_tight(seed, kind):
    game = Game(MARKETS[kind](np.random.default_rng(seed)), mechanism="price", **EXACT)
    (bound,), found = gain_bound(game, 0, game.draw_seeded([0])), best_markup(game, 0)
    assert found <= bound
    if game.problem.can_idle(0):
        assert bound <= 1.01 * found + 1e-3 * game.money.stake + 0.1


@pytest.mark.parametrize(("agent", "gain"), [(4, 69_300), (2, 7_242)])
def test_a_lone_generator_on_pjm_is_bracketed(agent, gain):
    game = Game("dispatch", mechanism="price", **EXACT)
    found = best_markup(game, agent)
    assert found == approx(gain, rel=1e-3)
    assert found <= gain_bound(game, agent, game.draw_seeded([0]))[0] <= 1.001 * found


def test_a_monopolist_in_cvxpy_is_bounded_by_the_closed_form():
    """Against the price 100 - x it sells 45 for a profit of 2,025, and honestly 90 for none."""
    x = cp.Variable()
    seller = cp.Problem(
        cp.Minimize(cp.Parameter(name="cost", nonneg=True, value=10.0) * x), [x >= 0, x <= 200]
    )
    game = Game(cvxpy_market({"seller": seller}, public_cost=x**2 / 2 - 100 * x), mechanism="price", **EXACT)
    assert 2025 <= gain_bound(game, 0, game.draw_seeded([0]))[0] <= 2025 * 1.002


def test_a_free_ride_is_all_that_the_coalition_pays():
    """The two meet at 1. Agent 0 pays its rival's loss of 1/2 and so does agent 1; together they want 1."""
    agents = [{"weight": 1, "target": [0.0]}, {"weight": 1, "target": [2.0]}]
    scenario = {"problem": "rendezvous", "agents": agents, "l1": 0, "lower": [-5], "upper": [5]}
    assert bound_of([0, 1], scenario, mechanism="devcg-floor", **EXACT) == approx(1)
    assert bound_of([0, 1], scenario, mechanism="none", **EXACT) == approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("members", "scenario", "settings", "bound"),
    [
        ([0, 1], None, {"mechanism": "devcg-floor"}, 10.84303),
        ([0, 1], None, {"mechanism": "devcg-floor", "tilt_range": 1e9}, 10.84303),
        ([0, 1, 2, 3], None, {"mechanism": "devcg-floor"}, 13.10164),
        ([2, 4], "dispatch", {"mechanism": "price", **EXACT}, 583_630.1),
        ([1, 3], "dispatch", {"mechanism": "price", **EXACT}, 0),
        ([2, 4], "dispatch", {"mechanism": "vcg", "strategy": "tisi"}, 497_134.86),
        ([1, 3], "dispatch", {"mechanism": "vcg", "strategy": "tisi"}, 1_521.047),
        ([0, 1], "dispatch", {"mechanism": "vcg", "strategy": "tisi"}, 0),
    ],
)
def test_known_bounds(members, scenario, settings, bound):
    assert bound_of(members, scenario, **settings) == approx(bound, rel=1e-6, abs=1e-3 * (bound == 0))


def test_a_consistent_pairs_bound_is_the_maximum_of_its_formula():
    """One outsider at a cost of y^2 / 2 serves what the pair leaves of 100."""
    pair = [{"linear": 10, "max_mw": 30}, {"linear": 60, "max_mw": 40}]
    scenario = sellers(100, *pair, {"linear": 0, "quadratic": 0.5, "max_mw": 100})
    first, second = np.meshgrid(np.linspace(0, 30, 301), np.linspace(0, 40, 401))

    def rest(amount):
        return (100 - amount) ** 2 / 2

    most = (rest(first) + rest(second) - 2 * rest(first + second) - 10 * first - 60 * second).max()
    honest = play(scenario=scenario, mechanism="vcg").agents
    gain = most - honest["agent_0"].payoff - honest["agent_1"].payoff
    assert gain <= bound_of([0, 1], scenario, mechanism="vcg", strategy="tisi") <= gain + 2


@pytest.mark.parametrize("rule", [{"mechanism": "price", **EXACT}, {"mechanism": "vcg", "strategy": "tisi"}])
def test_a_member_that_must_run_at_a_loss_may_quit(rule):
    must_run, spare = {"linear": 50, "min_mw": 10, "max_mw": 20}, {"linear": 90, "max_mw": 10}
    scenario = sellers(60, must_run, spare, {"linear": 20, "max_mw": 100})
    assert bound_of([0, 1], scenario, **rule) == approx(10 * (50 - 20), abs=1e-2)


def test_no_bound_is_claimed_without_a_proof():
    for mechanism, scenario in itertools.product(
        ["vcg", "devcg", "devcg-g", "devcg-strict"], [None, "dispatch"]
    ):
        assert bound_of([0, 1], scenario, mechanism=mechanism) is None
    assert bound_of([0, 1], "dispatch", mechanism="price") is None
    assert bound_of([0, 1], "dispatch", mechanism="devcg", strategy="tisi") is None
    game = Game("dispatch", mechanism="vcg", strategy="tisi")
    two_faced = {"agent_4": {"sides": {"scale": 2}}}
    assert Target(game, [0, 1], "coalition", opponents=two_faced).bound(game.draw_seeded([0])) is None


@given(seed=seeds, kind=st.sampled_from(list(MARKETS)))
def test_no_slope_of_the_public_cost_leaves_the_price_range(seed, kind):
    random = np.random.default_rng(seed)
    market = Game(MARKETS[kind](random)).problem
    ends = np.minimum(market.lower, 0), np.maximum(market.upper, 0)
    before, after = np.clip(random.uniform(ends[0] - 5, ends[1] + 5, (2, 200, market.size)), *ends)
    after = np.where(random.random(after.shape) < 0.3, after, before)
    least, greatest = market.price_range()
    most_saved = np.maximum(least * (after - before), greatest * (after - before)).sum(1)
    assert (market.public_cost(before) - market.public_cost(after) <= most_saved + 1e-6).all()
