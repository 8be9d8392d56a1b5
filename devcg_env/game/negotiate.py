"""Running the planned sequences, up to what each agent says of their outcomes."""

import itertools
from collections.abc import Iterator

import numpy as np

from devcg_env.core import (
    RELATIVE_ROUNDING,
    Array,
    Endings,
    Reports,
    as_part,
    dense,
    kernel,
    reporting,
    silent,
)
from devcg_env.game.memory import check_history_fits, rows_per_piece
from devcg_env.game.plan import Rows, SequencePlan
from devcg_env.game.setup import Setup
from devcg_env.mechanisms import Rule
from devcg_env.negotiation import Negotiation, Sequences, stage_end


def negotiate(game: Setup, rule: Rule, reports: Reports, plan: SequencePlan, first_step: int) -> Endings:
    """How each of the plan's distinct sequences ends. Iterates are kept from `first_step` on."""
    rows, recorded = plan.distinct, plan.recorded
    if rule.reads == "all":
        check_history_fits(game, len(rows.games), len(recorded), first_step)
    if len(rows.games) <= (most := rows_per_piece(game, rule, len(recorded))):
        return _run(game, rule, reports, rows, recorded, first_step)

    # A vast game runs a few sequences at a time, and drops the outcomes that the rule does not read.
    pieces, parts = rows.pieces(most), []
    for index, piece in enumerate(pieces):
        with as_part(index, len(pieces)):
            endings = _run(game, rule, reports, piece, recorded, first_step)
        kept = (piece.sequences == 0) | (rule.reads == "all")
        prices = None if endings.prices is None else endings.prices[kept]
        parts.append(endings._replace(outcomes=endings.outcomes[kept], prices=prices))
    fields = zip(*parts, strict=True)
    return Endings._make(None if field[0] is None else np.concatenate(field) for field in fields)


def endings_by_round(game: Setup, rule: Rule, reports: Reports, plan: SequencePlan) -> Iterator[Endings]:
    """How a negotiation of one stage would end after round 1, 2, ..., with only that round's iterates."""
    check_history_fits(game, len(plan.distinct.games), len(plan.recorded), game.settings.rounds)
    negotiation, recorded = Negotiation(game.algorithm), plan.recorded
    sequences = game.sequences(reports.functions(0, *plan.distinct), plan.distinct.members)
    for now in itertools.count(1):
        with reporting(silent):
            states = negotiation.advance(sequences, now, keep=1, resumed=True, recorded=recorded)
        gradients = []
        if rule.reads_gradients:
            gradients.append(game.problem.gradients_of(recorded, sequences.functions, states))
        yield endings_of(rule, negotiation, sequences, recorded, [states], gradients)


def _run(game: Setup, rule: Rule, reports: Reports, rows: Rows, recorded: Array, first_step: int) -> Endings:
    negotiation, stages = Negotiation(game.solver), reports.stages
    states: list[Array] = []  # for each stage, [row, recorded agent, step, width]
    gradients: list[Array] = []
    # An exact solve depends on the last functions alone.
    for stage in range(stages - 1 if game.is_exact else 0, stages):
        sequences = game.sequences(reports.functions(stage, *rows), rows.members)
        until = stage_end(stage, stages, game.settings.rounds)
        first_new_step = negotiation.round + 1 if states else 0
        keep = max(0, until + 1 - max(first_step, first_new_step))
        with as_part(stage, stages):
            if rule.reads_gradients or len(recorded):
                states.append(negotiation.advance(sequences, until, keep, stage + 1 < stages, recorded))
            else:
                states.append(negotiation.advance(sequences, until, 0, stage + 1 < stages))
        if rule.reads_gradients:
            gradients.append(game.problem.gradients_of(recorded, sequences.functions, states[-1]))
    return endings_of(rule, negotiation, sequences, recorded, states, gradients)


def endings_of(
    rule: Rule,
    negotiation: Negotiation,
    sequences: Sequences,
    recorded: Array,
    states: list[Array],
    gradients: list[Array],
) -> Endings:
    """The outcomes of a finished negotiation, and each agent's reported value of them."""
    problem, functions = sequences.problem, sequences.functions
    outcomes, prices = negotiation.ending(sequences, states[-1])
    costs = negotiation.known_costs()
    if rule.reports_at_outcomes:
        outcomes, costs = problem.feasible(functions, outcomes), None
        at_outcomes = np.broadcast_to(problem.views(outcomes), functions.tilt.shape)[:, recorded, None].copy()
        states = [*states, at_outcomes]
        gradients = [*gradients, problem.gradients_of(recorded, functions, at_outcomes)]
    views = problem.views(outcomes)
    values, public_costs = costs or (problem.values(functions, views), problem.public_cost(outcomes))
    return Endings(
        values=problem.require_finite(values),
        roundings=_roundings(values, functions.tilt, views),
        public_costs=public_costs,
        outcomes=outcomes,
        prices=prices,
        states=_end_to_end(states) if gradients else None,
        gradients=_end_to_end(gradients) if gradients else None,
    )


def _roundings(values: Array, tilt: Array, views: Array) -> Array:
    """`[row, agent]`. The tilt's term can cancel against the cost, and still leave its rounding."""
    is_one_number_each = tilt.strides[-1] == 0  # See `Reports.in_coordinates`.
    roundings = np.empty(values.shape)
    _fill_roundings(
        dense(values), dense(tilt[..., :1] if is_one_number_each else tilt), dense(views), roundings
    )
    return roundings


@kernel
def _fill_roundings(values: Array, tilt: Array, views: Array, out: Array) -> None:
    """`tilt` may have one number for all coordinates, and `views` one view for all agents."""
    for row in range(len(values)):
        for agent in range(values.shape[1]):
            size, own, view = (
                abs(values[row, agent]),
                tilt[row, agent],
                views[row, min(agent, views.shape[1] - 1)],
            )
            if len(own) > 1 or own[0] != 0:
                for k in range(len(view)):
                    size += abs(own[min(k, len(own) - 1)] * view[k])
            out[row, agent] = RELATIVE_ROUNDING * size


def _end_to_end(stages: list[Array]) -> Array:
    return stages[0] if len(stages) == 1 else np.concatenate(stages, axis=2)
