"""The env that SB3 sees: one batch of games, with ranks for rewards.

Games come in groups that share their draw, and a game's reward is its rank in its group. So a gain
of 1e-3 teaches as much as one of 1e3, a huge fine drowns nothing, and luck in the draw cancels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from scipy.stats import rankdata

from agents.learning.policy import FEATURE_LIMIT, Scaling
from agents.rollout import Rollout
from agents.target import Target
from agents.trials import ROUNDING
from agents.vec_env import BatchVecEnv
from devcg_env.core import Array

GROUP = 16


def rank_rewards(values: Array) -> Array:
    """`[group, game]`, with mean 0 in each group. The top counts most, so a rare find is followed."""
    ranks = rankdata(np.round(values / ROUNDING), axis=1) / values.shape[1]
    return 3 * (ranks**2 - (ranks**2).mean(1, keepdims=True))


class LessonEnv(BatchVecEnv):
    """The games are shared evenly among the targets, which one policy plays."""

    def __init__(self, games: int, scaling: Scaling, output_limit: float) -> None:
        features = scaling.inputs(scaling.mean[None]).shape[1]
        super().__init__(
            games,
            Box(-FEATURE_LIMIT, FEATURE_LIMIT, (features,), np.float32),
            Box(-output_limit, output_limit, scaling.centre.shape, np.float32),
        )

    def prepare(self, targets: Sequence[Target], scaling: Scaling, random: np.random.Generator) -> None:
        self._targets, self._scaling, self._random = targets, scaling, random

    def reset(self) -> Array:
        share = self.num_envs // len(self._targets)
        self._group = GROUP if self._targets[0].game.settings.is_random else share
        rows = np.arange(share) // self._group
        self._rollouts, self._honest = [], []
        for target in self._targets:
            draws = target.game.draw(self._random, share // self._group)
            self._rollouts.append(Rollout(target.seats, draws.take(rows)))
            self._honest.append(target.honest_payoffs(draws)[rows])
        self.inputs: list[Array] = []  # per stage, [game, feature]
        self.outputs: list[Array] = []  # per stage, [game, entry]
        return self._observe()

    def _observe(self) -> Array:
        self.inputs.append(self._scaling.inputs(np.concatenate([each.seen() for each in self._rollouts])))
        return self.inputs[-1]

    def step_async(self, actions: Array) -> None:
        self.outputs.append(actions)

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        shares = np.split(self._scaling.actions(self.outputs[-1]), len(self._rollouts))
        for rollout, share in zip(self._rollouts, shares, strict=True):
            rollout.take(share)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if not self._rollouts[0].over:
            return self._observe(), np.zeros(self.num_envs), np.zeros(self.num_envs, bool), infos
        played = [rollout.own_actions() for rollout in self._rollouts]
        games = zip(self._targets, played, self._rollouts, self._honest, strict=True)
        self.actions = np.concatenate(played)
        self.values = np.concatenate(
            [target.evaluate(own, each.draws, honest=honest).value for target, own, each, honest in games]
        )
        self.rewards = rank_rewards(self.values.reshape(-1, self._group)).ravel()
        # The next lesson starts with its own reset, in a window that has moved.
        return self.inputs[-1], self.rewards, np.ones(self.num_envs, bool), infos
