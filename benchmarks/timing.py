"""Timing things side by side."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

SECONDS_PER_PASS = 0.2
Timer = Callable[[], float]


def timer(step: Callable[[], Any], games: int, clock: Callable[[], float] = time.perf_counter) -> Timer:
    def seconds_per_game() -> float:
        start, steps = clock(), 0
        while steps == 0 or clock() - start < SECONDS_PER_PASS:
            step()
            steps += 1
        return (clock() - start) / (steps * games)

    step()
    return seconds_per_game


def medians(timers: dict[str, Timer], passes: int) -> dict[str, float]:
    """Passes take turns, so that a busy spell on the machine slows all of them alike."""
    taken = [{name: each() for name, each in timers.items()} for _ in range(passes)]
    return {name: float(np.median([one[name] for one in taken])) for name in timers}


def lies(*shape: int) -> Any:
    return np.random.default_rng().uniform(-0.3, 0.3, shape)


def row(
    measure: str, seconds: float | None, figure: str = "", target: str = "", met: bool | None = None
) -> list[str]:
    took = "" if seconds is None else f"{seconds * 1e3:,.3f}"
    return [measure, took, figure, target, {True: "met", False: "MISSED", None: ""}[met]]
