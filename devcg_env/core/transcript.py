"""What the central authority has heard by the end of a batch of games."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.errors import InputError

# The share of a sum's terms that its rounding may come to.
ROUNDING = 16 * np.finfo(float).eps


def sequence_members(joins: Array) -> Array:
    """`[game, sequence, agent]` from `joins[game, agent]`. No sequence is run without a quitter."""
    games, agents = joins.shape
    members = np.empty((games, agents + 1, agents), bool)
    members[:, 0] = joins
    members[:, 1:] = joins[:, None] & joins[:, :, None] & ~np.eye(agents, dtype=bool)
    return members


class History(NamedTuple):
    """Iterates and gradients `[row, agent, point, n]`. Games that share a sequence share its row.

    Where the rule asks for reports at the outcomes, those follow the last step as one more point.
    """

    states: Array
    gradients: Array
    rows: Array  # [game, sequence]
    first_step: int  # the step of point 0


@dataclass(frozen=True)
class Transcript:
    """Sequence 0 is the social one, and sequence j + 1 the one without agent j.

    Entries are 0 for a sequence that was not run and for an agent who is absent from one.
    """

    members: Array  # [game, sequence, agent]
    outcomes: Array  # [game, sequence, n]
    budgets: Array  # [game, sequence, agent]: tau, the agent's reported value of the outcome
    residues: Array  # like budgets: what adding the offset rounded away
    roundings: Array  # like budgets: how far each may be off, offset aside
    allowance: float  # the most that a check forgives as rounding, whatever is reported
    rounds: int
    filter_start: Array  # [game]
    recorded: History | None

    @property
    def joins(self) -> Array:
        """`[game, agent]`."""
        return self.members[:, 0]

    def budgets_below(self, base: int) -> Array:
        """`[game, sequence, agent]`: tau_base - tau_s. An offset that both share cancels without a trace."""
        budgets, residues = self.budgets, self.residues
        return (budgets[:, base, None] - budgets) + (residues[:, base, None] - residues)

    @property
    def history(self) -> History:
        if self.recorded is None:
            raise InputError("This mechanism reads iterates or gradients: give it `reads_gradients = True`.")
        return self.recorded

    def states(self, step: int) -> Array:
        """Iterates `[game, sequence, agent, n]` at a step from `filter_start` to `rounds`."""
        return self._at(self.history.states, step)

    def gradients(self, step: int) -> Array:
        """The reported gradients at `states(step)`."""
        return self._at(self.history.gradients, step)

    def _at(self, record: Array, step: int) -> Array:
        first = self.history.first_step
        if not first <= step <= self.rounds:
            raise InputError(
                f"Step {step} was not recorded, only {first} to {self.rounds}: see `filter_start`."
            )
        return record[self.history.rows, :, step - first] * self.members[..., None]
