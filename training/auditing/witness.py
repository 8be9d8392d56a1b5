"""From the best attack to one lie on one draw, and what that lie is worth."""

from typing import NamedTuple

import numpy as np

from agents.registry import polish
from agents.target import Target
from devcg_env.core import Array, Progress
from devcg_env.game import Draws
from training.auditing.intervals import gain_statistics
from training.auditing.portfolio import Portfolio
from training.auditing.request import Request

_STARTS_FOR_POLISHING = 4


class Worth(NamedTuple):
    gain: float
    harm: float


def start_is_hidden(target: Target) -> bool:
    """Whether payoffs may depend on a filter start that the attacker cannot know."""
    return target.game.settings.filter_start == "random" and target.game.rule.reads == "all"


def _over_starts(target: Target, draw: Draws, count: int, random: np.random.Generator) -> Draws:
    """The draw, or where the filter's start is hidden `count` games with its types."""
    if not start_is_hidden(target):
        return draw
    return Draws(draw.types.repeat(count, axis=0), target.game.draw(random, count).filter_start)


def polishing_games(target: Target, draw: Draws, request: Request) -> Draws:
    return _over_starts(target, draw, _STARTS_FOR_POLISHING, request.random("polishing starts"))


def judging_games(target: Target, draw: Draws, request: Request) -> Draws:
    return _over_starts(target, draw, request.draws, request.random("judging starts"))


def _worth_over_starts(target: Target, action: Array, draw: Draws, request: Request) -> Worth | None:
    """One lucky start proves nothing: what counts is the mean, and only as far as it is sure."""
    starts = judging_games(target, draw, request)
    scores = target.evaluate(np.tile(action, (request.draws, 1)), starts, everybody=True)
    gain, harm = gain_statistics(scores.gain), gain_statistics(scores.harm)
    if target.objective == "spite":
        pays = gain.mean >= -target.loss_limit and harm.mean_interval[0] > 0
        return Worth(gain.mean, harm.mean_interval[0]) if pays else None
    return Worth(gain.mean_interval[0], harm.mean) if gain.mean_interval[0] > 0 else None


def best_lie(
    portfolio: Portfolio, action: Array, draw: Draws, progress: Progress
) -> tuple[Array, Worth | None]:
    """`action` polished for the draw's types, or the truth if it does not pay.

    Its worth comes with it where the start is hidden. Elsewhere a replay on the draw gives that.
    """
    target, request = portfolio.target, portfolio.request
    hidden = start_is_hidden(target)
    if portfolio.is_worth_polishing and portfolio.winner != "truthful":
        steps = portfolio.steps and max(1, portfolio.steps // 2)
        action = polish(target, action, polishing_games(target, draw, request), request.seed, steps, progress)
    worth = _worth_over_starts(target, action, draw, request) if hidden else None
    # Less than a solver's tolerance is its rounding.
    least = min(target.game.problem.solver_tolerance, request.thresholds(target.game).epsilon)
    pays = worth is not None if hidden else target.evaluate(action[None], draw).value[0] > least
    return (action if pays else np.zeros(target.size)), worth
