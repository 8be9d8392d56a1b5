"""One step of `parallel_env`, beside a step of mpe2's `simple_spread_v4`, the field's lightest usual env.

All run on one thread, by turns, on random actions that were drawn beforehand. Resets are counted in.
The clock is the thread's CPU time, which other work on the machine disturbs least.
"""

import itertools
import time
from pathlib import Path
from typing import Any

import numpy as np

import devcg_env
from benchmarks.timing import medians, row, timer
from devcg_env.core import one_thread
from training.terminal import print_table

_PASSES, _STEPS_AT_A_TIME, _ACTIONS_DRAWN = 15, 25, 1_000
SELLERS = Path(__file__).parents[1] / "examples" / "three_sellers.toml"
_MARKET = {"algorithm": "exact", "strategy": "tisi", "episode_length": 25}
_MENU = [{"social": {"scale": scale}} for scale in np.geomspace(1, 8, 8).tolist()]
# By name: the settings, and the most of mpe2's step that one should take.
GAMES: dict[str, tuple[dict[str, Any], float]] = {
    "three sellers, vcg": ({"scenario": SELLERS, "mechanism": "vcg", **_MARKET}, 0.5),
    "PJM, price": ({"scenario": "dispatch", "mechanism": "price", **_MARKET}, 0.5),
    "the paper's game": ({}, 1.5),
    "a menu, from its table": ({"scenario": SELLERS, "mechanism": "vcg", "menu": _MENU, **_MARKET}, 0.1),
}


def stepper(env: Any) -> Any:
    """A function that takes `_STEPS_AT_A_TIME` steps."""
    env.reset(seed=0)
    spaces = {agent: env.action_space(agent) for agent in env.possible_agents}
    for seed, space in enumerate(spaces.values()):
        space.seed(seed)
    drawn = [{agent: space.sample() for agent, space in spaces.items()} for _ in range(_ACTIONS_DRAWN)]
    actions = itertools.cycle(drawn)

    def steps() -> None:
        for _ in range(_STEPS_AT_A_TIME):
            if not env.agents:
                env.reset()
            env.step(next(actions))

    return steps


def print_steps() -> None:
    from mpe2 import simple_spread_v4

    envs = {"mpe2": simple_spread_v4.parallel_env()}
    envs |= {name: devcg_env.parallel_env(**settings) for name, (settings, _) in GAMES.items()}
    with one_thread():
        timers = {name: timer(stepper(env), _STEPS_AT_A_TIME, time.thread_time) for name, env in envs.items()}
        took = medians(timers, _PASSES)
    rows = [row("mpe2's simple_spread_v4", took["mpe2"])]
    for name, (_, most) in GAMES.items():
        ratio = took[name] / took["mpe2"]
        rows.append(row(name, took[name], f"{ratio:.2f} times as long", f"at most {most}", ratio <= most))
    print()
    print_table(["a step of parallel_env", "ms", "ratio", "target", ""], rows)


if __name__ == "__main__":
    print_steps()
