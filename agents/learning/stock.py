"""A Stable-Baselines3 algorithm, unmodified, on the version 1 env. `recipes.py` has the hyperparameters.

An update is one call of `model.learn` on whole episodes. After it the deterministic policy is validated, and
a lone learner keeps its best, as SB3's `EvalCallback` would.
"""

import random as python_random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from functools import partial
from typing import IO, Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import ConstantSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from agents.learning import weights
from agents.learning.arrays import prefixed, read_arrays, under, write_arrays
from agents.learning.conventions import MODEL_ATTRIBUTE, Conventions, entry_labels
from agents.learning.draws import even_draws, is_cheap
from agents.learning.episode_scores import EpisodeScorer
from agents.learning.learner import (
    CHECKPOINT_VERSION,
    CurvePoint,
    check_checkpoint_version,
    curve_from,
    games_played,
)
from agents.learning.network import NetworkPolicy
from agents.learning.recipes import RECIPES, discount
from agents.target import Attack, Target, games_allowed
from agents.vec_env import AttackerVecEnv
from devcg_env.core import Array, InputError, Progress, generator
from devcg_env.envs import ENV_DEFAULTS, ENV_VERSION, Baseline, Learners, MenuCodec, Scorer, Seating
from devcg_env.game import Draws, Game

_VALIDATION_EPISODES, _CHEAP_VALIDATION_EPISODES = 32, 256  # where games are random


@contextmanager
def seeded_alone(seed: int) -> Iterator[None]:
    """SB3 draws from the global generators. They, and torch's threads, are put back afterwards."""
    threads, numpy_state, python_state = (
        torch.get_num_threads(),
        np.random.get_state(),
        python_random.getstate(),
    )
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            np.random.seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
        np.random.set_state(numpy_state)
        python_random.setstate(python_state)


class _ValueLog(VecEnvWrapper):
    """Notes the value of each finished game, for the learning curve. It changes nothing."""

    def __init__(self, env: VecEnv, stages: int) -> None:
        super().__init__(env)
        self._stages = stages
        self._values: list[list[float]] = []

    def reset(self) -> Any:
        self._values = []
        return self.venv.reset()

    def step_wait(self) -> Any:
        step = self.venv.step_wait()
        self._values.append([info["value"] for info in step[3]])
        return step

    def values(self) -> Array:
        return np.array(self._values[self._stages - 1 :: self._stages])


