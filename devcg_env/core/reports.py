"""What agents negotiate with: v(x) = scale * f(x; types) + tilt . x + offset.

Sequence 0 is the social one and sequence j + 1 the one without agent j.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from devcg_env.core.arrays import Array


class Functions(NamedTuple):
    """One function per row and agent, without its offset, which never changes a trajectory.

    An agent who is absent from a row has scale 0 and no tilt.
    """

    types: Array  # [row, agent, parameter]
    scale: Array  # [row, agent]
    tilt: Array  # [row, agent, n]

    @classmethod
    def true(cls, types: Array, size: int) -> "Functions":
        """The private costs themselves."""
        rows = types.shape[:2]
        return cls(np.ascontiguousarray(types), np.ones(rows), np.zeros((*rows, size)))


@dataclass(frozen=True)
class Reports:
    """Every agent's strategy in a batch of games. There is one stage unless somebody varies in time."""

    types: Array  # [game, stage, sequence, agent, parameter]
    scale: Array  # [game, stage, sequence, agent]
    tilt: Array  # [game, stage, sequence, agent, direction]
    offset: Array  # [game, stage, sequence, agent]
    joins: Array  # [game, agent]
    directions: (
        Array | None
    )  # [direction, n]: masks that divide up x; None where each coordinate is a direction

    @classmethod
    def truthful(cls, types: Array, directions: Array | None, width: int, stages: int = 1) -> "Reports":
        """For true `types[game, agent, parameter]`, with room for `width` tilt directions."""
        games, agents, parameters = types.shape
        shape = (games, stages, agents + 1, agents)
        every_type = np.empty((*shape, parameters))
        every_type[:] = types[:, None, None]
        joins = np.ones((games, agents), bool)
        return cls(every_type, np.ones(shape), np.zeros((*shape, width)), np.zeros(shape), joins, directions)

    @classmethod
    def of_stages(cls, stages: "list[Reports]") -> "Reports":
        """One after another in time. Joining is settled by the first."""
        fields = [np.concatenate(parts, axis=1) for parts in zip(*(s.fields for s in stages), strict=True)]
        return stages[0].with_fields(fields)

    @property
    def fields(self) -> tuple[Array, Array, Array, Array]:
        return self.types, self.scale, self.tilt, self.offset

    @property
    def stages(self) -> int:
        return self.scale.shape[1]

    def __len__(self) -> int:
        return len(self.joins)

    def __getitem__(self, games: slice | Array) -> "Reports":
        types, scale, tilt, offset = self.fields
        return Reports(
            types[games], scale[games], tilt[games], offset[games], self.joins[games], self.directions
        )

    def with_fields(self, fields: list[Array]) -> "Reports":
        types, scale, tilt, offset = fields
        return Reports(types, scale, tilt, offset, self.joins, self.directions)

    def in_coordinates(self, tilt: Array) -> Array:
        """`[..., agent, direction]` to `[..., agent, n]`."""
        if self.directions is None:
            return tilt
        return tilt.take(self.directions.argmax(0), axis=-1)

    def functions(self, stage: int, games: Array, sequences: Array, members: Array) -> Functions:
        """One row per `(games[k], sequences[k])`. Nothing that an absent agent reported is in it."""
        types = np.where(members[..., None], self.types[games, stage, sequences], 1.0)
        tilt = self.in_coordinates(self.tilt[games, stage, sequences] * members[..., None])
        return Functions(types, self.scale[games, stage, sequences] * members, tilt)

    def with_agents(self, agents: list[int], other: "Reports") -> "Reports":
        """These reports, but with `agents` playing as in `other`. One game or stage stands for all."""
        chosen = np.isin(np.arange(self.joins.shape[1]), agents)
        mine, theirs, directions = self.tilt, other.tilt, self.directions
        if other.directions is not directions:
            mine, theirs, directions = self.in_coordinates(mine), other.in_coordinates(theirs), None
        return Reports(
            np.where(chosen[:, None], other.types, self.types),
            np.where(chosen, other.scale, self.scale),
            np.where(chosen[:, None], theirs, mine),
            np.where(chosen, other.offset, self.offset),
            np.where(chosen, other.joins, self.joins),
            directions,
        )
