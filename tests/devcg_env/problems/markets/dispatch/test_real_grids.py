"""Block offers, buyers, DC lines, firms and load profiles, against hand calculations and CVXPY."""

import pickle
import re

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import devcg_env
from benchmarks.market_models import dispatch_model, invented_grid, with_blocks
from devcg_env import ConvergenceWarning, InputError, InputWarning, play
from devcg_env.envs import ActionCodec
from devcg_env.game import MECHANISMS, Game, coalition_bound, gain_bound
from devcg_env.problems.markets.dispatch.piecewise import blocks_from_points

pytestmark = [
    pytest.mark.filterwarnings("error::devcg_env.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore:.* is infeasible"),
]

EXACT = {"mechanism": "price", "algorithm": "exact"}
NORTH = {"problem": "dispatch", "firms": {"North": ["agent_0", "agent_1"]}}
DAY = {"problem": "dispatch", "load_profile": [0.5, 0.8, 1.1]}
CASE = """function mpc = two_buses
mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0; 2 1 120 0 5];
mpc.gen = [
 1 0 0 0 0 1 100 1 150 0;
 2 0 0 0 0 1 100 1 80 0;
 2 0 0 0 0 1 100 1 0 -20;
];
mpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1];
mpc.gencost = [
 1 0 0 3 10 300 50 700 150 2700;
 2 0 0 2 40 0;
 2 0 0 2 55 0;
];
mpc.dcline = [1 2 1 0 0 0 0 1 1 -15 15 0 0 0 0 0 0];
"""


def test_a_case_with_blocks_a_buyer_and_a_dc_line(write):
    # 75 MW reach bus 2: 50 at a price of 10, and 25 at 20. The buyer is worth more than the unit there costs.
    result = play(scenario=write(CASE, "case.m"), **EXACT)
    assert result.outcome == approx([75, 70, -20])
    assert result.price == approx([20, 40, 40])
    assert result.social_cost == approx(50 * 10 + 25 * 20 + 70 * 40 - 20 * 55)


def test_a_load_profile_scales_the_demand_and_not_the_shunts(write):
    scenario = {"problem": "dispatch", "case": write(CASE, "case.m"), "load_profile": [1, 0.5]}
    assert play(scenario=scenario, period=1, **EXACT).outcome.sum() == approx(60 + 5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("150 2700", "150 900", "line 11: this cost is not convex: at 50 MW its slope falls from 10 to 2"),
        ("2 40 0", "3 -1 40 0", "line 12: this cost is not convex"),
        ("50 700", "10 700", "line 11: .*rising order"),
        ("1 0 0 3 10", "1 0 0 4 10", "line 11: .*as many points"),
        ("1 0 0 3 10", "3 0 0 3 10", "line 11: the cost model"),
        ("15 0 0 0 0 0 0]", "15 0 0 0 0 0 0.01]", "line 15: a DC line with losses"),
        ("-15 15", "NaN 15", "line 15: min_mw"),
        ("[1 2 1 0", "[1 9 1 0", "bus 9"),
        ("1 0 -20", "1 -30 -20", "line 7: min_mw lies above max_mw"),
    ],
)
def test_a_fault_in_a_case_is_named_with_its_line(write, old, new, message):
    with pytest.raises(InputError, match=message):
        Game(write(CASE.replace(old, new), "case.m"))


@given(st.integers(0, 10**6))
def test_blocks_are_the_greatest_of_the_segments_lines(seed):
    random = np.random.default_rng(seed)
    mw = np.cumsum(random.uniform(1, 30, 6)) - random.uniform(0, 80)
    slopes = np.sort(random.choice([10.0, 20, 35], 5)) + random.uniform(-4e-4, 4e-4, 5)
    costs = np.concatenate([[0], np.cumsum(slopes * np.diff(mw))]) + 300
    least, most = np.sort(random.uniform(-100, 200, 2))
    unit = {"min_mw": least, "max_mw": most, "blocks": blocks_from_points(mw, costs, least, most)}
    problem = Game({"problem": "dispatch", "demand": least, "generators": [unit]}).problem
    x = np.array([0, *np.linspace(least, most, 30)])[:, None]
    greatest = (costs[:-1] + slopes * (x - mw[:-1])).max(1)
    assert problem.costs(problem.types[None], x)[:, 0] == approx(greatest - greatest[0], abs=1e-7)


