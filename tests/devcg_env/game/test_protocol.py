"""Forged reports and cut links: what they do to a game, and to its bounds."""

import cvxpy as cp
import numpy as np
import pytest
from pytest import approx

from devcg_env import ConvergenceWarning, InputError, play
from devcg_env.game import Game, coalition_bound, gain_bound, to_profile, to_reports

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")

OTHER_CARS = ("agent_1", "agent_2", "agent_3")
FIRMS = {
    "problem": "dispatch",
    "demand": 80,
    "generators": [
        {"name": "Base", "firm": "North", "linear": 10, "quadratic": 0.1, "max_mw": 50},
        {"name": "Peak", "firm": "North", "linear": 38, "max_mw": 40},
        {"name": "Oil", "linear": 30, "quadratic": 0.1, "max_mw": 500},
    ],
}


def meeting(targets, weights=None, **more):
    agents = zip(targets, weights or [1] * len(targets), strict=True)
    listed = [{"target": np.atleast_1d(target).tolist(), "weight": weight} for target, weight in agents]
    return {"problem": "rendezvous", "agents": listed, **more}


def harm(result, liar="agent_0"):
    return -sum(own.gain for name, own in result.agents.items() if name != liar)


@pytest.mark.parametrize("rule", ["devcg", "devcg-g", "devcg-strict"])
def test_a_forgery_moves_each_payment_by_its_closed_form_and_is_not_fined(rule):
    targets, scale, tilt = np.array([1.0, -3.0, 2.0, 6.0]), 3.0, -7.0
    lie = {"agent_0": {"social": {"offset": 5}, "tells": {"scale": scale, "tilt": tilt}}}
    result = play(lie, scenario=meeting(targets), mechanism=rule)
    assert result.outcome == approx([targets.mean()])
    assert (result.agents["agent_0"].gain, result.agents["agent_0"].penalty) == (approx(0, abs=1e-9), 0)

    def added(x):
        return (scale - 1) * (x - targets[0]) ** 2 / 2 + tilt * x

    for other in (1, 2, 3):
        rise = added(targets.mean()) - added(np.delete(targets, other).mean())
        assert result.agents[f"agent_{other}"].gain == approx(-rise)


def test_on_the_papers_example_the_harm_is_the_tilt_times_what_the_other_cars_charge():
    game = Game()
    problem = game.problem

    def charged(members):
        x = cp.Variable(problem.shape, nonneg=True)
        short, load = problem.need - cp.sum(x, 1), problem.demand + cp.sum(x, 0)
        own = [0.002 * cp.sum_squares(x[k]) + problem.types[k, 0] * short[k] ** 2 for k in members]
        cost = sum(own) + len(members) * problem.congestion * cp.sum_squares(load)
        cp.Problem(cp.Minimize(cost), [short >= 0]).solve(cp.CLARABEL)
        return x.value[1:].sum()

    expected = sum(charged(range(4)) - charged({0, 1, 2, 3} - {other}) for other in (1, 2, 3))
    result = play({"agent_0": {"tells": {"tilt": dict.fromkeys(OTHER_CARS, 1000)}}})
    assert harm(result) == approx(1000 * expected, rel=1e-5)
    assert (result.agents["agent_0"].gain, result.agents["agent_0"].penalty) == (0, 0)


def test_a_forged_bid_is_paid_as_bid():
    result = play({"agent_4": {"tells": {"tilt": 2}}}, scenario="dispatch", mechanism="pay-as-bid")
    assert result.agents["agent_4"].gain == approx(2 * result.outcome[4])
    assert result.outcome[4] > 100


def test_a_selfish_forger_can_shrink_the_fine_that_it_would_pay_if_honest():
    honest = play(rounds=20).agents["agent_0"]
    forger = play({"agent_0": {"tells": {"scale": 0.01}}}, rounds=20).agents["agent_0"]
    assert forger.gain == approx(0.99 * (honest.penalty - 1))
    assert forger.gain > 100


