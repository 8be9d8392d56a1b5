import pickle

import numpy as np
import pytest
from pytest import approx

import devcg_env
from devcg_env import InputError, pivot_payments, play
from devcg_env.game import Game

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")


def with_fee(transcript, fee=0.0):
    return pivot_payments(transcript) + fee


class WithFee:
    def __init__(self, fee):
        self.fee = fee

    def payments(self, transcript):
        return with_fee(transcript, self.fee)


def first_agent(**settings):
    return play(rounds=20, **settings).agents["agent_0"]


@pytest.mark.parametrize(
    "options", [{"fine_scale": np.float32(0.5)}, "fine_scale=0.5", '{"fine_scale": 0.5}']
)
def test_the_fine_has_a_size(options):
    usual, halved = first_agent(), first_agent(mechanism_options=options)
    assert usual.penalty > 1 and halved.penalty == approx(usual.penalty / 2)
    assert halved.payment == approx(usual.payment - usual.penalty / 2)


@pytest.mark.parametrize("rule", [with_fee, WithFee, f"{__file__}:with_fee", f"{__file__}:WithFee"])
def test_options_reach_a_users_rule(rule):
    paid = first_agent(mechanism=rule, mechanism_options={"fee": 7}).payment
    assert paid == approx(first_agent(mechanism="devcg").payment + 7)


@pytest.mark.parametrize(
    ("mechanism", "options", "cause"),
    [
        ("devcg-floor", {"flor": 1}, "'flor'. Did you mean 'floor'"),
        ("devcg-g", {"floor": 1}, "option of the mechanism devcg-g, 'floor'"),
        ("vcg", {"fine_scale": 1}, "no options, so it cannot take 'fine_scale'"),
        ("devcg-g", {"fine_scale": -1}, "fine_scale = -1"),
        ("devcg-floor", {"floor": "high"}, "floor = 'high'"),
        ("devcg-floor", {"floor": float("nan")}, "finite number"),
        ("devcg-floor", "floor", "name=value"),
        ("devcg-floor", [1], "a table by name"),
        (with_fee, {"fees": 1}, "'fees'. Did you mean 'fee'"),
        (with_fee, {"fee": object()}, "finite number"),
        (WithFee, {}, "needs 'fee'"),
        (WithFee(1), {"fee": 2}, "cannot take 'fee'"),
    ],
)
def test_a_bad_option_is_refused_by_name(mechanism, options, cause):
    with pytest.raises(InputError, match=cause):
        Game(mechanism=mechanism, mechanism_options=options)


def test_options_stay_with_their_rule():
    scenario = {"mechanism": "devcg-floor", "mechanism_options": {"floor": 2}}
    game = Game(scenario)
    assert game.replace(rounds=5).rule.floor == game.replace(mechanism="devcg-floor").rule.floor == 2
    for other in (game.replace(mechanism="vcg"), Game(scenario, mechanism="vcg")):
        assert other.settings.mechanism_options == {}
    env = pickle.loads(pickle.dumps(devcg_env.parallel_env(scenario | {"mechanism_options": {"floor": 9}})))
    env.reset(seed=0)
    assert env.step(env.to_actions({}))[4]["agent_0"]["payment"] == 9