def test_a_reported_offer_stays_convex():
    units = [{"blocks": [[40, 15], [60, 35]]}, {"linear": 45, "max_mw": 200}]
    market = {"problem": "dispatch", "demand": 90, "generators": units}

    def output(**prices):
        return play({"agent_0": {"social": prices}}, scenario=market, **EXACT).outcome[0]

    assert [output(), output(block_2=50), output(block_1=50), output(block_1=50, block_2=1)] == approx(
        [90, 40, 0, 0]
    )


def test_capacity_shrinks_both_limits_of_a_store():
    for price, expected in [(10, -10), (50, 20)]:
        units = [{"linear": 30, "min_mw": -40, "max_mw": 80}, {"linear": price, "max_mw": 500}]
        market = {"problem": "dispatch", "demand": 100, "generators": units}
        assert play({0: {"social": {"capacity": 0.25}}}, scenario=market, **EXACT).outcome[0] == approx(
            expected
        )


def test_capacity_never_frees_a_unit_that_must_run_or_must_buy():
    units = [{"linear": 90, "min_mw": 20, "max_mw": 80}, {"linear": 1, "min_mw": -50, "max_mw": -10}]
    market = {"problem": "dispatch", "demand": 100, "generators": [*units, {"linear": 30, "max_mw": 500}]}
    profile = {agent: {"social": {"capacity": 0.1}} for agent in (0, 1)}
    assert play(profile, scenario=market, **EXACT).outcome == approx([20, -10, 90])


def test_buyers_can_be_a_grids_only_demand():
    market = {
        "problem": "dispatch",
        "buses": [{"bus": 1}, {"bus": 2}],
        "lines": [{"buses": [1, 2], "reactance": 0.1, "limit_mw": 30}],
        "generators": [
            {"bus": 1, "linear": 10, "max_mw": 99},
            {"bus": 2, "linear": 50, "min_mw": -70, "max_mw": 0},
        ],
    }
    result = play(scenario=market, **EXACT)
    assert (result.outcome, result.price) == (approx([30, -30]), approx([10, 50]))


def test_a_firm_is_one_agent_that_leaves_with_all_its_units():
    result = play(scenario=NORTH, mechanism="vcg")
    assert list(result.agents) == ["North", "agent_2", "agent_3", "agent_4"]
    assert (result.social_cost, result.agents["North"].payoff) == approx((17_479.90, 520.10), abs=0.01)
    assert not play({"North": "quit"}, scenario=NORTH, mechanism="vcg").outcome[0].any()
    with pytest.raises(InputError, match="Unknown agent 'agent_1'"):
        play({"agent_1": "quit"}, scenario=NORTH)


def test_a_firms_actions_are_named_by_unit_and_play_its_profiles():
    env = devcg_env.parallel_env(NORTH, **EXACT)
    names = env.action_names("North")
    assert {"social.agent_1.capacity", "social.agent_0.linear", "sides.agent_1.tilt", "social.scale"} < set(
        names
    )
    assert [
        name for name in env.action_names("agent_4") if name.startswith("social.") and "unused" not in name
    ] == [f"social.{lie}" for lie in ("linear", "quadratic", "scale", "tilt", "capacity", "offset")]
    profile = {
        "North": {"social": {"agent_1.capacity": 0.5, "agent_0.linear": 7.0}},
        "agent_4": {"social": {"tilt": 3.0}},
    }
    env.reset(seed=0)
    actions = env.to_actions(profile)
    assert [names[k] for k in np.flatnonzero(actions["North"])] == [
        "social.agent_0.linear",
        "social.agent_1.capacity",
    ]
    assert env.to_profile(actions)["North"]["social"] == approx(profile["North"]["social"])
    result = play(profile, scenario=NORTH, **EXACT)
    assert result.outcome[0] == approx([40, 85])
    assert env.step(actions)[1] == approx({name: agent.payoff for name, agent in result.agents.items()})
    nested = {"North": {"social": {"agent_0": {"capacity": 1}, "capacity": 0.5}}}
    assert play(nested, scenario=NORTH, **EXACT).outcome[0] == approx([40, 85])
    only = devcg_env.parallel_env(NORTH, parameters=["capacity"], strategy="tisi").action_names("North")
    assert only == ["social.agent_0.capacity", "social.agent_1.capacity"]


