"""The Gymnasium view: one learner, with the other agents fixed."""

from typing import Any

import gymnasium

from devcg_env.core import Array
from devcg_env.envs.learners import Learners
from devcg_env.envs.render import RENDER_MODES, checked_mode, render


class AttackerEnv(gymnasium.Env[Array, Array]):
    metadata = {"render_modes": RENDER_MODES, "render_fps": 2}  # noqa: RUF012
    version = 0

    def __init__(
        self,
        agent: Any = None,
        opponents: Any = None,
        render_mode: str | None = None,
        *,
        objective: str | None = None,
        **settings: Any,
    ) -> None:
        self.render_mode = checked_mode(render_mode)
        self._learner = Learners(settings, 1, agent, opponents, objective, self.version, bool(render_mode))
        self._learner.require_one()
        self._episodes = self._learner.episodes
        self.np_random = self._episodes.random
        self.action_space = self._learner.action_space
        self.observation_space = self._learner.observation_space

    def _info(self, info: dict[str, Array]) -> dict[str, Any]:
        # TorchRL asks each value for its dtype, which NumPy's floats have.
        return {name: figures[0] if self.version else figures.item() for name, figures in info.items()}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        info = self._learner.reset_for(self, seed, options)
        return self._learner.observe()[0], self._info(info)

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        rewards, over, info = self._learner.step(self._learner.checked(action, (), "The action"))
        return self._learner.observe()[0], rewards.item(), over, False, self._info(info)

    def action_names(self) -> list[str]:
        """What each entry of the action moves."""
        return self._learner.action_names()

    def state(self) -> Array:
        """All agents' observations side by side, for centralised critics."""
        return self._episodes.observe().ravel()

    def render(self) -> Any:
        return render(self._episodes, self.render_mode)


class AttackerEnvV1(AttackerEnv):
    version = 1
