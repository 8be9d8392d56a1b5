"""Discrete actions: each agent picks an entry of its `menu`, which is written as in a profile.

Inside the stepper a choice is one number, the entry's index plus 1. So 0 is the truth, as with any action,
whether or not the menu offers it.
"""

import json
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, MultiDiscrete

from devcg_env.core import Array, InputError, Problem, Reports
from devcg_env.game import Game, Profile, by_agent, check_batch_fits, read_profile, to_profile, to_reports


class MenuCodec:
    """It does for a menu what `ActionCodec` does for actions in a box."""

    size = 1

    def __init__(self, game: Game) -> None:
        self.game, problem = game, game.problem
        self.menus = _menus_by_seat(problem, game.settings.menu)
        self.lengths = np.array([len(menu) for menu in self.menus])
        longest = int(self.lengths.max())
        check_batch_fits(game, 1, (longest + 1) * longest)  # for `_features`
        self._choices = _choices_as_reports(problem, self.menus)
        if self._choices.has_forgers:
            game.require_forgeable("A menu with `tells`")
        # [agent, choice, entry of the menu]: one-hot. The truth looks like any entry that is truthful.
        self._features = np.zeros((problem.agents, longest + 1, longest))
        self._features[:, 1:] = np.eye(longest)
        for agent in range(problem.agents):
            if (index := self.index_of({}, agent)) is not None:
                self._features[agent, 0, index] = 1.0

    def widened_settings(self, seats: Sequence[int]) -> dict[str, Any]:
        """What must change for actions in a box to do all that these seats' menus do. A bound needs that."""
        choices, own = self._choices, list(seats)
        changes: dict[str, Any] = {}
        if choices.full_conduct.cutters[:, own].any():
            changes["allow_cut"] = True
        # A type that is told truly is NaN here, and would differ from itself.
        is_consistent = replace(choices, types=np.nan_to_num(choices.types, nan=np.inf)).is_consistent()
        if self.game.settings.strategy == "tisi" and not is_consistent[:, own].all():
            changes["strategy"] = "tisd"
        return changes

    def space(self, seats: Sequence[int]) -> Discrete | MultiDiscrete:
        """Of one agent, or of a coalition."""
        lengths = self.lengths[list(seats)]
        return Discrete(lengths[0]) if len(seats) == 1 else MultiDiscrete(lengths)

    def names(self, agent: str | int) -> list[str]:
        """A label for each entry of one agent's menu."""
        return [entry_label(entry) for entry in self.menus[self.game.problem.agent_index(agent)]]

    def checked(self, actions: object, leading: tuple[int, ...], what: str, seats: Sequence[int]) -> Array:
        """From indices of shape `leading`, with one more axis for a coalition, to `[*leading, seat]`."""
        shape = (*leading, len(seats))
        try:
            indices = np.asarray(actions)
        except (TypeError, ValueError, RuntimeError):
            indices = np.array(None)
        if indices.dtype.kind not in "iu":
            raise InputError(
                f"{what} must be the index of an entry of the menu, not {reprlib.repr(actions)}."
            )
        if indices.shape != shape and (len(seats) > 1 or indices.shape != leading):
            raise InputError(
                f"{what} must have shape {shape if len(seats) > 1 else leading}, not {indices.shape}."
            )
        indices, lengths = indices.reshape(shape), self.lengths[list(seats)]
        if (is_off := (indices < 0) | (indices >= lengths)).any():
            where = tuple(np.argwhere(is_off)[0])
            raise InputError(f"{what} must be from 0 to {lengths[where[-1]] - 1}, not {indices[where]}.")
        return indices + 1.0

    def stacked(self, actions: list[Any]) -> Array | None:
        """`checked`, for every agent at once. None if any action is unusual, and needs a look of its own."""
        choices = []
        for agent, action in enumerate(actions):
            if type(action) not in (int, np.int64) or not 0 <= (index := int(action)) < len(
                self.menus[agent]
            ):
                return None
            choices.append(index + 1.0)
        return np.array(choices)[:, None]

    def for_users(self, actions: Array) -> Array:
        """The inverse of `checked`, for `actions[..., 1]` of one seat."""
        return actions[..., 0].astype(np.int64) - 1

    def features(self, actions: Array) -> Array:
        """How `actions[game, agent, 1]` look in an observation."""
        return self._features[np.arange(actions.shape[1]), actions[..., 0].astype(np.intp)]

    def decode_stages(self, actions: Array, types: Array) -> Reports:
        """From `actions[game, stage, agent, 1]`, for agents of true `types[game, agent, parameter]`."""
        choices, agent = self._choices, np.arange(actions.shape[2])
        chosen = actions[..., 0].astype(np.intp)
        column = np.arange(choices.columns)[:, None]
        reported, *others = (field[chosen[:, :, None], 0, column, agent] for field in choices.fields)
        reported = np.where(np.isnan(reported), types[:, None, None], reported)
        if choices.conduct is not None:  # Like quitting, a cut is settled in the first stage.
            others[-1][:] = others[-1][:, :1]
        return choices.with_fields([reported, *others], choices.joins[chosen[:, 0], agent])

    def to_profile(self, actions: Array, types: Array) -> dict[str, Any]:
        """From `actions[stage, agent, 1]` in one game of true `types[agent, parameter]`."""
        return to_profile(self.game.problem, self.decode_stages(actions[None], types[None]), types)

    def from_profile(self, profile: Profile, types: Array) -> Array:
        """The `actions[1, agent, 1]` that play a profile. A truth that no menu offers is the choice 0."""
        problem = self.game.problem
        actions = np.zeros((1, problem.agents, 1))
        entries = by_agent(problem, read_profile(profile), "profile")
        for agent in range(problem.agents):
            if (index := self.index_of(entries.get(agent, {}), agent)) is not None:
                actions[0, agent] = index + 1
            elif agent in entries:
                raise InputError(
                    f"No action plays this profile: the menu of {problem.names[agent]} lacks it."
                )
        return actions

    def index_of(self, entry: Any, agent: int) -> int | None:
        """Of the first entry of the agent's menu that reports the same, if any does."""
        problem = self.game.problem
        asked = to_reports(problem, {problem.names[agent]: entry}, _types_left_open(problem))
        asked, choices = asked.fitted_to(self._choices), self._choices.fitted_to(asked)
        is_same = choices.joins[:, agent] == asked.joins[0, agent]
        for offered, wanted in zip(choices.fields, asked.fields, strict=True):
            close = np.isclose(
                offered[:, :, :, agent], wanted[:, :, :, agent], rtol=1e-9, atol=0, equal_nan=True
            )
            is_same &= close.reshape(len(close), -1).all(1)
        matches = np.flatnonzero(is_same[1 : 1 + self.lengths[agent]])
        return int(matches[0]) if len(matches) else None