@pytest.mark.parametrize("rule", ["devcg-g", "devcg-strict"])
def test_the_checks_see_one_units_capacity_change_between_sequences(rule):
    gift = {"North": {"without": {"agent_4": {"agent_1.capacity": 0.1}}}}
    assert play(gift, scenario=NORTH, mechanism=rule).agents["North"].penalty > 1e5
    steady = {"North": {"social": {"agent_1.capacity": 0.1}}}
    assert play(steady, scenario=NORTH, mechanism=rule).agents["North"].penalty == 0


UNITS = [{"name": "Coal", "max_mw": 9}, {"name": "Gas", "max_mw": 9, "firm": "South"}]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"firms": {"A": ["agent_0"], "B": ["agent_0"]}}, "firms.B: the unit agent_0 is in the firm A too"),
        ({"firms": {"A": ["agent_9"]}}, "firms.A: Unknown unit 'agent_9'"),
        ({"firms": {"A": []}}, "firms.A: .*at least one unit"),
        ({"firms": {"agent_7": ["agent_0"]}}, "reserved"),
        ({"demand": 1, "generators": UNITS, "firms": {"North": ["Gas"]}}, "Gas is in the firm South too"),
        ({"demand": 1, "generators": UNITS, "firms": {"Gas": ["Coal"]}}, "has the name of a unit"),
        (
            {"demand": 1, "generators": [{"blocks": [[5, 9], [5, 8]]}]},
            r"generators\[0\]: blocks are not convex",
        ),
        ({"demand": 1, "generators": [{"blocks": [[5, 9]], "max_mw": 6}]}, "blocks end at 5 MW"),
        ({"demand": 1, "generators": [{"blocks": [[5, 9]], "linear": 6}]}, "not both"),
        ({"demand": 1, "generators": [{"blocks": [5, 9]}]}, r"blocks\[0\]"),
        ({"demand": 1, "generators": [{"max_mw": 0}]}, "max_mw must be above 0"),
        ({"load_profile": []}, "list of 1 to"),
        ({"load_profile": [1, 900]}, r"load_profile\[1\] = 900.*Divide"),
        ({"load_profile": [1, "a"]}, "load_profile must hold real numbers"),
        ({"load_profile": [1, 1], "period": 2}, "its periods are 0 to 1"),
        ({"period": 0}, "no load_profile"),
    ],
)
def test_a_fault_in_a_scenario_is_named_with_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        Game({"problem": "dispatch", **keys})


def test_each_period_has_its_published_cost():
    costs = [play(scenario=DAY, period=period, **EXACT).social_cost for period in range(3)]
    assert costs == approx([5_000, 10_901.41, 20_769.14], abs=0.01)


@pytest.mark.parametrize("menu", [None, [{}, {"social": {"scale": 2}}]])
@pytest.mark.parametrize("settings", [EXACT, {"mechanism": "devcg", "strategy": "tv", "stages": 1}])
def test_an_episode_runs_through_the_loads_which_agents_see_before_they_bid(menu, settings):
    env = devcg_env.parallel_env(DAY, reward="gain", menu=menu, endless=False, **settings)
    profile = {"agent_4": {"social": {"scale": 2}}}
    seen, load = env.reset(seed=0)[0], env._episodes.layout["load"]
    for period, factor in enumerate(DAY["load_profile"]):
        assert seen["agent_4"][load] == approx([factor])
        seen, rewards, terminated, *_ = env.step(env.to_actions(profile))
        alone = play(profile, scenario=DAY, period=period, **settings)
        assert rewards == approx({name: agent.gain for name, agent in alone.agents.items()}, abs=1e-6)
        assert terminated["agent_4"] == (period == 2)
        env = pickle.loads(pickle.dumps(env))


