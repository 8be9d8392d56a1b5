"""Where to look first. A subspace moves some entries of an attack, each variable perhaps in all stages."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from agents.search.trials import Trials
from agents.target import Target
from devcg_env.core import Array

WIDEST_REACH = 0.3
_REACHES = np.array([WIDEST_REACH, 0.1, 1e-2, 1e-4, 1e-6, 1e-8])
# A fine starts at 1, so a fined loss of half that is the cliff and not a slope.
_CLIFF = 0.5


@dataclass(frozen=True)
class Subspace:
    variable: Array  # [size]: which variable sets each entry; -1 leaves the entry alone

    @classmethod
    def of(cls, chosen: Array, copies: int = 1) -> "Subspace":
        """One variable for each entry in the mask `chosen`, which repeats in `copies` stages."""
        return cls(np.tile(np.where(chosen, np.cumsum(chosen) - 1, -1), copies))

    @property
    def size(self) -> int:
        return int(self.variable.max()) + 1

    def actions(self, points: Array, around: Array) -> Array:
        """From `points[point, variable]`, with the other entries as in `around[size]`."""
        return np.where(self.variable >= 0, points[:, self.variable], around)

    def point(self, action: Array) -> Array:
        return self.entries(action)

    def entries(self, figures: Array) -> Array:
        """From `figures[size]`, that of the last entry that each variable sets."""
        chosen = np.zeros(self.size)
        chosen[self.variable[self.variable >= 0]] = figures[self.variable >= 0]
        return chosen

    def as_entries(self, figures: Array) -> Array:
        """From `figures[variable]` to `[size]`, with 0 for the entries that it leaves alone."""
        return np.where(self.variable >= 0, figures[self.variable], 0.0)


def entry_mask(target: Target, social: bool | None = None, offset: bool | None = None) -> Array:
    """`[entry]` over one stage: those in or out of the social block, and that are or are not offsets."""
    chosen = [
        social in (None, entry.other is None) and offset in (None, entry.field == "offset")
        for entry in target.codec.entries
    ]
    return np.tile(chosen, len(target.agents))


def in_all_stages(target: Target, social: bool | None = None, offset: bool | None = None) -> Subspace:
    return Subspace.of(entry_mask(target, social, offset), target.shape[0])


def _tied(target: Target, keys: Sequence[Hashable], chosen: Array) -> Subspace:
    """The `chosen` entries of a stage, with one variable for each of their `keys`, in all stages."""
    numbers: dict[Hashable, int] = {}
    variable = [
        numbers.setdefault(key, len(numbers)) if is_chosen else -1
        for key, is_chosen in zip(keys, chosen, strict=True)
    ]
    return Subspace(np.tile(variable, target.shape[0]))


def alike_in_sides(target: Target, social: bool | None = None, offset: bool | None = None) -> Subspace:
    """As `in_all_stages`, where each agent treats all its side sequences alike."""
    keys = [
        (agent, entry.other is None, entry.field, entry.name)
        for agent in target.agents
        for entry in target.codec.entries
    ]
    return _tied(target, keys, entry_mask(target, social, offset))


def alike_in_members(target: Target) -> Subspace:
    """The social function, where all of a coalition tell the same lie."""
    keys = target.codec.entries * len(target.agents)
    return _tied(target, keys, entry_mask(target, social=True, offset=False))


def scouting_actions(target: Target, count: int, random: np.random.Generator) -> Array:
    """`[count, size]`: random social functions from all over the box, the same in every stage.

    The best lie is often at the end of a range, and treats all tilts alike. Uniform points rarely do.
    """
    social = in_all_stages(target, social=True, offset=False)
    points = np.clip(random.uniform(-1.5, 1.5, (count, social.size)), -1, 1)
    is_tilt = np.tile([entry.field == "tilt" for entry in target.codec.entries], len(target.agents))
    tilts = is_tilt[entry_mask(target, social=True, offset=False)]
    points[::2, tilts] = points[::2, tilts][:, :1]
    return social.actions(points, np.zeros(target.size))


def unfined_reach(trials: Trials) -> Array:
    """`[entry]` over one stage: how far each can move alone, either way, before it falls over the fine.

    Exploring further than that at first would bury every other entry's effect under fines.
    """
    target = trials.target
    space = in_all_stages(target)
    reach = np.full(space.size, _REACHES[0])
    unsettled = np.arange(space.size)
    for smaller in _REACHES[1:]:
        if not target.game.rule.has_fines or not 0 < 2 * len(unsettled) <= trials.left // 2:
            break
        moves = (np.eye(space.size) * reach)[unsettled]
        scores = trials.scores(space.actions(np.concatenate([moves, -moves]), np.zeros(target.size)))
        falls = (scores.fined > 0) & (scores.gain < -_CLIFF)
        unsettled = unsettled[falls.reshape(2, -1).any(0)]
        reach[unsettled] = smaller
    return reach