def test_under_the_cutting_plane_only_budgets_are_forged_and_that_is_fined():
    settings = {"scenario": meeting([1, -3, 2, 6]), "algorithm": "cutting-plane", "rounds": 60, "trace": True}
    honest, forged = play(**settings), play({"agent_0": {"tells": {"tilt": 50}}}, **settings)
    assert np.array_equal(forged.trace.gradients, honest.trace.gradients)
    assert forged.agents["agent_0"].budget_error > 10
    assert forged.agents["agent_0"].filter_error == 0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [({"mechanism": "vcg"}, "the mechanism vcg"), ({"algorithm": "exact"}, "algorithm exact")],
)
def test_an_exact_solve_refuses_forging_by_name(settings, cause):
    with pytest.raises(InputError, match=f"`tells` needs a negotiation.*{cause}"):
        play({"agent_0": {"tells": {"scale": 2}}}, **settings)
    with pytest.raises(InputError, match=f"allow_forgery needs a negotiation.*{cause}"):
        Game(allow_forgery=True, **settings)


@pytest.mark.filterwarnings("error::devcg_env.ConvergenceWarning")
def test_a_forgery_is_not_taken_for_a_stalled_negotiation_but_a_cut_is():
    play({"agent_0": {"tells": {"tilt": 1000}}}, scenario="rendezvous")
    with pytest.warns(ConvergenceWarning, match="in the sequence without agent_0"):
        play({"agent_0": {"relays": False}}, scenario="rendezvous", network="star")


@pytest.mark.parametrize("algorithm", ["admm", "gradient-tracking", "cutting-plane", "subgradient"])
def test_the_leaves_of_a_cut_star_each_go_their_own_way(algorithm):
    leaves = np.array([-3.0, 1.0, 8.0])
    settings = {"scenario": meeting([0, *leaves]), "network": "star", "algorithm": algorithm}
    result = play({"agent_0": {"relays": False}}, mechanism="devcg", **settings)
    # Their median takes the place of their mean. The subgradient method is still on its way.
    assert result.agents["agent_0"].gain == approx(3 / 2 * (1.0 - leaves.mean()) ** 2, abs=0.02)
    assert harm(result) == 0


def test_a_quitters_neighbours_stay_joined_beside_a_cut():
    game = Game(meeting([0, 1, 2, 3, 4]), network="line")
    members, cuts = np.array([[1, 0, 1, 0, 1]], bool), np.array([[0, 0, 0, 1, 0]], bool)
    assert np.argwhere(np.triu(game.network.after_cuts(members, cuts)[0])).tolist() == [[0, 2]]
    assert game.network.is_cut_by(1, np.ones(5, bool))
    assert not game.network.is_cut_by(1, np.array([0, 1, 1, 1, 1], bool))


def test_exchange_has_no_links_to_cut():
    result = play({"agent_2": {"relays": False}}, scenario="dispatch", network="star")
    assert [own.gain for own in result.agents.values()] == [0] * 5


@pytest.mark.parametrize(
    ("network", "agent", "gain"), [("star", 0, 8887.88), ("line", 1, 5756.68), ("line", 0, 0), ("ring", 0, 0)]
)
def test_with_allow_cut_the_bound_is_what_cutting_gains(network, agent, gain):
    game = Game(network=network, allow_cut=True)
    draws = game.draw_seeded([0])
    played = play({agent: {"relays": False}}, network=network).agents[f"agent_{agent}"].gain
    assert played == approx(gain, abs=0.01)
    assert played <= gain_bound(game, agent, draws)[0] < gain + 0.01
    assert gain_bound(game.replace(allow_cut=False), agent, draws)[0] < 0.01


def random_entry(random, width):
    """Any mix of lying, forging and cutting, with zeros and huge values."""

    def function():
        size = random.choice([0, 0.1, 3, 1e4])
        return {
            "scale": float(random.choice([1, 0.01, 2, 1e3])),
            "tilt": (size * random.normal(size=width)).tolist(),
        }

    parts = {part: function() for part in ("social", "sides", "tells") if random.random() < 0.5}
    return parts | {"relays": bool(random.random() < 0.5)}


