"""From how the distinct sequences ended to each game's transcript, which is all that a rule sees."""

import numpy as np

from devcg_env.core import Array, Endings, Market, Problem, Reports, Transcript, dense, kernel
from devcg_env.game.offers import capacity_errors
from devcg_env.game.plan import SequencePlan
from devcg_env.game.setup import Setup
from devcg_env.mechanisms import Rule


def transcribe(
    game: Setup,
    rule: Rule,
    reports: Reports,
    plan: SequencePlan,
    endings: Endings,
    rounds: int,
    filter_start: Array,
) -> Transcript:
    """For a negotiation that ended after `rounds`, with its filter window opening at `filter_start[game]`."""
    problem, reports = game.problem, reports.told()
    budgets, residues = np.zeros(plan.members.shape), np.zeros(plan.members.shape)
    _fill_budgets(
        endings.values,
        dense(reports.offset),
        plan.sequences,
        plan.members,
        plan.rows,
        budgets,
        residues,
    )

    bids = None
    if rule.reads_bids and isinstance(problem, Market):
        idle = problem.values_if_idle(reports.social_functions())
        bids = endings.values[plan.social_rows] * reports.joins - idle
    return Transcript(
        members=plan.members,
        absent=plan.absent,
        runs=plan.runs,
        rows=plan.rows,
        endings=endings,
        recorded=plan.recorded,
        budgets=budgets,
        residues=residues,
        bids=bids,
        own_public_costs=None if rule.floor is None else own_public_costs(problem, plan, endings),
        capacity_errors=capacity_errors(problem, reports, plan, endings) if rule.reads_gradients else None,
        has_counterpart=plan.has_counterpart,
        width=problem.width,
        allowance=game.allowance,
        rounds=rounds,
        filter_start=filter_start,
    )


def own_public_costs(problem: Problem, plan: SequencePlan, endings: Endings) -> Array:
    """`[game, agent]`: what its part of the social outcome adds to the operator's cost, if there is one.

    Only for the agents whose payments the plan is for.
    """
    social = plan.social_rows
    outcomes, costs = endings.outcomes[social], endings.public_costs[social]
    owners = np.arange(problem.size) // problem.width
    added = np.zeros((len(social), problem.agents))
    for agent in plan.absent:
        added[:, agent] = costs - problem.public_cost(np.where(owners == agent, 0.0, outcomes))
    return added


@kernel
def _fill_budgets(
    values: Array,
    offsets: Array,
    sequences: Array,
    members: Array,
    rows: Array,
    budgets: Array,
    residues: Array,
) -> None:
    """A budget is a value plus an offset. Offsets never change a negotiation, so they come in only here."""
    for game in range(len(members)):
        for k in range(len(sequences)):
            column = min(sequences[k], offsets.shape[2] - 1)
            for agent in range(members.shape[2]):
                if members[game, k, agent]:
                    value, offset = values[rows[game, k], agent], offsets[game, -1, column, agent]
                    budgets[game, k, agent] = total = value + offset
                    # Knuth's two-sum: exactly what the rounding lost.
                    offset_kept = total - value
                    residues[game, k, agent] = (value - (total - offset_kept)) + (offset - offset_kept)
