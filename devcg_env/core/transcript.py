"""The transcript: what the central authority has been told by the end of a batch of games."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.core.errors import InputError

# The share of a sum's terms that its rounding may come to.
RELATIVE_ROUNDING = 16 * np.finfo(float).eps


def sequence_members(joins: Array, absent: Array | None = None) -> Array:
    """`[game, sequence, agent]`: the social sequence, then one without each of `absent`, by default all.

    No sequence is run without a quitter.
    """
    games, agents = joins.shape
    absent = np.arange(agents) if absent is None else absent
    members = np.empty((games, len(absent) + 1, agents), bool)
    members[:, 0] = joins
    members[:, 1:] = joins[:, None] & joins[:, absent, None] & (absent[:, None] != np.arange(agents))
    return members


class Endings(NamedTuple):
    """What each distinct sequence came to. Games that share a sequence share its row."""

    values: Array  # [row, agent]: budgets, offsets aside
    roundings: Array  # [row, agent]: how far each value may be off
    public_costs: Array  # [row]
    # Social sequences come first. In a vast game, only they have the next two, unless the rule reads more.
    outcomes: Array  # [row, n]
    prices: Array | None  # [row, n]
    # If the rule reads them. Reports at the outcomes, where it asks for those, are one more point.
    states: Array | None  # [row, recorded agent, point, width]
    gradients: Array | None
    # Under `verify`, each step's term of `message_error`: see `game/messages.py`.
    unexplained: Array | None = None  # [row, recorded agent, step]


@dataclass(frozen=True)
class Transcript:
    """Sequence 0 is the social one, and sequence k + 1 the one without agent `absent[k]`.

    A user's rule hears all sequences. Entries are 0 for one that was not run, and for an absent agent.
    """

    members: Array  # [game, sequence, agent]
    absent: Array
    runs: Array  # [game, sequence]
    rows: Array  # [game, sequence]: where it is in `endings`
    endings: Endings
    recorded: Array  # the agents whose iterates and gradients it holds: all, for a user's rule
    budgets: Array  # [game, sequence, agent]: tau, the agent's reported value of the outcome
    residues: Array  # like budgets: what adding the offset rounded away
    bids: Array | None  # [game, agent]: in a market, v_i(x_i) - v_i(0) in the social sequence
    own_public_costs: Array | None  # [game, agent], if the rule has a floor: g(o*) - g(o* with x_i = 0)
    capacity_errors: Array | None  # [game, agent], if the rule has checks: see `game/offers.py`
    has_counterpart: Array  # [game]: whether more than one party, any operator included, takes part
    width: int  # of the part of an outcome that one agent's function depends on
    allowance: float  # the most that a check forgives as rounding, whatever is reported
    rounds: int
    filter_start: Array  # [game]
    relative_rounding: float = RELATIVE_ROUNDING  # more for a log that was kept in fewer digits

    @property
    def joins(self) -> Array:
        """`[game, agent]`."""
        return self.members[:, 0]

    @cached_property
    def outcomes(self) -> Array:
        """`[game, sequence, n]`."""
        return self.endings.outcomes[self.rows] * self.runs[..., None]

    @cached_property
    def prices(self) -> Array:
        """`[game, sequence, n]`: what a unit of each number in an outcome earns its owner."""
        return self.row_prices[self.rows] * self.runs[..., None]

    @property
    def row_prices(self) -> Array:
        if self.endings.prices is None:
            raise InputError(
                'This mechanism reads prices: it needs a market, and "prices" from the algorithm.'
            )
        return self.endings.prices

    @property
    def public_costs(self) -> Array:
        """`[game, sequence]`: the operator's cost; 0 outside markets."""
        return self.endings.public_costs[self.rows] * self.runs

    @cached_property
    def roundings(self) -> Array:
        """Like budgets: how far each may be off."""
        return self.endings.roundings[self.rows] * self.members

    @property
    def history(self) -> tuple[Array, Array]:
        """The recorded states and gradients, by row."""
        if self.endings.states is None or self.endings.gradients is None:
            raise InputError("This mechanism reads iterates or gradients: give it `reads_gradients = True`.")
        return self.endings.states, self.endings.gradients

    @cached_property
    def first_step(self) -> int:
        """The step of the history's point 0."""
        return int(self.filter_start.min())

    def states(self, step: int) -> Array:
        """Iterates `[game, sequence, agent, width]` at a step from `filter_start` to `rounds`."""
        return self._at(self.history[0], step)

    def gradients(self, step: int) -> Array:
        """The reported gradients at `states(step)`."""
        return self._at(self.history[1], step)

    def _at(self, record: Array, step: int) -> Array:
        if not self.first_step <= step <= self.rounds:
            raise InputError(
                f"Step {step} was not recorded, only {self.first_step} to {self.rounds}: see `filter_start`."
            )
        return record[self.rows, :, step - self.first_step] * self.members[..., None]
