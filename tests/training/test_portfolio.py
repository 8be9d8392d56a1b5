import numpy as np
import pytest

from agents.target import Attack, Constant, Target
from devcg_env import pivot_payments
from devcg_env.core import silent
from devcg_env.game import Game
from training.auditing import portfolio
from training.auditing.effort import SPOT_CHECK_STEPS
from training.auditing.request import Request


def steps_given(mechanism, bound, **options):
    """The steps of the portfolio that an audit goes on with, when told that `bound` holds."""
    target = Target(Game(mechanism=mechanism, strategy="tisi", rounds=100), [0])
    shares = []
    chosen = portfolio.run_portfolio(target, Request(**options), bound, shares.append)
    assert shares == sorted(shares)
    return chosen.steps


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr(portfolio, "PORTFOLIO", ("random",))


@pytest.mark.parametrize(
    ("mechanism", "bound", "options", "steps"),
    [
        ("vcg", 0.0, {}, SPOT_CHECK_STEPS),
        ("vcg", 0.05, {}, None),
        ("vcg", 0.0, {"steps": 300}, 300),
        ("vcg", 0.0, {"attacker": "exaggerator"}, None),
        (pivot_payments, 0.0, {"epsilon": 10}, SPOT_CHECK_STEPS),
        ("none", 0.0, {}, None),  # the spot check beats this bound
    ],
)
def test_only_a_seat_with_nothing_to_find_is_spot_checked(quick, mechanism, bound, options, steps):
    assert steps_given(mechanism, bound, **options) == steps


class FindsItLate:
    """An attacker who tells a paying lie only with its full effort."""

    def attack(self, target, seed, steps, progress):
        return Attack(Constant(np.full(target.size, 0.0 if steps else 0.1)), SPOT_CHECK_STEPS)


@pytest.mark.parametrize(("mechanism", "is_beaten"), [("none", False), (lambda t: 0.0 * t.joins, True)])
def test_a_users_bound_must_stand_the_full_attack(monkeypatch, mechanism, is_beaten):
    monkeypatch.setattr(portfolio, "PORTFOLIO", (FindsItLate(),))
    target = Target(
        Game("rendezvous", mechanism=mechanism, rounds=40, strategy="tisi", parameters=["scale"]), [0]
    )
    chosen = portfolio.run_portfolio(target, Request(), 0.0, silent)
    assert (chosen.values[chosen.winner] > 0.1) == is_beaten


def test_the_default_portfolio_descends():
    target = Target(Game(mechanism="devcg-strict", parameters="paper"), [0], "spite")
    chosen = portfolio.run_portfolio(target, Request(steps=600, epsilon=0.01), None, silent)
    assert chosen.winner == "slsqp" and chosen.values["slsqp"] > 0.08
