"""What an agent sees: a float32 vector in named parts. It never holds another agent's type."""

from collections.abc import Sequence
from math import asinh, isnan, log
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from devcg_env.core import Array, dense, inlined, kernel
from devcg_env.envs.actions import ActionCodec
from devcg_env.envs.feedback import feedback, feedback_size, feedback_spread
from devcg_env.envs.menu import MenuCodec
from devcg_env.envs.stages import view_size
from devcg_env.envs.state import State
from devcg_env.game import Game, Results, check_batch_fits

# Features are logarithms or shares, so that this bounds them without telling anything of a type.
OBSERVATION_LIMIT = 100.0
_NO_MONEY = (np.zeros((0, 0)),) * 3
_NO_HISTORY, _NO_NEGOTIATION = np.zeros((0, 0, 0), np.float32), np.zeros((0, 0, 0))


class Observer:
    _last_seen: tuple[Any, Array] | None = None  # where only the types can change it: who saw what

    def __init__(self, game: Game, codec: ActionCodec | MenuCodec) -> None:
        problem, settings = game.problem, game.settings
        self.game, self._codec, self._public = game, codec, dense(problem.public_features())
        self._spans = dense(problem.spans)
        is_repeated = settings.episode_length > 1
        action_features = codec.features(np.zeros((1, 1, codec.size)))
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
        check_batch_fits(game, 1, 2 * self.size)  # Any episode needs that, so refuse before allocating.
        self._starts = tuple(part.start for part in self.layout.values())
        self._centre, self._spread = self._centre_and_spread(action_features.shape[-1])

    def _centre_and_spread(self, action_features: int) -> tuple[Array, Array]:
        """`[agent, feature]` and `[feature]`. They come from the scenario, never from an episode's types."""
        layout, problem, settings = self.layout, self.game.problem, self.game.settings
        centre, spread = np.zeros((problem.agents, self.size), np.float32), np.ones(self.size, np.float32)
        if not settings.standardise:
            return centre, spread
        for (agent, k), value in np.ndenumerate(problem.types):
            centre[agent, k] = type_feature(float(value), float(problem.spans[k]))
        spread[layout["type"]] = settings.type_spread / np.sqrt(3) or 1.0  # that of a uniform draw
        centre[:, layout["clock"]], spread[layout["clock"]] = 0.5, 1 / np.sqrt(12)
        if problem.loads:
            centre[:, layout["load"]], spread[layout["load"]] = (
                np.mean(problem.loads),
                np.std(problem.loads) or 1.0,
            )
        spread[layout["last_result"]] = 1 + np.arcsinh(self.game.money.stake)
        spread[layout["history"]] = np.tile(feedback_spread(self.game, action_features), settings.history)
        return centre, spread

    def space(self, agents: int = 1) -> Box:
        """Of so many agents' observations side by side."""
        return Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (agents * self.size,), np.float32)

    def load_in(self, state: State) -> float:
        """The load profile's factor in the coming game, or 0 if there is none."""
        problem = self.game.problem
        return problem.loads[problem.period + state.finished % self.game.periods] if problem.loads else 0.0

    def __call__(self, state: State, agents: Sequence[int], load: float | None = None) -> Array:
        """`[game, k, feature]`: what `agents[k]` sees in each game, by default under the state's own load."""
        if self.layout["load"].start < self.size or len(state.draws.types) > 1:
            return self._look(state, agents, load)
        viewers = (state.draws.types.tobytes(), tuple(agents))
        if self._last_seen is None or self._last_seen[0] != viewers:
            self._last_seen = viewers, self._look(state, agents, load)
        return self._last_seen[1].copy()

    def _look(self, state: State, agents: Sequence[int], load: float | None) -> Array:
        settings, types = self.game.settings, state.draws.types
        load = self.load_in(state) if load is None else load
        money = _NO_MONEY
        if state.history is None and state.last is not None:
            results = state.last.results
            money = (results.payoff, results.payment, results.fine)
        history = _NO_HISTORY if state.history is None else np.ascontiguousarray(state.history)
        negotiation = _NO_NEGOTIATION if state.negotiation is None else state.negotiation.view
        changing = (load, state.finished / settings.episode_length, *money, history, negotiation)

        seen = np.zeros((len(types), len(agents), self.size), np.float32)
        lasting = (dense(types), self._spans, self._public)
        _observe(
            np.array(agents, np.int64), self._starts, *lasting, *changing, self._centre, self._spread, seen
        )
        return seen

    def remember(self, state: State, actions: Array, results: Results) -> None:
        """Put a finished game at the front of the history. `actions[game, agent, entry]` were its last."""
        newest = feedback(self.game, self._codec.features(actions), results)
        size = newest.shape[-1]
        history = np.zeros((*newest.shape[:2], self.game.settings.history * size), np.float32)
        history[..., :size] = newest
        if state.history is not None:
            history[..., size:] = state.history[..., :-size]
        state.history = history


def type_feature(value: float, span: float) -> float:
    """The asinh of a signed type's share of its span. The log of a positive one, or 0 if it is 0."""
    if span > 0:
        return asinh(value / span)
    return log(abs(value)) if value != 0 else 0.0


_type_feature = inlined(type_feature)


@kernel
def _observe(
    agents: Array, starts: tuple[int, ...], types: Array, spans: Array, public: Array,
    load: float, clock: float, payoff: Array, payment: Array, fine: Array, history: Array,
    negotiation: Array, centre: Array, spread: Array, seen: Array,
) -> None:  # fmt: skip
    """Fill `seen[game, k]`, whose parts begin at `starts`. What has not happened yet comes with no games."""
    _, at_identity, at_public, at_load, at_clock, at_result, at_history, at_negotiation = starts
    for game in range(len(seen)):
        for place, agent in enumerate(agents):
            own = seen[game, place]
            for k in range(len(spans)):
                own[k] = _type_feature(types[game, agent, k], spans[k])
            own[at_identity + agent] = 1.0
            for k in range(public.shape[1]):
                own[at_public + k] = public[agent, k]
            own[at_load:at_clock], own[at_clock:at_result] = load, clock
            if len(payoff) and at_history > at_result:
                for k, amount in enumerate((payoff[game, agent], payment[game, agent], fine[game, agent])):
                    own[at_result + k] = 0.0 if isnan(amount) else asinh(amount)
            for k in range(history.shape[2]):
                own[at_history + k] = history[game, agent, k]
            for k in range(negotiation.shape[2]):
                own[at_negotiation + k] = negotiation[game, agent, k]
            for k in range(len(own)):
                own[k] = min(
                    max((own[k] - centre[agent, k]) / spread[k], -OBSERVATION_LIMIT), OBSERVATION_LIMIT
                )
