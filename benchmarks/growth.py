"""Time and peak memory as games grow. Each case runs in a process of its own."""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import devcg_env

# vehicles, rounds, games in the batch
CASES = [
    (4, 300, 256),
    (4, 3000, 256),
    (4, 300, 2560),
    (10, 300, 256),
    (40, 300, 4),
    (40, 3000, 4),
    (40, 300, 40),
]
MANY_STEPS = 1_000_000


def peak_megabytes() -> float:
    if sys.platform == "linux":  # There, getrusage would start from the parent's peak.
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _started(games: int, **settings: Any) -> tuple[Any, Any]:
    env = devcg_env.batch_env(games, **settings)
    env.reset(seed=0)
    shape = (games, env.num_agents, *env.single_action_space.shape)
    return env, np.random.default_rng(0).uniform(-0.3, 0.3, shape)


def _one_case(vehicles: int, rounds: int, games: int) -> dict[str, float]:
    fleet = [{"alpha": 4 + 2 * (k % 4), "energy_kwh": 20 + k % 5} for k in range(vehicles)]
    warm, actions = _started(1)
    warm.step(actions)
    env, actions = _started(games, scenario={"fleet": fleet}, rounds=rounds)
    start = time.perf_counter()
    env.step(actions)
    return {"seconds": (time.perf_counter() - start) / games, "megabytes": peak_megabytes()}


def _many_steps() -> dict[str, float]:
    """Short negotiations, since a leak would come with each step and not with each round."""
    env, actions = _started(250, rounds=2, filter_start=2)
    peaks = []
    for _ in range(MANY_STEPS // 250):
        env.step(actions)
        peaks.append(peak_megabytes())
    return {"after_a_tenth": peaks[len(peaks) // 10], "at_the_end": peaks[-1]}


def in_new_process(*case: int) -> dict[str, float]:
    """Without arguments, the run of a million steps."""
    command = [sys.executable, "-m", "benchmarks.growth", *map(str, case)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


if __name__ == "__main__":
    print(json.dumps(_one_case(*map(int, sys.argv[1:])) if sys.argv[1:] else _many_steps()))
