import cvxpy as cp
import numpy as np
import pytest

import devcg_env
from devcg_env.core.reports import Functions
from devcg_env.game.batches import Game
from devcg_env.negotiation.cutting_plane import algorithm as cutting_plane
from devcg_env.negotiation.cutting_plane.algorithm import CUTS_PER_OWNER, CuttingPlane
from devcg_env.negotiation.cutting_plane.bundles import add_cuts, empty_bundle, solve_masters


def truthful_sequences(game, scale=1.0):
    members = np.ones((1, game.problem.agents), bool)
    functions = Functions.true(game.problem.types[None], game.problem.size)
    return game.sequences(functions._replace(scale=scale * functions.scale), members)


def held_cuts(bundle, owner, edition):
    slots = bundle.editions[0, owner, edition % bundle.editions.shape[2]]
    return bundle.slopes[slots[slots >= 0], 0, owner], bundle.heights[0, owner, slots[slots >= 0]]


def cvxpy_master(cuts, rho, centre, lower, upper, matrix, limits):
    x = cp.Variable(len(centre))
    model = sum(cp.max(slopes[:, : len(centre)] @ x + heights) for slopes, heights in cuts)
    constraints = [x >= lower, x <= upper, matrix @ x <= limits]
    master = cp.Problem(cp.Minimize(model + rho / 2 * cp.sum_squares(x - centre)), constraints)
    master.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-12, tol_feas=1e-11)
    return x.value


def solved(cuts, rho, centre, lower, upper, matrix, limits):
    """Agent 0's master over `cuts[owner] = (slopes, heights)`, and whether it failed."""
    holders, size, width = (1, len(cuts)), len(centre), len(cuts[0][1])
    bundle, everybody = empty_bundle(holders, size, width, 1), np.ones(holders, bool)
    weights = np.zeros((*holders, len(cuts) * width + len(limits) + 1))
    for place in range(width):
        slope, height = (np.array([[cut[part][place] for cut in cuts]]) for part in range(2))
        add_cuts(bundle, place + 1, everybody, slope, height, weights, np.zeros(len(cuts), np.int64))
    answers, failed = np.zeros((*holders, size)), ~everybody
    solve_masters(
        0, 1, np.zeros(2), bundle, empty_bundle(holders, size, 0, 1), 1,
        np.zeros((*holders, len(cuts)), np.int64),
        everybody, rho, lower, upper, matrix, limits, np.tile(centre, (*holders, 1)), weights, answers,
        failed,
    )  # fmt: skip
    return answers[0, 0], failed[0, 0]


@pytest.mark.parametrize("seed", range(24))
def test_random_masters_agree_with_cvxpy(seed):
    random = np.random.default_rng(seed)
    size, owners = random.choice([1, 2, 7, 30]), random.integers(1, 5)
    cuts = [(random.normal(size=(5, size)), random.normal(size=5)) for _ in range(owners)]
    if seed % 2:  # Whole numbers give repeated cuts, ties and dependent rows.
        cuts = [(slopes.round(), heights.round()) for slopes, heights in cuts]
    matrix, upper = random.normal(size=(3, size)), random.choice([0.0, 0.3, 5.0], size)
    master = (
        cuts,
        10 ** random.uniform(-2, 1),
        random.normal(size=size),
        -upper / 2,
        upper,
        matrix,
        random.random(3),
    )
    answer, failed = solved(*master)
    assert not failed
    np.testing.assert_allclose(answer, cvxpy_master(*master), atol=1e-5)


def test_a_master_without_a_solution_is_reported():
    one = np.ones(1)
    assert solved([(np.ones((2, 1)), np.zeros(2))], 1.0, 0 * one, 0 * one, one, one[None], -one)[1]


def test_a_failed_master_warns():
    game = Game("rendezvous", algorithm="cutting-plane", rounds=2)
    game.problem.inequalities = (np.ones((1, 2)), np.array([-100.0]))
    with pytest.warns(devcg_env.ConvergenceWarning, match="master QP"):
        game.truthful(game.draw_seeded([0]))


def test_iterates_solve_the_master_over_cuts_relayed_hop_by_hop():
    game = Game(algorithm="cutting-plane", network="line")
    sequences, problem = truthful_sequences(game), game.problem
    state, inboxes = CuttingPlane().start(sequences), [{} for _ in range(4)]
    for now in range(1, 21):
        centres = (sequences.mixing @ state["x"])[0]
        state = CuttingPlane().step(sequences, state)
        sent = [
            inbox | {agent: (now, held_cuts(state["cuts"], agent, now))}
            for agent, inbox in enumerate(inboxes)
        ]
        for agent in range(4):
            heard = [entry for message in sent[max(agent - 1, 0) : agent + 2] for entry in message.items()]
            inboxes[agent] = dict(sorted(heard, key=lambda entry: entry[1][0]))
            if now in (1, 2, 9, 20):
                cuts = [cuts for _, cuts in inboxes[agent].values()]
                rho, box = cutting_plane.proximal_weight(sequences, now), (problem.lower, problem.upper)
                expected = cvxpy_master(cuts, rho, centres[agent], *box, *problem.inequalities)
                np.testing.assert_allclose(state["x"][0, agent], expected, atol=1e-3)


def test_bundles_stay_bounded_and_below_their_owners_functions_through_merges():
    game = Game(algorithm="cutting-plane")
    sequences = truthful_sequences(game, scale=300.0)
    state, full = CuttingPlane().start(sequences), 0
    for now in range(1, 151):
        own = state["weights"][0, :, : 4 * CUTS_PER_OWNER].reshape(4, 4, -1)[range(4), range(4)]
        full += (own > 0).all(1).sum()
        state = CuttingPlane().step(sequences, state)
        values = sequences.value(state["x"])[0]
        for owner in range(4):
            slopes, heights = held_cuts(state["cuts"], owner, now)
            assert len(heights) == min(now, CUTS_PER_OWNER)
            assert (slopes @ state["x"][0, owner] + heights <= values[owner] * (1 + 1e-12)).all()
    assert full > 0


@pytest.mark.parametrize("scenario", ["ev-charging", "rendezvous"])
def test_the_memory_estimate_covers_the_state(scenario):
    game = Game(scenario, algorithm="cutting-plane", network="line")
    state = CuttingPlane().start(truthful_sequences(game))
    held = sum(part.nbytes for part in (*state["cuts"], *state["fences"], state["weights"], state["delays"]))
    assert held / state["x"].nbytes <= CuttingPlane().state_size(game.problem)
