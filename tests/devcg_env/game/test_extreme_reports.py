"""No size of report may buy a wrong answer: it is settled rightly, fined, warned of or refused."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from devcg_env import InputError, play
from devcg_env.game.batches import Game
from devcg_env.game.bound import gain_bound
from devcg_env.game.profiles import to_reports

pytestmark = pytest.mark.filterwarnings("ignore::devcg_env.ConvergenceWarning")
EXPORTING = {"demand": [-100] * 24, "fleet": [{"alpha": 0.01, "energy_kwh": 24, "max_kw": 2}] * 2}
CHECKED = ["devcg-g", "devcg-strict"]
powers = st.floats(-25, 25).map(lambda power: 10.0**power)
signed = st.tuples(st.sampled_from([-1, 0, 1]), powers).map(np.prod)


def undercutting(social):
    sides = {f"agent_{k}": {"offset": social.get("offset", 0) - 5} for k in (1, 2, 3)}
    return {"agent_0": {"social": social, "without": sides}}


def test_a_vanishing_scale_does_not_win_a_car_more_than_its_need():
    lie = {"agent_0": {"social": {"scale": 1e-8, "tilt": {"agent_0": -1e6}}}}
    result = play(lie, scenario=EXPORTING, mechanism="vcg")
    assert result.outcome.sum(1) == pytest.approx([24, 24], abs=1e-9)
    assert result.agents["agent_0"].gain < 1e-9


@settings(max_examples=150)
@given(powers, powers, signed, signed, st.sampled_from(["vcg", "devcg", "devcg-strict"]))
def test_no_magnitude_beats_the_bound_or_leaves_the_feasible_set(scale, alpha, own, other, mechanism):
    game = Game(EXPORTING, mechanism=mechanism, rounds=80)
    lie = {"scale": scale, "alpha": alpha, "tilt": {"agent_0": own, "agent_1": other}}
    draws = game.draw_seeded([0])
    played = game.play(to_reports(game.problem, {"agent_0": {"social": lie}}, draws.types), draws)
    assert played.outcome.reshape(2, 24).sum(1).max() <= 24 * (1 + 1e-9)
    assert played.payoff[0, 0] - game.truthful(draws).payoff[0, 0] <= gain_bound(game, 0, draws)[0]


@given(powers, st.integers(0, 2**32))
def test_projecting_from_any_distance_meets_the_need(distance, seed):
    problem = Game(EXPORTING).problem
    far = distance + np.random.default_rng(seed).uniform(1, 2, 48) * 1.5
    assert problem.project(far).reshape(2, 24).sum(1) == pytest.approx(24, abs=1e-9)


def test_an_infeasible_central_answer_is_refused(monkeypatch):
    game = Game(EXPORTING, mechanism="vcg")
    monkeypatch.setattr(game.problem, "minimise", lambda f: np.full((len(f.scale), 48), 2.0))
    with pytest.raises(InputError, match="no feasible answer"):
        game.truthful(game.draw_seeded([0]))


@pytest.mark.parametrize("mechanism", CHECKED)
@pytest.mark.parametrize("offset", [0, 1e9, 1e15, -1e15])
def test_a_shared_offset_changes_neither_fine_nor_harm(mechanism, offset):
    agents = play(undercutting({"offset": offset}), mechanism=mechanism).agents
    assert agents["agent_0"].penalty == pytest.approx(4468.42, abs=0.01)
    assert agents["agent_1"].gain == pytest.approx(-5, abs=1e-9)


@given(signed, signed, st.sampled_from(CHECKED), st.sampled_from(["agent_0", "agent_2"]))
def test_no_offset_or_tilt_hides_an_undercut_budget(offset, tilt, mechanism, tilted):
    social = {"offset": float(np.clip(offset, -1e15, 1e15)), "tilt": {tilted: tilt}}
    game = Game(mechanism=mechanism, rounds=120)
    draws = game.draw_seeded([0])
    lying, consistent = (
        game.play(to_reports(game.problem, profile, draws.types), draws)
        for profile in (undercutting(social), {"agent_0": {"social": social}})
    )
    room = 0 if consistent.budget_error[0, 0] else _room_above_tangent(game, social, draws)
    assert lying.fine[0, 0] > 0 or room >= 5 - 0.01


def _room_above_tangent(game, social, draws):
    """The least by which a side budget may honestly fall: the cost's own bend, in which a tilt cancels."""
    heard = []
    listening = game.replace(mechanism=lambda t: heard.append(t.outcomes[0]) or np.zeros((1, 4)))
    listening.play(to_reports(game.problem, {"agent_0": {"social": social}}, draws.types), draws)
    moves = (heard[0][2:] - heard[0][0]).reshape(3, 4, 24)
    own = 0.002 * (moves[:, 0] ** 2).sum(1) + 10 * moves[:, 0].sum(1) ** 2
    return (own + 0.005 / 4 * (moves.sum(1) ** 2).sum(1)).min()


@pytest.mark.parametrize("price", [0, 1e6, 1e15, 1e25])
def test_a_price_on_an_empty_hour_does_not_blind_the_filter(price):
    fleet = [{"alpha": alpha, "energy_kwh": 20, "arrival": 1, "departure": 24} for alpha in (10, 4, 8)]
    tilt = [price] + [0] * 71
    lie = {"agent_0": {"social": {"tilt": tilt}, "without": {"agent_1": {"scale": 0.2}}}}
    plain = {"agent_0": {"without": {"agent_1": {"scale": 0.2}}}}
    errors = [play(each, scenario={"fleet": fleet}).agents["agent_0"].filter_error for each in (lie, plain)]
    assert errors[1] > 0 and errors[0] == pytest.approx(errors[1], rel=0.2)


def test_opponents_offsets_do_not_loosen_the_bound():
    game = Game()
    draws = game.draw_seeded([0])
    others = to_reports(game.problem, {"agent_1": {"social": {"offset": 1e25}}}, draws.types)
    assert gain_bound(game, 0, draws, others)[0] < 1e-8


def test_a_payment_that_rounding_would_decide_is_refused():
    with pytest.raises(InputError, match="float64 cannot settle"):
        play({"agent_0": {"social": {"tilt": {"agent_0": -1e15}}}}, mechanism="vcg")


@pytest.mark.filterwarnings("ignore:No vehicle will charge")
def test_huge_true_costs_are_neither_fined_nor_refused():
    result = play(scenario={"demand": np.linspace(1.4e7, 1.6e7, 24)}, mechanism="devcg-strict")
    assert not any(agent.penalty for agent in result.agents.values())
