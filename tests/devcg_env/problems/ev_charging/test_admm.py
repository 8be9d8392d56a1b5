import cvxpy as cp
import numpy as np
import pytest

import devcg_env
from devcg_env.core.reports import Functions
from devcg_env.game.batches import Game
from devcg_env.negotiation.admm import coupling as rho_of
from devcg_env.negotiation.run import Negotiation
from devcg_env.problems.ev_charging import admm as charging_admm

FLEET = [
    {"alpha": 8, "energy_kwh": 25, "arrival": 18, "departure": 7, "max_kw": 2.2},
    {"alpha": 2, "energy_kwh": 11, "arrival": 9, "departure": 12, "max_kw": 1.5},
    {"alpha": 5, "energy_kwh": 20},
    {"alpha": 1, "energy_kwh": 9},
]


def iterates(game, functions, rounds, members=None):
    members = np.ones((1, game.problem.agents), bool) if members is None else members
    sequences = game.sequences(functions, members)
    return Negotiation(game.algorithm).advance(sequences, rounds, rounds + 1)[0], sequences


def test_the_kernel_follows_its_documented_update(monkeypatch):
    kappas = np.array([0, 0, 0, 1.0, 1.0, 4.0, 4.0])
    monkeypatch.setattr(charging_admm, "stiffness_by_round", lambda sequences: kappas)
    game = Game({"fleet": FLEET}, network="star")
    problem, random = game.problem, np.random.default_rng(0)
    scale, tilt = np.array([1.0, 3.0, 0.5, 1.0]), random.normal(0, 0.02, (4, 4, 24))
    ours, sequences = iterates(
        game, Functions(problem.types[None], scale[None], tilt.reshape(1, 4, -1), np.ones((1, 4))), 6
    )
    rho, links = rho_of(sequences), sequences.adjacency[0]
    public = 2 * problem.beta / 4 * problem.demand
    x, dual = np.zeros((4, 4, 24)), (4 * np.eye(4) - 1)[..., None] * public
    price, before = np.tile(public, (2, 4, 1))
    for step in range(1, 7):
        metric = np.eye(24) + kappas[step]
        root = np.linalg.cholesky(metric)
        dual = dual + rho * (links.sum(1)[:, None, None] * x - np.tensordot(links, x, 1)) @ metric
        following = []
        for i in range(4):
            z = cp.Variable((4, 24), nonneg=True)
            own = 0.002 * cp.sum_squares(z[i]) + problem.types[i, 0] * cp.square(
                cp.sum(z[i]) - problem.need[i]
            )
            linear = cp.sum(cp.multiply(dual[i] + tilt[i] + 2 * price[i] - before[i], z))
            coupling = sum(cp.sum_squares((z - (x[i] + x[j]) / 2) @ root) for j in np.flatnonzero(links[i]))
            cost = (scale[i] * own + linear) / rho + coupling + cp.sum_squares((z - x[i]) @ root) / 2
            rules = [z <= problem.limits, cp.sum(z, axis=1) <= problem.need]
            cp.Problem(cp.Minimize(cost), rules).solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
            following.append(z.value)
        x, inertia = np.array(following), 4 / rho * np.linalg.inv(metric)
        matrices = np.eye(24) / (2 * problem.beta / 4 * scale[:, None, None]) + inertia
        loads = problem.demand + x.sum(1) + price @ inertia
        price, before = np.linalg.solve(matrices, loads[..., None])[..., 0], price
        assert ours[:, step] == pytest.approx(x.reshape(4, -1), abs=2e-4)


def test_a_report_travels_one_link_a_round():
    game = Game(network="line")
    honest = Functions.true(game.problem.types[None], game.problem.size)
    lying = honest._replace(scale=np.array([[5.0, 1, 1, 1]]))
    changed = (iterates(game, honest, 6)[0] != iterates(game, lying, 6)[0]).any(-1)
    assert changed.argmax(1).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("seed", range(4))
def test_iterates_stay_in_x_whatever_is_reported(seed):
    game, random = Game({"fleet": FLEET}), np.random.default_rng(seed)
    types, scale = 10 ** random.uniform(-2, 3, (1, 4, 1)), 10 ** random.uniform(-2, 4, (1, 4))
    x, _ = iterates(
        game, Functions(types, scale, random.normal(0, 10.0**seed, (1, 4, 96)), np.ones((1, 4))), 100
    )
    assert game.problem.project(x) == pytest.approx(x, abs=1e-7)


@pytest.mark.parametrize(
    "network", ["ring", "complete", "line", "star", [[0, 2], [2, 1], ["agent_1", 3]], "0-1,1-2,1-3"]
)
def test_every_network_reaches_the_central_payoffs(network):
    central, negotiated = (
        devcg_env.play(mechanism=name, network=network).agents for name in ("vcg", "devcg")
    )
    for name in central:
        assert negotiated[name].payoff == pytest.approx(central[name].payoff, abs=1e-6)


def test_an_absent_agents_neighbours_are_joined():
    network = Game({"fleet": FLEET + FLEET[:1]}, network="line").network
    links = network.among(np.array([[1, 0, 0, 1, 1], [0, 1, 1, 1, 1]], bool))
    assert np.argwhere(np.triu(links)).tolist() == [[0, 0, 3], [0, 3, 4], [1, 1, 2], [1, 2, 3], [1, 3, 4]]


def test_missing_the_tolerance_warns_and_names_the_setting():
    with pytest.warns(devcg_env.ConvergenceWarning, match="Raise `rounds`"):
        devcg_env.play(rounds=10)


@pytest.mark.filterwarnings("ignore:A lie stopped convergence")
def test_a_large_lie_moves_the_outcome_as_it_would_the_exact_one():
    lie = {"agent_0": {"social": {"scale": 100}}}
    central, negotiated = (devcg_env.play(lie, mechanism=name).social_cost for name in ("vcg", "devcg"))
    honest = devcg_env.play().social_cost
    assert negotiated - honest == pytest.approx(central - honest, rel=0.1)
    assert (
        devcg_env.play({"agent_0": {"social": {"scale": 1e4, "alpha": 1e3}}}, mechanism="none")
        .agents["agent_0"]
        .gain
        > 2.5
    )
