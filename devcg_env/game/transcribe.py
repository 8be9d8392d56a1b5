"""From how the distinct sequences ended to each game's transcript, which is all that a rule sees."""

from devcg_env.core import Array, Endings, Reports, Transcript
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
        capacity_errors=capacity_errors(problem, reports, plan, endings) if rule.budget_check else None,
        has_counterpart=problem.parties(reports.joins) > 1,
        width=problem.width,
        allowance=game.allowance,
        rounds=rounds,
        filter_start=filter_start,
    )


def _exact_sum(left: Array, right: Array) -> tuple[Array, Array]:
    """Knuth's two-sum: the rounded sum, and exactly what the rounding lost."""
    total = left + right
    right_kept = total - left
    left_kept = total - right_kept
    return total, (left - left_kept) + (right - right_kept)
