"""The Gymnasium view: one learner, with the other agents fixed."""

from typing import Any

import gymnasium

from devcg_env.core import Array
from devcg_env.envs.learners import Learners
from devcg_env.envs.render import RENDER_MODES, checked_mode, render
from devcg_env.game import Trace


class AttackerEnv(gymnasium.Env[Array, Any]):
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
        self._learners = Learners.against(
            opponents, agent, objective, settings, 1, self.version, rendered=bool(render_mode)
        )
        self._learners.require_one()
        self.np_random = self._learners.episodes.random
        self.action_space = self._learners.action_space
        self.observation_space = self._learners.observation_space

    def _info(self, info: dict[str, Array]) -> dict[str, Any]:
        # TorchRL asks each value for its dtype, which NumPy's floats have.
        return {name: figures[0] if self.version else figures.item() for name, figures in info.items()}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        info = self._learners.reset_for(self, seed, options)
        return self._learners.observe()[0], self._info(info)

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        rewards, terminated, truncated, info = self._learners.step(
            self._learners.checked(action, (), "The action")
        )
        return self._learners.observe()[0], rewards.item(), terminated, truncated, self._info(info)

    def action_names(self) -> list[str]:
        """What each entry of the action moves."""
        return self._learners.action_names()

    def trace(self, every: int = 1) -> Trace:
        """The last game that ended, as `play` traces it. `every` keeps one round in so many."""
        return self._learners.trace(every=every)

    def state(self) -> Array:
        """All agents' observations side by side, for centralised critics."""
        return self._learners.episodes.observe().ravel()

    def render(self) -> Any:
        return render(self._learners.episodes.game, self._learners.last, self.render_mode)


class AttackerEnvV1(AttackerEnv, gymnasium.Env[Array, Any]):  # skrl looks only at the direct bases.
    version = 1
