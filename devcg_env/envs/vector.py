"""Gymnasium's `VectorEnv` for one learner, with all its games played in one batch."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from devcg_env.core import Array, InputError, unknown
from devcg_env.envs.learners import Learners


class AttackerVectorEnv(VectorEnv):
    """`num_envs` copies of `DeVCG-Attacker-v1`, in lockstep.

    By default they reset in the step that ends an episode, or every second step of a one-step game
    would be lost. Gymnasium's observation wrappers refuse that mode, so the other two are offered.
    """

    def __init__(
        self,
        num_envs: int = 64,
        agent: Any = None,
        opponents: Any = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.SAME_STEP,
        render_mode: None = None,
        *,
        objective: str | None = None,
        **settings: Any,
    ) -> None:
        if render_mode is not None:
            raise InputError('A batch does not render. For that, pass vectorization_mode="sync".')
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            raise unknown("autoreset_mode", autoreset_mode, (mode.value for mode in AutoresetMode)) from None
        self.metadata = {"autoreset_mode": self.autoreset_mode, "render_modes": []}
        self._learner = Learners(settings, num_envs, agent, opponents, objective, 1)
        self._learner.require_one()
        self._episodes = self._learner.episodes
        self.np_random = self._episodes.random
        self.num_envs = self._learner.rows
        self.single_action_space = self._learner.action_space
        self.single_observation_space = self._learner.observation_space
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    def _all(self, value: bool) -> Array:
        return np.full(self.num_envs, value)

    def _masked(self, info: dict[str, Any]) -> dict[str, Any]:
        """Beside each key, Gymnasium expects a mask of the envs that have it."""
        return info | {f"_{name}": self._all(True) for name in info}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        if isinstance(options, dict) and not np.all(options.get("reset_mask", True)):
            raise InputError("The envs of a batch run in lockstep, so reset_mask must choose them all.")
        info = self._learner.reset_for(self, seed, options)
        return self._learner.observe(), self._masked(info)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        episodes, learner = self._episodes, self._learner
        own = learner.checked(actions, (self.num_envs,), "actions")
        if (
            self.autoreset_mode is AutoresetMode.NEXT_STEP
            and episodes.last is not None
            and not episodes.running
        ):
            seen, info = self.reset()
            return seen, np.zeros(self.num_envs), self._all(False), self._all(False), info
        rewards, over, info = learner.step(own)
        if over and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last_seen = np.fromiter(learner.observe(), object, self.num_envs)
            info = {"final_obs": last_seen, "final_info": self._masked(info), **learner.reset()}
        return learner.observe(), rewards, self._all(over), self._all(False), self._masked(info)

    def action_names(self) -> list[str]:
        """What each entry of the action moves."""
        return self._learner.action_names()

    def state(self) -> Array:
        """`[env, feature]`: all agents' observations side by side, for centralised critics."""
        return self._episodes.observe().reshape(self.num_envs, -1)
