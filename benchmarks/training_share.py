"""How much of a stock PPO run is spent in our env, and what it saves many learners to share their games."""

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from stable_baselines3 import PPO

import training
from agents import AttackerVecEnv
from devcg_env.core import one_thread
from training.terminal import print_table

# By task: the games to train for.
_TASKS = {"withholding-v1": 20_000, "sealed-bid-v1": 80_000, "market-day-v1": 80_000, "early-stop-v1": 20_000}
_MANY_GAMES = 10_240
_ENV_METHODS = ("reset", "step_async", "step_wait")


def share_in_the_env(task: str, steps: int) -> float:
    """Of the CPU time inside `PPO.learn`, on one thread."""
    seconds: dict[str, float] = defaultdict(float)

    def timed(owner: type, name: str) -> Any:
        method: Callable[..., Any] = getattr(owner, name)

        def call(*arguments: Any, **options: Any) -> Any:
            start = time.thread_time()
            try:
                return method(*arguments, **options)
            finally:
                seconds[name] += time.thread_time() - start

        return patch.object(owner, name, call)

    for games in (1, steps):  # The first run loads the kernels.
        seconds.clear()
        with ExitStack() as stack, one_thread(), tempfile.TemporaryDirectory() as out:
            for owner, name in [(PPO, "learn"), *((AttackerVecEnv, name) for name in _ENV_METHODS)]:
                stack.enter_context(timed(owner, name))
            training.train(task, attacker="ppo", steps=games, out=out)
    return sum(seconds[name] for name in _ENV_METHODS) / seconds["learn"]


def print_shares() -> None:
    print()
    rows = [[task, f"{share_in_the_env(task, steps):.0%}"] for task, steps in _TASKS.items()]
    print_table(["stock PPO on", "time in the env"], rows)


def seconds_to_train(learners: str) -> float:
    """CPU time for four learners in the paper's game, with their record and checkpoints."""
    marks: list[float] = []
    with one_thread(), tempfile.TemporaryDirectory() as out:
        training.train(
            learners=learners,
            steps=_MANY_GAMES,
            out=out,
            callback=lambda rows: marks.append(time.thread_time()),
        )
    return marks[-1] - marks[0]  # The first update loads the kernels.


def print_many_learners() -> None:
    took = {learners: seconds_to_train(learners) for learners in ("simultaneous", "independent")}
    ratio = took["simultaneous"] / took["independent"]
    print(
        f"\nFour simultaneous learners take {ratio:.2f} of the CPU time of independent ones, for "
        f"{_MANY_GAMES:,} games each. The target, at most 0.5, is {'met' if ratio <= 0.5 else 'MISSED'}."
    )


if __name__ == "__main__":
    print_shares()
    print_many_learners()
