"""A market's `penalty`, chosen so that shared limits hold, and the warning where they do not.

The operator buys its way past a limit whenever the limit's shadow price is above the penalty. The truthful
outcome is then not the one that a user with hard limits in mind expects.
"""

import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import TypeVar

from devcg_env.core import Array, Functions, InputWarning, Market

GREATEST_PENALTY = 1e12
_MOST_NAMED = 3


class LimitedMarket(Market):
    """A market that can name the shared limits which an outcome breaks."""

    # A line for `describe`, if the penalty was raised above its default.
    penalty_note: str | None = None

    @abstractmethod
    def breaches(self, outcome: Array) -> list[str]:
        """What `outcome[n]` does beyond the limits, the worst first. Each is like "sheds 5 MW of load"."""

    @abstractmethod
    def why_infeasible(self) -> str | None:
        """A sentence, if no outcome at all keeps the limits."""

    def truthful_breaches(self) -> list[str]:
        truth = Functions.true(self.types[None], self.width)
        return self.breaches(self.solve(truth)[0][0])


M = TypeVar("M", bound=LimitedMarket)


def with_checked_penalty(build: Callable[[float], M], stated: float | None, default: float) -> M:
    """The market that `build(penalty)` gives, with a warning if its truthful outcome breaks a limit.

    A `stated` penalty stands. Without one, the penalty is the least of `default`, 10 `default`, ... at which
    the truthful outcome keeps the limits, or `default` if there is none.
    """
    penalty = default if stated is None else stated
    market = build(penalty)
    breaches = market.truthful_breaches()
    if not breaches:
        return market
    fault = f"At a penalty of {penalty:,g}, the truthful outcome {_listed(breaches)}."
    if reason := market.why_infeasible():
        remedy = reason
    elif (enough := _least_sufficient_penalty(build, 10 * penalty or default)) is None:
        remedy = f"No penalty up to {GREATEST_PENALTY:g} prevents that: use a larger unit of money."
    elif stated is None:
        raised = build(enough)
        raised.penalty_note = f"The penalty was raised to {enough:,g} to keep the limits. {fault}"
        return raised
    else:
        remedy = f"With penalty = {enough:g} it keeps the limits."
    warnings.warn(f"{fault} {remedy}", InputWarning, stacklevel=2)
    return market


def _least_sufficient_penalty(build: Callable[[float], M], penalty: float) -> float | None:
    """The first of `penalty`, 10 `penalty`, ... at which the truthful outcome keeps the limits."""
    while penalty <= GREATEST_PENALTY:
        if not build(penalty).truthful_breaches():
            return penalty
        penalty *= 10
    return None


def _listed(breaches: list[str]) -> str:
    named = breaches[:_MOST_NAMED]
    if unnamed := len(breaches) - len(named):
        named.append(f"breaks {unnamed:,} more of the limits")
    return named[0] if len(named) == 1 else f"{', '.join(named[:-1])} and {named[-1]}"
