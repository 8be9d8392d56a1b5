"""A log that is well formed, but probably not what its author meant."""

import numpy as np
import pytest

from devcg_env import ConvergenceWarning, InputError, InputWarning, play, settle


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


@pytest.mark.parametrize(
    ("mechanism", "options"),
    [("devcg-g", {"verify": True}), ("devcg-g", {"fine_scale": 10}), ("devcg-floor", {"floor": 1e3})],
)
def test_a_saved_trace_keeps_its_rules_options(tmp_path, mechanism, options):
    lie = {"agent_0": {"tells": {"tilt": 1}, "sides": {"offset": -50}}}
    game = {"scenario": "rendezvous", "mechanism": mechanism}
    played = play(lie, mechanism_options=options, trace=True, **game)
    played.trace.save(tmp_path / "log.npz")

    def paid(result):
        return result.agents["agent_0"].payment

    assert paid(settle(tmp_path, **game)) == pytest.approx(paid(played))
    plain = paid(play(lie, **game))
    assert paid(settle(tmp_path, mechanism_options={}, **game)) == pytest.approx(plain) != paid(played)
    assert paid(settle(tmp_path, mechanism="none")) == 0


def test_a_fine_from_before_the_agents_agreed_draws_a_warning():
    with pytest.warns(ConvergenceWarning):
        early = play(rounds=20, trace=True).trace.log
    with pytest.warns(ConvergenceWarning, match="may be why it fined agent_0 and 3 others"):
        settle(early)
    cheated = play({"agent_0": {"sides": {"offset": -5}}}, trace=True).trace.log
    assert settle(cheated).agents["agent_0"].penalty > 0  # Any warning would be an error.


def test_what_is_no_log_is_told_how_to_become_one(bare, tmp_path):
    with pytest.raises(InputError, match="For an absent agent, write NaN"):
        settle(bare | {"budgets": [[None, *row[1:]] for row in bare["budgets"].tolist()]})
    np.save(tmp_path / "states.npy", bare["states"])
    with pytest.raises(InputError, match=r"not an \.npz file"):
        settle(tmp_path / "states.npy")
