"""An RL attacker, trained a lesson at a time: one batch of games, then SB3's update.

The network acts in a window of the action box, which starts at the truthful action and stops short of
the fine. After each lesson the window is centred on the policy, and each entry's radius follows how far
the best games strayed in it. So the same network can cross the box and settle beside a cliff.
Once it has settled, the window opens again about the best of a batch of random social functions.
"""

import random as python_random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from agents.learning.algorithms import ALGORITHMS, restart_exploration
from agents.learning.lesson_env import GROUP, LessonEnv
from agents.learning.policy import Policy, Scaling, entry_labels
from agents.rollout import Rollout
from agents.subspaces import scouting_actions, unfined_reach
from agents.target import Attack, Target, budget
from agents.trials import ROUNDING, Trials
from devcg_env.core import Array, Report, generator

_PILOT_GAMES = 64
_VALIDATION_GAMES = 32
_UNSQUASHED_LIMIT = 10.0
_SPREAD_LIMITS = (1e-9, 0.5)
_PROBE_BUDGET = 100_000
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

    scaling: Scaling
    first_radius: Array
    games: int
    lessons: list[Lesson] = field(default_factory=list)
    attempt_value: float = -np.inf  # the last value that counted as progress since the latest restart
    idle_lessons: int = 0
    best: Policy | None = None
    best_value: float = 0.0
    best_seen: Array | None = None
    best_seen_value: float = 0.0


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
        rollout = Rollout(target.seats, target.game.draw(random, _PILOT_GAMES))
        while not rollout.over:
            seen.append(rollout.seen())
            rollout.take(np.clip(reach * random.standard_normal((_PILOT_GAMES, len(reach))), -1, 1))
    observations = np.concatenate(seen).astype(float)
    spread = observations.std(0)
    weight = np.where(spread > 1e-6, 1 / (spread + 1e-3), 0.0)
    # Hundreds of iterates must not drown the type and the round, which come before them.
    messages = rollout.layout["negotiation"].stop - rollout.layout["negotiation"].start - 1
    if messages > 0:
        weight.reshape(len(targets[0].agents), -1)[:, -messages:] /= np.sqrt(messages)
    scaling = Scaling(observations.mean(0), weight, np.zeros(len(reach)), reach / noise)
    return Memory(scaling, scaling.radius, probe.games)


