"""What agents negotiate with: v(x) = scale * f(x; types) + tilt . x + offset, and in a market a capacity.

Sequence 0 is the social one and sequence j + 1 the one without agent j.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from devcg_env.core.arrays import Array, dense
from devcg_env.core.conduct import Conduct
from devcg_env.core.jit import kernel


class Functions(NamedTuple):
    """One function per row and agent, without its offset, which never changes a trajectory.

    An agent who is absent from a row has scale 0 and no tilt.
    """

    types: Array  # [row, agent, parameter]
    scale: Array  # [row, agent]
    tilt: Array  # [row, agent, width]
    capacity: Array  # [row, agent]: the share of its limits that it offers. [row, agent, width] for units.

    @classmethod
    def true(cls, types: Array, width: int) -> "Functions":
        """The private costs themselves."""
        rows = types.shape[:2]
        return cls(np.ascontiguousarray(types), np.ones(rows), np.zeros((*rows, width)), np.ones(rows))

    def take(self, rows: slice | Array) -> "Functions":
        return Functions._make(part[rows] for part in self)


def _with_entry_axis(field: Array) -> Array:
    """Any field of `Reports` as `[game, stage, column, agent, entry]`."""
    return field if field.ndim == 5 else field[..., None]


@kernel
def _gather(
    all_types: Array, all_scales: Array, all_tilts: Array, all_capacities: Array,
    stage: int, games: Array, sequences: Array, members: Array,
    types: Array, scale: Array, tilt: Array, capacity: Array,
) -> None:  # fmt: skip
    """From the fields of `Reports` to those of `Functions`. An absent agent gets types of 1, and else 0."""
    for row in range(len(members)):
        column = min(sequences[row], all_scales.shape[2] - 1)
        for agent in range(members.shape[1]):
            place, is_member = (games[row], stage, column, agent), members[row, agent]
            scale[row, agent] = all_scales[place] if is_member else 0.0
            for k in range(types.shape[2]):
                types[row, agent, k] = all_types[place][k] if is_member else 1.0
            for k in range(tilt.shape[2]):
                tilt[row, agent, k] = all_tilts[place][k] if is_member else 0.0
            for k in range(capacity.shape[2]):
                capacity[row, agent, k] = all_capacities[place][k] if is_member else 0.0


@kernel
def _mark_different(field: Array, other: Array, differs: Array) -> None:
    """Set `differs[game, column, agent]` where `field[game, stage, column, agent, entry]` is not `other`.

    Along the first three axes, `other` may have one entry that stands for all.
    """
    games, stages, columns, agents, entries = field.shape
    for game in range(games):
        for stage in range(stages):
            for column in range(columns):
                theirs = other[game % other.shape[0], stage % other.shape[1], column % other.shape[2]]
                for agent in range(agents):
                    for k in range(entries):
                        differs[game, column, agent] |= (
                            field[game, stage, column, agent, k] != theirs[agent, k]
                        )


@dataclass(frozen=True)
class Reports:
    """What every agent declares in a batch of games: its evaluation function for each stage and sequence.

    There is one stage unless somebody varies in time. Column s holds the functions for sequence s, and
    the last column holds for all later sequences too. So there is one column if all are TISI, and two if
    each agent treats its side sequences alike.
    """

    types: Array  # [game, stage, column, agent, parameter]
    scale: Array  # [game, stage, column, agent]
    tilt: Array  # [game, stage, column, agent, direction]
    offset: Array  # [game, stage, column, agent]
    capacity: Array  # [game, stage, column, agent], with one more axis where each unit has its own
    joins: Array  # [game, agent]
    directions: Array | None  # [direction, width]: masks that divide up x; None for one per coordinate
    conduct: Conduct | None = None  # None where all follow the protocol, which then costs nothing

    @classmethod
    def truthful(
        cls,
        types: Array,
        directions: Array | None,
        width: int,
        stages: int,
        columns: int,
        by_unit: bool = False,
    ) -> "Reports":
        """For true `types[game, agent, parameter]`."""
        games, agents, parameters = types.shape
        shape = (games, stages, columns, agents)
        every_type = np.empty((*shape, parameters))
        every_type[:] = types[:, None, None]
        tilt = np.zeros((*shape, width if directions is None else len(directions)))
        joins = np.ones((games, agents), bool)
        capacity = np.ones((*shape, width) if by_unit else shape)
        return cls(every_type, np.ones(shape), tilt, np.zeros(shape), capacity, joins, directions)

    @property
    def fields(self) -> tuple[Array, ...]:
        own = self.types, self.scale, self.tilt, self.offset, self.capacity
        return own if self.conduct is None else (*own, *self.conduct)

    @property
    def stages(self) -> int:
        return self.scale.shape[1]

    @property
    def columns(self) -> int:
        return self.scale.shape[2]

    def __len__(self) -> int:
        return len(self.joins)

    def __getitem__(self, games: slice | Array) -> "Reports":
        return self.with_fields([field[games] for field in self.fields], self.joins[games])

    def with_fields(self, fields: list[Array], joins: Array | None = None) -> "Reports":
        types, scale, tilt, offset, capacity, *rest = fields
        joins, conduct = self.joins if joins is None else joins, Conduct(*rest) if rest else None
        return Reports(types, scale, tilt, offset, capacity, joins, self.directions, conduct)

    @property
    def full_conduct(self) -> Conduct:
        """`conduct`, spelled out even where all follow the protocol."""
        return self.conduct or Conduct.faithful(self.tilt.shape)

    @property
    def has_forgers(self) -> bool:
        return self.conduct is not None and bool((self.conduct.forgers & self.joins).any())

    def told(self) -> "Reports":
        """The functions as the authority is told of them."""
        if self.conduct is None:
            return self
        scale, tilt, _ = self.conduct
        forged = (scale * self.scale, scale[..., None] * self.tilt + tilt, scale * self.offset)
        return self.with_fields([self.types, *forged, self.capacity])

    def at_stage(self, stage: int) -> "Reports":
        """One stage alone. If there is only one, it holds throughout."""
        return self.with_fields([field[:, [stage % self.stages]] for field in self.fields])

    def column_of(self, sequences: Array) -> Array:
        return np.minimum(sequences, self.columns - 1)

    def in_coordinates(self, tilt: Array) -> Array:
        """`[..., agent, direction]` to `[..., agent, width]`."""
        if self.directions is None or self.directions.size == 1:
            return tilt
        # Only in a market do several agents have one direction. A view costs nothing however long x is.
        if len(self.directions) == 1 < tilt.shape[-2]:
            return np.broadcast_to(tilt, (*tilt.shape[:-1], self.directions.shape[1]))
        return tilt.take(self.directions.argmax(0), axis=-1)

    def functions(self, stage: int, games: Array, sequences: Array, members: Array) -> Functions:
        """One row per `(games[k], sequences[k])`. Nothing that an absent agent reported is in it."""
        rows = members.shape
        types, scale = np.empty((*rows, self.types.shape[-1])), np.empty(rows)
        tilt, capacity = np.empty((*rows, self.tilt.shape[-1])), np.empty(rows + self.capacity.shape[4:])
        declared = map(dense, (self.types, self.scale, self.tilt, _with_entry_axis(self.capacity)))
        chosen = (stage, games, sequences, members)
        _gather(*declared, *chosen, types, scale, tilt, capacity.reshape(*rows, -1 if rows[0] else 1))
        return Functions(types, scale, self.in_coordinates(tilt), capacity)

    def social_functions(self, members: Array | None = None) -> Functions:
        """One row per game: the last functions in its social sequence, of those in the mask `members`."""
        games = np.arange(len(self))
        return self.functions(-1, games, 0 * games, self.joins if members is None else self.joins & members)

    def is_consistent(self) -> Array:
        """`[game, agent]`: whether it has one function for all sequences and stages, and all listeners."""
        differs = np.zeros((len(self), self.columns, self.joins.shape[1]), bool)
        if self.stages > 1 or self.columns > 1:
            for field in map(_with_entry_axis, self.fields):
                _mark_different(dense(field), dense(field[:, :1, :1]), differs)
        if self.conduct is not None:
            differs[:, 0] |= self.conduct.forgers
        return differs.sum(1) == 0

    def differs_from_first_game(self) -> Array:
        """`[game, column, agent]`: whether its function there differs, offsets aside, at any stage."""
        differs = np.zeros((len(self), self.columns, self.joins.shape[1]), bool)
        forged = self.conduct[:2] if self.conduct else ()
        for field in map(_with_entry_axis, (self.types, self.scale, self.tilt, self.capacity, *forged)):
            _mark_different(dense(field), dense(field[:1]), differs)
        return differs

    def fitted_to(self, other: "Reports") -> "Reports":
        """The same strategies, with columns, tilt directions and conduct enough to hold `other`'s too."""
        fitted = self if other.conduct is None else replace(self, conduct=self.full_conduct)
        if self.columns < other.columns:
            columns = self.column_of(np.arange(other.columns))
            fitted = fitted.with_fields([field.take(columns, 2) for field in fitted.fields])
        if other.directions is not self.directions:
            conduct = fitted.conduct
            conduct = conduct and conduct._replace(tilt=np.array(self.in_coordinates(conduct.tilt)))
            tilt = np.array(self.in_coordinates(fitted.tilt))
            fitted = replace(fitted, tilt=tilt, directions=None, conduct=conduct)
        return fitted

    def with_agents(self, agents: list[int], other: "Reports") -> "Reports":
        """These reports, but with `agents` playing as in `other`. One game or stage stands for all."""
        chosen = np.isin(np.arange(self.joins.shape[1]), agents)
        mine, theirs = self.fitted_to(other), other.fitted_to(self)
        fields = [
            np.where(chosen[:, None] if new.ndim == 5 else chosen, new, old)
            for new, old in zip(theirs.fields, mine.fields, strict=True)
        ]
        return mine.with_fields(fields, np.where(chosen, other.joins, self.joins))
