"""`make bench`: every speed and memory target, with the yardstick timed in the same run."""

import argparse
import importlib.util
import json
import os
import runpy
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import devcg_env
from agents.vec_env import AttackerVecEnv
from benchmarks import growth, load_files, markets, steps, training_share, yardstick
from benchmarks.timing import Timer, lies, medians, row, timer
from devcg_env.core.threads import one_thread, thread_count
from training.terminal import print_table

PASSES = 21


def _batch(games: int, honest: bool = False, threads: bool = True, **settings: Any) -> Timer:
    env = devcg_env.batch_env(games, **settings)
    env.reset(seed=0)

    def step() -> None:
        with one_thread(not threads):
            env.step(lies(games, env.num_agents, *env.single_action_space.shape) * (not honest))

    return timer(step, games)


def _single() -> Timer:
    env = devcg_env.parallel_env()
    size = env.action_space("agent_0").shape
    return timer(lambda: env.step({name: lies(*size) for name in env.reset()[0]}), 1)


def _lone(mechanism: str) -> Timer:
    env = AttackerVecEnv(256, strategy="tisi", mechanism=mechanism)
    env.reset()
    return timer(lambda: env.step(lies(256, *env.action_space.shape)), 256)


def print_ratios(games_per_second: Callable[[int], float]) -> None:
    timers = {
        "yardstick": lambda: 1 / games_per_second(3),
        "batch": _batch(256),
        "one thread": _batch(256, threads=False),
        "single": _single(),
        **{mechanism: _lone(mechanism) for mechanism in ("none", "devcg", "devcg-g")},
        "cutting-plane": _batch(1, algorithm="cutting-plane"),
        "whole filter": _batch(1, honest=True, filter_start=0),
    }
    took = medians(timers, PASSES)
    rows = [row("the yardstick", took["yardstick"])]
    for measure, name, against, target in [
        ("batch_env(256), against the yardstick", "batch", "yardstick", 400),
        ("PettingZoo reset and step, against the yardstick", "single", "yardstick", 60),
        ("lone TISI attacker under none, against the batch", "none", "batch", 3),
        ("lone TISI attacker under devcg, against the batch", "devcg", "batch", 3),
        ("lone TISI attacker under devcg-g, against the batch", "devcg-g", "batch", None),
        (f"{thread_count()} threads against one", "batch", "one thread", 1.7),
    ]:
        ratio = took[against] / took[name]
        verdict = (f"{target}x", ratio >= target) if target else ("", None)
        rows.append(row(measure, took[name], f"{ratio:,.2f}x faster", *verdict))
    for measure, name in [
        ("one cutting-plane game", "cutting-plane"),
        ("filter from step 0, honest", "whole filter"),
    ]:
        ratio = took[name] / took["yardstick"]
        rows.append(row(measure, took[name], f"{ratio:.2f} yardsticks", "at most 10", ratio <= 10))
    print_table(["speed", "ms a game", "ratio", "target", ""], rows)


def print_growth() -> None:
    rows = []
    for vehicles, rounds, games in growth.CASES:
        case = growth.in_new_process(vehicles, rounds, games)
        per_update = case["seconds"] / (vehicles**3 * 24 * rounds)
        figures = [f"{case['seconds'] * 1e3:,.2f}", f"{per_update * 1e9:.2f}", f"{case['megabytes']:,.0f}"]
        rows.append([str(vehicles), str(rounds), str(games), *figures])
    print()
    print_table(["vehicles", "rounds", "batch", "ms a game", "ns / (N^3 T rounds)", "peak MB"], rows, ())
    peaks = growth.in_new_process()
    print(
        f"\nPeak memory over {growth.MANY_STEPS:,} steps: {peaks['after_a_tenth']:.1f} MB after a tenth, "
        f"{peaks['at_the_end']:.1f} MB at the end."
    )


def print_start_up() -> None:
    rows = []
    for argument, target in [("--help", 0.5), ("play", 2.0)]:
        command = [Path(sys.executable).with_name("devcg"), argument]
        start_up = timer(lambda command=command: subprocess.run(command, check=True, capture_output=True), 1)
        rows.append((f"devcg {argument}", float(np.median([start_up() for _ in range(5)])), target))
    rows += [
        (f"ten years of 15-minute data, {form}", took, 5.0) for form, took in load_files.measure().items()
    ]
    print()
    print_table(
        ["start-up and loading", "seconds", "target", ""],
        [
            [name, f"{took:.2f}", f"under {limit:g}", "met" if took < limit else "MISSED"]
            for name, took, limit in rows
        ],
    )


def print_disropt() -> None:
    if not (importlib.util.find_spec("disropt") and shutil.which("mpiexec")):
        print("\nDISROPT: skipped, as it or MPI is not installed.")
        return
    command = ["mpiexec", "-n", "4", sys.executable, "-m", "benchmarks.disropt_social"]
    environment = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "OMP_NUM_THREADS": "1"} | dict(os.environ)
    run = subprocess.run(command, capture_output=True, text=True, env=environment, timeout=900, check=False)
    if run.returncode:
        print(f"\nDISROPT failed:\n{run.stderr[-1000:]}")
        return
    result = json.loads(run.stdout.splitlines()[-1])
    gap = result["social_cost"] - devcg_env.play(mechanism="vcg").social_cost
    print(f"\nDISROPT's ADMM, social sequence alone, 4 MPI ranks: {result['seconds']:.1f} s, gap {gap:.2g}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", help="another yardstick: a Python file with games_per_second(repeats)")
    parser.add_argument("--ratios-only", action="store_true")
    markets.add_arguments(parser)
    arguments = parser.parse_args()
    print_ratios(
        (runpy.run_path(arguments.baseline) if arguments.baseline else vars(yardstick))["games_per_second"]
    )
    if not arguments.ratios_only:
        steps.print_steps()
        training_share.print_shares()
        training_share.print_many_learners()
        markets.print_markets(arguments.case, arguments.block_case, arguments.site)
        print_growth()
        print_start_up()
        print_disropt()


if __name__ == "__main__":
    main()