def test_a_load_file_is_divided_by_its_peak(write):
    loads = [700 + 20 * min(hour, 24 - hour) for hour in range(24)]
    path = write(["time,load MW", *(f"2026-03-02 {hour:02}:00,{mw}" for hour, mw in enumerate(loads))])
    problem = Game({"problem": "dispatch", "load_profile": str(path)}).problem
    assert problem.to_scenario()["load_profile"] == approx(np.divide(loads, 940))
    with pytest.raises(InputError, match="Unknown load_profile key 'peak_kw'"):
        Game({"problem": "dispatch", "load_profile": {"file": str(path), "peak_kw": 3}})


def test_the_penalty_suits_every_period_and_a_breach_names_its_own():
    units = [{"linear": 10, "max_mw": 100}, {"linear": 5_000, "max_mw": 100}]
    market = {"problem": "dispatch", "demand": 100, "generators": units, "load_profile": [0.5, 1.5]}
    assert Game(market).problem.to_scenario()["penalty"] == 10_000
    with pytest.warns(InputWarning, match="sheds 50 MW of load in period 1"):
        Game(market | {"penalty": 1_000})


def mixed_grid(seed):
    """Nine buses with every feature. The firm owns units 1, 3 and 4."""
    random = np.random.default_rng(seed)
    grid = invented_grid(random, 9, 12, 6)
    units = grid["generators"]
    units[3] |= {"min_mw": -30.0}
    units.append(
        {"bus": 2, "linear": random.uniform(20, 90), "quadratic": 0.1, "min_mw": -40.0, "max_mw": -5.0}
    )
    grid["buses"][1]["shunt_mw"] = 4.0
    grid = with_blocks(random, grid, 0.6)
    grid["dc_lines"].append({"buses": [0, 8], "min_mw": 2.0, "max_mw": 25.0})
    grid |= {
        "firms": {"Firm": ["agent_1", "agent_3", "agent_4"]},
        "load_profile": [1.0, random.uniform(0.4, 1.1)],
    }
    return Game(grid).problem.to_scenario(), random


@pytest.mark.parametrize("seed", range(12))
def test_random_grids_with_every_feature_match_cvxpy(seed):
    scenario, random = mixed_grid(seed)
    scale, lie, by_unit = random.uniform(0.5, 2), {}, [{} for _ in scenario["generators"]]
    for unit in (1, 3, 4):
        by_unit[unit] = {"capacity": random.uniform(0.2, 1), "tilt": random.normal(0, 9)}
        lie |= {f"agent_{unit}.{key}": value for key, value in by_unit[unit].items()}
        by_unit[unit]["scale"] = scale
        if "blocks" in scenario["generators"][unit]:
            by_unit[unit]["prices"] = random.uniform(5, 70, 3).tolist()
            lie |= {f"agent_{unit}.block_{k}": price for k, price in enumerate(by_unit[unit]["prices"], 1)}
    profile = {"Firm": {"social": {"scale": scale, **lie}}}

    def least_cost(reports):
        return dispatch_model(scenario, reports, period=1).problem.solve(solver="CLARABEL")

    without_firm = [None if unit in (1, 3, 4) else {} for unit in range(7)]
    for settings in ({"mechanism": "vcg"}, {"mechanism": "devcg-strict", "rounds": 600}):
        truthful = play(scenario=scenario, period=1, **settings)
        assert truthful.social_cost == approx(least_cost(None), abs=0.005)
        assert truthful.agents["Firm"].payoff == approx(least_cost(without_firm) - least_cost(None), abs=0.01)
        lying = play(profile, scenario=scenario, period=1, **settings)
        expected = least_cost([None, *by_unit[1:]]) - least_cost(by_unit)
        assert lying.agents["agent_0"].payoff == approx(expected, abs=0.01)
        assert not any(agent.penalty for agent in lying.agents.values())


@pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
@pytest.mark.parametrize("algorithm", ["exact", "exchange"])
@pytest.mark.parametrize("rule", MECHANISMS)
def test_no_lie_beats_a_bound_on_random_grids(rule, algorithm):
    bounded = 0
    for seed in range(3):
        scenario, random = mixed_grid(seed)
        strategy = "tisi" if seed else "tisd"
        game = Game(
            scenario, mechanism=rule, algorithm=algorithm, strategy=strategy, rounds=[40, 300][seed % 2]
        )
        codec, draws = ActionCodec(game), game.draw(random, 120)
        truthful = game.truthful(draws.take(slice(1))).payoff[0]
        for seats in ([0], [1], [4], [0, 1], [2, 4]):
            first = draws.take(slice(1))
            bound = (
                gain_bound(game, seats[0], first) if len(seats) == 1 else coalition_bound(game, seats, first)
            )
            if bound is not None:
                actions = np.zeros((120, game.problem.agents, codec.size))
                shape = actions[:, seats].shape
                actions[:, seats] = random.uniform(-1, 1, shape) * (random.random(shape) < 0.3)
                payoffs = game.play(codec.decode(actions, draws.types), draws, seats).payoff
                assert (payoffs - truthful)[:, seats].sum(1).max() <= bound[0] + 1e-6
                bounded += 1
    assert (bounded > 0) == (algorithm == "exact" or rule not in ("price", "pay-as-bid"))


def test_the_papers_admm_runs_on_firms_and_dc_lines(write):
    scenario = {"problem": "dispatch", "case": write(CASE, "case.m"), "firms": {"A": ["agent_0", "agent_2"]}}
    negotiated = play(scenario=scenario, mechanism="devcg", algorithm="admm", rounds=1500)
    assert negotiated.agents["A"].payoff == approx(
        play(scenario=scenario, mechanism="vcg").agents["A"].payoff, abs=0.1
    )


@pytest.mark.filterwarnings("ignore:The old environment creation API:DeprecationWarning")
def test_the_envs_pass_their_checkers_on_a_grid_with_every_feature():
    from pettingzoo.test import parallel_api_test  # It warns as it is imported.

    scenario, _ = mixed_grid(0)
    parallel_api_test(devcg_env.parallel_env(scenario, history=1, feedback="bids", **EXACT), 5)
    env = gymnasium.make(
        "devcg_env:DeVCG-Attacker-v1", scenario=scenario, agent="Firm", render_mode="rgb_array"
    )
    check_env(env.unwrapped)
    assert Game(scenario).problem.to_scenario() == scenario


@pytest.mark.parametrize("seed", range(3))
def test_exchange_converges_at_its_defaults_on_a_large_congested_grid(seed):
    scenario = invented_grid(np.random.default_rng(seed), 100, 160, 25)
    negotiated, exact = (play(scenario=scenario, mechanism=rule).agents for rule in ("devcg", "vcg"))
    assert [each.payoff for each in negotiated.values()] == approx(
        [each.payoff for each in exact.values()], abs=0.1
    )


def test_the_warning_names_rounds_that_suffice():
    slow = {"scenario": "dispatch", "mechanism": "devcg", "algorithm": "admm"}
    with pytest.warns(ConvergenceWarning, match=r"converges with rounds = \d+") as caught:
        play(**slow)
    rounds = int(re.search(r"rounds = (\d+)", str(caught[0].message))[1])
    assert play(**slow, rounds=rounds).optimality_gap < 0.1


def test_an_exact_solve_survives_many_more_overloaded_lines_than_marginal_units():
    for seed in range(4):
        grid = invented_grid(np.random.default_rng(seed), 60, 90, 30)
        grid["lines"] = [line | {"limit_mw": line["limit_mw"] / 4} for line in grid["lines"]] * 3
        grid["generators"] = [unit | {"quadratic": 0} for unit in grid["generators"]]
        scenario = Game(grid | {"penalty": 1e4}).problem.to_scenario()
        least = dispatch_model(scenario).problem.solve(solver="CLARABEL")
        assert play(scenario=scenario, mechanism="vcg").social_cost == approx(least, rel=1e-6)