class Learner:
    """One policy for all `targets`, which differ only in the seat. Each lesson has its own seed, so a
    learner that is saved and loaded goes on exactly as it would have.
    """

    def __init__(
        self, name: str, targets: Sequence[Target], seed: int, saved: IO[bytes] | None = None
    ) -> None:
        self.algorithm, self.targets = ALGORITHMS[name], targets
        random = generator(seed)
        self._seed = int(random.integers(2**31))
        game, algorithm = targets[0].game, self.algorithm
        self._validation = game.draw(random, _VALIDATION_GAMES if game.settings.is_random else 1)
        games = GROUP * len(targets) * -(-algorithm.games_per_lesson // (GROUP * len(targets)))
        limit = 1.0 if algorithm.squashed else _UNSQUASHED_LIMIT
        with _seeded_alone(self._seed):
            if saved is not None:
                self.model = algorithm.model.load(saved, device="cpu")
                self.memory: Memory = self.model.devcg_memory
                self._env = LessonEnv(games, self.memory.scaling, limit)
            else:
                self.memory = _first_memory(targets, algorithm.noise, random)
                self._env = LessonEnv(games, self.memory.scaling, limit)
                options = algorithm.options(games, targets[0].shape[0], len(self.memory.scaling.centre))
                self.model = algorithm.model("MlpPolicy", self._env, gamma=1.0, device="cpu", **options)
                self.model.devcg_memory = self.memory  # SB3 saves a model's attributes with it
                self._rescale_output(np.zeros(1), np.zeros(1))
                self.memory.best = self.policy()
        self.model.set_logger(Logger(None, []))

    def save(self, file: IO[bytes]) -> None:
        self.model.save(file)

    def policy(self) -> Policy:
        """The current one."""
        layers = tuple(
            torch.vstack([layer.weight.T, layer.bias]).detach().numpy().astype(float)
            for layer in self.algorithm.layers(self.model)
        )
        agents, entries = tuple(self.targets[0].agents), entry_labels(self.targets[0].codec)
        return Policy(agents, entries, self.memory.scaling, layers, self.algorithm.squashed)

    def best_policy(self) -> Policy:
        """The best so far on the validation draws. At first that is the truthful one."""
        assert self.memory.best is not None
        return self.memory.best

    def lesson(self, may_restart: bool = True) -> Lesson:
        memory, env = self.memory, self._env
        random = np.random.default_rng([self._seed, len(memory.lessons)])
        if may_restart and self._has_stalled():
            self._restart(random)
        env.prepare(self.targets, memory.scaling, random)
        before = self.policy()
        with _seeded_alone(int(random.integers(2**31))):
            restart_exploration(self.model)
            self.model.set_env(env, force_reset=True)
            steps = env.num_envs * self.targets[0].shape[0]
            self.model.learn(steps, reset_num_timesteps=False, log_interval=None)
            self._move_window(before)
        memory.games += env.num_envs
        value = self._keep_the_best()
        memory.lessons.append(Lesson(memory.games, float(np.median(env.values)), value, memory.best_value))
        return memory.lessons[-1]

    def _has_stalled(self) -> bool:
        memory = self.memory
        if memory.idle_lessons < _PATIENCE_SETTLED:
            return False
        last = memory.lessons[-1]
        is_settled = abs(last.value - last.exploring) <= _SETTLED * abs(last.value)
        return is_settled or memory.idle_lessons >= _PATIENCE

    def _restart(self, random: np.random.Generator) -> None:
        memory, target = self.memory, self.targets[0]
        actions = scouting_actions(target, self._env.num_envs, random)
        values = Trials(target, target.game.draw(random, 1), len(actions)).scores(actions).value
        centre = actions[values.argmax(), : len(memory.first_radius)]
        memory.scaling = replace(memory.scaling, centre=centre, radius=memory.first_radius / 2)
        memory.games += len(actions)
        memory.attempt_value, memory.idle_lessons = -np.inf, 0
        self._rescale_output(np.zeros(1), np.zeros(1))

    @torch.no_grad()
    def _rescale_output(self, shift: Array, factor: Array) -> None:
        last: Any = self.algorithm.layers(self.model)[-1]
        last.bias.sub_(torch.as_tensor(shift)).mul_(torch.as_tensor(factor))
        last.weight.mul_(torch.as_tensor(factor)[:, None])

    def _move_window(self, before: Policy) -> None:
        env, scaling, now = self._env, self.memory.scaling, self.policy()
        inputs = np.concatenate(env.inputs)
        strayed = (np.concatenate(env.outputs) - before.outputs(inputs)) ** 2
        strayed = strayed.reshape(-1, env.num_envs, len(scaling.centre)).mean(0)
        best_games = env.rewards >= np.quantile(env.rewards, 0.75)
        growth = (strayed[best_games].mean(0) / strayed.mean(0)) ** (self.algorithm.zoom / 2)
        unsquashed = now.unsquashed(inputs)
        if now.squashed:
            # The window must keep room for what the policy does with different observations.
            growth = np.maximum(growth, np.minimum(1.5 * unsquashed.std(0), 1.2))
        radius = np.clip(scaling.radius * growth, *np.divide(_SPREAD_LIMITS, self.algorithm.noise))
        centre = scaling.actions(self.algorithm.stride * now.outputs(inputs).mean(0))
        self._rescale_output(unsquashed.mean(0), scaling.radius / radius)
        self.memory.scaling = replace(scaling, centre=centre, radius=radius)

    def _keep_the_best(self) -> float:
        memory, env, policy, draws = self.memory, self._env, self.policy(), self._validation
        values = [target.evaluate(policy.roll_out(target, draws), draws).value for target in self.targets]
        memory.games += int(np.size(values))
        value = float(np.mean(values))
        memory.idle_lessons += 1
        if value - _PROGRESS * abs(value) > memory.attempt_value + ROUNDING:
            memory.attempt_value, memory.idle_lessons = value, 0
        if value > memory.best_value + ROUNDING:
            memory.best, memory.best_value = policy, value
        # Where games differ by chance, the highest single value says more of the draw than of the action.
        if not self.targets[0].game.settings.is_random and env.values.max() > memory.best_seen_value:
            memory.best_seen, memory.best_seen_value = env.actions[env.values.argmax()], env.values.max()
        return value


def learn(name: str, target: Target, seed: int, steps: int | None, progress: Report) -> Attack:
    steps = budget(steps, ALGORITHMS[name].default_steps)
    learner = Learner(name, [target], seed)
    memory = learner.memory
    while not memory.lessons or memory.games < steps:
        progress(min(1.0, learner.lesson().games / steps))
    return Attack(
        partial(learner.best_policy().roll_out, target),
        memory.games,
        [(lesson.games, lesson.value) for lesson in memory.lessons],
        memory.best_seen if memory.best_seen_value > memory.best_value + ROUNDING else None,
    )
