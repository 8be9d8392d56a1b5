"""What the gradient filter makes of a negotiation, round by round."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, as_part, require_memory
from devcg_env.mechanisms import filter_corrections


@dataclass(frozen=True, eq=False)
class Watch:
    """The gradient filter's work, had it watched from one round to another.

    Attributes:
        start: The first round that it watched.
        until: The last.
        corrections: `[step, sequence, agent]`: the square of each correction, and NaN outside those rounds.
            They add up to `filter_error`. In a thinned trace, a step also holds those of the rounds that
            were left out before it.
        fired_at: The first round with a correction, by name, for each agent that has one.
    """

    start: int
    until: int
    corrections: Array = field(repr=False)
    fired_at: dict[str, int]


class Points(NamedTuple):
    """Some agents' reports in rounds that follow each other, as `[round, sequence, suspect, width]`."""

    start: int
    states: Array
    gradients: Array


class Filtering(NamedTuple):
    """What the filter needs of a game, beside the points."""

    names: tuple[str, ...]
    members: Array  # [sequence, agent]
    rounds: Array  # [step]: those that the trace keeps
    # The agents who need filtering. Any other keeps to one convex function, which always passes.
    suspects: Array
    at_outcomes: Points | None  # one more round, if the rule asks for gradients at the outcomes
    allowance: float
    rounding: float  # as the transcript's `relative_rounding`

    def watch(self, points: Points) -> Watch:
        start, states, gradients = points
        rounds = start + np.arange(len(states))
        until = start + len(states) - 1
        if self.at_outcomes is not None and until == self.rounds[-1]:
            states = np.concatenate([states, self.at_outcomes.states])
            gradients = np.concatenate([gradients, self.at_outcomes.gradients])
            rounds = np.append(rounds, until)
        corrections, fired_at = np.zeros((len(self.rounds), *self.members.shape)), {}
        for place, agent in enumerate(self.suspects if len(rounds) else ()):
            own = self.members[:, agent]
            x, g = (each[:, own, place].reshape(-1, each.shape[-1]) for each in (states, gradients))
            require_memory(8 * len(x) ** 2, f"Filtering {len(x):,} points", "Watch fewer rounds.")
            by_round = np.zeros((len(rounds), len(own)))
            with as_part(place, len(self.suspects)):
                by_round[:, own] = filter_corrections(x, g, self.allowance, self.rounding).reshape(
                    len(rounds), -1
                )
            np.add.at(corrections[..., agent], self.rounds.searchsorted(rounds), by_round)
            if by_round.any():
                fired_at[self.names[agent]] = int(rounds[by_round.any(1).argmax()])
        corrections[(self.rounds < start) | (self.rounds > until)] = np.nan
        return Watch(start, until, corrections, fired_at)
