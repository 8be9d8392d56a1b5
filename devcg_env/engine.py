"""One chunk of games, from reports to payoffs: negotiation -> transcript -> mechanism."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from devcg_env.arrays import Array
from devcg_env.kernels.median import last_medians
from devcg_env.mechanisms.transcript import History, Transcript, sequence_members
from devcg_env.negotiation.run import Negotiation, stage_end
from devcg_env.reports import Functions, Reports

if TYPE_CHECKING:
    from devcg_env.game import Game


class Draws(NamedTuple):
    """What chance settles before each game."""

    types: Array  # [game, agent, parameter]: the true ones
    filter_start: Array  # [game]

    def take(self, games: slice | Array) -> "Draws":
        return Draws(self.types[games], self.filter_start[games])


class Results(NamedTuple):
    """All `[game, agent]` but the outcome. The payment includes the penalty."""

    payoff: Array
    cost: Array
    payment: Array
    penalty: Array
    filter_error: Array
    budget_error: Array
    outcome: Array  # [game, n]: NaN where everybody quit


AGENT_FIELDS = Results._fields[:-1]


class _Rows(NamedTuple):
    """The distinct sequences that have to run."""

    games: Array  # [row]
    sequences: Array  # [row]
    members: Array  # [row, agent]
    row_of: Array  # [game, sequence]: its row


def _distinct_rows(reports: Reports, members: Array) -> _Rows:
    """A sequence that repeats the first game's, offsets aside, shares its row."""
    runs = members.any(-1)
    repeats = np.zeros_like(runs)
    if len(reports) > 1:
        differs = (reports.scale != reports.scale[:1]) | (reports.types != reports.types[:1]).any(-1)
        differs = (differs | (reports.tilt != reports.tilt[:1]).any(-1)).any(1)
        repeats[1:] = ~((differs & members) | (members != members[:1])).any(-1)[1:]
    games, sequences = np.nonzero(runs & ~repeats)
    index = np.zeros(runs.shape, np.int64)
    index[games, sequences] = np.arange(len(games))
    return _Rows(games, sequences, members[games, sequences], np.where(repeats, index[:1], index))


def _negotiate(game: "Game", reports: Reports, rows: _Rows, first_step: int) -> tuple[Array, Array | None]:
    """The iterates from `first_step` on, with their gradients if the mechanism reads those."""
    negotiation, adjacency = Negotiation(game.algorithm), game.network.among(rows.members)
    states, gradients = [], []
    for stage in range(reports.stages):
        functions = reports.functions(stage, rows.games, rows.sequences, rows.members)
        until = stage_end(stage, reports.stages, game.settings.rounds)
        keep = max(0, until + 1 - max(first_step, negotiation.round + 1 if stage else 0))
        sequences = game.sequences(functions, rows.members, adjacency)
        states.append(negotiation.advance(sequences, until, keep, resumed=stage + 1 < reports.stages))
        if game.rule.reads_gradients:
            gradients.append(game.problem.gradients(functions, states[-1]))
    return _joined(states), _joined(gradients) if gradients else None


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)


def _outcomes(
    game: "Game", reports: Reports, rows: _Rows, functions: Functions, filter_start: Array
) -> tuple[Array, History | None]:
    problem, rule = game.problem, game.rule
    if rule.central:
        return problem.minimise(functions), None
    first_step = int(filter_start.min()) if rule.reads_gradients else game.settings.rounds
    states, gradients = _negotiate(game, reports, rows, first_step)
    outcomes = np.empty((len(states), problem.size))
    last_medians(states, rows.members, outcomes)
    if gradients is None:
        return outcomes, None
    if rule.reports_at_outcomes:
        outcomes = problem.project(outcomes)
        copies = np.repeat(outcomes[:, None, None], problem.agents, axis=1)
        states, gradients = (
            _joined([states, copies]),
            _joined([gradients, problem.gradients(functions, copies)]),
        )
    return outcomes, History(states, gradients, rows.row_of, first_step)


def play_chunk(game: "Game", reports: Reports, draws: Draws, wanted: Array) -> Results:
    """Figures are NaN for agents outside `wanted[agent]`, whose sequences may not have been run."""
    problem, rule = game.problem, game.rule
    members = sequence_members(reports.joins)
    if rule.reads != "all":
        members[:, 1:] &= wanted[:, None] if rule.reads == "own" else False
    rows = _distinct_rows(reports, members)
    figures = np.zeros((len(AGENT_FIELDS), *reports.joins.shape))
    payoff, cost, payment = figures[:3]
    outcome = np.empty((len(reports), problem.size))
    if len(rows.games):
        functions = reports.functions(-1, rows.games, rows.sequences, rows.members)
        outcomes, history = _outcomes(game, reports, rows, functions, draws.filter_start)
        values, offsets = problem.values(functions, outcomes[:, None]), reports.offset[:, -1]
        terms = np.abs(values) + (np.abs(functions.tilt) @ np.abs(outcomes)[..., None])[..., 0]
        budgets, sizes = (values[rows.row_of] + offsets) * members, terms[rows.row_of] + np.abs(offsets)
        outcome[:] = outcomes[rows.row_of[:, 0]]
        cost[:] = problem.costs(draws.types, outcome)
        heard = outcomes[rows.row_of] * members.any(-1, keepdims=True)
        transcript = Transcript(
            members, heard, budgets, sizes, game.settings.rounds, draws.filter_start, history
        )
        figures[2:] = rule.charge(transcript, wanted)
    if (deserted := ~reports.joins.any(1)).any():
        cost[deserted], payment[deserted], outcome[deserted] = 0.0, game.all_quit_charge, np.nan
    payoff[:] = -cost - payment
    figures[:, :, ~wanted] = np.nan
    return Results._make([*figures, outcome])
