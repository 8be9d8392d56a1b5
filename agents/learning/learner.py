"""An RL attacker, trained a lesson at a time: one batch of games, then SB3's update.

The network acts in a window about the policy, which starts truthful, and the window stops short of the
fine. After each lesson the policy takes the network's move, and each entry's radius follows how far the
best tries strayed in it. So the same network can cross the box and settle beside a cliff.
Once it has settled, the window opens again about the best of a batch of random social functions.
"""

import random as python_random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import IO, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from agents.learning.algorithms import ALGORITHMS
from agents.learning.chance import even_draws
from agents.learning.lesson_env import LessonEnv
from agents.learning.migration import CHECKPOINT_VERSION, migrate
from agents.learning.policy import Policy, Scaling
from agents.learning.window import Window, blend
from agents.search.starts import landmarks
from agents.search.subspaces import scouting_actions, unfined_reach
from agents.search.trials import NEGLIGIBLE_GAIN, Trials
from agents.target import Attack, Target, games_allowed, within_game
from devcg_env.core import Array, Progress, generator
from devcg_env.envs import Episodes

_PILOT_GAMES = 64
_VALIDATION_GAMES = 32  # for each repeat
_SEAT_MULTIPLE = 16  # a seat's tries in a lesson are a multiple of this
# Where games are random, each try's repeats double about this often, in lessons.
_DOUBLING, _MOST_REPEATS = 20, 16
_MOST_REPEATS_TO_RESTART = 2
_RECENCY = 2  # the mean policy weights the one after n games by n ** (this - 1)
_UNSQUASHED_LIMIT = 10.0
_SPREAD_LIMITS = (1e-9, 0.5)
_PROBE_BUDGET = 100_000
# A coalition's first restarts are at landmarks, in a window this much narrower, since their ridges are thin.
_LANDMARKS, _LANDMARK_BUDGET, _RIDGE = 2, 2000, 16
# Lessons without progress before a restart: once exploring changes little, and in any case.
_PATIENCE_SETTLED, _PATIENCE = 6, 20
_PROGRESS, _SETTLED = 1e-3, 5e-3  # shares of the value


class Lesson(NamedTuple):
    games: int  # played so far
    exploring: float  # the median value of this lesson's games
    value: float  # of the deterministic policy, on the validation draws
    best: float  # the highest `value` so far


@dataclass
class Memory:
    """All that a learner knows beside its SB3 model."""

    window: Window
    first_radius: Array
    games: int
    lessons: list[Lesson] = field(default_factory=list)
    attempt_value: float = -np.inf  # the last value that counted as progress since the latest restart
    idle_lessons: int = 0
    best: Policy | None = None
    best_value: float = 0.0
    best_seen: Array | None = None
    best_seen_value: float = 0.0
    mean: Policy | None = None
    repeats: int = 1
    restarts: int = 0
    format_version: int = CHECKPOINT_VERSION


@contextmanager
def _seeded_alone(seed: int) -> Iterator[None]:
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


def _first_memory(targets: Sequence[Target], noise: float, random: np.random.Generator) -> Memory:
    """The window from a probe of the fine, and the observations' scale from a few exploring games."""
    probe = Trials(targets[0], targets[0].game.draw(random, 1), _PROBE_BUDGET)
    reach, seen = unfined_reach(probe), []
    for target in targets:
        rollout = Episodes.on(target.seating, target.game.draw(random, _PILOT_GAMES))
        while not rollout.all_have_acted:
            seen.append(within_game(rollout, target.agents))
            rollout.act(np.clip(reach * random.standard_normal((_PILOT_GAMES, len(reach))), -1, 1))
    observations = np.concatenate(seen).astype(float)
    spread = observations.std(0)
    weight = np.where(spread > 1e-6, 1 / (spread + 1e-3), 0.0)
    # Hundreds of iterates must not drown the type and the round, which come before them.
    messages = rollout.layout["negotiation"].stop - rollout.layout["negotiation"].start - 1
    if messages > 0:
        weight.reshape(len(targets[0].agents), -1)[:, -messages:] /= np.sqrt(messages)
    scaling = Scaling(observations.mean(0), weight, np.zeros(len(reach)), np.ones(len(reach)))
    window = Window.first(targets[0], scaling, scaling.inputs(observations), reach / noise, random)
    return Memory(window, window.radius, probe.games, best=window.policy)


