"""From reports to a transcript: run each distinct sequence once, and write down what is said of it."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import (
    RELATIVE_ROUNDING,
    Array,
    Endings,
    Reports,
    Transcript,
    as_part,
    reporting,
    sequence_members,
    silent,
)
from devcg_env.game.memory import check_history_fits, rows_per_piece
from devcg_env.game.offers import capacity_errors
from devcg_env.game.setup import Setup
from devcg_env.mechanisms import Rule
from devcg_env.negotiation import Negotiation, Sequences, stage_end


class Rows(NamedTuple):
    """Sequences that have to run."""

    games: Array  # [row]
    sequences: Array  # [row]
    members: Array  # [row, agent]

    def pieces(self, most: int) -> "list[Rows]":
        return [Rows._make(part[k : k + most] for part in self) for k in range(0, len(self.games), most)]


class _Plan(NamedTuple):
    """`members`, `runs` and `rows` lead with `[game, sequence]`."""

    members: Array
    absent: Array
    runs: Array
    rows: Array
    distinct: Rows
    recorded: Array


def _recorded(game: Setup, rule: Rule, checked: Array) -> Array:
    """Whose iterates to keep. In a market, built-in checks need only those of the agents whom they check."""
    if not (game.problem.is_market and hasattr(game.solver, "ending")):
        return np.arange(game.problem.agents)
    return np.flatnonzero((checked.any(0) | (rule.budget_check is None)) & rule.reads_gradients)


def _plan(game: Setup, rule: Rule, reports: Reports, wanted: Array, checked: Array) -> _Plan:
    """The sequences that the wanted payments need. One that repeats the first game's shares its row."""
    absent = np.flatnonzero(wanted | (rule.reads == "all")) if rule.reads != "social" else np.zeros(0, int)
    members, sequences = sequence_members(reports.joins, absent), np.concatenate([[0], absent + 1])
    runs: Array = np.asarray(members.any(-1))
    if game.problem.is_market:  # The operator is there even if nobody else is.
        runs[:, 0], runs[:, 1:] = True, reports.joins[:, absent]
    repeats = np.zeros_like(runs)
    if len(reports) > 1:
        columns, back = np.unique(reports.column_of(sequences), return_inverse=True)
        differs = np.zeros((len(reports), len(columns), game.problem.agents), bool)
        for field in (reports.types, reports.scale[..., None], reports.tilt, reports.capacity[..., None]):
            used = field if len(columns) == reports.columns else field.take(columns, 2)
            differs |= (used != used[:1]).any((1, 4))
        repeats[1:] = ~((differs[:, back] & members) | (members != members[:1])).any(-1)[1:] & runs[0]
    places, games = np.nonzero((runs & ~repeats).T)
    rows = np.zeros(runs.shape, np.int64)
    rows[games, places] = np.arange(len(games))
    distinct = Rows(games, sequences[places], members[games, places])
    return _Plan(
        members, absent, runs, np.where(repeats, rows[:1], rows), distinct, _recorded(game, rule, checked)
    )


def _joined(parts: list[Array], axis: int) -> Array:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=axis)


def _advance(
    game: Setup, negotiation: Negotiation, sequences: Sequences, recorded: Array, *stage: Any
) -> Array:
    if len(recorded) == game.problem.agents:
        return negotiation.advance(sequences, *stage)
    if getattr(negotiation.algorithm, "records_some", False):
        return negotiation.advance(replace(sequences, recorded=recorded), *stage)
    return negotiation.advance(sequences, *stage).take(recorded, 1)


def _ending(
    rule: Rule,
    negotiation: Negotiation,
    sequences: Sequences,
    recorded: Array,
    states: list[Array],
    gradients: list[Array],
) -> Endings:
    problem, functions = sequences.problem, sequences.functions
    outcomes, prices = negotiation.ending(sequences, states[-1])
    if rule.reports_at_outcomes:
        outcomes = problem.feasible(functions, outcomes)
        seen = np.broadcast_to(problem.views(outcomes), functions.tilt.shape)
        states = [*states, seen[:, recorded, None].copy()]
        gradients = [*gradients, problem.gradients_of(recorded, functions, states[-1])]
    views, tilt = problem.views(outcomes), functions.tilt
    values = problem.require_finite(problem.values(functions, views))
    terms = np.abs(values)
    if not tilt.strides[-1]:
        terms += np.abs(tilt[..., 0]) * np.einsum("raw->ra", np.abs(views)) if tilt[..., 0].any() else 0.0
    elif tilt.any():
        terms += np.einsum("raw,raw->ra", np.abs(tilt), np.abs(views))
    history = (_joined(states, 2), _joined(gradients, 2)) if gradients else (None, None)
    return Endings(
        values, RELATIVE_ROUNDING * terms, problem.public_cost(outcomes), outcomes, prices, *history
    )


