"""The table of docs/tasks.md: `python -m benchmarks.tasks [COLUMN ...]`

Each finished run is kept in runs/tasks, so an interrupted benchmark goes on where it stopped.
A lie that beats the one in best_lies.json replaces it there.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO

import devcg_env
from agents import AttackerVecEnv
from agents.registry import LEARNER_NAMES, make_attacker
from agents.target import Target
from benchmarks.notebook import Figures, Notebook
from devcg_env.core import silent
from devcg_env.game import Draws, Game
from devcg_env.scenarios import TASKS
from training.auditing.known_lies import action_for
from training.storage import read_document, write_document
from training.terminal import number, print_table

FOLDER, BEST_LIES = Path("runs/tasks"), Path(__file__).with_name("best_lies.json")
SEEDS, PPO_STEPS, FRESH_DRAWS = range(3), 30_000, 100_000
V1: dict[str, Any] = {"reward": "scaled", "dead_zone": 0.5}


def target_of(task: str, **settings: Any) -> Target:
    return Target(Game(task, **settings), TASKS[task].agent, TASKS[task].objective)


def fresh_draws(target: Target) -> Draws:
    return target.game.draw(np.random.default_rng(1000), FRESH_DRAWS if target.game.settings.is_random else 1)


def scored(target: Target, actions: np.ndarray, draws: Draws) -> Figures:
    value = float(target.evaluate(actions, draws).value.mean())
    return {"value": value, "profile": target.profile(actions[0], draws)}


def best_known(task: str) -> float | None:
    """None where the best lie depends on the type."""
    target, lie = target_of(task), read_document(BEST_LIES).get(task)
    if target.game.settings.is_random:
        return None
    action = action_for(target, lie or {}, target.game.problem.types)
    return scored(target, action[None], fresh_draws(target))["value"]


def ours(name: str, task: str, seed: int) -> Figures:
    """The policy that the attacker returns, not the best game that it happened to see."""
    target = target_of(task)
    draws = fresh_draws(target)
    return scored(target, make_attacker(name).attack(target, seed, None, silent).policy(draws), draws)


def plain_ppo(setup: str, task: str, seed: int) -> Figures:
    settings = {} if setup == "v0" else V1
    if setup == "recipe":
        env, narrow = AttackerVecEnv(64, scenario=task, **V1), {"log_std_init": -1.5}
        model = PPO("MlpPolicy", env, 1e-3, n_steps=8, batch_size=128, policy_kwargs=narrow, seed=seed)
    else:
        model = PPO("MlpPolicy", gymnasium.make(f"DeVCG-Attacker-{setup}", scenario=task), seed=seed)
    model.learn(PPO_STEPS)
    target = target_of(task, **settings)
    draws = fresh_draws(target)
    env = AttackerVecEnv(len(draws.types), scenario=task, **settings)
    env.set_options([{"types": types} for types in draws.types])
    return scored(target, model.predict(env.reset(), deterministic=True)[0].astype(float), draws)


COLUMNS: dict[str, tuple[Callable[[str, int], Figures], range]] = {
    "v0": (partial(plain_ppo, "v0"), SEEDS[:1]),
    "v1": (partial(plain_ppo, "v1"), SEEDS[:1]),
    "recipe": (partial(plain_ppo, "recipe"), SEEDS),
    **{name: (partial(ours, name), SEEDS) for name in ("cma", "slsqp", *LEARNER_NAMES)},
}


def kept_run(column: str, task: str, seed: int) -> float:
    run = Notebook(FOLDER).kept(f"{task} {column} {seed}", partial(COLUMNS[column][0], task, seed))
    best = best_known(task)
    if best is not None and run["value"] > best + 1e-6:
        write_document(BEST_LIES, read_document(BEST_LIES) | {task: run["profile"]})
    return float(run["value"])


def main(columns: list[str]) -> None:
    warnings.simplefilter("ignore", devcg_env.ConvergenceWarning)
    torch.set_num_threads(1)
    rows = []
    for task in TASKS:
        worst = [min(kept_run(column, task, seed) for seed in COLUMNS[column][1]) for column in columns]
        bound = (target := target_of(task)).bound(fresh_draws(target))
        figures = [best_known(task), None if bound is None else bound.mean(), *worst]
        rows.append([task, *(number(figure, 4) for figure in figures)])
    print_table(["task", "best known", "bound", *columns], rows)


if __name__ == "__main__":
    main(sys.argv[1:] or list(COLUMNS))
