"""The markets' speed targets, with Clarabel timed on the same problems in the same run."""

import argparse
import json
import subprocess
import sys
import time
from typing import Any

import numpy as np

import devcg_env
from benchmarks.growth import peak_megabytes
from benchmarks.timing import Timer, lies, medians, row, timer
from devcg_env.game import Game, gain_bound
from training.terminal import print_table

_PASSES = 7


def _clarabel(model: Any) -> Timer:
    def seconds() -> float:
        model.problem.solve(solver="CLARABEL", warm_start=False)
        return float(model.problem.solver_stats.solve_time)

    return seconds


def _lone(games: int = 256, **settings: Any) -> Timer:
    from agents import AttackerVecEnv  # Not above, where torch would count towards peak memory.

    env = AttackerVecEnv(games, strategy="tisi", **settings)
    env.reset()
    return timer(lambda: env.step(lies(games, *env.action_space.shape)), games)


def _full(scenario: Any, mechanism: str) -> Any:
    """Everybody lies. Under `devcg-g`, the first agent tells its side sequences something else."""
    env = devcg_env.batch_env(1, scenario=scenario, mechanism=mechanism)
    env.reset(seed=0)
    size = env.single_action_space.shape[0]
    is_told = np.ones((env.num_agents, size), bool)
    is_told[mechanism == "devcg-g" :, size // 2 :] = False
    return lambda: env.step(lies(1, env.num_agents, size) * is_told)


def _in_new_process(scenario: Any, mechanism: str) -> dict[str, float]:
    code = "import json, sys; from benchmarks import markets; markets.print_one_game(*json.load(sys.stdin))"
    given = json.dumps([scenario, mechanism]).encode()
    return json.loads(
        subprocess.run([sys.executable, "-c", code], input=given, check=True, stdout=subprocess.PIPE).stdout
    )


def print_one_game(scenario: Any, mechanism: str) -> None:
    start = time.perf_counter()
    _full(scenario, mechanism)()
    print(json.dumps({"seconds": time.perf_counter() - start, "megabytes": peak_megabytes()}))


def _all_bounds(scenario: Any) -> float:
    start, game = time.perf_counter(), Game(scenario)
    for agent in range(game.problem.agents):
        gain_bound(game, agent, game.draw_seeded([0]))
    return time.perf_counter() - start


def print_markets(case: str | None = None, block_case: str | None = None, site: str | None = None) -> None:
    from benchmarks.market_models import dispatch_model, invented_grid, invented_site, site_model, with_blocks

    random = np.random.default_rng(0)
    grid = Game(
        {"problem": "dispatch", "case": case} if case else invented_grid(random, 118, 186, 19)
    ).problem
    park: Any = Game(site or invented_site(random, 100)).problem
    large = invented_site(random, 1000)
    in_blocks = with_blocks(random, invented_grid(random, 73, 120, 93))
    blocks = Game({"problem": "dispatch", "case": block_case} if block_case else in_blocks).problem
    took = medians(
        {
            "pjm": _clarabel(dispatch_model(Game("dispatch").problem.to_scenario())),
            "exchange": _lone(scenario="dispatch", mechanism="devcg"),
            "grid": _clarabel(dispatch_model(grid.to_scenario())),
            "exact": _lone(scenario=grid, mechanism="vcg", algorithm="exact"),
            "blocks": _clarabel(dispatch_model(blocks.to_scenario())),
            "exact blocks": _lone(scenario=blocks, mechanism="vcg", algorithm="exact"),
            "site": _clarabel(site_model(park.site)),
            "windows": _clarabel(site_model(park.site, only_windows=True)),
            "lone": _lone(scenario=park, mechanism="devcg"),
            "devcg": timer(_full(park, "devcg"), 1),
            "devcg-g": timer(_full(park, "devcg-g"), 1),
            "large": _lone(64, scenario=large, mechanism="devcg"),
        },
        _PASSES,
    )
    rows = [
        row("PJM: Clarabel", took["pjm"]),
        row("lone attacker, exchange", took["exchange"], f"{took['exchange'] / took['pjm']:.2f} solves"),
        row("dispatch: Clarabel", took["grid"]),
    ]
    ratio = took["grid"] / took["exact"]
    rows.append(row("lone attacker, exact", took["exact"], f"{ratio:,.0f}x faster", "30x", ratio >= 30))
    ratio = took["blocks"] / took["exact blocks"]
    rows += [
        row(f"{blocks.agents} units with block offers: Clarabel", took["blocks"]),
        row("lone attacker, exact", took["exact blocks"], f"{ratio:,.0f}x faster", "30x", ratio >= 30),
        row(f"site of {park.agents} cars: Clarabel", took["site"]),
        row("Clarabel, windows only", took["windows"]),
    ]
    ratio = took["site"] / took["lone"]
    rows.append(
        row(
            "lone TISI attacker, devcg",
            took["lone"],
            f"{ratio:,.0f}x faster",
            "100x, goal 300x",
            ratio >= 100,
        )
    )
    for name, measure, most in [
        ("devcg", "all lying, devcg", 1),
        ("devcg-g", "one of them TISD, devcg-g", 5),
    ]:
        ratio = took[name] / took["site"]
        rows.append(row(measure, took[name], f"{ratio:.2f} solves", f"under {most}", ratio < most))
    peak = _in_new_process(park.to_scenario(), "devcg-g")["megabytes"]
    rows.append(row("its peak memory", None, f"{peak:,.0f} MB", "under 500 MB", peak < 500))
    seconds = _all_bounds(park)
    rows.append(row("all bounds", None, f"{seconds:.2f} s", "10 s", seconds < 10))
    ratio = took["large"] / took["lone"]
    rows.append(row("1,000 cars: lone attacker", took["large"], f"{ratio:.1f}x as long", "linear"))
    seconds, peak = _in_new_process(large, "devcg").values()
    rows.append(
        row(
            "all lying, devcg",
            None,
            f"{seconds:.1f} s, {peak:,.0f} MB",
            "120 s, 2 GB",
            seconds < 120 and peak < 2000,
        )
    )
    print()
    print_table(["markets", "ms a game", "figure", "target", ""], rows)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--case", help="a MATPOWER file, in place of an invented grid of 118 buses")
    parser.add_argument("--block-case", help="one such as RTS-GMLC, in place of an invented grid of its size")
    parser.add_argument("--site", help="a site's scenario file, in place of an invented one of 100 cars")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_arguments(parser)
    print_markets(**vars(parser.parse_args()))
