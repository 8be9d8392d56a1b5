"""The stepper as learners meet it: observations, rewards and infos by slot. Every env is a thin cover on it.

A *slot* is one learner in one episode. The first episode's learners come first, then the second's, and so on.
A learner has one seat, unless it is a coalition, whose members' actions and observations stand side by side.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Space

from devcg_env.core import Array, InputError
from devcg_env.envs.baseline import Baseline
from devcg_env.envs.episodes import Episodes
from devcg_env.envs.rewards import Rewards
from devcg_env.envs.scoring import Scorer, check_objective
from devcg_env.envs.seating import Seating
from devcg_env.envs.state import Played
from devcg_env.envs.versions import env_game
from devcg_env.game import AGENT_FIELDS, Trace, trace_game, warn_if_unconverged
from devcg_env.scenarios import TASKS, with_task

Info = dict[str, Array]  # each [slot]


class Step(NamedTuple):
    rewards: Array  # [slot]
    terminated: bool
    truncated: bool  # An episode that stands for an endless game ends so, and learners bootstrap.
    info: Info  # until a game ends, empty in version 0 and zeros after it


class Learners:
    def __init__(
        self,
        seating: Seating,
        games: object,
        objective: str = "gain",
        version: int = 0,
        rendered: bool = False,
        *,
        scored: bool = False,
        loss_limit: float | None = None,
        baseline: Baseline | None = None,
        is_num_envs: bool = False,
    ) -> None:
        """
        Args:
            rendered: Whether everybody's payoffs are shown, so that no sequence may be left out.
            scored: Whether infos hold the objective's `value`, and with it the `gain`.
            loss_limit: The own loss that spite accepts. By default the scenario's.
            baseline: What gains are measured against. By default the game with everybody truthful.
            is_num_envs: Whether `games` is the user's `num_envs`, so that a refusal can name that.
        """
        self.episodes = Episodes(seating, games, is_num_envs)
        self.seats, self.objective, self.version = seating.seats, objective, version
        self._members = len(self.seats) if objective == "coalition" else 1
        self.per_game = len(self.seats) // self._members
        needs_everybody = rendered or objective == "spite" or seating.game.settings.spite > 0
        self._wanted = None if needs_everybody else self.seats
        self._rewards, self._is_scored = Rewards(seating.game, baseline, need_gains=scored), scored
        self._loss_limit = seating.game.money.loss_limit if loss_limit is None else loss_limit
        self._last_info: Info | None = None
        self.last: Played | None = None  # It outlasts a reset, for `render` and `trace`.
        self.observation_space = seating.observer.space(self._members)

    @property
    def slots(self) -> int:
        return self.episodes.games * self.per_game

    @cached_property
    def scorer(self) -> Scorer:
        game = self.episodes.game
        return Scorer(self.seats, game.problem.agents, self.objective, self._loss_limit, game.settings.spite)

    @cached_property
    def action_space(self) -> Space[Any]:
        """The space of one slot's action, which is the same for all slots."""
        codec, first = self.episodes.codec, self.seats[: self._members]
        space = codec.space(first)
        if self._members == 1 and any(codec.space([seat]) != space for seat in self.seats[1:]):
            raise InputError("Learners who share a batch need menus of one length. Or use `parallel_env`.")
        return space

    @classmethod
    def in_every_seat(cls, settings: Mapping[str, Any], games: object, version: int = 0) -> "Learners":
        game = env_game(settings, version)
        learners = cls(Seating(game, range(game.problem.agents)), games, version=version, is_num_envs=True)
        warn_if_unconverged(game)
        return learners

    @classmethod
    def against(
        cls,
        opponents: Any,
        agent: Any,
        objective: str | None,
        settings: Mapping[str, Any],
        games: object,
        version: int = 0,
        rendered: bool = False,
    ) -> "Learners":
        """In the seats of `agent`, one or several. The `role`, or a task, supplies what is None."""
        game, scenario = env_game(settings, version), settings.get("scenario")
        asked = {"agent": agent, "objective": objective}
        if agent is None and objective is None:
            asked |= game.settings.role or {}
        asked = with_task(scenario, asked)
        aim, agents = asked.get("objective", "gain"), asked.get("agent")
        if agents is None:
            agents = range(2 if aim == "coalition" else 1)
        elif not isinstance(agents, list | tuple | range):
            agents = [agents]
        seats = [game.problem.agent_index(each) for each in agents]
        if not seats or len(set(seats)) < len(seats):
            raise InputError(f"agent must list one or more agents, each once, not {agents!r}.")
        if aim != "gain":
            check_objective(aim, seats, agents)
            game = game.replace(reward="gain") if game.settings.reward == "payoff" else game
        is_task = isinstance(scenario, str) and scenario in TASKS
        scored = is_task or game.settings.reward != "payoff" or game.settings.role is not None
        seating, loss_limit = Seating(game, seats, opponents), (game.settings.role or {}).get("loss_limit")
        learners = cls(
            seating, games, aim, version, rendered, scored=scored, loss_limit=loss_limit, is_num_envs=True
        )
        warn_if_unconverged(game, seats)
        return learners

    def require_one(self) -> None:
        if self.per_game > 1:
            raise InputError('This env has one learner: give one agent, or objective="coalition".')

    def action_names(self, slot: int = 0) -> list[str]:
        """What each entry of a slot's action moves. A coalition's names start with the member's."""
        codec, names = self.episodes.codec, self.episodes.game.problem.names
        if self._members == 1:
            return codec.names(self.seats[slot % self.per_game])
        return [f"{names[seat]}.{entry}" for seat in self.seats for entry in codec.names(seat)]

    def checked(self, actions: object, leading: tuple[int, ...], what: str) -> Array:
        """Learners' actions of shape `[*leading, entry]`, as `step` takes them."""
        return self.episodes.codec.checked(actions, leading, what, self.seats[: self._members])

    def reset(self, seed: int | None = None, options: Any = None) -> Info:
        """From version 1 the info has all its keys, since TorchRL keeps only those that it finds here.

        It repeats the last step's figures, since SuperSuit writes it over that step's info. A seed
        clears them, so that it fixes all that follows.
        """
        self.episodes.reset(seed, options=options)
        if seed is not None:
            self._last_info = None
        return self._last_info or self._blank_info()

    def reset_for(self, env: Any, seed: int | None, options: Any) -> Info:
        """Keep one generator with a Gymnasium `env`, whose users may set `np_random` themselves."""
        self.episodes.random = env.np_random
        info = self.reset(seed, options)
        if seed is not None:
            env._np_random, env._np_random_seed = self.episodes.random, int(seed)
        return info

    def observe(self) -> Array:
        """`[slot, feature]`."""
        return self.episodes.observe(self.seats).reshape(self.slots, -1)

    def step(self, actions: Array) -> Step:
        """`actions[slot, entry]` are checked already."""
        self.episodes.act(actions)
        if not self.episodes.all_have_acted:
            self._last_info = None
            return Step(np.zeros(self.slots), False, False, self._blank_info())
        self.last = played = self.episodes.settle(self._wanted)
        scorer = self.scorer
        rewards, gains = self._rewards(played, scorer, self._wanted)
        figures: Any = played.results
        info = {name: scorer.own(figures[k]) for k, name in enumerate(AGENT_FIELDS)}
        if played.results.message_error is not None:
            info["message_error"] = scorer.own(played.results.message_error)
        if gains is not None:
            info["gain"] = scorer.own(gains)
            if self._is_scored:
                # The setting `spite` shapes rewards, and leaves the objective's value as it is.
                info["value"] = scorer.value_of(gains, gains) if self.objective == "spite" else info["gain"]
        if self.version:
            self._last_info = info
        is_over, is_endless = self.episodes.is_over, self.episodes.game.settings.is_endless
        return Step(rewards, is_over and not is_endless, is_over and is_endless, info)

    def trace(self, episode: int = 0, every: int = 1) -> Trace:
        """The trace of the last game that one episode finished, replayed from its actions."""
        last, seating, games = self.last, self.episodes.seating, self.episodes.games
        if last is None or not last.actions:
            raise InputError("No game has ended yet, so there is nothing to trace.")
        if not isinstance(episode, int | np.integer) or not 0 <= episode < games:
            raise InputError(f"index must be from 0 to {games - 1}, not {episode!r}.")
        one = slice(episode, episode + 1)
        draws, actions = last.draws.take(one), np.stack([stage[one] for stage in last.actions], axis=1)
        return trace_game(
            seating.game.in_period(last.period), seating.reports(actions, draws.types), draws, every
        )

    def _blank_info(self) -> Info:
        if not self.version:
            return {}
        names = [*AGENT_FIELDS, *["message_error"] * self.episodes.game.rule.verify]
        names += [*["gain"] * self._rewards.need_gains, *["value"] * self._is_scored]
        return {name: np.zeros(self.slots) for name in names}