def _negotiate(
    game: Setup, rule: Rule, reports: Reports, rows: Rows, recorded: Array, first_step: int
) -> Endings:
    negotiation, rounds = Negotiation(game.solver), game.settings.rounds
    states: list[Array] = []
    gradients: list[Array] = []
    for stage in range(reports.stages - 1 if game.is_exact else 0, reports.stages):
        until = stage_end(stage, reports.stages, rounds)
        keep = max(0, until + 1 - max(first_step, negotiation.round + 1 if states else 0))
        sequences, resumed = (
            game.sequences(reports.functions(stage, *rows), rows.members),
            stage + 1 < reports.stages,
        )
        with as_part(stage, reports.stages):
            states.append(_advance(game, negotiation, sequences, recorded, until, keep, resumed))
        if rule.reads_gradients:
            gradients.append(game.problem.gradients_of(recorded, sequences.functions, states[-1]))
    return _ending(rule, negotiation, sequences, recorded, states, gradients)


def _in_pieces(game: Setup, rule: Rule, reports: Reports, plan: _Plan, first_step: int) -> Endings:
    rows, recorded = plan.distinct, plan.recorded
    if rule.reads == "all":
        check_history_fits(game, len(rows.games), len(recorded), first_step)
    if len(rows.games) <= (most := rows_per_piece(game, rule, len(recorded))):
        return _negotiate(game, rule, reports, rows, recorded, first_step)
    pieces, parts = rows.pieces(most), []
    for index, piece in enumerate(pieces):
        with as_part(index, len(pieces)):
            heard = _negotiate(game, rule, reports, piece, recorded, first_step)
        kept = (piece.sequences == 0) | (rule.reads == "all")
        prices = None if heard.prices is None else heard.prices[kept]
        parts.append(heard._replace(outcomes=heard.outcomes[kept], prices=prices))
    return Endings._make(
        None if each[0] is None else np.concatenate(each) for each in zip(*parts, strict=True)
    )


def _transcribe(
    game: Setup, rule: Rule, reports: Reports, plan: _Plan, heard: Endings, rounds: int, filter_start: Array
) -> Transcript:
    problem, sequences = game.problem, np.concatenate([[0], plan.absent + 1])
    columns = reports.column_of(sequences)
    values, offsets = heard.values[plan.rows] * plan.members, reports.offset[:, -1, columns] * plan.members
    # Knuth's two-sum: the budget, and exactly what it lost.
    budgets = values + offsets
    kept = budgets - values
    residues = (values - (budgets - kept)) + (offsets - kept)
    bids = None
    if rule.reads_bids and problem.is_market:
        games = np.arange(len(reports))
        social = reports.functions(-1, games, 0 * games, reports.joins)
        bids = values[:, 0] - problem.values(social, np.zeros(social.tilt.shape))
    heard_as = (
        plan.members,
        plan.absent,
        plan.runs,
        plan.rows,
        heard,
        plan.recorded,
        budgets,
        residues,
        bids,
    )
    exceeded = None
    if rule.budget_check is not None:
        exceeded = capacity_errors(problem, reports, sequences, plan.members, heard.outcomes, plan.rows)
    return Transcript(*heard_as, problem.width, game.allowance, rounds, filter_start, exceeded)


def hear(
    game: Setup, rule: Rule, reports: Reports, filter_start: Array, wanted: Array, checked: Array
) -> Transcript:
    plan, rounds = _plan(game, rule, reports, wanted, checked), game.settings.rounds
    if game.is_exact or not rule.reads_gradients:
        filter_start = np.full(len(reports), rounds) if game.is_exact else filter_start
        first_step = rounds
    else:
        first_step = int(filter_start.min())
    heard = _in_pieces(game, rule, reports, plan, first_step)
    return _transcribe(game, rule, reports, plan, heard, rounds, filter_start)


def transcripts_by_round(game: Setup, rule: Rule, reports: Reports, checked: Array) -> Iterator[Transcript]:
    """What would be heard of its last round if a negotiation of one stage ended after round 1, 2, ..."""
    plan = _plan(game, rule, reports, np.ones(game.problem.agents, bool), checked)
    check_history_fits(game, len(plan.distinct.games), len(plan.recorded), game.settings.rounds)
    negotiation = Negotiation(game.algorithm)
    sequences = game.sequences(reports.functions(0, *plan.distinct), plan.distinct.members)
    for now in itertools.count(1):
        with reporting(silent):
            states = _advance(game, negotiation, sequences, plan.recorded, now, 1, True)
        gradients = (
            [game.problem.gradients_of(plan.recorded, sequences.functions, states)]
            if rule.reads_gradients
            else []
        )
        heard = _ending(rule, negotiation, sequences, plan.recorded, [states], gradients)
        yield _transcribe(game, rule, reports, plan, heard, now, np.full(len(reports), now))
