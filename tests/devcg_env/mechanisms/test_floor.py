import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from agents.target import Target
from benchmarks.market_models import invented_grid, invented_site
from devcg_env import play
from devcg_env.game import Game, gain_bound

pytestmark = pytest.mark.filterwarnings(
    "ignore::devcg_env.InputWarning", "ignore::devcg_env.ConvergenceWarning"
)


def payments(profile=None, **settings):
    return np.array([agent.payment for agent in play(profile, **settings).agents.values()])


@pytest.mark.parametrize("scenario", ["ev-charging", "rendezvous", "dispatch", "charging-site"])
def test_honest_converged_play_is_paid_as_before(scenario):
    floored, strict = (
        payments(scenario=scenario, mechanism=name) for name in ("devcg-floor", "devcg-strict")
    )
    assert floored == approx(strict, abs=1e-4)


@settings(max_examples=30)
@given(seed=st.integers(0, 10_000), is_site=st.booleans())
def test_the_floor_never_binds_on_an_exact_honest_market(seed, is_site):
    random = np.random.default_rng(seed)
    scenario = invented_site(random, 3, 60) if is_site else invented_grid(random, 5, 6, 4)
    floored = payments(scenario=scenario, mechanism="devcg-floor", algorithm="exact")
    assert floored == approx(payments(scenario=scenario, mechanism="vcg"), abs=1e-3)


def test_a_gift_is_worth_no_more_than_the_floor():
    gift = {"agent_1": {"without": {"agent_0": {"offset": 1e6}}}}
    unfined = {"mechanism": "devcg-floor", "mechanism_options": {"fine_scale": 0}}
    assert payments(gift, mechanism="devcg")[0] < -9e5 and payments(gift, **unfined)[0] == 0
    # Without agent_0's 40 MW the operator would shed that much load, at the penalty.
    generators = [{"linear": 10, "max_mw": 40}, {"linear": 20, "max_mw": 100}]
    market = {"problem": "dispatch", "demand": 60, "penalty": 1000, "generators": generators}
    assert payments(gift, scenario=market, algorithm="exact", **unfined)[0] == approx(-40 * 1000)


def test_where_the_floor_binds_the_truth_is_no_best_reply_and_the_bound_says_so():
    """At the floor, agent_0 no longer pays for what its wishes cost the others."""
    game = Game("rendezvous", mechanism="devcg-floor", mechanism_options={"floor": 1000}, algorithm="exact")
    gain = play({"agent_0": {"social": {"scale": 100}}}, **game.resolved()).agents["agent_0"].gain
    assert 0.1 < gain <= gain_bound(game, 0, game.draw_seeded([0]))[0]


def test_a_quitter_pays_nothing_however_high_the_floor():
    paid = payments({"agent_0": "quit"}, mechanism="devcg-floor", mechanism_options={"floor": 50})
    assert paid.tolist() == [0, 50, 50, 50]


def test_an_agent_at_its_floor_is_bounded_by_its_favourite_outcome():
    gift = {"agent_1": {"without": {"agent_0": {"offset": 100}}}}
    floored, free = Game(mechanism="devcg-floor"), Game(mechanism="none", algorithm="exact")
    draws = free.draw_seeded([0])
    assert Target(floored, [0], opponents=gift).bound(draws) == approx(gain_bound(free, 0, draws), abs=1e-4)
