"""A native Stable-Baselines3 `VecEnv` over the batch engine."""

import time
from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np
from gymnasium.spaces import Space
from stable_baselines3.common.vec_env import VecEnv

from devcg_env.core import Array
from devcg_env.envs import Learners
from devcg_env.game import Trace
from devcg_env.released import restore_vec_env


class BatchVecEnv(VecEnv):
    """What SB3 asks of a `VecEnv` whose envs are slots of one batch."""

    render_mode = None

    def __init__(self, num_envs: int, observation_space: Space[Any], action_space: Space[Any]) -> None:
        self._own_values: dict[str, dict[int, Any]] = {}  # of attributes that were set on only some slots
        super().__init__(num_envs, observation_space, action_space)

    def _slots(self, indices: Any) -> Sequence[int]:
        slots = range(self.num_envs)
        if indices is None:
            return slots
        return [slots[index] for index in ([indices] if isinstance(indices, int | np.integer) else indices)]

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        own = self._own_values.get(attr_name, {})
        return [own[slot] if slot in own else getattr(self, attr_name) for slot in self._slots(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        values = dict.fromkeys(self._slots(indices), value)
        if len(values) < self.num_envs:
            self._own_values.setdefault(attr_name, {}).update(values)
        else:
            setattr(self, attr_name, value)
            self._own_values.pop(attr_name, None)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        raise AttributeError(f"The envs of a batch are not separate objects, so none has {method_name!r}.")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._slots(indices)]


class AttackerVecEnv(BatchVecEnv):
    """`num_envs` copies of `DeVCG-Attacker-v0`, stepped in one call.

    With a list of agents, each of them in each game is an env, with its own observation and reward.
    One policy then learns all those seats. Under the objective "coalition" they are one env instead.

    Args:
        num_envs: How many games run side by side.
        agent: Whose seat the learner takes: a name or an index, or a list. By default the task's,
            or the first.
        opponents: What the other agents play: a function from observation to action, a script, a run, or a
            dict of those by agent. By default the truth.
        objective: "gain", "spite" or "coalition". By default the task's, or "gain".
        **settings: The game's, with its `scenario`.
    """

    def __init__(
        self,
        num_envs: int = 64,
        agent: str | int | Sequence[str | int] | None = None,
        opponents: Any = None,
        *,
        objective: str | None = None,
        **settings: Any,
    ) -> None:
        self._cover(Learners.against(opponents, agent, objective, settings, num_envs))

    @classmethod
    def over(cls, learners: Learners) -> "AttackerVecEnv":
        """For a game that is built already."""
        env = cls.__new__(cls)
        env._cover(learners)
        return env

    def _cover(self, learners: Learners) -> None:
        self._learners = learners
        self._next_seed: int | None = None
        self._returns, self._length, self._began = np.zeros(learners.slots), 0, time.time()
        super().__init__(learners.slots, learners.observation_space, learners.action_space)

    __setstate__ = restore_vec_env

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        seeds = super().seed(seed)
        self._next_seed = seeds[0]
        return seeds

    def reset(self) -> Array:
        """A game takes the options of its first env."""
        self._learners.reset(self._next_seed, self._options[:: self._learners.per_game])
        self._next_seed = None
        self._returns, self._length = np.zeros(self.num_envs), 0
        self._reset_options()
        return self._learners.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = self._learners.checked(actions, (self.num_envs,), "actions")

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        rewards, terminated, truncated, info = self._learners.step(self._actions)
        over = terminated or truncated
        columns: dict[str, Any] = {name: figures.tolist() for name, figures in info.items()}
        self._returns, self._length = self._returns + rewards, self._length + 1
        if over:
            # As SB3's Monitor writes it, so that its logger shows episode returns.
            seconds = round(time.time() - self._began, 6)
            columns["episode"] = [
                {"r": each, "l": self._length, "t": seconds} for each in self._returns.tolist()
            ]
            self._returns, self._length = np.zeros(self.num_envs), 0
            columns["terminal_observation"] = self._learners.observe()
            self._learners.reset()
        columns["TimeLimit.truncated"] = [truncated] * self.num_envs
        # SB3 wants a dict for each env. In a cheap game they cost as much as playing, so no loop makes them.
        infos = list(map(dict, map(zip, repeat(tuple(columns)), zip(*columns.values(), strict=True))))
        return self._learners.observe(), rewards, np.full(self.num_envs, over), infos

    def action_names(self, index: int = 0) -> list[str]:
        """What each entry of the action moves, in the env with that index."""
        return self._learners.action_names(index)

    def env_method(
        self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name == "action_names":
            return [self.action_names(slot) for slot in self._slots(indices)]
        return super().env_method(method_name, *method_args, indices=indices, **method_kwargs)

    def trace(self, index: int = 0, every: int = 1) -> Trace:
        """One env's last game that ended, as `play` traces it. `every` keeps one round in so many."""
        return self._learners.trace(index // self._learners.per_game, every)

    def state(self) -> Array:
        """`[env, feature]`: all agents' observations side by side, for centralised critics."""
        games = self._learners.episodes.observe().reshape(self._learners.episodes.games, -1)
        return games.repeat(self._learners.per_game, axis=0)
