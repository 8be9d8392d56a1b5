"""Checks of an agent's budgets against its own gradients. A convex function lies above its tangents."""

import numpy as np

from devcg_env.core import ROUNDING, Array, Transcript


def _errors(transcript: Transcript, checked: Array, bases: range, point: int) -> Array:
    """`[game, agent]`: the sum over bases b and sequences s of max(0, tau_b + g_b . (o_s - o_b) - tau_s).

    Rounding is forgiven up to the allowance. Any more could hide a shortfall, and so counts as one.
    """
    errors, agents = np.zeros(checked.shape), np.flatnonzero(checked.any(0))
    views = transcript.heard.outcomes.reshape(len(transcript.heard.outcomes), -1, transcript.width)
    # [game, sequence, agent or 1, width]
    views = (views if views.shape[1] == 1 else views[:, agents])[transcript.rows]
    members, roundings = transcript.members[..., agents], transcript.roundings[..., agents]
    reach = ROUNDING * np.abs(np.where(transcript.runs[..., None, None], views, 0.0)).max(1)
    places = np.searchsorted(transcript.recorded, agents)
    for base in bases:
        slope = transcript.history[1][transcript.rows[:, base, None], places, point]
        doubt = roundings[:, base, None] + roundings + (reach * np.abs(slope)).sum(-1)[:, None]
        forgiven = np.minimum(doubt, transcript.allowance)
        rise = np.einsum("gsaw,gaw->gsa", views - views[:, base, None], slope)
        shortfall = transcript.budgets_below(base)[..., agents] + rise + (doubt - forgiven)
        counted = members & members[:, base, None] & (shortfall > forgiven)
        counted[:, base] = False
        errors[:, agents] += np.where(counted, shortfall, 0.0).sum(1)
    return errors * checked


def social_budget_errors(transcript: Transcript, checked: Array) -> Array:
    """The paper's check: side budgets against the tangent at the agent's last social iterate."""
    return _errors(transcript, checked, range(1), transcript.rounds - transcript.first_step)


def pairwise_budget_errors(transcript: Transcript, checked: Array) -> Array:
    """The strict check: every budget against the tangent at every other outcome."""
    return _errors(transcript, checked, range(transcript.rows.shape[1]), -1)
