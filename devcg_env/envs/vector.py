"""Gymnasium's `VectorEnv` for one learner, with all its games played in one batch."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from devcg_env.core import Array, InputError, unknown
from devcg_env.envs.learners import Learners
from devcg_env.game import Trace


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
        self._learners = Learners.against(opponents, agent, objective, settings, num_envs, version=1)
        self._learners.require_one()
        self.np_random = self._learners.episodes.random
        self.num_envs = self._learners.slots
        self.single_action_space = self._learners.action_space
        self.single_observation_space = self._learners.observation_space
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
        info = self._learners.reset_for(self, seed, options)
        return self._learners.observe(), self._masked(info)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        learner = self._learners
        own = learner.checked(actions, (self.num_envs,), "actions")
        if self.autoreset_mode is AutoresetMode.NEXT_STEP and learner.episodes.is_over:
            seen, info = self.reset()
            return seen, np.zeros(self.num_envs), self._all(False), self._all(False), info
        rewards, terminated, truncated, info = learner.step(own)
        if (terminated or truncated) and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last_seen = np.fromiter(learner.observe(), object, self.num_envs)
            info = {"final_obs": last_seen, "final_info": self._masked(info), **learner.reset()}
        return learner.observe(), rewards, self._all(terminated), self._all(truncated), self._masked(info)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each env's attribute, or the result of its method, as Gymnasium's own vector envs give them."""
        if name == "state":
            return tuple(self.state(*args, **kwargs))
        if name == "render":  # skrl's trainer asks in every step. Without a render mode there is no frame.
            return (None,) * self.num_envs
        if name == "action_names":
            return tuple(self.action_names(*args, **kwargs) for _ in range(self.num_envs))
        if name in ("action_space", "observation_space"):
            return (getattr(self, f"single_{name}"),) * self.num_envs
        if name in ("metadata", "render_mode", "spec"):
            return (getattr(self, name),) * self.num_envs
        raise AttributeError(f"The envs of a batch are not separate objects, so none has {name!r}.")

    def action_names(self) -> list[str]:
        """What each entry of the action moves."""
        return self._learners.action_names()

    def trace(self, index: int = 0, every: int = 1) -> Trace:
        """One env's last game that ended, as `play` traces it. `every` keeps one round in so many."""
        return self._learners.trace(index, every)

    def state(self) -> Array:
        """`[env, feature]`: all agents' observations side by side, for centralised critics."""
        return self._learners.episodes.observe().reshape(self.num_envs, -1)
