"""Lemmas 1, 3, 4 and 5: what malice in the side sequences does, without and with the fine."""

import itertools

import numpy as np

from devcg_env.core import Array, Functions, Reports, sequence_members
from devcg_env.envs import ActionCodec
from devcg_env.game import Game
from training.paper.plan import EPSILON, Claim, Evidence, Sizes, caption, honest, play

_BAND_SEARCHED = (1e-6, 1e3)
_BISECTIONS = 25
_BAND_AGREEMENT = 0.01
# Offsets of exactly the formula would sit on the edge, where the last digit decides the fine.
_INSIDE_BAND = 0.99


def _every_set_of_joiners(game: Game) -> Reports:
    """Truthful games, in which agent i joins game k if bit i of k is set."""
    agents = game.problem.agents
    reports = honest(game, 2**agents)
    games, bits = np.indices(reports.joins.shape)
    reports.joins[:] = (games >> bits) & 1
    return reports


def _gains_from_switching(payoffs: Array) -> Array:
    """`[game, agent]`: from joining to quitting or back, in the games of `_every_set_of_joiners`."""
    games, agents = np.indices(payoffs.shape)
    game_after_switching = games ^ (1 << agents)
    return payoffs[game_after_switching, agents] - payoffs


def driving_out(sizes: Sizes, random: np.random.Generator) -> Evidence:
    """Lemma 1, with the offsets of its proof."""
    game = sizes.game(mechanism="devcg")
    reports, joiners = _every_set_of_joiners(game), {}
    malicious_offset = -game.all_quit_charge / (game.problem.agents - 1)
    for name, offset in [("malicious", malicious_offset), ("honest", 0.0)]:
        reports.offset[:, 0, 1:] = offset
        is_equilibrium = (_gains_from_switching(play(game, reports).payoff) <= 0).all(1)
        joiners[name] = reports.joins[is_equilibrium].sum(1).tolist()
    claim = Claim(
        "Lemma 1",
        "Under DeVCG, malice makes quitting the others' best reply",
        "the equilibria of joining and quitting are each agent alone, and without malice everybody",
        f"joiners in each equilibrium: {joiners['malicious']} with malice, {joiners['honest']} without",
        joiners == {"malicious": [1] * game.problem.agents, "honest": [game.problem.agents]},
    )
    return Evidence([claim], {"joiners_in_equilibria": joiners}, caption(game))


def fine(sizes: Sizes, random: np.random.Generator) -> Evidence:
    """Lemma 3. Each game has one agent with one entry of its side functions wrong, by any amount."""
    game = sizes.game(strategy="tisd")
    codec, games = ActionCodec(game), np.arange(2 * sizes.samples)
    liars = games % game.problem.agents
    side_entries = [index for index, entry in enumerate(codec.entries) if entry.other is not None]
    actions = np.zeros((len(games), game.problem.agents, codec.size))
    actions[games, liars, random.choice(side_entries, len(games))] = random.uniform(-1, 1, len(games))
    results = play(game, codec.decode(actions, game.draw_seeded([0] * len(games)).types))
    caught = (results.filter_error + results.budget_error)[games, liars] > 0
    losses = (play(game, honest(game, 1)).payoff - results.payoff)[games, liars][caught]
    claim = Claim(
        "Lemma 3",
        "No equilibrium has an error e_i > 0",
        "every lone side lie with an error costs its author more than epsilon, and some have one",
        f"{caught.sum()} of {len(games)} lies have an error"
        + (f"; the cheapest costs {losses.min():.6g}" if caught.any() else ""),
        bool(caught.any() and losses.min() > EPSILON),
    )
    return Evidence([claim], {"lies": len(games), "losses": losses}, caption(game))


def band_formula(game: Game, joins: Array) -> Array:
    """`[game, j, i]`: f_i(o*) + grad f_i(o*) . (o_j - o*) - f_i(o_j), at centrally solved outcomes."""
    problem, members = game.problem, sequence_members(joins)
    rows = members.reshape(-1, problem.agents)
    true = Functions.true(np.tile(problem.types, (len(rows), 1, 1)), problem.size)
    # A sequence that nobody runs is solved for everybody, and masked below.
    solved_for = rows | ~rows.any(1, keepdims=True)
    best = problem.solve(true._replace(scale=solved_for.astype(float)))[0]
    costs = problem.values(true, best[:, None]).reshape(members.shape)
    slopes = problem.gradients(true, np.repeat(best[:, None, None], problem.agents, axis=1))
    social_slopes = slopes.reshape(*members.shape, -1)[:, 0]  # [game, i, n], at o*
    outcomes = best.reshape(*members.shape[:2], -1)  # [game, sequence, n]
    tangent = costs[:, :1] + (outcomes - outcomes[:, :1]) @ social_slopes.transpose(0, 2, 1)
    return ((tangent - costs) * members)[:, 1:]


def band(sizes: Sizes, random: np.random.Generator) -> Evidence:
    """Lemma 4: bisect on whole games for the offset at which agent i is first fined, without agent j."""
    game = sizes.game()
    agents = game.problem.agents
    authors, victims = np.transpose(list(itertools.permutations(range(agents), 2)))
    reports, pairs = honest(game, len(authors)), np.arange(len(authors))
    # For each pair: the largest offset known to go unfined, and the smallest known to be fined.
    free, dear = (np.full(len(pairs), end) for end in _BAND_SEARCHED)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(free * dear)
        reports.offset[pairs, 0, victims + 1, authors] = -middle
        fined = play(game, reports).fine[pairs, authors] > 0
        free, dear = np.where(fined, free, middle), np.where(fined, middle, dear)
    formula = -band_formula(game, np.ones((1, agents), bool))[0, victims, authors]
    error = float(np.abs(free / formula - 1).max())
    claim = Claim(
        "Lemma 4",
        "Negative offsets go unfined exactly within its band",
        f"for every pair of agents, the measured width is within {_BAND_AGREEMENT:.0%} of the formula",
        f"widths {free.min():.4g} to {free.max():.4g}, formula {formula.min():.4g} to {formula.max():.4g}; "
        f"largest relative difference {error:.1g}",
        error <= _BAND_AGREEMENT,
    )
    data = {"agent": authors, "without": victims, "measured": free, "formula": formula}
    return Evidence([claim], data, caption(game))


def joining(sizes: Sizes, random: np.random.Generator) -> Evidence:
    """Lemma 5, with everybody as malicious as the band allows."""
    game = sizes.game()
    reports = _every_set_of_joiners(game)
    reports.offset[:, 0, 1:] = _INSIDE_BAND * band_formula(game, reports.joins)
    results = play(game, reports)
    margins = _gains_from_switching(results.payoff)[~reports.joins]
    claim = Claim(
        "Lemma 5",
        "Joining beats quitting",
        "for every agent and set of other joiners, all at the band's edge, quitting gains at most epsilon",
        f"joining gains at least {margins.min():,.5g} in {len(margins)} cases; "
        f"{(results.fine > 0).sum()} fines",
        bool(margins.min() >= -EPSILON),
    )
    return Evidence([claim], {"gain_from_joining": margins}, caption(game))
