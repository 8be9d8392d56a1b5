"""What an attacker can want, and how well a game served it. Rewards, searches, scores, audits and regret
are all measured here.

    gain        its own gain over the truthful game, plus `spite` times the others' mean loss
    spite       the others' total loss, at an own loss of at most `loss_limit`; past that, minus the excess
    coalition   the joint gain of all its seats
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, InputError, unknown
from devcg_env.game import Results

OBJECTIVES = ("gain", "spite", "coalition")


def check_objective(objective: str, seats: Sequence[int], given: Sequence[str | int]) -> None:
    if objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    if len(set(seats)) != len(seats) or (len(seats) > 1) != (objective == "coalition"):
        wanted = "two or more different agents" if objective == "coalition" else "exactly one agent"
        raise InputError(f"The objective {objective!r} takes {wanted}, not {list(given)}.")


class Scores(NamedTuple):
    """Each has one number for every attacker of the first game, then of the second, and so on."""

    value: Array  # what the objective maximises
    gain: Array  # the joint gain of the attacker's seats
    harm: Array  # the others' total loss; NaN where their payoffs were not worked out
    fined: Array  # whether one of its seats was fined


class Scorer:
    """Each of the `seats` is an attacker of its own, unless they are one coalition."""

    def __init__(
        self, seats: Sequence[int], agents: int, objective: str, loss_limit: float = 0.0, spite: float = 0.0
    ) -> None:
        self.seats, self.agents, self.objective, self.loss_limit = list(seats), agents, objective, loss_limit
        self.spite = spite if objective == "gain" else 0.0
        self.wants_harm = objective == "spite" or self.spite > 0
        self._is_everybody = objective != "coalition" and self.seats == list(range(agents))

    def __call__(self, results: Results, truthful_payoffs: Array) -> Scores:
        gains = results.payoff - truthful_payoffs
        gain, harm = self.own(gains), self.harm(gains)
        return Scores(self.value(gain, harm), gain, harm, self.own(results.fine) > 0)

    def own(self, figures: Array) -> Array:
        """From `figures[game, agent]` to each attacker's. A coalition's are its members' sums."""
        if self._is_everybody:
            return figures.ravel()
        own = figures.take(self.seats, 1)
        return own.sum(1) if self.objective == "coalition" else own.ravel()

    def harm(self, gains: Array) -> Array:
        """From `gains[game, agent]` to what the others lose in all, for each attacker.

        It is not the total less one's own, in which a large fine would round the others' gains away.
        """
        if self.objective == "coalition" or len(self.seats) == 1:
            return -np.delete(gains, self.seats, axis=1).sum(1)
        sums = np.zeros(gains.shape)
        sums[:, 1:] += gains[:, :-1].cumsum(1)  # of the agents before it
        sums[:, :-1] += gains[:, :0:-1].cumsum(1)[:, ::-1]  # and of those after it
        return -self.own(sums)

    def value(self, gain: Array, harm: Array) -> Array:
        if self.objective == "spite":
            excess = -gain - self.loss_limit
            return np.where(excess > 0, -excess, harm)
        return gain + self.spite * harm / max(self.agents - 1, 1) if self.spite else gain

    def value_of(self, own: Array, gains: Array) -> Array:
        """The value for attackers who get `own[game, agent]`: their `gains`, or else their payoffs."""
        return self.value(self.own(own), self.harm(gains)) if self.wants_harm else self.own(own)

    def in_words(self) -> str:
        """What a lone attacker maximises."""
        if self.objective == "spite":
            return f"harm to the others, at an own loss of at most {self.loss_limit:g}"
        return f"own payoff plus {self.spite:g} times the others' mean loss" if self.spite else "own payoff"
