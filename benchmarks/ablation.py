"""Which parts does `es` need? `python -m benchmarks.ablation [FOLDER]`

It runs with one part taken out at a time, over three seeds. Finished runs are kept in the folder (by default
runs/ablation).
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

import devcg_env
from agents.learning.es import population, strategy, trust_region
from agents.learning.es.fitness import linear_fitness, rank_fitness
from agents.learning.es.strategy import ESAttacker, EvolutionStrategy
from agents.search.subspaces import WIDEST_REACH
from agents.target import Target
from benchmarks.equilibria import BIDDING, Row, learned_scales
from benchmarks.notebook import Figures, Notebook
from devcg_env.core import silent
from devcg_env.game import Game
from training.learning.plan import Plan
from training.learning.team import Team
from training.terminal import print_table

SEEDS = range(3)
WHOLE = {"nothing": nullcontext()}
RESTARTS = {"restarts": patch.object(EvolutionStrategy, "_has_stalled", lambda _: False)}
IN_FIXED_GAMES = {
    "ranks": patch.object(population, "rank_fitness", lambda values: linear_fitness(values, values < 0)),
    "probe": patch.object(strategy, "unfined_reach", lambda probe: np.full(probe.target.size, WIDEST_REACH)),
    "zoom": patch.object(strategy, "_ZOOM", 0),
}
IN_RANDOM_GAMES = {
    "linear fitness": patch.object(population, "linear_fitness", lambda values, _: rank_fitness(values)),
    "fading": patch.object(trust_region, "_FADING", 0),
    "whitening": patch.object(trust_region, "_whitening", lambda _: None),
    "averaging": patch.object(EvolutionStrategy, "kept_policy", EvolutionStrategy.policy),
}


def attacked(target: Target, seed: int) -> Figures:
    draws = target.game.draw_seeded([0])
    actions = ESAttacker().attack(target, seed, None, silent).policy(draws)
    return {"value": float(target.evaluate(actions, draws).value[0])}


def trained(row: Row, seed: int) -> Figures:
    """As `train` does, without its search for replies."""
    asked = {key: value for key, value in row.options.items() if key in Plan.model_fields}
    game = Game(**{key: value for key, value in row.options.items() if key not in asked})
    plan = Plan(attacker="es", seed=seed, **asked).seated(game)
    team = Team(game, plan, {})
    while team.games < team.default_steps:
        team.update()
    return {"value": float(row.score(learned_scales(game, plan.by_seat(team.policies()))))}


def compare(
    notebook: Notebook,
    name: str,
    run: Callable[[int], Figures],
    parts: dict[str, Any],
    worst: Any = min,
) -> None:
    rows = []
    for part, removed in (WHOLE | parts).items():
        with removed:
            values = [notebook.kept(f"{name} {part} {seed}", partial(run, seed))["value"] for seed in SEEDS]
        rows.append([part, f"{worst(values):.4g}", f"{np.median(values):.4g}"])
    print_table([f"{name}, without", "worst", "median"], rows)
    print(flush=True)


def main() -> None:
    warnings.simplefilter("ignore", devcg_env.ConvergenceWarning)
    notebook = Notebook(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/ablation"))
    for family in ("paper", "wide"):
        spite = Target(Game(parameters=family), [0], "spite")
        compare(notebook, f"devcg-g spite {family}", partial(attacked, spite), IN_FIXED_GAMES | RESTARTS)
    early = Target(Game(mechanism="devcg", strategy="tisi", rounds=10), [0])
    compare(notebook, "devcg 10 rounds", partial(attacked, early), IN_FIXED_GAMES | RESTARTS)
    compare(notebook, BIDDING.name, partial(trained, BIDDING), IN_RANDOM_GAMES, max)


if __name__ == "__main__":
    main()
