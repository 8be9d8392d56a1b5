"""No lie beats a bound at the edges of a scenario's keys: zeros, ties, and tiny and huge values."""

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from agents.target import Target
from devcg_env import InputError
from devcg_env.game import Game, play_profile
from devcg_env.problems.ev_charging.scenario import ChargingScenario
from devcg_env.problems.fleets.vehicle import Vehicle
from devcg_env.problems.markets.charging_site.scenario import SiteScenario, SiteVehicle
from devcg_env.problems.markets.dispatch.grid import Bus, DCLine, Generator, Line
from devcg_env.problems.markets.dispatch.scenario import DispatchScenario
from devcg_env.problems.rendezvous.scenario import RendezvousScenario, Traveller

pytestmark = pytest.mark.filterwarnings(
    "error:A solver's least cost",
    "ignore:(?!A solver's least cost):devcg_env.ConvergenceWarning",
    "ignore::devcg_env.InputWarning",
)


class Edges:
    """Draws from few values, so that ties are common."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def positive(self, usual):
        return usual * self.of(1, 1, 1, 1, 2, 2, 0.3, 0.3, 1e-9, 1e-4, 1e4, 1e7)

    def or_zero(self, usual):
        return self.positive(usual) * self.of(0, 1, 1)

    def signed(self, usual):
        return self.or_zero(usual) * self.of(1, 1, 1, -1)


def rendezvous(edge):
    agents = [{"weight": edge.positive(1), "target": [edge.signed(2), edge.signed(2)]} for _ in range(3)]
    lower = -edge.or_zero(5)
    box = {"lower": lower, "upper": edge.of(lower, edge.or_zero(5), 5)}
    return {"problem": "rendezvous", "agents": agents, "l1": edge.or_zero(0.5), **box}


def car(edge, alpha):
    charge = {
        "capacity_kwh": edge.positive(30),
        "initial_soc": edge.of(0, 0.5),
        "target_soc": edge.of(0.5, 1),
    }
    need = edge.of(charge, *[{"energy_kwh": edge.or_zero(10)}] * 3)
    return {"alpha": edge.positive(alpha), "max_kw": edge.of(None, 7, edge.or_zero(7)), **need}


def window(edge):
    return {"arrival": edge.of(0, 0, 1, 23), "departure": edge.of(1, 2, 24)}


def fleet(edge):
    demand = [edge.signed(15)] * 12 + [edge.signed(15)] * 12
    return {
        "beta": edge.or_zero(0.005),
        "demand": demand,
        "fleet": [car(edge, 7) | window(edge) for _ in "abc"],
    }


def site(edge):
    minutes, stays = edge.of(60, 30), [{"stay": [0, 2]}, {"stay": [1, 1]}, {"stay": [0.5, 2]}]
    steps = range(120 // minutes)
    return {
        "problem": "charging-site",
        "step_minutes": minutes,
        "hours": 2,
        "start": edge.of(0, 23),
        "wear": edge.of(0, edge.positive(0.002)),
        "beta": edge.of(0, edge.positive(0.002)),
        "limit_kw": edge.of(None, 10, edge.or_zero(10)),
        "penalty": edge.of(None, edge.or_zero(5)),
        "demand": [edge.signed(2) for _ in steps],
        "tariff": [edge.signed(0.2) for _ in steps],
        "fleet": [car(edge, 0.05) | edge.of(window(edge), *stays) for _ in "abc"],
    }


def generator(edge):
    size, price = edge.positive(50), edge.signed(20)
    blocks = [[size / 2, price], [size / 2, price + edge.or_zero(10)]]
    cost = edge.of({"blocks": blocks}, *[{"linear": price, "quadratic": edge.or_zero(0.1)}] * 2)
    least = 0 if "blocks" in cost else edge.of(0, 0, size / 2, size, -size)
    firm = edge.of(None, None, None, "firm")
    return {"bus": edge.of(1, 2), "firm": firm, "min_mw": least, "max_mw": size, **cost}


def grid(edge):
    angle = edge.of(None, None, edge.positive(1e-6), 10)
    line = {
        "reactance": edge.positive(0.1),
        "limit_mw": edge.of(None, edge.positive(20)),
        "shift": edge.of(0, 5),
    }
    link = {"buses": [1, 2], "min_mw": -edge.or_zero(5), "max_mw": edge.or_zero(5)}
    return {
        "problem": "dispatch",
        "penalty": edge.of(None, edge.positive(1000)),
        "base_mva": edge.positive(100),
        "load_profile": edge.of(None, None, [edge.or_zero(1), 1]),
        "buses": [{"bus": bus, "demand": edge.signed(40), "shunt_mw": edge.of(None, 0, 1)} for bus in (1, 2)],
        "lines": [{"buses": [1, 2], "min_angle": angle and -angle, "max_angle": angle, **line}],
        "dc_lines": edge.of([], [], [link]),
        "generators": [generator(edge) for _ in "abcd"],
    }


def one_bus(edge):
    units = [generator(edge) | {"bus": None} for _ in "abcd"]
    return {"problem": "dispatch", "demand": edge.signed(60), "generators": units}


def keys_in(value):
    if isinstance(value, dict):
        return {*value, *keys_in(list(value.values()))}
    return {key for item in value for key in keys_in(item)} if isinstance(value, list) else set()


@pytest.mark.parametrize(
    ("makers", "models"),
    [
        ([rendezvous], [RendezvousScenario, Traveller]),
        ([fleet], [ChargingScenario, Vehicle]),
        ([site], [SiteScenario, SiteVehicle]),
        ([grid, one_bus], [DispatchScenario, Bus, Generator, Line, DCLine]),
    ],
)
def test_every_key_that_holds_a_number_is_drawn(makers, models):
    drawn = keys_in([make(Edges(seed)) for make in makers for seed in range(30)])
    names_and_files = {"name", "case", "firms", "day", "timezone"}
    assert {key for model in models for key in model.model_fields} - drawn <= names_and_files


def best_lie(target, random, games=48):
    draws = target.game.draw_seeded([0] * games)
    lies = random.uniform(-1, 1, (games, target.size)) * random.choice([0.1, 0.3, 1.0], (games, 1))
    lies *= random.random(lies.shape) < random.choice([0.2, 0.5, 1.0], (games, 1))
    for step in (0.1, 0.01):
        best = lies[np.nanargmax(target.evaluate(lies, draws).gain)]
        lies = best + step * random.normal(size=lies.shape) * (random.random(lies.shape) < 0.4)
        lies[0] = best
    return target.profile(lies[np.nanargmax(target.evaluate(lies, draws).gain)], draws)


def assert_unbeaten(make, seed, rule, size):
    edge = Edges(seed)
    try:
        game = Game(make(edge), **rule)
        members = edge.random.permutation(game.problem.agents)[:size].tolist()
        target, draw = (
            Target(game, members, "gain" if len(members) == 1 else "coalition"),
            game.draw_seeded([0]),
        )
        if (bound := target.bound(draw)) is None:
            return
        played = play_profile(game, best_lie(target, edge.random), draw)
    except InputError:
        reject()  # A refusal is no false verdict.
    gain = sum(played.agents[game.problem.names[member]].gain for member in members)
    assert gain <= bound[0] + game.money.certified_below / 100


EXACT = {"algorithm": "exact"}
SHARED_RULES = [
    {"mechanism": "none", **EXACT},
    {"mechanism": "vcg"},
    {"mechanism": "devcg", "rounds": 5},
    {"mechanism": "devcg-floor", "rounds": 5},
]
MARKET_RULES = [
    *SHARED_RULES,
    {"mechanism": "vcg", "strategy": "tisi"},
    *({"mechanism": name, **EXACT} for name in ("price", "pay-as-bid", "devcg-floor")),
]
seeds, sizes = st.integers(0, 1_000_000), st.integers(1, 2)


@settings(max_examples=60)
@given(st.sampled_from([rendezvous, fleet]), seeds, st.sampled_from(SHARED_RULES), sizes)
def test_no_lie_beats_a_bound_at_the_edges_of_a_shared_decision(make, seed, rule, size):
    assert_unbeaten(make, seed, rule, size)


@settings(max_examples=120)
@given(st.sampled_from([site, grid, one_bus]), seeds, st.sampled_from(MARKET_RULES), sizes)
def test_no_lie_beats_a_bound_at_the_edges_of_a_market(make, seed, rule, size):
    assert_unbeaten(make, seed, rule, size)