@pytest.mark.parametrize("seed", range(40))
def test_no_forgery_or_cut_beats_a_bound_even_against_opponents_who_do_both(seed):
    random = np.random.default_rng(seed)
    agents, rule = (
        int(random.integers(2, 6)),
        ["devcg", "devcg-g", "devcg-strict", "devcg-floor", "none"][seed % 5],
    )
    targets = random.integers(-3, 4, (agents, 2)) * random.choice([0, 1, 1, 3])  # Some tie.
    game = Game(
        meeting(targets, random.choice([1, 1, 0.01, 50], agents).tolist(), l1=float(random.choice([0, 1]))),
        mechanism=rule,
        mechanism_options={"verify": True} if seed % 2 and "-" in rule else {},
        algorithm=str(random.choice(["admm", "admm", "gradient-tracking", "subgradient"])),
        network=str(random.choice(["line", "star", "ring"])),
        rounds=int(random.choice([2, 15, 60])),
        allow_cut=True,
    )
    draws, problem = game.draw_seeded([0]), game.problem
    opponents = {agents - 1: random_entry(random, 2)} if agents > 2 and seed % 3 else {}
    others = to_reports(problem, opponents, draws.types)
    baseline = game.play(others, draws).payoff[0]
    # To take on the others' forgeries as its own lie is how an agent gains by them.
    told = opponents.get(agents - 1, {}).get("tells", {})
    tries = [
        {"relays": False},
        {"social": {"tilt": told.get("tilt", 0)}},
        *(random_entry(random, 2) for _ in range(4)),
    ]
    for members in ([0], [1], [0, 1]):
        if len(members) == 1:
            bound = gain_bound(game, members[0], draws, others)
        elif (bound := coalition_bound(game, members, draws, others)) is None:
            continue
        for entry in tries:
            reports = to_reports(problem, opponents | dict.fromkeys(members, entry), draws.types)
            gains = game.play(reports, draws, members).payoff[0] - baseline
            assert gains[members].sum() <= bound[0]


def test_an_opponents_forgery_makes_lying_pay_and_the_bound_says_how_much():
    game, forger = Game(meeting([1, -3, 2, 6])), {"agent_3": {"tells": {"tilt": 8}}}
    draws = game.draw_seeded([0])
    bound = gain_bound(game, 0, draws, to_reports(game.problem, forger, draws.types))[0]
    reply = play(forger | {"agent_0": {"social": {"tilt": 8}}}, baseline=forger, scenario=game.problem)
    assert reply.agents["agent_0"].gain == approx(8**2 / (2 * 4))
    assert bound == approx(8**2 / (2 * 4))


@pytest.mark.parametrize(
    ("scenario", "profile"),
    [
        (None, {"agent_0": {"tells": {"scale": 2.0, "tilt": {"agent_2": -1.0}}, "relays": False}}),
        (None, {"agent_1": {"relays": False}, "agent_2": "quit"}),
        ("rendezvous", {"agent_1": {"stages": [{"tells": {"scale": 3.0}}, {}], "relays": False}}),
        (FIRMS, {"North": {"social": {"scale": 2.0}, "tells": {"Peak.tilt": 4.0}}}),
    ],
)
def test_profiles_come_back_as_they_were_written(scenario, profile):
    problem = Game(scenario).problem
    assert to_profile(problem, to_reports(problem, profile, problem.types[None]), problem.types) == profile


def test_a_forgery_beside_stages_holds_for_each_that_does_not_change_it():
    problem = Game("dispatch").problem
    entry = {"stages": [{}, {"tells": {"scale": 3}}], "tells": {"scale": 2, "tilt": 1}}
    written = to_profile(problem, to_reports(problem, {0: entry}, problem.types[None]), problem.types)
    assert written["agent_0"]["stages"] == [{"tells": {"scale": each, "tilt": 1}} for each in (2, 3)]


@pytest.mark.parametrize(
    ("entry", "fault"),
    [
        ({"tells": {"offset": 1}}, "agent_0.tells.*'offset'"),
        ({"tells": {"scale": 0}}, "agent_0.tells.scale must be positive"),
        ({"tells": {"tilt": [1, 2]}}, "agent_0.tells.tilt must be one number"),
        ({"tells": 3}, "agent_0.tells must be a table"),
        ({"tells": None}, "agent_0.tells must be a table"),
        ({"relays": "no"}, "agent_0.relays must be true or false"),
        ({"stages": [{"relays": False}]}, "'relays'"),
        ({"stages": [{}], "social": {}}, "must stand alone"),
    ],
)
def test_a_bad_entry_is_refused_by_name(entry, fault):
    with pytest.raises(InputError, match=fault):
        play({"agent_0": entry})
