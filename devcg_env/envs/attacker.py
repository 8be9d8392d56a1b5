"""The Gymnasium view: one learner, with the other agents fixed."""

from typing import Any

import gymnasium

from devcg_env.core import Array, generator
from devcg_env.envs.episodes import Episodes, agent_info
from devcg_env.envs.opponents import Opponents
from devcg_env.envs.render import RENDER_MODES, checked_mode, render
from devcg_env.game import Game


class AttackerEnv(gymnasium.Env[Array, Array]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012

    def __init__(
        self, agent: str | int = 0, opponents: Any = None, render_mode: str | None = None, **settings: Any
    ) -> None:
        self.render_mode = checked_mode(render_mode)
        game = Game(**settings)
        self._agent = game.problem.agent_index(agent)
        self._episodes = Episodes(game, 1, only=None if render_mode else [self._agent])
        self._opponents = Opponents(opponents, self._episodes, [self._agent])
        self.action_space = self._episodes.codec.space()
        self.observation_space = self._episodes.observation_space()

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        if seed is not None:
            generator(seed)  # refuses a bad seed in our words
            super().reset(seed=int(seed))
        self._episodes.random = self.np_random
        self._episodes.reset()
        return self._episodes.observe()[0, self._agent], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        own = self._episodes.codec.checked(action, (), "The action")
        rewards, over, info = self._episodes.step(self._opponents.around(own))
        seen = self._episodes.observe()[0, self._agent]
        return seen, rewards.item(0, self._agent), over, False, agent_info(info, 0, self._agent)

    def state(self) -> Array:
        """All agents' observations side by side, for centralised critics."""
        return self._episodes.observe().ravel()

    def render(self) -> Any:
        return render(self._episodes, self.render_mode)
