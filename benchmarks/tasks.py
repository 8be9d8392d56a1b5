"""The tables of docs/learning-results.md: `python -m benchmarks.tasks [ATTACKER or GAME ...] [--seeds N]`

Learners are `training.train` with its defaults, and are scored by `training.score`. Searches get an audit's
games. Each finished run is kept in runs/tasks, so an interrupted benchmark goes on where it stopped. A lie
that beats a task's best known one replaces it in the package.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import devcg_env
import training
from agents.learning.draws import even_draws
from agents.registry import LEARNER_NAMES, make_attacker
from agents.target import Target
from benchmarks.notebook import Figures, Notebook
from devcg_env.core import silent
from devcg_env.game import Game
from devcg_env.scenarios import BEST_LIES, TASKS
from training.storage import read_document, write_file
from training.terminal import number, print_table

FOLDER, SEARCHES = Path("runs/tasks"), ("cma", "slsqp")
FRESH_DRAWS = 2**17
THREE_SELLERS = [{"quadratic": quadratic, "max_mw": 200} for quadratic in (0.1, 0.1, 0.3)]
PRICED = {"mechanism": "price", "algorithm": "exact", "strategy": "tisi"}
# Games that no hyperparameter was chosen on, but for PJM's agent_2.
OTHER_GAMES: dict[str, dict[str, Any]] = {
    "pjm-agent-2": {"scenario": "withholding-v1", "agent": 2},
    "pjm-pay-as-bid": {"scenario": "withholding-v1", "agent": 4, "mechanism": "pay-as-bid"},
    "three-sellers": {
        "scenario": {"problem": "dispatch", "demand": 100, "generators": THREE_SELLERS, **PRICED},
        "agent": 0,
    },
    "site-agent-1": {"scenario": "site-price-v1", "agent": 1},
    "early-stop-agent-2": {"scenario": "early-stop-v1", "agent": 2},
    "rendezvous-unpaid": {"scenario": "rendezvous", "agent": 1, "mechanism": "none", "rounds": 40},
}
GAMES = {task: {"scenario": task} for task in TASKS} | OTHER_GAMES


def searched(attacker: str, name: str, seed: int) -> Figures:
    """The policy that the attacker returns, not the best game that it happened to see."""
    settings, task = dict(GAMES[name]), TASKS.get(name)
    seats, objective = (task.agent, task.objective) if task else ([settings.pop("agent")], "gain")
    game, values = Game(**settings), []
    draws = even_draws(game, np.random.default_rng(1000), FRESH_DRAWS if game.settings.is_random else 1)
    for period in range(game.periods):
        target = Target(game.in_period(period), seats, objective)
        actions = make_attacker(attacker).attack(target, seed, None, silent).policy(draws)
        values.append(target.evaluate(actions, draws).value.mean())
    return {"value": float(np.mean(values)), "profile": target.profile(actions[0], draws)}


def trained(attacker: str, name: str, seed: int) -> Figures:
    options = GAMES[name] | {"attacker": attacker, "seed": seed}
    if name in TASKS and attacker == "es":
        options |= {"episode_length": 1, "history": 0}  # It learns one game, and is scored on the episode.
    run = training.train(out=FOLDER / f"{name}-{attacker}-{seed}", overwrite=True, **options)
    value = training.score(run, name)["score"] if name in TASKS else run.result["value"]
    return {"value": value, "profile": run.result["profile"]}


def kept_run(attacker: str, name: str, seed: int) -> Figures:
    work = partial(searched if attacker in SEARCHES else trained, attacker, name, seed)
    run = Notebook(FOLDER).kept(f"{name} {attacker} {seed}", work)
    lies = read_document(BEST_LIES)
    is_one_lie = isinstance(lies.get(name), dict)  # rather than one for each period, or a policy
    if is_one_lie and run["value"] > 1.001 * TASKS[name].best_known + 1e-6:
        write_file(BEST_LIES, lies | {name: run["profile"]})
        print(f"{attacker} beat the best known lie of {name}. Set its `best_known` to {run['value']:.4g}.")
    return run


def main() -> None:
    attackers = [*SEARCHES, *LEARNER_NAMES]
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", help=f"any of {', '.join([*attackers, *GAMES])}; by default all")
    parser.add_argument("--seeds", type=int, default=3)
    asked = parser.parse_args()
    attackers = [each for each in attackers if each in asked.names] or attackers
    warnings.simplefilter("ignore", devcg_env.ConvergenceWarning)
    rows = []
    for name in [each for each in GAMES if each in asked.names] or GAMES:
        row = [name, number(TASKS[name].best_known if name in TASKS else None, 4)]
        for attacker in attackers:
            runs = [kept_run(attacker, name, seed) for seed in range(asked.seeds)]
            worst, slowest = min(run["value"] for run in runs), max(run["seconds"] for run in runs)
            row.append(f"{number(worst, 4)} ({slowest:.0f} s)")
        rows.append(row)
    print_table(["worst seed (most CPU time)", "best known", *attackers], rows)


if __name__ == "__main__":
    main()
