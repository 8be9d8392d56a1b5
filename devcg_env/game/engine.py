"""One chunk of games, from reports to payoffs: negotiation -> transcript -> mechanism."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import (
    ROUNDING,
    Array,
    Functions,
    History,
    Reports,
    Transcript,
    as_part,
    reporting,
    sequence_members,
    silent,
)
from devcg_env.game.setup import Draws, Setup
from devcg_env.mechanisms import filter_operations
from devcg_env.negotiation import Negotiation, last_medians, stage_end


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


def _negotiate(
    game: Setup, reports: Reports, rows: _Rows, last: Functions, first_step: int
) -> tuple[Array, Array | None]:
    """The iterates from `first_step` on, with their gradients if the mechanism reads those."""
    negotiation, adjacency = Negotiation(game.algorithm), game.network.among(rows.members)
    states, gradients = [], []
    for stage in range(reports.stages):
        resumed = stage + 1 < reports.stages
        functions = reports.functions(stage, rows.games, rows.sequences, rows.members) if resumed else last
        until = stage_end(stage, reports.stages, game.settings.rounds)
        keep = max(0, until + 1 - max(first_step, negotiation.round + 1 if stage else 0))
        sequences = game.sequences(functions, rows.members, adjacency)
        with as_part(stage, reports.stages):
            states.append(negotiation.advance(sequences, until, keep, resumed))
        if game.rule.reads_gradients:
            gradients.append(game.problem.gradients(functions, states[-1]))
    return _joined(states), _joined(gradients) if gradients else None


def _joined(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)


def _outcomes(
    game: Setup, rows: _Rows, functions: Functions, states: Array, gradients: Array | None, first_step: int
) -> tuple[Array, History | None]:
    problem = game.problem
    outcomes = np.empty((len(states), problem.size))
    last_medians(states, rows.members, outcomes)
    if gradients is None:
        return outcomes, None
    if game.rule.reports_at_outcomes:
        outcomes = problem.project(outcomes)
        copies = np.repeat(outcomes[:, None, None], problem.agents, axis=1)
        states, gradients = (
            _joined([states, copies]),
            _joined([gradients, problem.gradients(functions, copies)]),
        )
    return outcomes, History(states, gradients, rows.row_of, first_step)


def _transcribe(
    game: Setup, reports: Reports, members: Array, rows: _Rows, functions: Functions,
    outcomes: Array, history: History | None, rounds: int, filter_start: Array,
) -> Transcript:  # fmt: skip
    values, offsets = game.problem.values(functions, outcomes[:, None]), reports.offset[:, -1] * members
    terms = np.abs(values) + (np.abs(functions.tilt) @ np.abs(outcomes)[..., None])[..., 0]
    values = values[rows.row_of] * members
    # Knuth's two-sum: the budget, and exactly what it lost.
    budgets = values + offsets
    kept = budgets - values
    residues = (values - (budgets - kept)) + (offsets - kept)
    heard = outcomes[rows.row_of] * members.any(-1, keepdims=True)
    roundings = ROUNDING * terms[rows.row_of] * members
    return Transcript(
        members, heard, budgets, residues, roundings, game.allowance, rounds, filter_start, history
    )


def _members(game: Setup, reports: Reports, wanted: Array) -> Array:
    """Of the sequences that the wanted agents' payments depend on."""
    members = sequence_members(reports.joins)
    if game.rule.reads != "all":
        members[:, 1:] &= wanted[:, None] if game.rule.reads == "own" else False
    return members


def _hear(game: Setup, reports: Reports, draws: Draws, wanted: Array) -> Transcript:
    members = _members(game, reports, wanted)
    rows = _distinct_rows(reports, members)
    functions = reports.functions(-1, rows.games, rows.sequences, rows.members)
    if game.rule.central:
        heard: Any = game.problem.solve(functions), None
    else:
        first = int(draws.filter_start.min()) if game.rule.reads_gradients else game.settings.rounds
        heard = _outcomes(game, rows, functions, *_negotiate(game, reports, rows, functions, first), first)
    return _transcribe(
        game, reports, members, rows, functions, heard[0], heard[1], game.settings.rounds, draws.filter_start
    )


def transcripts_by_round(game: Setup, reports: Reports) -> Iterator[Transcript]:
    """What would be heard of its last round if a negotiation of one stage ended after round 1, 2, ..."""
    members = _members(game, reports, np.ones(game.problem.agents, bool))
    rows, negotiation = _distinct_rows(reports, members), Negotiation(game.algorithm)
    functions = reports.functions(0, rows.games, rows.sequences, rows.members)
    sequences = game.sequences(functions, rows.members, game.network.among(rows.members))
    for now in itertools.count(1):
        with reporting(silent):
            states = negotiation.advance(sequences, now, 1, resumed=True)
        gradients = game.problem.gradients(functions, states) if game.rule.reads_gradients else None
        heard = _outcomes(game, rows, functions, states, gradients, now)
        yield _transcribe(game, reports, members, rows, functions, *heard, now, np.full(len(reports), now))


def _filter_share(game: Setup, first_step: int) -> float:
    """Roughly how much of a game's work may be the filter's."""
    if game.rule.budget_check is None:
        return 0.0
    agents, size, rounds = game.problem.agents, game.problem.size, game.settings.rounds
    filtering = filter_operations(agents * (rounds + 1 - first_step), size)
    return filtering / (filtering + 20.0 * agents * size * rounds)


def play_chunk(
    game: Setup, reports: Reports, draws: Draws, wanted: Array
) -> tuple[Results, Transcript | None]:
    """Figures are NaN for agents outside `wanted[agent]`, whose sequences may not have been run."""
    figures, transcript = np.zeros((len(AGENT_FIELDS), *reports.joins.shape)), None
    payoff, cost, payment = figures[:3]
    outcome = np.empty((len(reports), game.problem.size))
    if reports.joins.any():
        share = _filter_share(game, int(draws.filter_start.min()))
        with as_part(0, 1, 1 - share):
            transcript = _hear(game, reports, draws, wanted)
        outcome[:] = transcript.outcomes[:, 0]
        cost[:] = game.problem.costs(draws.types, outcome.clip(game.problem.lower, game.problem.upper))
        with as_part(1 - share, 1, share):
            figures[2:] = game.rule.charge(transcript, wanted)
    if (deserted := ~reports.joins.any(1)).any():
        cost[deserted], payment[deserted], outcome[deserted] = 0.0, game.all_quit_charge, np.nan
    payoff[:] = -cost - payment
    figures[:, :, ~wanted] = np.nan
    return Results._make([*figures, outcome]), transcript
