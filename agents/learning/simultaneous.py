"""One PPO a seat, all acting in the same games, each learning from its own reward.

`model.learn` steps an env of its own, so it cannot share games. This does what it does between two calls of
`model.train`, with each model's own policy and rollout buffer. With one seat the weights come out the same.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from agents.learning.episode_scores import play_episodes
from agents.learning.stock import StockLearner, seeded_alone
from devcg_env.core import Array
from devcg_env.envs import ENV_VERSION, Baseline, Learners, Scorer, Seating
from devcg_env.game import Game


class SimultaneousLearners:
    """Rewards are those of the parallel env: gains are over the game in which no learner lies."""

    def __init__(
        self,
        game: Game,
        learners: Mapping[int, StockLearner],
        objective: str,
        loss_limit: float,
        opponents: Mapping[Any, Any],
    ) -> None:
        """`learners` and `opponents` are by seat."""
        self._game, self._opponents = game, dict(opponents)
        self._seats, self._learners = list(learners), list(learners.values())
        first = self._learners[0]
        seating = Seating(game, self._seats, opponents, fixed=True)
        self._env = Learners(
            seating,
            first.episodes_per_update,
            objective,
            ENV_VERSION,
            rendered=seating.opponents_observe_results,
            scored=True,
            loss_limit=loss_limit,
            baseline=Baseline(seating),
        )
        # As for a lone learner, the setting `spite` shapes rewards, and leaves the curve's values alone.
        self._scorer = Scorer(self._seats, game.problem.agents, objective, loss_limit)
        self._validation_draws = first.validation_draws()
        self._truthful = [
            each.results.payoff for each in play_episodes(seating, None, self._validation_draws)
        ]

    def update(self) -> None:
        for learner in self._learners:
            learner.anneal()
        models, seed = [learner.model for learner in self._learners], self._learners[0].update_seed()
        with seeded_alone(seed):
            explored = self._fill_rollout_buffers(models, seed)
            for model in models:
                model.train()
        values = self._validate()
        for index, learner in enumerate(self._learners):
            learner.finish_update(explored[..., index], float(values[index]))

    def _by_learner(self, by_slot: Array) -> Array:
        """From `[slot, ...]` to `[learner, episode, ...]`."""
        by_episode = by_slot.reshape(self._env.episodes.games, len(self._seats), *by_slot.shape[1:])
        return np.ascontiguousarray(by_episode.swapaxes(0, 1))

    @torch.no_grad()
    def _fill_rollout_buffers(self, models: Sequence[Any], seed: int) -> Array:
        """Play one batch of whole episodes. Return the objective's values, `[game, episode, learner]`."""
        env, episodes = self._env, self._env.episodes
        env.reset(seed)
        for model in models:
            model.policy.set_training_mode(False)
            model.rollout_buffer.reset()
        seen, is_start, values = self._by_learner(env.observe()), True, []
        while not episodes.is_over:
            chosen = [model.policy(torch.as_tensor(own)) for model, own in zip(models, seen, strict=True)]
            actions = [
                episodes.codec.checked(action.numpy(), (episodes.games,), "The actions", [seat])
                for (action, _, _), seat in zip(chosen, self._seats, strict=True)
            ]
            step = env.step(np.stack(actions, axis=1))
            rewards, seen_next = self._by_learner(step.rewards), self._by_learner(env.observe())
            for index, model in enumerate(models):
                action, value, log_probability = chosen[index]
                if step.truncated:  # The episode stands for an endless one.
                    future = model.policy.predict_values(torch.as_tensor(seen_next[index]))
                    rewards[index] += (model.gamma * future).numpy().ravel()
                starts = np.full(episodes.games, is_start)
                model.rollout_buffer.add(
                    seen[index], action.numpy(), rewards[index], starts, value, log_probability
                )
                model.num_timesteps += episodes.games
            if episodes.stage == 0:
                values.append(step.info["value"].reshape(episodes.games, -1))
            seen, is_start = seen_next, False
        for model in models:
            # Every episode has ended, so no value follows the last step.
            model.rollout_buffer.compute_returns_and_advantage(
                torch.zeros(episodes.games), dones=np.ones(episodes.games, bool)
            )
        return np.array(values)

    def _validate(self) -> Array:
        """Each learner's mean value a game, when all play their deterministic policies."""
        policies = {seat: learner.policy() for seat, learner in zip(self._seats, self._learners, strict=True)}
        seating = Seating(self._game, [], self._opponents | policies, fixed=True)
        games = zip(play_episodes(seating, None, self._validation_draws), self._truthful, strict=True)
        values = [self._scorer(game.results, truthful).value for game, truthful in games]
        return np.reshape(values, (-1, len(self._seats))).mean(0)
