"""The algorithms side by side: gaps by round, gaps on other scenarios, and time.

`--large` adds the cutting plane's gap at 40 vehicles, which takes minutes.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

import devcg_env
from devcg_env.negotiation.built_in import ALGORITHMS
from devcg_env.problems.ev_charging.scenario import DEMAND, FLEET
from training.terminal import print_table


def _fleet_of(vehicles: int) -> dict[str, Any]:
    return {"fleet": [{"alpha": 4 + 2 * (k % 4), "energy_kwh": 20 + k % 5} for k in range(vehicles)]}


def _alphas_times(factor: float) -> dict[str, Any]:
    return {"fleet": [vehicle | {"alpha": factor * vehicle["alpha"]} for vehicle in FLEET]}


_WINDOW = {"arrival": 18, "departure": 7, "max_kw": 2.2}
CASES: dict[str, dict[str, Any]] = {
    **{f"{rounds} rounds": {"rounds": rounds} for rounds in (10, 20, 30, 50, 100, 300)},
    **{network: {"network": network} for network in ("complete", "line", "star")},
    "binding windows": {"scenario": {"fleet": [vehicle | _WINDOW for vehicle in FLEET]}},
    "5 MW feeder": {"scenario": {"demand": [170 * load for load in DEMAND]}},
    "negative demand": {"scenario": {"demand": [load - 25 for load in DEMAND]}},
    **{f"alphas x {factor:g}": {"scenario": _alphas_times(factor)} for factor in (0.1, 100)},
    **{f"{vehicles} vehicles": {"scenario": _fleet_of(vehicles)} for vehicles in (10, 20, 40)},
    "rendezvous": {"scenario": "rendezvous"},
    "rendezvous, l1 = 1": {"scenario": {"problem": "rendezvous", "l1": 1}},
    "federated ridge": {"scenario": "examples/federated_ridge.py:FederatedRidge"},
}


def _gap(algorithm: str, case: str) -> str:
    if (algorithm, case) == ("cutting-plane", "40 vehicles") and "--large" not in sys.argv:
        return "not run"
    gap = devcg_env.play(algorithm=algorithm, mechanism="none", **CASES[case]).optimality_gap
    return f"{abs(gap or 0):.2g}"


def _milliseconds(algorithm: str, games: int, scenario: Any) -> str:
    env = devcg_env.batch_env(games, algorithm=algorithm, scenario=scenario)
    env.reset(seed=0)
    shape = (games, env.num_agents, *env.single_action_space.shape)
    actions = np.random.default_rng(0).uniform(-0.3, 0.3, shape)
    env.step(actions)
    start = time.process_time()
    env.step(actions)
    return f"{1e3 * (time.process_time() - start) / games:,.1f}"


def _fewest(algorithm: str) -> str:
    try:
        return str(devcg_env.fewest_rounds(algorithm=algorithm))
    except devcg_env.InputError:
        return "over 10,000"


def main() -> None:
    warnings.filterwarnings("ignore", "The truthful game ends")
    print_table(["gap", *ALGORITHMS], [[case, *(_gap(name, case) for name in ALGORITHMS)] for case in CASES])
    fewest = ["fewest rounds", *map(_fewest, ALGORITHMS)]
    sizes = {
        "one game": (1, "ev-charging"),
        "in a batch of 32": (32, "ev-charging"),
        "10 vehicles": (1, _fleet_of(10)),
    }
    times = [
        [f"CPU ms, {label}", *(_milliseconds(name, *size) for name in ALGORITHMS)]
        for label, size in sizes.items()
    ]
    print_table(["", *ALGORITHMS], [fewest, *times])


if __name__ == "__main__":
    main()
