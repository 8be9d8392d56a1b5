"""Episodes in lockstep: the state, observations and rewards that all env views share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from devcg_env.core import Array, InputError, Reports, generator
from devcg_env.envs.actions import ActionCodec
from devcg_env.envs.rewards import RewardScale
from devcg_env.envs.stages import StagedNegotiation, view_size
from devcg_env.game import AGENT_FIELDS, Draws, Game, Results, check_batch_fits

# Features are logarithms or shares, so that this bounds them without telling anything of a type.
OBSERVATION_LIMIT = 100.0
_LAST_RESULT = ("payoff", "payment", "penalty")


class NoEpisodeError(InputError, ResetNeeded):
    """A step before `reset`, or after the episode's end."""


class Step(NamedTuple):
    rewards: Array  # [game, agent]
    over: bool
    info: dict[str, Array]  # each [game, agent]; empty until a game ends


class Episodes:
    def __init__(self, game: Game, games: object, only: Sequence[int] | None = None) -> None:
        """With `only`, rewards are computed for those agents alone, which can save sequences."""
        self.game, self.codec = game, ActionCodec(game)
        problem, settings = game.problem, game.settings
        self._only = None if settings.spite else only
        self._scale = RewardScale(game) if settings.reward == "scaled" else None
        self._public = np.column_stack([np.eye(problem.agents), problem.public_features()])
        widths = {
            "type": len(problem.type_names),
            "public": self._public.shape[1],
            "last_result": (1 + len(_LAST_RESULT)) * (settings.episode_length > 1),
            "negotiation": view_size(game) * (settings.strategy == "tv"),
        }
        ends = np.cumsum(list(widths.values())).tolist()
        self.layout = {name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)}
        self.observation_size = ends[-1]
        self.games = check_batch_fits(game, games, 2 * self.observation_size + 3 * self.codec.size)
        self.random = np.random.default_rng()
        self.running = False
        self.last: Results | None = None
        self._draws: Draws | None = None
        self._staged: StagedNegotiation | None = None

    def observation_space(self, agents: int = 1) -> Box:
        return Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (agents * self.observation_size,), np.float32)

    @property
    def draws(self) -> Draws:
        if self._draws is None:
            raise NoEpisodeError("No episode has begun: call reset() first.")
        return self._draws

    @property
    def types(self) -> Array:
        """`[game, agent, parameter]`; the scenario's until the first reset."""
        return self.game.problem.types[None] if self._draws is None else self._draws.types

    @property
    def stage(self) -> int:
        """The stage about to be played; always 0 unless the strategy is `tv`."""
        return 0 if self._staged is None else len(self._staged.played)

    def reset(self, seed: int | None = None, draws: Draws | None = None) -> None:
        if seed is not None:
            self.random = generator(seed)
        self._draws = self.game.draw(self.random, self.games) if draws is None else draws
        self._finished, self.running = 0, True
        self._begin_game()

    def _begin_game(self) -> None:
        self._staged = (
            StagedNegotiation(self.game, self.games) if self.game.settings.strategy == "tv" else None
        )

    def observe(self) -> Array:
        """`[game, agent, feature]`."""
        types, spans = self.draws.types, self.game.problem.spans
        seen = np.zeros((*types.shape[:2], self.observation_size), np.float32)
        signed = spans > 0
        own = np.where(signed, np.arcsinh(types / (spans + ~signed)), np.log(np.abs(types) + (types == 0)))
        seen[..., self.layout["type"]] = own
        seen[..., self.layout["public"]] = self._public
        if self.game.settings.episode_length > 1 and self._finished:
            figures = [np.arcsinh(np.nan_to_num(getattr(self.last, name))) for name in _LAST_RESULT]
            progress = np.full(types.shape[:2], self._finished / self.game.settings.episode_length)
            seen[..., self.layout["last_result"]] = np.stack([progress, *figures], -1)
        if self._staged is not None:
            seen[..., self.layout["negotiation"]] = self._staged.view
        return np.maximum(np.minimum(seen, OBSERVATION_LIMIT, out=seen), -OBSERVATION_LIMIT, out=seen)

    def require_running(self) -> None:
        if not self.running:
            state = "No episode has begun" if self._draws is None else "The episode is over"
            raise NoEpisodeError(f"{state}: call reset() before step().")

    def step(self, actions: Array) -> Step:
        """`actions[game, agent, entry]` are checked already."""
        self.require_running()
        game, settings = self.game, self.game.settings
        reports = self.codec.decode(actions, self.draws.types)
        if self._staged is not None:
            if self.stage + 1 < settings.stages:
                self._staged.advance(reports)
                return Step(np.zeros(actions.shape[:2]), False, {})
            reports = Reports.of_stages([*self._staged.played, reports])
        results = game.play(reports, self.draws, self._only)
        info = dict(zip(AGENT_FIELDS, results, strict=False))
        if settings.reward != "payoff" or settings.spite:
            truthful = game.truthful(self.draws, self._only)
            info["gain"] = results.payoff - truthful.payoff
        rewards = info["payoff" if settings.reward == "payoff" else "gain"].copy()
        if settings.spite:
            others = 1 - np.eye(game.problem.agents)
            rewards -= settings.spite * (info["gain"] @ others) / max(game.problem.agents - 1, 1)
        if self._scale is not None:
            rewards = self._scale(rewards, np.abs(truthful.cost) + np.abs(truthful.payment))
        self.last, self._finished = results, self._finished + 1
        self.running = self._finished < settings.episode_length
        if self.running:
            if settings.filter_start == "random":
                self._draws = self.draws._replace(
                    filter_start=game.draw(self.random, self.games).filter_start
                )
            self._begin_game()
        return Step(rewards, not self.running, info)


def agent_info(info: dict[str, Array], game: int, agent: int) -> dict[str, Any]:
    return {name: figures.item(game, agent) for name, figures in info.items()}
