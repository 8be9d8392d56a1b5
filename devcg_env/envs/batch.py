"""Many games in one call, as arrays `[env, agent, ...]`."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from devcg_env.core import Array
from devcg_env.envs.episodes import Episodes
from devcg_env.envs.versions import env_game
from devcg_env.game import warn_if_unconverged


class BatchEnv:
    """All envs run in lockstep and reset themselves in the step that ends an episode.

    That step returns the new episode's observation, and the old one as `info["final_observation"]`.
    The spaces are those of one agent in one env.
    """

    def __init__(self, num_envs: int = 256, **settings: Any) -> None:
        self._episodes = Episodes(env_game(settings), num_envs)
        warn_if_unconverged(self._episodes.game)
        self.num_envs = self._episodes.games
        self.possible_agents = list(self._episodes.game.problem.names)
        self.agents, self.num_agents = list(self.possible_agents), len(self.possible_agents)
        self.single_action_space = self._episodes.codec.space()
        self.single_observation_space = self._episodes.observation_space()

    def reset(self, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Array]]:
        self._episodes.reset(seed, options=options)
        return self._episodes.observe(), {}

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Array, Array, dict[str, Array]]:
        episodes = self._episodes
        rewards, over, info = episodes.step(
            episodes.codec.checked(actions, (self.num_envs, self.num_agents), "actions")
        )
        if over:
            info["final_observation"] = episodes.observe()
            episodes.reset()
        return episodes.observe(), rewards, np.full(rewards.shape, over), np.zeros(rewards.shape, bool), info

    def state(self) -> Array:
        """`[env, feature]`: all agents' observations side by side, for centralised critics."""
        return self._episodes.observe().reshape(self.num_envs, -1)

    def action_names(self, agent: str) -> list[str]:
        """What each entry of the agent's action moves."""
        return self._episodes.codec.names(agent)

    def close(self) -> None:
        """Nothing is held open."""
