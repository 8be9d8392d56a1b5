"""What a policy's observations and actions mean, and how it plays where they mean something else.

A policy trained in the version 1 env has a dead zone in its actions, and may choose from a menu or see past
games. An audit has none of those. It is the same game all the same, so the policy is translated into it.
"""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache

import numpy as np

from devcg_env.core import Array, InputError
from devcg_env.envs import ActionCodec, Episodes, MenuCodec, Seating, State
from devcg_env.game import Game
from devcg_env.scenarios import Settings


def entry_labels(codec: ActionCodec | MenuCodec) -> tuple[str, ...]:
    """What each entry of an action moves; nothing with a menu.

    Tilts go by position, since their names can be the agents', which differ from game to game.
    """
    if isinstance(codec, MenuCodec):
        return ()
    zone = f" past {codec.game.settings.dead_zone:g}" * (codec.game.settings.dead_zone > 0)
    return tuple(
        f"{other}.{field}.{'' if field.endswith('tilt') else name}{zone * (other is not None)}"
        for other, field, name in codec.entries
    )


def dead_zone_in(labels: Sequence[str]) -> float:
    return max((float(label.partition(" past ")[2] or 0) for label in labels), default=0.0)


# A run's `model.zip` keeps its conventions under this name, as a plain dict. SB3 loads it with the model.
MODEL_ATTRIBUTE = "devcg_conventions"


@dataclass(frozen=True)
class Conventions:
    """The settings that change how an env shows a game, but not the game."""

    dead_zone: float = 0.0
    menu: str = "null"  # as JSON
    episode_length: int = 1
    history: int = 0
    feedback: str = "own"
    endless: bool = False
    standardise: bool = False

    @classmethod
    def of(cls, settings: Settings) -> "Conventions":
        return cls(
            settings.dead_zone,
            json.dumps(settings.menu),
            settings.episode_length,
            settings.history,
            settings.feedback,
            settings.is_endless,
            settings.standardise,
        )

    def applied_to(self, game: Game) -> Game:
        if self == Conventions.of(game.settings):
            return game
        return game.replace(**asdict(self) | {"menu": json.loads(self.menu)})


class Translation:
    """Between a `host` game and a policy with conventions of its own."""

    def __init__(self, own: Conventions, host: Game) -> None:
        self.own, self.host = own, Conventions.of(host.settings)
        own_seating = Seating(own.applied_to(host), [])
        self.codec, self.observer = own_seating.codec, own_seating.observer
        self._host_codec = Seating(host, []).codec
        self._menu_actions: dict[int, Array] = {}
        if isinstance(self._host_codec, MenuCodec) and isinstance(self.codec, ActionCodec):
            raise InputError("The policy has continuous actions, so it cannot play from a `menu`.")
        shows_the_same_past = (own.feedback, own.menu) == (self.host.feedback, self.host.menu)
        has_the_past = shows_the_same_past and own.history <= self.host.history
        if own.history and self.host.episode_length > 1 and not has_the_past:
            raise InputError(
                f"The policy looks back on {own.history} games. It needs that much `history`, and the "
                "`feedback` and `menu` that it was trained with."
            )

    def observations(self, episodes: Episodes, seats: Sequence[int]) -> Array:
        """`[game, feature]`: the seats' side by side. A lone game is the first of the policy's episode."""
        seen = episodes.observe(seats)
        if self.own != self.host:
            load = episodes.seating.observer.load_in(episodes.state)
            seen = self.observer(self._as_the_policy_knows(episodes.state), seats, load)
        return seen.reshape(episodes.games, -1)

    def _as_the_policy_knows(self, state: State) -> State:
        past = self.observer.layout["history"]
        history = None
        if self.own.history and state.history is not None:
            history = state.history[..., : past.stop - past.start]
        finished = state.finished * self.own.episode_length // self.host.episode_length
        problem = self.observer.game.problem
        if self.own.episode_length == len(
            problem.loads
        ):  # An audit pins a period, and the clock must show it.
            finished += problem.period
        return replace(state, history=history, finished=finished)

    def actions(self, chosen: object, games: int, seats: Sequence[int]) -> Array:
        """From what the policy chose to `[game, seat, entry]`, as `Episodes.act` takes them."""
        own = self.codec.checked(chosen, (games,), "The policy's actions", seats)
        own = own.reshape(games, len(seats), -1)
        if self.own.menu != self.host.menu:
            indices = self.codec.for_users(own)
            return np.stack([self._playing_the_menu(seat)[indices[:, k]] for k, seat in enumerate(seats)], 1)
        if isinstance(self.codec, MenuCodec) or self.own.dead_zone == self.host.dead_zone:
            return own
        moves = np.sign(own) * np.maximum(np.abs(own) - self.own.dead_zone, 0) / (1 - self.own.dead_zone)
        in_the_host = np.sign(moves) * self.host.dead_zone + moves * (1 - self.host.dead_zone)
        return np.where([entry.other is not None for entry in self.codec.entries], in_the_host, own)

    def _playing_the_menu(self, seat: int) -> Array:
        """`[index, entry]`: the host's action for each entry of the seat's menu."""
        assert isinstance(self.codec, MenuCodec)
        if seat not in self._menu_actions:
            problem = self.codec.game.problem
            profiles = [{problem.names[seat]: entry} for entry in self.codec.menus[seat]]
            actions = [self._host_codec.from_profile(each, problem.types)[0, seat] for each in profiles]
            self._menu_actions[seat] = np.array(actions)
        return self._menu_actions[seat]


@lru_cache(maxsize=16)
def translation(own: Conventions | None, host: Game) -> Translation:
    """Cached, since a search seats its opponents anew for every batch. None takes the host's conventions."""
    return Translation(own or Conventions.of(host.settings), host)
