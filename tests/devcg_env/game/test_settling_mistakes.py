"""A log that is well formed, but probably not what its author meant."""

import pytest

from devcg_env import InputError, InputWarning, play, settle


@pytest.fixture(scope="module")
def traced():
    return play(scenario="rendezvous", mechanism="devcg", rounds=100, trace=True).trace.log


@pytest.fixture
def bare(traced):
    return {key: traced[key] for key in ("states", "gradients", "budgets", "rounds")}


def test_another_rule_than_the_games_is_not_taken_silently(traced):
    with pytest.warns(InputWarning, match="played under devcg, but it is settled under devcg-g"):
        settle(traced)
    assert settle(traced, mechanism="devcg-g").mechanism == "devcg-g"


def test_a_log_that_fines_everybody_draws_a_hint(bare):
    with pytest.warns(InputWarning, match="Every agent is fined"):
        settle(bare | {"gradients": -bare["gradients"]})
    assert not any(own.penalty for own in settle(bare).agents.values())


def test_a_misplaced_key_is_named(bare):
    with pytest.raises(InputError, match="Did you mean 'gradients'"):
        settle(bare | {"gradient": bare["gradients"]})
    with pytest.raises(InputError, match="precision is a key of the log"):
        settle(bare, precision=1e-6)