class StockLearner:
    """A `Learner`: one model for a seat, for a coalition, or in self-play for several seats."""

    def __init__(
        self,
        name: str,
        game: Game,
        seats: Sequence[int],
        objective: str,
        loss_limit: float,
        opponents: Mapping[Any, Any],
        seed: int,
        is_alone: bool = True,
        start: Array | None = None,
    ) -> None:
        """
        Args:
            name: A key of `RECIPES`.
            game: With the settings of the env to train on.
            opponents: By seat, those who do not learn.
            is_alone: Whether nobody else learns. Only then does it keep its best policy.
            start: The action `[entry]` that it begins with. By default the truth.
        """
        self.recipe, settings = RECIPES[name](game), game.settings
        if settings.menu is not None and self.recipe.minibatches is None:
            raise InputError(f"{name} needs continuous actions, so it cannot use a `menu`. Use ppo.")
        self._game, self._seats, self._opponents = game, list(seats), dict(opponents)
        self._objective, self._loss_limit, self._is_alone = objective, loss_limit, is_alone
        self._groups = [self._seats] if objective == "coalition" else [[seat] for seat in seats]
        self._steps = settings.episode_length * settings.stages_played  # of an episode
        self.episodes_per_update = max(
            2, round(self.recipe.steps_per_update / (self._steps * len(self._groups)))
        )
        self._seed = int(generator(seed).integers(2**31))
        self._env = self._env_against({})
        self._scorers: list[EpisodeScorer] = []
        self._codec = Seating(game, seats).codec
        self.model = self._new_model()
        if start is None and self.recipe.minibatches is None:
            start = np.zeros(self.model.action_space.shape)  # PPO's own first weights play about that.
        if start is not None:
            weights.start_at(self.model, start)
        self.curve: list[CurvePoint] = []
        self._best_weights, self._best = weights.policy_weights(self.model), self.policy()

    def _env_against(self, rivals: Mapping[int, Any]) -> _ValueLog:
        others = {seat: policy for seat, policy in rivals.items() if seat not in self._seats}
        seating = Seating(self._game, self._seats, self._opponents | others, fixed=True)
        learners = Learners(
            seating,
            self.episodes_per_update,
            self._objective,
            ENV_VERSION,
            rendered=seating.opponents_observe_results,
            scored=True,
            loss_limit=self._loss_limit,
            baseline=Baseline(seating),
        )
        return _ValueLog(AttackerVecEnv.over(learners), self._game.settings.stages_played)

    def _new_model(self) -> Any:
        recipe = self.recipe
        options = recipe.options | {"policy_kwargs": dict(recipe.options["policy_kwargs"])}
        if recipe.minibatches is None:
            options["train_freq"] = self._steps
        else:
            samples = self._steps * self._env.num_envs
            minibatches = next(count for count in range(recipe.minibatches, 0, -1) if samples % count == 0)
            options |= {"n_steps": self._steps, "batch_size": max(2, samples // minibatches)}
        gamma = discount(self._game, is_recurrent=recipe.policy != "MlpPolicy")
        with seeded_alone(self._seed):
            model = recipe.algorithm(
                recipe.policy, self._env, recipe.learning_rate, gamma=gamma, device="cpu", **options
            )
        model.set_logger(Logger(None, []))
        return model

    @property
    def _games_per_update(self) -> int:
        return self.episodes_per_update * self._game.settings.episode_length

    @property
    def default_games(self) -> int:
        return self.recipe.updates * self._games_per_update

    def update(self, rivals: Mapping[int, Any]) -> None:
        if rivals.keys() - set(self._seats):
            self._env = self._env_against(rivals)
        self.anneal()
        seed = self.update_seed()
        with seeded_alone(seed):
            self._env.seed(seed)
            self.model.set_env(self._env, force_reset=True)
            self.model.learn(self._steps * self._env.num_envs, reset_num_timesteps=False, log_interval=None)
        self.finish_update(self._env.values(), self._validate(self.policy(), rivals))

    def update_seed(self) -> int:
        return int(np.random.default_rng([self._seed, len(self.curve)]).integers(2**31))

    def finish_update(self, explored: Array, value: float) -> None:
        """Add a point to the curve, from the update's own values `[game, episode]` and the new policy's."""
        best = self.curve[-1].best if self.curve else -np.inf
        # With the setting `spite` it learns for something other than the value.
        if value > best or not self._is_alone or (self._game.settings.spite and self._objective == "gain"):
            self._best_weights, self._best = weights.policy_weights(self.model), self.policy()
        typical = np.mean if self._game.settings.is_random else np.median  # A few fines would hide the rest.
        exploring = float(typical(explored.mean(0)))
        self.curve.append(
            CurvePoint(games_played(self) + self._games_per_update, exploring, value, max(best, value))
        )

    def anneal(self) -> None:
        """By the default length of training, not by `steps`, so that a run can be made longer."""
        recipe, model = self.recipe, self.model
        share = recipe.share_after(len(self.curve))
        model.lr_schedule = ConstantSchedule(share * recipe.learning_rate)
        if recipe.action_noise is not None:
            zeros = np.zeros(model.action_space.shape)
            model.action_noise = NormalActionNoise(zeros, zeros + share * recipe.action_noise)

    def _validate(self, policy: NetworkPolicy, rivals: Mapping[int, Any]) -> float:
        """The mean value a game, on the same draws each time."""
        if not (self._is_alone and self._scorers):
            self._scorers = [self._scorer(group, rivals) for group in self._groups]
        return float(np.mean([score(policy).value for score in self._scorers]))

    def validation_draws(self) -> Draws:
        game, episodes = self._game, 1
        if game.settings.is_random:
            is_worth_many = self._is_alone and is_cheap(game)
            episodes = _CHEAP_VALIDATION_EPISODES if is_worth_many else _VALIDATION_EPISODES
        return even_draws(game, np.random.default_rng([self._seed, *b"validation"]), episodes)

    def _scorer(self, group: list[int], rivals: Mapping[int, Any]) -> EpisodeScorer:
        game, draws = self._game, self.validation_draws()
        others = {seat: policy for seat, policy in rivals.items() if seat not in group}
        seating = Seating(game, group, self._opponents | others, fixed=True)
        return EpisodeScorer(
            seating, Scorer(group, game.problem.agents, self._objective, self._loss_limit), draws
        )

    def policy(self) -> NetworkPolicy:
        codec, seats = self._codec, self._groups[0]
        return NetworkPolicy(
            agents=tuple(seats),
            entries=entry_labels(codec),
            trained_with=Conventions.of(self._game.settings),
            menu_lengths=tuple(codec.lengths[seats].tolist()) if isinstance(codec, MenuCodec) else (),
            **weights.network_of(self.model),
        )

    def kept_policy(self) -> NetworkPolicy:
        return self._best

    def save_model(self, file: IO[bytes]) -> None:
        """The kept policy as SB3 saves a model. That is a pickle, and it names none of our code."""
        model = self._new_model()
        weights.set_policy_weights(model, self._best_weights)
        model.num_timesteps = self.model.num_timesteps
        setattr(model, MODEL_ATTRIBUTE, asdict(self._best.conventions))
        model.save(file)

    def save(self, file: IO[bytes]) -> None:
        arrays = prefixed("model", weights.training_state(self.model)) | prefixed("best", self._best_weights)
        write_arrays(file, arrays | {"curve": self.curve}, CHECKPOINT_VERSION)

    def restore(self, file: IO[bytes]) -> None:
        stored = read_arrays(file)
        check_checkpoint_version(stored["format_version"].item())
        self.curve, self._best_weights = curve_from(stored["curve"]), under("best", stored)
        weights.set_policy_weights(self.model, self._best_weights)
        self._best = self.policy()
        weights.set_training_state(self.model, under("model", stored))


def attack(name: str, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
    """An audit judges single games, so the learner trains on those."""
    defaults = ENV_DEFAULTS[ENV_VERSION]
    game = Conventions(dead_zone=target.game.settings.dead_zone or defaults["dead_zone"]).applied_to(
        target.game
    )
    game = game.replace(reward=defaults["reward"], spite=0)
    opponents = target.seating.opponents
    learner = StockLearner(name, game, target.agents, target.objective, target.loss_limit, opponents, seed)
    steps = games_allowed(steps, learner.default_games)
    while games_played(learner) < steps:
        learner.update({})
        progress(min(1.0, games_played(learner) / steps))
    curve = [(point.games, point.value) for point in learner.curve]
    return Attack(partial(learner.kept_policy().roll_out, target), games_played(learner), curve)