def entry_label(entry: Any) -> str:
    """Such as "truth", "scale 1.35" or "without.agent_1.offset 2"."""
    if isinstance(entry, str):
        return "truth" if entry == "truthful" else entry
    return ", ".join(_labelled_values(entry, "")).replace("social.", "") or "truth"


def _labelled_values(value: Any, path: str) -> list[str]:
    if isinstance(value, Mapping):
        inner = (_labelled_values(each, f"{path}.{key}".lstrip(".")) for key, each in value.items())
        return [label for labels in inner for label in labels]
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return [f"{path} {value:.4g}" if is_number else f"{path} {json.dumps(value)}"]


def _menus_by_seat(problem: Problem, menu: Any) -> list[list[Any]]:
    """An agent whom a table of menus leaves out can only tell the truth."""
    if not isinstance(menu, Mapping):
        return [menu] * problem.agents
    given = by_agent(problem, menu, "menu")
    return [given.get(agent, [{}]) for agent in range(problem.agents)]


def _types_left_open(problem: Problem) -> Array:
    """As true types, these leave NaN wherever an entry reports the truth, whatever that turns out to be."""
    return np.full((1, *problem.types.shape), np.nan)


def _choices_as_reports(problem: Problem, menus: list[list[Any]]) -> Reports:
    """Row k holds every agent's choice k. Row 0 is the truth, and so is a row past an agent's menu."""
    rows = [to_reports(problem, {}, _types_left_open(problem))]
    for index in range(max(map(len, menus))):
        profile = {problem.names[agent]: menu[index] for agent, menu in enumerate(menus) if index < len(menu)}
        try:
            rows.append(to_reports(problem, profile, _types_left_open(problem)))
        except InputError as error:
            raise InputError(f"menu[{index}]: {error}") from None
        if rows[-1].stages > 1:
            raise InputError(f"menu[{index}] lists stages. Under strategy 'tv', agents choose anew in each.")
    by_coordinate = [row for row in rows if row.directions is None]
    with_conduct = [row for row in rows if row.conduct is not None]
    widest = reduce(
        Reports.fitted_to, [*by_coordinate[:1], *with_conduct[:1], max(rows, key=lambda row: row.columns)]
    )
    rows = [row.fitted_to(widest) for row in rows]
    fields = [np.concatenate(parts) for parts in zip(*(row.fields for row in rows), strict=True)]
    return rows[0].with_fields(fields, np.concatenate([row.joins for row in rows]))
