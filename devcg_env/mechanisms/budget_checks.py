"""Checks of an agent's budgets against its own gradients. A convex function lies above its tangents."""

import numpy as np

from devcg_env.core import Array, Transcript
from devcg_env.core.jit import kernel


@kernel
def _add_shortfalls(
    views: Array,
    slopes: Array,
    roundings: Array,
    budgets: Array,
    residues: Array,
    members: Array,
    runs: Array,
    rows: Array,
    places: Array,
    checked: Array,
    base: int,
    point: int,
    rounding: float,
    allowance: float,
    errors: Array,
) -> None:
    """`views`, `slopes` and `roundings` are by row, and an agent's slopes stand at `places[agent]`."""
    games, sequences, agents = members.shape
    for game in range(games):
        for agent in range(agents):
            if not (checked[game, agent] and members[game, base, agent]):
                continue
            origin, own = rows[game, base], min(agent, views.shape[1] - 1)
            slope, reach = slopes[origin, places[agent], point], 0.0
            for k in range(len(slope)):
                size = 0.0
                for other in range(sequences):
                    if runs[game, other]:
                        size = max(size, abs(views[rows[game, other], own, k]))
                reach += rounding * size * abs(slope[k])
            for other in range(sequences):
                if other == base or not members[game, other, agent]:
                    continue
                row, rise = rows[game, other], 0.0
                for k in range(len(slope)):
                    rise += (views[row, own, k] - views[origin, own, k]) * slope[k]
                doubt = roundings[origin, agent] + roundings[row, agent] + reach
                forgiven = min(doubt, allowance)
                below = budgets[game, base, agent] - budgets[game, other, agent]
                below += residues[game, base, agent] - residues[game, other, agent]
                shortfall = below + rise + (doubt - forgiven)
                if shortfall > forgiven:
                    errors[game, agent] += shortfall


def _errors(transcript: Transcript, checked: Array, bases: range, point: int) -> Array:
    """`[game, agent]`: the sum over bases b and sequences s of max(0, tau_b + g_b . (o_s - o_b) - tau_s).

    Rounding is forgiven up to the allowance. Any more could hide a shortfall, and so counts as one.
    At the edge of an offered set a tangent is vertical, so an outcome beyond that edge counts too.
    """
    assert transcript.capacity_errors is not None
    endings, errors = transcript.endings, transcript.capacity_errors * checked
    views = endings.outcomes.reshape(len(endings.outcomes), -1, transcript.width)
    places = transcript.recorded.searchsorted(np.arange(checked.shape[1]))
    # One layout each, so that the kernel is compiled once.
    by_row = [np.ascontiguousarray(each) for each in (views, transcript.history[1], endings.roundings)]
    plan = [np.ascontiguousarray(each) for each in (transcript.members, transcript.runs, transcript.rows)]
    told = (transcript.budgets, transcript.residues)
    forgiven = (transcript.relative_rounding, transcript.allowance)
    for base in bases:
        _add_shortfalls(*by_row, *told, *plan, places, checked, base, point, *forgiven, errors)
    return errors


def social_budget_errors(transcript: Transcript, checked: Array) -> Array:
    """The paper's check: side budgets against the tangent at the agent's last social iterate."""
    return _errors(transcript, checked, range(1), transcript.rounds - transcript.first_step)


def pairwise_budget_errors(transcript: Transcript, checked: Array) -> Array:
    """The strict check: every budget against the tangent at every other outcome."""
    return _errors(transcript, checked, range(transcript.rows.shape[1]), -1)
