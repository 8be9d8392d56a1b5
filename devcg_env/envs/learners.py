"""Episodes as some seats see them, with the others fixed. Nothing is built for a seat that does not look."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from devcg_env.core import Array, InputError
from devcg_env.envs.episodes import Episodes, Step
from devcg_env.envs.objectives import check_objective, gain_and_harm, objective_value
from devcg_env.envs.opponents import Opponents
from devcg_env.envs.versions import env_game
from devcg_env.game import warn_if_unconverged
from devcg_env.scenarios import with_task


class Learners:
    """Arrays are `[row, ...]`, with a row for each learner of the first game, then of the second, ...

    A coalition is one learner, with its members' actions and observations side by side.
    """

    def __init__(
        self,
        settings: dict[str, Any],
        games: object,
        agent: Any,
        opponents: Any,
        objective: str | None,
        version: int = 0,
        rendered: bool = False,
    ) -> None:
        asked = with_task(settings.get("scenario"), {"agent": agent, "objective": objective})
        agent, self.objective = asked.get("agent"), asked.get("objective", "gain")
        game, is_coalition = env_game(settings, version), self.objective == "coalition"
        default = range(1 + is_coalition)
        agents = agent if isinstance(agent, list | tuple | range) else default if agent is None else [agent]
        self.seats = [game.problem.agent_index(each) for each in agents]
        if not self.seats or len(set(self.seats)) < len(self.seats):
            raise InputError(f"agent must list one or more agents, each once, not {agents!r}.")
        if self.objective != "gain":
            check_objective(self.objective, self.seats, agents)
            game = game.replace(reward="gain") if game.settings.reward == "payoff" else game
        needs_all = rendered or self.objective == "spite"
        self.episodes = Episodes(game, games, None if needs_all else self.seats, version)
        self._members = len(self.seats) if is_coalition else 1
        self.per_game = len(self.seats) // self._members
        self.rows = self.episodes.games * self.per_game
        self._opponents = Opponents(opponents, self.episodes, self.seats)
        self.observation_space = self.episodes.observation_space(self._members)
        self.action_space = Box(-1.0, 1.0, (self._members * self.episodes.codec.size,), np.float32)
        warn_if_unconverged(game, self.seats)

    def action_names(self, row: int = 0) -> list[str]:
        """What each entry of a row's action moves. A coalition's names start with the member's."""
        codec, names = self.episodes.codec, self.episodes.game.problem.names
        if self._members == 1:
            return codec.names(self.seats[row % self.per_game])
        return [f"{names[seat]}.{entry}" for seat in self.seats for entry in codec.names(seat)]

    def require_one(self) -> None:
        if self.per_game > 1:
            raise InputError('This env has one learner: give one agent, or objective="coalition".')

    def checked(self, actions: object, leading: tuple[int, ...], what: str) -> Array:
        return self.episodes.codec.checked(actions, leading, what, self._members)

    def _own(self, info: dict[str, Array]) -> dict[str, Array]:
        """A coalition's figures are sums."""
        own = {name: figures.take(self.seats, 1).ravel() for name, figures in info.items()}
        return own if self._members == 1 else {name: own[name].reshape(self.rows, -1).sum(1) for name in own}

    def reset(self, seed: int | None = None, options: Any = None) -> dict[str, Array]:
        return self._own(self.episodes.reset(seed, options=options))

    def reset_for(self, env: Any, seed: int | None, options: Any) -> dict[str, Array]:
        """Keep one generator with a Gymnasium `env`, whose users may set `np_random` themselves."""
        self.episodes.random = env.np_random
        info = self.reset(seed, options)
        if seed is not None:
            env._np_random, env._np_random_seed = self.episodes.random, int(seed)
        return info

    def observe(self) -> Array:
        return self.episodes.observe(self.seats).reshape(self.rows, -1)

    def step(self, actions: Array) -> Step:
        """`actions` are checked already."""
        own = actions.reshape(self.episodes.games, len(self.seats), -1)
        rewards, over, info = self.episodes.step(self._opponents.around(own))
        if self.objective == "gain":
            return Step(rewards.take(self.seats, 1).ravel(), over, self._own(info))
        values = np.zeros(self.rows)
        if "gain" in info:
            loss_limit = self.episodes.game.money.loss_limit
            values = objective_value(self.objective, *gain_and_harm(info["gain"], self.seats), loss_limit)
        return Step(self.episodes.scale(values) if self.episodes.scale else values, over, self._own(info))
