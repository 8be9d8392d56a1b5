"""From how the distinct sequences ended to each game's transcript, which is all that a rule sees."""

import numpy as np

from devcg_env.core import Array, Endings, Problem, Reports, Transcript
from devcg_env.game.offers import capacity_errors
from devcg_env.game.plan import Plan
from devcg_env.game.setup import Setup
from devcg_env.mechanisms import Rule


def transcribe(
    game: Setup, rule: Rule, reports: Reports, plan: Plan, endings: Endings, rounds: int, filter_start: Array
) -> Transcript:
    """For a negotiation that ended after `rounds`, with its filter window opening at `filter_start[game]`."""
    problem = game.problem
    # Offsets never change a negotiation, so they come in only here.
    values = endings.values[plan.rows] * plan.members
    offsets = reports.offset[:, -1, reports.column_of(plan.sequences)] * plan.members
    budgets, residues = _exact_sum(values, offsets)

    bids = None
    if rule.reads_bids and (idle := problem.values_if_idle(reports.social_functions())) is not None:
        bids = values[:, 0] - idle
    return Transcript(
        members=plan.members,
        absent=plan.sequences[1:] - 1,
        runs=plan.runs,
        rows=plan.rows,
        endings=endings,
        recorded=plan.recorded,
        budgets=budgets,
        residues=residues,
        bids=bids,
        own_public_costs=None if rule.floor is None else _own_public_costs(problem, plan, endings),
        capacity_errors=capacity_errors(problem, reports, plan, endings) if rule.budget_check else None,
        has_counterpart=problem.parties(reports.joins) > 1,
        width=problem.width,
        allowance=game.allowance,
        rounds=rounds,
        filter_start=filter_start,
    )


def _own_public_costs(problem: Problem, plan: Plan, endings: Endings) -> Array:
    """`[game, agent]`: what its part of the social outcome adds to the operator's cost, if there is one.

    Only for the agents whose payments the plan is for.
    """
    social = plan.rows[:, 0]
    outcomes, costs = endings.outcomes[social], endings.public_costs[social]
    owners = np.arange(problem.size) // problem.width
    added = np.zeros((len(social), problem.agents))
    for agent in plan.sequences[1:] - 1:
        added[:, agent] = costs - problem.public_cost(np.where(owners == agent, 0.0, outcomes))
    return added


def _exact_sum(left: Array, right: Array) -> tuple[Array, Array]:
    """Knuth's two-sum: the rounded sum, and exactly what the rounding lost."""
    total = left + right
    right_kept = total - left
    left_kept = total - right_kept
    return total, (left - left_kept) + (right - right_kept)
