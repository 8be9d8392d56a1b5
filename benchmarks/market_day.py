"""The yardsticks of market-day-v1: the best lie for each hour, and the best lie for the whole day.

    python -m benchmarks.market_day [--write]

`--write` stores the hourly lies as the task's best known ones.
"""

import json
import sys

import numpy as np
from scipy.optimize import differential_evolution

import training
from agents.target import Target
from devcg_env.core import Array
from devcg_env.game import Game
from devcg_env.scenarios import BEST_LIES
from training.storage import write_file

TASK = "market-day-v1"


def best_constant_gain(game: Game, seed: int) -> float:
    """The mean gain a game of the best action that ignores the load."""
    targets = [Target(game.in_period(period), [0]) for period in range(game.periods)]

    def mean_loss(actions: Array) -> Array:
        draws = game.draw(np.random.default_rng(0), actions.shape[1])
        return -np.mean([target.evaluate(actions.T, draws).gain for target in targets], axis=0)

    box = [(-1, 1)] * targets[0].size
    options = {"vectorized": True, "updating": "deferred", "polish": False, "maxiter": 300, "tol": 1e-5}
    return -differential_evolution(mean_loss, box, seed=seed, **options).fun


def main() -> None:
    findings = training.audit(TASK, measures=False, progress=True).results
    hourly, bounds = ([getattr(each, name) for each in findings] for name in ("gain_found", "gain_bound"))
    print(f"A search for each hour: {np.mean(hourly):,.1f} a game, with a bound of {np.mean(bounds):,.1f}")
    constant = [best_constant_gain(Game(TASK), seed) for seed in range(3)]
    print("The best constant lie, by seed:", ", ".join(f"{each:,.1f}" for each in constant))
    if "--write" in sys.argv:
        lies = json.loads(BEST_LIES.read_text(encoding="utf-8")) | {TASK: [each.witness for each in findings]}
        write_file(BEST_LIES, json.dumps(lies, indent=2) + "\n")


if __name__ == "__main__":
    main()
