"""Episodes as some seats see them, with the others fixed. Nothing is built for a seat that does not look."""

from collections.abc import Sequence
from typing import Any

from devcg_env.core import Array, InputError
from devcg_env.envs.episodes import Episodes, Step
from devcg_env.envs.opponents import Opponents
from devcg_env.game import Game


class Learners:
    """Arrays are `[row, ...]`, with a row for each learner of the first game, then of the second, ..."""

    def __init__(
        self,
        game: Game,
        games: object,
        agents: Sequence[str | int],
        opponents: Any,
        version: int = 0,
        rendered: bool = False,
    ) -> None:
        self.seats = [game.problem.agent_index(agent) for agent in agents]
        if not self.seats or len(set(self.seats)) < len(self.seats):
            raise InputError(f"agent must list one or more agents, each once, not {agents!r}.")
        self.episodes = Episodes(game, games, None if rendered else self.seats, version)
        self.rows = self.episodes.games * len(self.seats)
        self._opponents = Opponents(opponents, self.episodes, self.seats)

    def _own(self, info: dict[str, Array]) -> dict[str, Array]:
        return {name: figures.take(self.seats, 1).ravel() for name, figures in info.items()}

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
        return Step(rewards.take(self.seats, 1).ravel(), over, self._own(info))
