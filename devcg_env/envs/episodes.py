"""Episodes in lockstep: the state, observations and rewards that all env views share."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box

from devcg_env.core import Array, InputError, Reports, generator
from devcg_env.envs.actions import ActionCodec
from devcg_env.envs.chance import Unseeded, asked_types
from devcg_env.envs.rewards import RewardScale
from devcg_env.envs.stages import StagedNegotiation, view_size
from devcg_env.game import AGENT_FIELDS, Draws, Game, Results, check_batch_fits

# Features are logarithms or shares, so that this bounds them without telling anything of a type.
OBSERVATION_LIMIT = 100.0
_LAST_RESULT = ("payoff", "payment", "fine")

Info = dict[str, Array]


class NoEpisodeError(InputError, ResetNeeded):
    """A step before `reset`, or after the episode's end."""


class Step(NamedTuple):
    rewards: Array  # [game, agent]
    over: bool
    info: Info  # each [game, agent]; until a game ends, empty in version 0 and zeros after it


class Episodes:
    def __init__(
        self, game: Game, games: object, only: Sequence[int] | None = None, version: int = 0
    ) -> None:
        """With `only`, rewards are computed for those agents alone, which can save sequences."""
        self.game, self.codec, self.version = game, ActionCodec(game), version
        problem, settings = game.problem, game.settings
        self._only = None if settings.spite else only
        self._needs_gain = settings.reward != "payoff" or settings.spite > 0
        self.scale = RewardScale(game) if settings.reward == "scaled" else None
        self._public = problem.public_features()
        widths = {
            "type": len(problem.type_names),
            "public": problem.agents + self._public.shape[1],
            "last_result": (1 + len(_LAST_RESULT)) * (settings.episode_length > 1),
            "negotiation": view_size(game) * (settings.strategy == "tv"),
        }
        ends = np.cumsum(list(widths.values())).tolist()
        self.layout = {name: slice(end - widths[name], end) for name, end in zip(widths, ends, strict=True)}
        self.observation_size = ends[-1]
        observed = self.observation_size * (problem.agents if only is None else len(only) + 1)
        self.games = check_batch_fits(game, games, 2 * observed // problem.agents + 3 * self.codec.size)
        self.random: np.random.Generator = Unseeded()
        self.running = False
        self.last: Results | None = None
        self.last_draws: Draws | None = None
        self._last_info: Info | None = None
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

    def reset(self, seed: int | None = None, draws: Draws | None = None, options: Any = None) -> Info:
        """From version 1 the info has all its keys, since TorchRL keeps only those that it finds here.

        It repeats the last step's figures, since SuperSuit writes it over that step's info. A seed
        clears them, so that it fixes all that follows.
        """
        asked = asked_types(self.game.problem, options, self.games)
        if seed is not None:
            self.random, self._last_info = generator(seed), None
        draws = self.game.draw(self.random, self.games) if draws is None else draws
        if asked is not None:
            draws = draws._replace(types=np.where(np.isnan(asked), draws.types, asked))
        self._draws, self._finished, self.running = draws, 0, True
        self._begin_game()
        return self._last_info or self._blank_info()

    def _blank_info(self) -> Info:
        if not self.version:
            return {}
        names = (*AGENT_FIELDS, *["gain"] * self._needs_gain)
        return dict.fromkeys(names, np.zeros((self.games, self.game.problem.agents)))

    def _begin_game(self) -> None:
        self._staged = (
            StagedNegotiation(self.game, self.games) if self.game.settings.strategy == "tv" else None
        )

    def observe(self, agents: Sequence[int] | None = None) -> Array:
        """`[game, agent, feature]`, of the given agents or of all."""
        rows = np.arange(self.game.problem.agents) if agents is None else np.array(agents)
        types, spans = self.draws.types.take(rows, 1), self.game.problem.spans
        seen = np.zeros((*types.shape[:2], self.observation_size), np.float32)
        signed = spans > 0
        own = np.where(signed, np.arcsinh(types / (spans + ~signed)), np.log(np.abs(types) + (types == 0)))
        seen[..., self.layout["type"]] = own
        public = seen[..., self.layout["public"]]
        public[:, np.arange(len(rows)), rows] = 1
        public[..., self.game.problem.agents :] = self._public.take(rows, 0)
        if self.game.settings.episode_length > 1 and self._finished:
            figures = [np.arcsinh(np.nan_to_num(getattr(self.last, name)[:, rows])) for name in _LAST_RESULT]
            progress = np.full(types.shape[:2], self._finished / self.game.settings.episode_length)
            seen[..., self.layout["last_result"]] = np.stack([progress, *figures], -1)
        if self._staged is not None:
            seen[..., self.layout["negotiation"]] = self._staged.view[:, rows]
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
                self._last_info = None
                return Step(np.zeros(actions.shape[:2]), False, self._blank_info())
            reports = Reports.of_stages([*self._staged.played, reports])
        results = game.play(reports, self.draws, self._only)
        info = dict(zip(AGENT_FIELDS, results, strict=False))
        rewards = self._rewards(info)
        if self.version:
            self._last_info = info
        self.last, self.last_draws, self._finished = results, self.draws, self._finished + 1
        self.running = self._finished < settings.episode_length
        if self.running:
            if settings.filter_start == "random":
                self._draws = self.draws._replace(
                    filter_start=game.draw(self.random, self.games).filter_start
                )
            self._begin_game()
        return Step(rewards, not self.running, info)

    def _rewards(self, info: Info) -> Array:
        """Adds `gain` to the info if they need it."""
        if not self._needs_gain:
            return info["payoff"].copy()
        settings, draws = self.game.settings, self.draws
        is_one_game = not settings.is_random and (draws.types == draws.types[0]).all()
        truthful = self.game.truthful(draws.take(slice(1)) if is_one_game else draws, self._only)
        gain = info["gain"] = info["payoff"] - truthful.payoff
        rewards = (info["payoff"] if settings.reward == "payoff" else gain).copy()
        if settings.spite:
            rewards -= settings.spite * _sum_of_others(gain) / max(gain.shape[1] - 1, 1)
        if self.scale is not None:
            own = np.s_[:, slice(None) if self._only is None else self._only]
            rewards[own] = self.scale(
                rewards[own], np.abs(truthful.cost[own]) + np.abs(truthful.payment[own])
            )
        return rewards


def _sum_of_others(gain: Array) -> Array:
    """Not the total less one's own, in which a large fine would round the others' gains away."""
    sums = np.zeros(gain.shape)
    sums[:, 1:] += gain[:, :-1].cumsum(1)
    sums[:, :-1] += gain[:, :0:-1].cumsum(1)[:, ::-1]
    return sums
