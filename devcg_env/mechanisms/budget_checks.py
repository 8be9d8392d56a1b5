"""Checks of an agent's budgets against its own gradients. A convex function lies above its tangents."""

import numpy as np

from devcg_env.core import ROUNDING, Array, Transcript


def _shortfall_below_tangent(transcript: Transcript, base: int, gradient: Array) -> Array:
    """`[game, agent]`: the sum over sequences s of max(0, tau_base + g . (o_s - o_base) - tau_s).

    Rounding is forgiven up to the allowance. Any more could hide a shortfall, and so counts as one.
    """
    outcomes, roundings, slope = transcript.outcomes, transcript.roundings, gradient.transpose(0, 2, 1)
    doubt = roundings[:, base, None] + roundings
    doubt += ROUNDING * np.abs(outcomes).max(1, keepdims=True) @ np.abs(slope)
    forgiven = np.minimum(doubt, transcript.allowance)
    shortfall = transcript.budgets_below(base) + (outcomes - outcomes[:, base, None]) @ slope
    shortfall += doubt - forgiven
    counted = transcript.members & transcript.members[:, base, None] & (shortfall > forgiven)
    counted[:, base] = False
    return np.where(counted, shortfall, 0.0).sum(1)


def social_budget_errors(transcript: Transcript) -> Array:
    """The paper's check: side budgets against the tangent at the agent's last social iterate."""
    history = transcript.history
    last = history.gradients[history.rows[:, 0], :, transcript.rounds - history.first_step]
    return _shortfall_below_tangent(transcript, 0, last)


def pairwise_budget_errors(transcript: Transcript) -> Array:
    """The strict check: every budget against the tangent at every other outcome."""
    history = transcript.history
    errors = np.zeros(transcript.joins.shape)
    for base, rows in enumerate(history.rows.T):
        errors += _shortfall_below_tangent(transcript, base, history.gradients[rows, :, -1])
    return errors
