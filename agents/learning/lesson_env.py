"""The env that SB3 sees: one batch of tries in a window, each rewarded against the others of its group.

Where games are random, a group shares its draws, so luck cancels. A try may be played in several draws
that look alike to the learner, and is then worth their mean.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from agents.learning.chance import even_draws, with_own_types
from agents.learning.policy import FEATURE_LIMIT
from agents.learning.rewards import linear_rewards, rank_rewards
from agents.learning.window import Window
from agents.target import Target, within_game
from agents.vec_env import BatchVecEnv
from devcg_env.core import Array
from devcg_env.envs import Episodes

_GROUP = 4


class LessonEnv(BatchVecEnv):
    """The tries are shared evenly among the targets, which one policy plays."""

    def __init__(self, tries: int, window: Window, output_limit: float) -> None:
        scaling = window.policy.scaling
        features = window.view(scaling.inputs(scaling.mean[None])).shape[1]
        super().__init__(
            tries,
            Box(-FEATURE_LIMIT, FEATURE_LIMIT, (features,), np.float32),
            Box(-output_limit, output_limit, window.radius.shape, np.float32),
        )

    def prepare(
        self, targets: Sequence[Target], window: Window, repeats: int, random: np.random.Generator
    ) -> None:
        self._targets, self._window, self._repeats, self._random = targets, window, repeats, random

    def reset(self) -> Array:
        game, share = self._targets[0].game, self.num_envs // len(self._targets)
        self.group = _GROUP if game.settings.is_random else share
        groups, self._group_of = share // self.group, np.arange(share) // self.group
        self._rollouts, self._draws = [], []
        for target in self._targets:
            draws = even_draws(game, self._random, groups)
            self._rollouts.append(Episodes.on(target.seating, draws.take(self._group_of)))
            if self._repeats > 1:
                hidden = even_draws(game, self._random, groups * self._repeats)
                draws = with_own_types(hidden, target.agents, draws.types.repeat(self._repeats, axis=0))
            self._draws.append(draws)
        self.inputs: list[Array] = []  # per stage, [try, feature]
        self.outputs: list[Array] = []  # per stage, [try, entry]
        return self._observe()

    def _observe(self) -> Array:
        seen = np.concatenate([within_game(each, each.seating.seats) for each in self._rollouts])
        self.inputs.append(self._window.policy.scaling.inputs(seen))
        return self._window.view(self.inputs[-1])

    def step_async(self, actions: Array) -> None:
        self.outputs.append(actions)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        shares = np.split(self._window.actions(self.inputs[-1], self.outputs[-1]), len(self._rollouts))
        for rollout, share in zip(self._rollouts, shares, strict=True):
            rollout.act(share)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if not self._rollouts[0].all_have_acted:
            return self._observe(), np.zeros(self.num_envs), np.zeros(self.num_envs, bool), infos
        self._settle()
        # The next lesson starts with its own reset, in a window that has moved.
        return self._window.view(self.inputs[-1]), self.rewards, np.ones(self.num_envs, bool), infos

    def _settle(self) -> None:
        played = [target.attack_in(each) for target, each in zip(self._targets, self._rollouts, strict=True)]
        repeats = self._repeats
        rows = (self._group_of[:, None] * repeats + np.arange(repeats)).ravel()
        scores = [
            target.evaluate(
                own.repeat(repeats, axis=0), draws.take(rows), honest=target.honest_payoffs(draws)[rows]
            )
            for target, own, draws in zip(self._targets, played, self._draws, strict=True)
        ]
        values = np.reshape([each.value for each in scores], (-1, self.group, repeats)).mean(-1)
        fined = np.reshape([each.fined for each in scores], (-1, self.group, repeats)).sum(-1) > 0
        is_random = self._targets[0].game.settings.is_random
        self.actions, self.values = np.concatenate(played), values.ravel()
        self.rewards = (linear_rewards(values, fined) if is_random else rank_rewards(values)).ravel()
