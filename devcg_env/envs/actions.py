"""Actions in [-1, 1] to evaluation functions, and back. The zero action is truthful.

An action is a social block, then under TISD one block per other agent in index order or one for them
all, then any entries for forging and cutting, and last the quit entry if allowed. A side block holds
differences from the social one: factors for positive parameters, the scale and the capacity, and amounts
for everything else. Its entries are zero throughout the `dead_zone`, and cover their whole range in the
rest of the box.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from devcg_env.core import Array, InputError, Reports, dense, finite_array
from devcg_env.envs.conduct import ConductEntries
from devcg_env.envs.decoding import (
    FIELDS,
    OFFSET_LINEAR_BELOW,
    TILT_LINEAR_BELOW,
    TYPE_LINEAR_BELOW,
    UNUSED,
    Ranges,
    clip_if_finite,
    decode,
    log_scale,
    signed_log,
    signed_log_inverse,
)
from devcg_env.game import Game, Profile, to_profile, to_reports

# A model is saved with its spaces, so an attribute of theirs can tell what its actions meant.
_DEAD_ZONE = "devcg_dead_zone"


def dead_zone_of(space: object) -> float | None:
    """The dead zone of the env that made this action space. None if it is unknown or has no effect."""
    return getattr(space, _DEAD_ZONE, None)


class Entry(NamedTuple):
    """What one action entry moves."""

    # None in the social block. Else k for the sequence without the k-th other agent, or 0 for them all.
    other: int | None
    field: str  # "type", "scale", "tilt", "capacity", "offset", "tells.scale", "tells.tilt", "cut" or "quit"
    name: str  # the type parameter or tilt direction, else the field


def _is_offered(parameters: str | list[str], field: str, name: str, is_side: bool) -> bool:
    if parameters == "paper":
        return field == "type" or (is_side and field == "offset")
    return parameters == "wide" or (name if field == "type" else field) in parameters


class ActionCodec:
    """Between actions and `Reports`.

    A *column* says which sequence a block is for: 0 is the social one, and the rest are side sequences.
    A *place* is one thing that a block could move, such as the scale, whether or not `parameters` offers it.
    """

    def __init__(self, game: Game) -> None:
        self.game = game
        problem, settings, agents = game.problem, game.settings, game.problem.agents
        names = {"type": problem.type_names, "tilt": game.tilt_names}
        if problem.unit_prefixes:
            names["capacity"] = game.tilt_names
        fields = ("type", *problem.function_fields)
        block = [(field, name) for field in fields for name in names.get(field, [field])]
        self._block_size = len(block)
        self._places = {field: [k for k, each in enumerate(block) if each[0] == field] for field in fields}

        side_blocks = min(game.columns - 1, agents - 1)
        offered = [
            (other, place)
            for other in [None, *range(side_blocks)]
            for place, (field, name) in enumerate(block)
            if _is_offered(settings.parameters, field, problem.kind_of_type(name), is_side=other is not None)
        ]
        self.entries = [Entry(other, *block[place]) for other, place in offered]
        self._is_used = self._used_places()
        self._conduct = ConductEntries(game, self._is_used[:, self._places["tilt"]])
        self.entries += [Entry(None, *each) for each in self._conduct.fields]
        self._of_conduct = slice(len(offered), len(self.entries)) if self._conduct.fields else None
        if settings.allow_quit:
            self.entries.append(Entry(None, "quit", "quit"))
        self.size = len(self.entries)

        # Whether one block serves all side sequences.
        self._pooled = game.columns < agents + 1
        # Where each entry of a block lies: `_column[agent, entry]` and `_place[entry]`.
        self._agent = np.arange(agents)[:, None]
        other = np.array([-1 if other is None else other for other, _ in offered])
        skips_own_absence = (other >= self._agent) & (not self._pooled)
        self._column = other + 1 + skips_own_absence
        self._place = np.array([place for _, place in offered])
        self._dead_zone = np.where(other >= 0, settings.dead_zone, 0.0)
        self._signed = problem.spans > 0
        self._targets, self._spans = self._entries_targets(), dense(problem.spans)
        self._capacities = problem.width if problem.unit_prefixes else 1
        ranges = (settings.type_range, *settings.scale_range, settings.tilt_range, settings.capacity_range)
        self._ranges = Ranges(*map(float, (*ranges, settings.offset_range, settings.dead_zone)))

    def _entries_targets(self) -> Array:
        """`[agent, entry, 3]`, as `decode` takes them."""
        problem = self.game.problem
        targets = np.zeros((problem.agents, self.size, 3), np.int64)
        targets[:, :, 0] = [
            FIELDS.index(each.field) if each.field in FIELDS else UNUSED for each in self.entries
        ]
        moving = targets[:, : len(self._place)]  # those of the blocks
        first_places = [self._places[entry.field][0] for entry in self.entries[: len(self._place)]]
        moving[..., 1], moving[..., 2] = self._column, self._place - first_places
        moving[~self._is_used[:, self._place], 0] = UNUSED
        if self.game.settings.allow_quit:
            targets[list(problem.cannot_quit), -1, 0] = UNUSED
        return targets

    def _used_places(self) -> Array:
        """`[agent, place]`. Some agents may lack a parameter or a unit that others have."""
        problem = self.game.problem
        is_used = np.ones((problem.agents, self._block_size), bool)
        if problem.has_types is not None:
            is_used[:, self._places["type"]] = problem.has_types
        for agent, prefixes in enumerate(problem.unit_prefixes or ()):
            for field in ("tilt", "capacity"):
                is_used[agent, self._places[field][len(prefixes) :]] = False
        return is_used

    def space(self, seats: Sequence[int]) -> Box:
        """Of one agent, or of a coalition."""
        box = Box(-1.0, 1.0, (len(seats) * self.size,), np.float32)
        if any(entry.other is not None for entry in self.entries):
            setattr(box, _DEAD_ZONE, self.game.settings.dead_zone)
        return box

    def names(self, agent: str | int) -> list[str]:
        """A label for each entry of one agent's action."""
        others, seat = list(self.game.problem.names), self.game.problem.agent_index(agent)
        del others[seat]
        blocks = ["sides."] if self._pooled else [f"without.{other}." for other in others]

        def label(other: int | None, field: str, name: str) -> str:
            if field in ("cut", "quit"):
                return name
            block = "tells." if field.startswith("tells.") else "social." if other is None else blocks[other]
            return block + self._lie_name(seat, field.removeprefix("tells."), name)

        return [label(*entry) for entry in self.entries]

    def _lie_name(self, agent: int, field: str, name: str) -> str:
        problem = self.game.problem
        if problem.unit_prefixes is None or field not in ("type", "tilt", "capacity"):
            return f"tilt.{name}".removesuffix(".") if field == "tilt" else name
        index = problem.type_names.index(name) if field == "type" else int(name)
        if not self._is_used[agent, self._places[field][index]]:
            return f"unused.{name}" if field == "type" else f"unused.unit_{index + 1}.{field}"
        return (
            problem.type_names_of(agent)[index]
            if field == "type"
            else problem.unit_prefixes[agent][index] + field
        )

    def checked(self, actions: object, leading: tuple[int, ...], what: str, seats: Sequence[int]) -> Array:
        """As float64 of shape `[*leading, len(seats) * size]`, clipped to the box."""
        array, shape = finite_array(actions, what), (*leading, len(seats) * self.size)
        if array.shape != shape:
            raise InputError(f"{what} must have shape {shape}, not {array.shape}.")
        return array.clip(-1.0, 1.0)

    def stacked(self, actions: list[Any]) -> Array | None:
        """`checked`, for every agent at once. None if any action is unusual, and needs a look of its own."""
        shape = (self.size,)
        for action in actions:
            if type(action) is not np.ndarray or action.dtype.kind != "f" or action.shape != shape:
                return None
        stacked = np.array(actions, float)
        return stacked if clip_if_finite(stacked) else None

    def for_users(self, actions: Array) -> Array:
        return actions

    def features(self, actions: Array) -> Array:
        """How `actions[game, agent, entry]` look in an observation."""
        return actions

    def scale_of(self, entry: Array) -> Array:
        return log_scale(entry, *self.game.settings.scale_range)

    def entry_for_scale(self, scale: Array) -> Array:
        least, most = np.log(self.game.settings.scale_range)
        return np.log(scale) / np.where(scale > 1, most, -least)

    def tilt_of(self, entry: Array) -> Array:
        return signed_log(entry, self.game.settings.tilt_range, TILT_LINEAR_BELOW)

    def entry_for_tilt(self, tilt: Array) -> Array:
        return signed_log_inverse(tilt, self.game.settings.tilt_range, TILT_LINEAR_BELOW)

    def decode(self, actions: Array, types: Array) -> Reports:
        """From `actions[game, agent, entry]`, for agents of true `types[game, agent, parameter]`."""
        return self.decode_stages(actions[:, None], types)

    def decode_stages(self, actions: Array, types: Array) -> Reports:
        """From `actions[game, stage, agent, entry]`."""
        game, (games, stages, agents, _) = self.game, actions.shape
        if actions.shape[2:] != self._targets.shape[:2] or len(types) not in (1, games):
            raise ValueError(f"These actions {actions.shape} and types {types.shape} are not of this game.")
        shape = (games, stages, game.columns, agents)
        reported, scale, offset = np.empty((*shape, types.shape[-1])), np.empty(shape), np.empty(shape)
        tilt, capacity = np.empty((*shape, len(game.tilt_names))), np.empty((*shape, self._capacities))
        joins, layout = np.zeros((games, agents), bool), (self._targets, self._spans, self._ranges)
        decode(dense(actions), dense(types), *layout, reported, scale, tilt, offset, capacity, joins)
        by_agent_or_unit = capacity if game.problem.unit_prefixes else capacity[..., 0]
        conduct = self._of_conduct and self._conduct.decode(actions[..., self._of_conduct])
        return Reports(reported, scale, tilt, offset, by_agent_or_unit, joins, game.tilt_directions, conduct)

    def to_profile(self, actions: Array, types: Array) -> dict[str, Any]:
        """From `actions[stage, agent, entry]` in one game of true `types[agent, parameter]`."""
        return to_profile(self.game.problem, self.decode_stages(actions[None], types[None]), types)

    def from_profile(self, profile: Profile, types: Array) -> Array:
        """The `actions[stage, agent, entry]` that play a profile, or an error if there are none."""
        asked = to_reports(self.game.problem, profile, types[None])
        actions = self.encode(asked, types)
        self._check_reached(asked, self.decode_stages(actions[None], types[None]))
        return actions

    def encode(self, reports: Reports, types: Array) -> Array:
        """The `actions[stage, agent, entry]` nearest to one game's reports: the inverse of `decode`."""
        wanted = reports.fitted_to(self.game.truthful_reports(types[None], columns=self.game.columns))
        column = self._column.copy()
        if self._pooled and wanted.columns > 2:
            # A pooled block is read from the first side sequence, and agent 0 is not in that.
            column[0] += column[0] > 0
        moves = self._table_for(wanted, types)[0][:, column, self._agent, self._place]
        actions = np.zeros((wanted.stages, self.game.problem.agents, self.size))
        actions[:, ~wanted.joins[0]] = 1.0  # Only the last entry, `quit`, keeps that.
        actions[..., : len(self._place)] = np.sign(moves) * self._dead_zone + moves * (1 - self._dead_zone)
        if self._of_conduct:
            actions[..., self._of_conduct] = self._conduct.encode(wanted)[0]
        return np.clip(actions, -1, 1)

    def distances(self, reports: Reports, types: Array) -> Array:
        """`[game, agent]`: its largest lie, where 0 is the truth and 1 the end of an entry's range.

        A cut counts as 1. It is a mean over the stages. `types[game, agent, parameter]` are the true ones.
        """
        lies = np.abs(self._table_for(reports, types[:, None, None])).max((2, 4))
        return np.maximum(lies, np.abs(self._conduct.moves(reports)).max(-1)).mean(1)

    def _table_for(self, wanted: Reports, types: Array) -> Array:
        problem, settings, directions = self.game.problem, self.game.settings, self.game.tilt_directions
        spans = np.where(self._signed, problem.spans, 1.0)
        shift = signed_log_inverse(_to_social(wanted.types - types), spans, TYPE_LINEAR_BELOW)
        has_no_factor = self._signed | (types == 0)
        factor = np.where(has_no_factor, 1.0, wanted.types) / np.where(has_no_factor, 1.0, types)
        scale, (least, most) = _to_social(np.log(wanted.scale)), np.log(settings.scale_range)
        tilt = wanted.tilt
        if directions is not None and wanted.directions is None:
            tilt = tilt[..., directions.argmax(1)]
        offset = signed_log_inverse(_to_social(wanted.offset), settings.offset_range, OFFSET_LINEAR_BELOW)
        withheld = _to_social(_log(wanted.capacity)) / -np.log(settings.capacity_range)
        entries = {
            "type": np.where(self._signed, shift, _to_social(_log(factor)) / np.log(settings.type_range)),
            "scale": (scale / np.where(scale > 0, most, -least))[..., None],
            "tilt": self.entry_for_tilt(_to_social(tilt)),
            "capacity": withheld.reshape(*scale.shape, -1),
            "offset": offset[..., None],
        }
        return np.concatenate([entries[field] for field in self._places], -1)

    def _check_reached(self, wanted: Reports, reached: Reports) -> None:
        if (wanted.joins != reached.joins).any():
            raise InputError("No action plays this profile: quitting needs `allow_quit`.")
        advice = {
            "type parameters": "`side_blocks`, `strategy` and `type_range`",
            "scale": "`side_blocks`, `strategy`, `parameters` and `scale_range`",
            "tilt": "`side_blocks`, `strategy`, `parameters`, `tilt_basis` and `tilt_range`",
            "offset": "`side_blocks`, `strategy`, `parameters` and `offset_range`",
            "capacity": "`side_blocks`, `strategy`, `parameters` and `capacity_range`",
            "tells.scale": "`allow_forgery` and `scale_range`",
            "tells.tilt": "`allow_forgery`, `tilt_basis` and `tilt_range`",
            "relays": "`allow_cut`",
        }
        wanted, reached = wanted.fitted_to(reached), reached.fitted_to(wanted)
        agents = self.game.problem.agents
        # What an agent would report in the sequence without itself is never heard.
        heard = np.ones((wanted.columns, agents), bool)
        if wanted.columns == agents + 1:
            heard[np.arange(agents) + 1, np.arange(agents)] = False
        for (name, settings), goal, field in zip(advice.items(), wanted.fields, reached.fields, strict=False):
            if not np.allclose(field[:, :, heard], goal[:, :, heard], rtol=1e-9, atol=1e-10):
                raise InputError(f"No action plays this profile's {name}. See {settings}.")


def _to_social(values: Array) -> Array:
    """Along the axis of columns: each side sequence's value less the social one."""
    return np.concatenate([values[:, :, :1], values[:, :, 1:] - values[:, :, :1]], axis=2)


def _log(values: Array) -> Array:
    """What no factor reaches comes out of range, and is then refused."""
    return np.log(np.maximum(values, 1e-300))
