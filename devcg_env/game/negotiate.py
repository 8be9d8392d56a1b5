"""Running the planned sequences, up to what each agent says of their outcomes."""

import itertools
from collections.abc import Iterator, Sequence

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
from devcg_env.game.messages import Check, gradients_used
from devcg_env.game.plan import Rows, SequencePlan
from devcg_env.game.setup import Setup
from devcg_env.game.telling import Telling
from devcg_env.mechanisms import Rule
from devcg_env.negotiation import Listening, Negotiation, Steps, stage_end


def negotiate(game: Setup, rule: Rule, reports: Reports, plan: SequencePlan, first_step: int) -> Endings:
    """How each of the plan's distinct sequences ends. Iterates are kept from `first_step` on."""
    rows, recorded = plan.distinct, plan.recorded
    # Only a market's many sequences can be too much at once.
    if not game.problem.has_operator or len(rows.games) == 1:
        return _run(game, rule, reports, rows, recorded, first_step)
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
    telling = Telling.of(game, reports, 0, plan.distinct)
    for now in itertools.count(1):
        with reporting(silent):
            states = negotiation.advance(telling.sequences, now, keep=1, resumed=True, recorded=recorded)
        gradients = [telling.gradients(recorded, states)] if rule.reads_gradients else []
        yield endings_of(rule, negotiation, telling, recorded, states, [states], gradients)


def _stages(
    game: Setup, reports: Reports, rows: Rows, first_step: int
) -> Iterator[tuple[int, Telling, int, int]]:
    """Each stage's number and functions, its last round, and how many of its steps lie in the window."""
    stages, first_new_step = reports.stages, 0
    # An exact solve depends on the last functions alone.
    for stage in range(stages - 1 if game.is_exact else 0, stages):
        until = stage_end(stage, stages, game.settings.rounds)
        keep = max(0, until + 1 - max(first_step, first_new_step))
        yield stage, Telling.of(game, reports, stage, rows), until, keep
        first_new_step = until + 1


def _run(game: Setup, rule: Rule, reports: Reports, rows: Rows, recorded: Array, first_step: int) -> Endings:
    if rule.verify and game.has_slopes and len(recorded):
        return _run_verified(game, rule, reports, rows, recorded, first_step)
    negotiation, stages = Negotiation(game.solver), reports.stages
    states: list[Array] = []  # for each stage, [row, recorded agent, step, width]
    gradients: list[Array] = []
    for stage, telling, until, keep in _stages(game, reports, rows, first_step):
        with as_part(stage, stages):
            if rule.reads_gradients or len(recorded):
                states.append(
                    negotiation.advance(telling.sequences, until, keep, stage + 1 < stages, recorded)
                )
            else:
                states.append(negotiation.advance(telling.sequences, until, 0, stage + 1 < stages))
        if rule.reads_gradients:
            gradients.append(telling.gradients(recorded, states[-1]))
    return endings_of(rule, negotiation, telling, recorded, states[-1], states, gradients)


def _run_verified(
    game: Setup, rule: Rule, reports: Reports, rows: Rows, recorded: Array, first_step: int
) -> Endings:
    """`_run`, where agents report the gradient that each step used, and the authority judges that."""
    negotiation = Listening(game.solver)
    heard: list[Steps] = []
    gradients: list[Array] = []
    for stage, telling, until, keep in _stages(game, reports, rows, first_step):
        with as_part(stage, reports.stages):
            if not keep:
                negotiation.advance(telling.sequences, until, 0, resumed=True)
                continue
            heard.append(negotiation.hear(telling.sequences, until, keep, recorded))
        used = gradients_used(game.problem, telling.sequences.functions, recorded, heard[-1], until)
        gradients.append(telling.forged(recorded, used))
    steps, told = Steps._make(map(_end_to_end, zip(*heard, strict=True))), _end_to_end(gradients)
    endings = endings_of(rule, negotiation, telling, recorded, steps.iterates, [steps.points], [told])
    check = Check(game.problem, telling.functions, recorded, game.allowance)
    return endings._replace(unexplained=check.unexplained(steps, told))


def endings_of(
    rule: Rule,
    negotiation: Negotiation,
    telling: Telling,
    recorded: Array,
    iterates: Array,
    states: list[Array],
    gradients: list[Array],
) -> Endings:
    """The outcomes of a negotiation that ended on `iterates`, and each agent's reported value of them."""
    problem, functions = telling.sequences.problem, telling.functions
    outcomes, prices = negotiation.ending(telling.sequences, iterates)
    costs = negotiation.known_costs()
    if rule.reports_at_outcomes:
        outcomes, costs = problem.feasible(functions, outcomes), None
        at_outcomes = np.broadcast_to(problem.views(outcomes), functions.tilt.shape)[:, recorded, None].copy()
        states = [*states, at_outcomes]
        gradients = [*gradients, telling.gradients(recorded, at_outcomes)]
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


def _end_to_end(stages: Sequence[Array]) -> Array:
    return stages[0] if len(stages) == 1 else np.concatenate(stages, axis=2)