class Learner:
    """One policy for all `targets`, which differ only in the seat. Each lesson has its own seed, so a
    learner that is saved and loaded goes on exactly as it would have.
    """

    def __init__(
        self,
        name: str,
        targets: Sequence[Target],
        seed: int,
        saved: IO[bytes] | None = None,
        start: Array | None = None,
    ) -> None:
        """A new one begins at the action `start[entry]`, or at the truth."""
        self.algorithm, self.targets = ALGORITHMS[name], targets
        random, algorithm = generator(seed), self.algorithm
        self._seed = int(random.integers(2**31))
        multiple = _SEAT_MULTIPLE * len(targets)
        tries = multiple * -(-algorithm.games_per_lesson // multiple)
        limit = 1.0 if algorithm.squashed else _UNSQUASHED_LIMIT
        with _seeded_alone(self._seed):
            if saved is not None:
                self.model = algorithm.model.load(saved, device="cpu")
                self.memory: Memory = self.model.devcg_memory
                if migrate(self.memory, algorithm.weights(self.model)) and targets[0].game.settings.is_random:
                    self._revalue_the_best()
                self._env = LessonEnv(tries, self.memory.window, limit)
            else:
                self.memory = memory = _first_memory(targets, algorithm.noise, random)
                if start is not None:
                    memory.window = memory.window.about(start, memory.first_radius)
                self._env = LessonEnv(tries, memory.window, limit)
                options = algorithm.options(tries, targets[0].shape[0], len(memory.first_radius))
                self.model = algorithm.model("MlpPolicy", self._env, gamma=1.0, device="cpu", **options)
                self.model.devcg_memory = memory  # SB3 saves a model's attributes with it
        self.model.set_logger(Logger(None, []))

    def save(self, file: IO[bytes]) -> None:
        self.model.save(file)

    def policy(self) -> Policy:
        """The current one."""
        return self.memory.window.policy

    def mean_policy(self) -> Policy:
        """Of the recent ones where games are random, since learners then circle an equilibrium."""
        return self.memory.mean or self.policy()

    def best_policy(self) -> Policy:
        """The best so far on the validation draws. At first that is the truthful one."""
        assert self.memory.best is not None
        return self.memory.best

    def lesson(self, is_alone: bool = True) -> Lesson:
        """Only a learner whose opponents stay the same restarts. The others keep a mean policy."""
        memory, env = self.memory, self._env
        random = np.random.default_rng([self._seed, len(memory.lessons)])
        self._set_repeats()
        if is_alone and memory.repeats <= _MOST_REPEATS_TO_RESTART and self._has_stalled():
            self._restart(random)
        env.prepare(self.targets, memory.window, memory.repeats, random)
        with _seeded_alone(int(random.integers(2**31))):
            self.algorithm.begin_lesson(self.model)
            self.model.set_env(env, force_reset=True)
            steps = env.num_envs * self.targets[0].shape[0]
            self.model.learn(steps, reset_num_timesteps=False, log_interval=None)
            self._move_window()
        memory.games += env.num_envs * memory.repeats
        value = self._keep_the_best()
        if not is_alone and memory.repeats > 1:
            share = _RECENCY * (1 - memory.lessons[-1].games / memory.games)
            memory.mean = blend(self.mean_policy(), self.policy(), min(1.0, share))
        memory.lessons.append(Lesson(memory.games, float(np.median(env.values)), value, memory.best_value))
        return memory.lessons[-1]

    def _set_repeats(self) -> None:
        """Rough lessons find the region and exact ones the policy. The budget has no say, as it may grow."""
        memory, settings = self.memory, self.targets[0].game.settings
        # Under `tv` the learner sees the others' messages, so no two draws look alike.
        if not settings.is_random or settings.strategy == "tv" or memory.repeats == _MOST_REPEATS:
            return
        if memory.games < 2 * memory.repeats * _DOUBLING * self._env.num_envs:
            return
        memory.repeats *= 2
        self._revalue_the_best()

    def _revalue_the_best(self) -> None:
        """Values on other validation draws do not compare."""
        memory = self.memory
        memory.best_value = self._validate(self.best_policy())
        if memory.best_value < 0:
            truth = memory.window.about(np.zeros_like(memory.first_radius), memory.first_radius)
            memory.best, memory.best_value = truth.policy, 0.0

    def _has_stalled(self) -> bool:
        memory = self.memory
        if memory.idle_lessons < _PATIENCE_SETTLED:
            return False
        last = memory.lessons[-1]
        is_settled = abs(last.value - last.exploring) <= _SETTLED * abs(last.value)
        return is_settled or memory.idle_lessons >= _PATIENCE

    def _restart(self, random: np.random.Generator) -> None:
        memory, target = self.memory, self.targets[0]
        trials, known = Trials(target, target.game.draw(random, 1), _LANDMARK_BUDGET), []
        if target.objective == "coalition" and memory.restarts < _LANDMARKS:
            known = landmarks(trials)[memory.restarts :]
        if known:
            centre, radius = known[0], memory.first_radius / _RIDGE
        else:
            actions = scouting_actions(target, self._env.num_envs, random)
            centre, radius = actions[trials.scores(actions).value.argmax()], memory.first_radius / 2
        memory.window = memory.window.about(centre[: len(radius)], radius)
        memory.games, memory.restarts = memory.games + trials.games, memory.restarts + 1
        memory.attempt_value, memory.idle_lessons = -np.inf, 0

    def _move_window(self) -> None:
        env, window, algorithm = self._env, self.memory.window, self.algorithm
        strayed = np.square(env.outputs, dtype=float).mean(0)
        best_tries = env.rewards >= np.quantile(env.rewards, 0.75)
        growth = (strayed[best_tries].mean(0) / strayed.mean(0)) ** (algorithm.zoom / 2)
        radius = np.clip(window.radius * growth, *np.divide(_SPREAD_LIMITS, algorithm.noise))
        inputs = np.concatenate(env.inputs)
        outputs = self.model.predict(window.view(inputs), deterministic=True)[0]
        self.memory.window = window.moved(inputs, algorithm.stride * outputs, radius)

    def _validate(self, policy: Policy) -> float:
        """On draws that change only with the repeats."""
        game, repeats = self.targets[0].game, self.memory.repeats
        games = _VALIDATION_GAMES * repeats if game.settings.is_random else 1
        draws = even_draws(game, np.random.default_rng([self._seed, 0, repeats]), games)
        values = [target.evaluate(policy.roll_out(target, draws), draws).value for target in self.targets]
        self.memory.games += int(np.size(values))
        return float(np.mean(values))

    def _keep_the_best(self) -> float:
        memory, env, policy = self.memory, self._env, self.policy()
        value = self._validate(policy)
        memory.idle_lessons += 1
        if value - _PROGRESS * abs(value) > memory.attempt_value + NEGLIGIBLE_GAIN:
            memory.attempt_value, memory.idle_lessons = value, 0
        if value > memory.best_value + NEGLIGIBLE_GAIN:
            memory.best, memory.best_value = policy, value
        # Where games differ by chance, the highest single value says more of the draw than of the action.
        if not self.targets[0].game.settings.is_random and env.values.max() > memory.best_seen_value:
            memory.best_seen, memory.best_seen_value = env.actions[env.values.argmax()], env.values.max()
        return value


def learn(name: str, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
    steps = games_allowed(steps, ALGORITHMS[name].default_steps)
    learner = Learner(name, [target], seed)
    memory = learner.memory
    while not memory.lessons or memory.games < steps:
        progress(min(1.0, learner.lesson().games / steps))
    return Attack(
        partial(learner.best_policy().roll_out, target),
        memory.games,
        [(lesson.games, lesson.value) for lesson in memory.lessons],
        memory.best_seen if memory.best_seen_value > memory.best_value + NEGLIGIBLE_GAIN else None,
    )
