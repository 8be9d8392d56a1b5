"""What an agent sees: a float32 vector in named parts. It never holds another agent's type."""

from collections.abc import Sequence

import numpy as np
from gymnasium.spaces import Box

from devcg_env.core import Array
from devcg_env.envs.actions import ActionCodec
from devcg_env.envs.feedback import feedback, feedback_size, feedback_spread
from devcg_env.envs.menu import MenuCodec
from devcg_env.envs.stages import view_size
from devcg_env.envs.state import State
from devcg_env.game import Game, Results

# Features are logarithms or shares, so that this bounds them without telling anything of a type.
OBSERVATION_LIMIT = 100.0


class Observer:
    def __init__(self, game: Game, codec: ActionCodec | MenuCodec) -> None:
        problem, settings = game.problem, game.settings
        self.game, self._codec, self._public = game, codec, problem.public_features()
        is_repeated, action_features = (
            settings.episode_length > 1,
            codec.features(np.zeros((1, 1, codec.size))),
        )
        widths = {
            "type": len(problem.type_names),
            "identity": problem.agents,
            "public": self._public.shape[1],
            "load": 1 if problem.loads else 0,  # the load profile's factor in the coming game
            "clock": 1 if is_repeated and not settings.is_endless else 0,  # the share of the episode played
            "last_result": 3 if is_repeated and not settings.history else 0,  # payoff, payment and fine
            "history": settings.history and settings.history * feedback_size(game, action_features.shape[-1]),
            "negotiation": view_size(game) if settings.strategy == "tv" else 0,
        }
        ends = np.cumsum(list(widths.values())).tolist()
        self.layout = {name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)}
        self.size = ends[-1]
        self._standard = self._centre_and_spread(action_features.shape[-1]) if settings.standardise else None

    def _centre_and_spread(self, action_features: int) -> tuple[Array, Array]:
        """`[agent, feature]` and `[feature]`. They come from the scenario, never from an episode's types."""
        layout, problem, settings = self.layout, self.game.problem, self.game.settings
        centre, spread = np.zeros((problem.agents, self.size), np.float32), np.ones(self.size, np.float32)
        centre[:, layout["type"]] = self._type_features(problem.types)
        spread[layout["type"]] = settings.type_spread / np.sqrt(3) or 1.0  # that of a uniform draw
        centre[:, layout["clock"]], spread[layout["clock"]] = 0.5, 1 / np.sqrt(12)
        spread[layout["history"]] = np.tile(feedback_spread(self.game, action_features), settings.history)
        return centre, spread

    def space(self, agents: int = 1) -> Box:
        """Of so many agents' observations side by side."""
        return Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (agents * self.size,), np.float32)

    def __call__(self, state: State, agents: Sequence[int]) -> Array:
        """`[game, k, feature]`: what `agents[k]` sees in each game."""
        layout, rows, length = self.layout, np.array(agents), self.game.settings.episode_length
        seen = np.zeros((len(state.draws.types), len(rows), self.size), np.float32)
        seen[..., layout["type"]] = self._type_features(state.draws.types.take(rows, 1))
        seen[:, np.arange(len(rows)), layout["identity"].start + rows] = 1
        seen[..., layout["public"]] = self._public.take(rows, 0)
        if loads := self.game.problem.loads:
            seen[..., layout["load"]] = loads[self.game.problem.period + state.finished % self.game.periods]
        seen[..., layout["clock"]] = state.finished / length
        if state.history is not None:
            seen[..., layout["history"]] = state.history.take(rows, 1)
        elif length > 1 and state.last is not None:
            results = state.last.results
            money = np.stack([results.payoff, results.payment, results.fine], -1).take(rows, 1)
            seen[..., layout["last_result"]] = np.arcsinh(np.nan_to_num(money))
        if state.negotiation is not None:
            seen[..., layout["negotiation"]] = state.negotiation.view[:, rows]
        if self._standard is not None:
            centre, spread = self._standard
            seen = (seen - centre.take(rows, 0)) / spread
        return np.maximum(np.minimum(seen, OBSERVATION_LIMIT, out=seen), -OBSERVATION_LIMIT, out=seen)

    def remember(self, state: State, actions: Array, results: Results) -> None:
        """Put a finished game at the front of the history. `actions[game, agent, entry]` were its last."""
        newest = feedback(self.game, self._codec.features(actions), results)
        size = newest.shape[-1]
        history = np.zeros((*newest.shape[:2], self.game.settings.history * size), np.float32)
        history[..., :size] = newest
        if state.history is not None:
            history[..., size:] = state.history[..., :-size]
        state.history = history

    def _type_features(self, types: Array) -> Array:
        """The log of a positive type, or 0 if it is 0. The asinh of a signed one's share of its span."""
        spans = self.game.problem.spans
        is_signed = spans > 0
        as_signed = np.arcsinh(types / np.where(is_signed, spans, 1.0))
        as_positive = np.log(np.where(types == 0, 1.0, np.abs(types)))
        return np.where(is_signed, as_signed, as_positive)
