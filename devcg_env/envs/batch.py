"""Many games in one call, as arrays `[env, agent, ...]`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from devcg_env.core import Array
from devcg_env.envs.learners import Learners
from devcg_env.game import Trace


class BatchEnv:
    """All envs run in lockstep and reset themselves in the step that ends an episode.

    That step returns the new episode's observation, and the old one as `info["final_observation"]`.
    The spaces are those of one agent in one env.
    """

    def __init__(self, num_envs: int = 256, **settings: Any) -> None:
        self._learners = learners = Learners.in_every_seat(settings, num_envs)
        self.num_envs = learners.episodes.games
        self.possible_agents = list(learners.episodes.game.problem.names)
        self.agents, self.num_agents = list(self.possible_agents), len(self.possible_agents)
        self.single_action_space = learners.action_space
        self.single_observation_space = learners.observation_space

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Array]]:
        self._learners.reset(seed, options)
        return self._learners.episodes.observe(), {}

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
        learners, shape = self._learners, (self.num_envs, self.num_agents)
        rewards, terminated, truncated, figures = learners.step(learners.checked(actions, shape, "actions"))
        info = {name: each.reshape(shape) for name, each in figures.items()}
        if terminated or truncated:
            info["final_observation"] = learners.episodes.observe()
            learners.reset()
        seen = learners.episodes.observe()
        return seen, rewards.reshape(shape), np.full(shape, terminated), np.full(shape, truncated), info

    def trace(self, index: int = 0, every: int = 1) -> Trace:
        """One env's last game that ended, as `play` traces it. `every` keeps one round in so many."""
        return self._learners.trace(index, every)

    def state(self) -> Array:
        """`[env, feature]`: all agents' observations side by side, for centralised critics."""
        return self._learners.episodes.observe().reshape(self.num_envs, -1)

    def action_names(self, agent: str) -> list[str]:
        """What each entry of the agent's action moves."""
        return self._learners.episodes.codec.names(agent)

    def close(self) -> None:
        """Nothing is held open."""
