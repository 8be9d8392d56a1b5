"""The members of `sequences` that users' algorithms get, on every built-in problem."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import devcg_env
from devcg_env import InputError
from devcg_env.core import sequence_members
from devcg_env.game import Game
from devcg_env.negotiation import gradient_tracking
from devcg_env.scenarios import PROBLEMS

PAGE = (Path(__file__).parents[3] / "docs" / "extending.md").read_text(encoding="utf-8")
TABLE = PAGE.split("| `sequences.` |")[1].split("\n\n")[0].splitlines()[2:]
FLEET = [
    {"alpha": 10, "energy_kwh": 24, "arrival": 18, "departure": 7, "max_kw": 2.2},
    {"alpha": 4, "energy_kwh": 22, "arrival": 9, "departure": 13, "max_kw": 3.3},
    {"alpha": 8, "energy_kwh": 20},
    {"alpha": 7, "energy_kwh": 0},
]


def all_sequences(game):
    members = sequence_members(np.ones((1, game.problem.agents), bool))[0]
    reports, rows = game.truthful_reports(game.problem.types[None], columns=1), np.zeros(len(members), int)
    return game.sequences(reports.functions(0, rows, rows, members), members)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_documented_member_works(problem):
    sequences = all_sequences(Game(problem))
    # Neither writable nor in C order, as a user's arrays may be.
    x = np.broadcast_to(
        np.asfortranarray(sequences.starting_point()[:1] + 0.5), sequences.functions.tilt.shape
    )
    scope = {"sequences": sequences, "x": x, "prices": x, "slope": x, "weight": 2, "step": 1}
    for row in TABLE:
        if sequences.problem.has_operator or "In a market" not in row:
            for member in re.findall(r"`(.*?)`", row.split("|")[1]):
                found = eval(f"sequences.{member}", scope)
                again = eval(f"sequences.{member}", scope | dict.fromkeys(["x", "prices", "slope"], x.copy()))
                assert np.isfinite(found).all() and np.array_equal(found, again), member


@pytest.mark.parametrize("problem", PROBLEMS)
def test_no_feasible_point_beats_the_proximal_step(problem):
    sequences, random = all_sequences(Game(problem)), np.random.default_rng(0)
    target = random.normal(1, 2, sequences.functions.tilt.shape)
    weight = sequences.problem.curvature * random.uniform(0.1, 10, sequences.members.shape)

    def cost(x):
        return (sequences.value(x) + weight / 2 * ((x - target) ** 2).sum(-1))[sequences.members]

    best = sequences.prox(target, weight)
    assert sequences.project(best) == pytest.approx(best, abs=1e-9)
    for length in (1, 1e-2, 1e-4):
        near = sequences.project(best + length * random.normal(size=best.shape))
        assert (cost(near) >= cost(best) - 1e-9).all()


@settings(max_examples=12)
@given(seed=st.integers(0, 10_000), beta=st.sampled_from([0.0, 0.005, 1.0]))
def test_the_charging_prox_is_what_a_qp_solver_finds(seed, beta):
    sequences, random = all_sequences(Game({"fleet": FLEET, "beta": beta})), np.random.default_rng(seed)
    problem, functions, agent = sequences.problem, sequences.functions, seed % 4
    functions.scale[0], weight = 10 ** random.uniform(-2, 2, 4), 10 ** random.uniform(-4, 2)
    tilt = np.zeros(functions.tilt.shape)
    tilt[0] = random.normal(0, 0.3, tilt.shape[1:])
    sequences = Game(problem).sequences(functions._replace(tilt=tilt), sequences.members)
    target = random.normal(1, 2, tilt.shape)
    found = sequences.prox(target, weight)

    x, flat = cp.Variable((4, 24)), (4, 24)
    own = (
        0.002 * cp.sum_squares(x[agent]) + FLEET[agent]["alpha"] * (x[agent].sum() - problem.need[agent]) ** 2
    )
    cost = functions.scale[0, agent] * (own + beta / 4 * cp.sum_squares(problem.demand + cp.sum(x, 0)))
    cost += cp.sum(cp.multiply(tilt[0, agent].reshape(flat), x))
    cost += weight / 2 * cp.sum_squares(x - target[0, agent].reshape(flat))
    limits = [x >= 0, x <= problem.limits, cp.sum(x, 1) <= problem.need]
    least = cp.Problem(cp.Minimize(cost), limits).solve(solver="CLARABEL")
    x.value = found[0, agent].reshape(flat)
    assert max(limit.violation().max() for limit in limits) < 1e-9
    assert cost.value <= least + 1e-8 * (1 + abs(least))
    # An absent agent has the zero function.
    assert found[1, 0] == pytest.approx(problem.project(target[1, 0]), abs=1e-9)


class PExtra:
    def start(self, sequences):
        x = sequences.starting_point()
        return {"x": x, "dual": np.zeros_like(x)}

    def step(self, sequences, state):
        x, mixed = state["x"], sequences.mixing @ state["x"]
        x = sequences.prox(mixed - state["dual"], 2 * sequences.problem.curvature)
        return {"x": x, "dual": state["dual"] + (state["x"] - mixed) / 2}


def test_plain_p_extra_solves_the_papers_example():
    assert abs(devcg_env.play(algorithm=PExtra, mechanism="none").optimality_gap) < 1e-6


def test_descend_is_the_step_in_the_metric_that_the_manual_gives():
    sequences, random = all_sequences(Game({"fleet": FLEET})), np.random.default_rng(0)
    problem, shape = sequences.problem, sequences.functions.tilt.shape
    x, slope = sequences.project(random.uniform(0, 2, shape)), random.normal(0, 0.05, shape)
    step = random.uniform(0.5, 2, shape[:2])
    found = sequences.descend(x, slope, step)[1, 2].reshape(4, 24)

    z = cp.Variable((4, 24))
    move = z - x[1, 2].reshape(4, 24)
    # In sequence 1 the first vehicle's owner is absent, so nothing is steep along its total.
    metric = (0.004 + 2 * problem.beta) * cp.sum_squares(move) + 14 * cp.sum_squares(cp.sum(move, 1)[1:])
    cost = step[1, 2] * cp.sum(cp.multiply(slope[1, 2].reshape(4, 24), z)) + metric / 2
    limits = [z >= 0, z <= problem.limits, cp.sum(z, 1) <= problem.need]
    cp.Problem(cp.Minimize(cost), limits).solve(solver="CLARABEL")
    assert found == pytest.approx(z.value, abs=1e-3)

    plain = all_sequences(Game("rendezvous"))
    start = plain.starting_point()
    assert plain.descend(start, start + 1, 0.5) == pytest.approx(start - 0.25)


@pytest.mark.parametrize("problem", ["ev-charging", "rendezvous"])
def test_a_copy_of_gradient_tracking_needs_only_public_members_and_gives_our_numbers(problem, tmp_path):
    source = Path(gradient_tracking.__file__).read_text(encoding="utf-8")
    documented = {name for row in TABLE for name in re.findall(r"`([\w.]+)", row.split("|")[1])}
    assert set(re.findall(r"\bsequences\.((?:problem\.)?\w+)", source)) <= documented
    (tmp_path / "copied.py").write_text(source, encoding="utf-8")
    ours, copy = (
        devcg_env.play(scenario=problem, algorithm=algorithm)
        for algorithm in ("gradient-tracking", f"{tmp_path / 'copied.py'}:GradientTracking")
    )
    assert copy.to_dict() == ours.to_dict() and abs(copy.optimality_gap) < 1e-9


def test_wrong_shapes_never_reach_a_kernel():
    sequences = all_sequences(Game())
    x = sequences.starting_point()
    for call in (sequences.gradient, sequences.value, lambda short: sequences.descend(x, short, 1)):
        with pytest.raises(InputError, match='shape of "x"'):
            call(x[..., :24])
    with pytest.raises(InputError, match="step of `descend` must be positive"):
        sequences.descend(x, x, -1)
