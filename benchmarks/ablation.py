"""Which parts do the learners need? `python -m benchmarks.ablation [FOLDER]`

`ppo` runs with one part taken out at a time, over three seeds, or ten where games are random. Finished runs
are kept in the folder (by default runs/ablation).
"""

import sys
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from agents.learning.algorithms import ALGORITHMS
from agents.learning.rewards import linear_rewards, rank_rewards

import devcg_env
from agents.learning import learner, lesson_env, window
from agents.search.subspaces import WIDEST_REACH
from agents.target import Target
from benchmarks.equilibria import BIDDING, Row, learned_scales
from benchmarks.notebook import Figures, Notebook
from devcg_env.core import silent
from devcg_env.game import Game
from training.learning.plan import Plan
from training.learning.team import Team
from training.terminal import print_table

WHOLE = {"nothing": nullcontext()}
RESTARTS = {"restarts": patch.object(learner.Learner, "_has_stalled", lambda _: False)}
WITHOUT_CHANCE = {
    "ranks": patch.object(lesson_env, "rank_rewards", lambda values: linear_rewards(values, values < 0)),
    "probe": patch.object(learner, "unfined_reach", lambda probe: np.full(probe.target.size, WIDEST_REACH)),
    "zoom": patch.dict(ALGORITHMS, ppo=replace(ALGORITHMS["ppo"], zoom=0)),
}
WITH_CHANCE = {
    "linear rewards": patch.object(lesson_env, "linear_rewards", lambda values, _: rank_rewards(values)),
    "fading": patch.object(window, "_FADING", 0),
    "whitening": patch.object(window, "_whitening", lambda _: None),
    "averaging": patch.object(learner.Learner, "mean_policy", learner.Learner.policy),
}


def attacked(target: Target, seed: int) -> Figures:
    draws = target.game.draw_seeded([0])
    actions = learner.learn("ppo", target, seed, None, silent).policy(draws)
    return {"value": float(target.evaluate(actions, draws).value[0])}


def trained(row: Row, seed: int) -> Figures:
    """As `train` does, without its search for replies."""
    asked = {key: value for key, value in row.options.items() if key in Plan.model_fields}
    game = Game(**{key: value for key, value in row.options.items() if key not in asked})
    plan = Plan(seed=seed, **asked).seated(game)
    team = Team(game, plan, {}, None)
    while team.games < team.default_steps:
        team.lesson()
    return {"value": float(row.score(learned_scales(game, plan.by_seat(team.policies()))))}


def compare(
    notebook: Notebook,
    name: str,
    run: Callable[[int], Figures],
    parts: dict[str, Any],
    worst: Any = min,
    seeds: range = range(3),
) -> None:
    rows = []
    for part, removed in (WHOLE | parts).items():
        with removed:
            values = [notebook.kept(f"{name} {part} {seed}", partial(run, seed))["value"] for seed in seeds]
        rows.append([part, f"{worst(values):.4g}", f"{np.median(values):.4g}"])
    print_table([f"{name}, without", "worst", "median"], rows)
    print(flush=True)


def main() -> None:
    warnings.simplefilter("ignore", devcg_env.ConvergenceWarning)
    notebook = Notebook(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/ablation"))
    for family in ("paper", "wide"):
        spite = Target(Game(parameters=family), [0], "spite")
        compare(notebook, f"devcg-g spite {family}", partial(attacked, spite), WITHOUT_CHANCE | RESTARTS)
    early = Target(Game(mechanism="devcg", strategy="tisi", rounds=10), [0])
    compare(notebook, "devcg 10 rounds", partial(attacked, early), WITHOUT_CHANCE | RESTARTS)
    compare(notebook, BIDDING.name, partial(trained, BIDDING), WITH_CHANCE, max, range(10))


if __name__ == "__main__":
    main()
