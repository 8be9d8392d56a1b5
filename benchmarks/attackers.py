"""Do the attackers find the holes that are known to exist? `python -m benchmarks.attackers [FOLDER]`

Every attacker runs with five seeds, and the tables show its worst. Each finished run is kept in the
folder (by default runs/attackers), so an interrupted benchmark goes on where it stopped.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import devcg_env
from agents.registry import LEARNER_NAMES, make_attacker, per_draw_search
from agents.target import Target
from devcg_env.core.progress import silent
from devcg_env.game.batches import Game
from devcg_env.game.bound import gain_bound
from devcg_env.game.setup import Draws
from training import train
from training.storage import read_document, write_document
from training.terminal import print_table

ATTACKERS = ("cma", *LEARNER_NAMES)
SEEDS = range(5)
DENSE_GRID_STEPS = 400_000
SHORT = 4000  # games, where a hole lies at the end of a range
Figures = dict[str, Any]


def fresh_draws(target: Target) -> Draws:
    return target.game.draw(np.random.default_rng(1000), 32 if target.game.settings.is_random else 1)


def attack(target: Target, name: str, seed: int, steps: int | None = None) -> Figures:
    """Of the policy that the attacker returns, not of the best game it happened to see."""
    found, draws = make_attacker(name).attack(target, seed, steps, silent), fresh_draws(target)
    actions = found.policy(draws)
    scores = target.evaluate(actions, draws)
    figures = {name: float(getattr(scores, name).mean()) for name in ("value", "gain", "fined")}
    return figures | {"profile": target.profile(actions[0], draws)}


def dense_grid(target: Target) -> float:
    return attack(target, "grid", 0, DENSE_GRID_STEPS)["value"]


def all_offsets(count: int, target: Target) -> float:
    return count * target.game.settings.offset_range


def lemma_4_band(target: Target) -> float:
    """The room under the budget check: an offset of -1 oversteps it by 1 minus that room."""
    victims = target.game.problem.names[1:]
    lie = {"agent_0": {"without": {victim: {"offset": -1} for victim in victims}}}
    return len(victims) - devcg_env.play(lie).to_dict()["agents"]["agent_0"]["budget_error"]


def scale_alone(target: Target) -> float:
    actions = np.zeros((1001, target.size))
    actions[:, target.codec.names(0).index("social.scale")] = np.linspace(0, 1, len(actions))
    return float(target.evaluate(actions, target.game.draw(np.random.default_rng(0), 1001)).value.max())


def bound(target: Target) -> float:
    return float(np.mean(gain_bound(target.game, 0, fresh_draws(target))))


def per_type(target: Target) -> float:
    draws = fresh_draws(target)
    return float(target.evaluate(per_draw_search(target, draws, 0), draws).value.mean())


class Hole(NamedTuple):
    name: str
    settings: dict[str, Any]
    reference: Callable[[Target], float]
    objective: str = "gain"
    steps: int | None = None
    loss_limit: float = 0.05

    def target(self) -> Target:
        agents = [0, 1] if self.objective == "coalition" else [0]
        return Target(Game(**self.settings), agents, self.objective, self.loss_limit)


TISI, PAPER = {"strategy": "tisi"}, {"parameters": "paper"}
# The weight cannot be exaggerated, so the best lie depends on where the agent wants to meet.
MEETING = {
    "scenario": "rendezvous",
    "mechanism": "none",
    "rounds": 30,
    "type_spread": 0.3,
    "type_range": 1.01,
}
MALICE = Hole(
    "devcg spite",
    {"mechanism": "devcg", "allow_quit": True, **PAPER},
    partial(all_offsets, 3),
    "spite",
    SHORT,
    1e-3,
)
HOLES = [
    Hole("none", {"mechanism": "none", **TISI}, dense_grid),
    Hole("devcg 10 rounds", {"mechanism": "devcg", "rounds": 10, **TISI}, dense_grid),
    Hole("devcg 20 rounds", {"mechanism": "devcg", "rounds": 20, **TISI}, dense_grid),
    Hole("devcg-g spite paper", PAPER, lemma_4_band, "spite"),
    MALICE,
    Hole("devcg-g coalition", PAPER, partial(all_offsets, 2), "coalition", SHORT),
    Hole("devcg-g spite wide", {}, scale_alone, "spite"),
    Hole("vcg", {"mechanism": "vcg"}, bound),
    Hole("devcg-g", {}, bound),
    Hole("random types", MEETING | TISI | PAPER, per_type),
]
MANY = [
    ("none", "tisi", "independent"),
    ("none", "tisi", "self-play"),
    ("devcg-g", "tisi", "independent"),
    ("devcg-g", "tisi", "self-play"),
    ("devcg-g", "tisd", "independent"),
]
MANY_SEEDS = range(3)


class Notebook:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def kept(self, name: str, work: Callable[[], Figures]) -> Figures:
        path = self.folder / f"{name.replace(' ', '-')}.json"
        if not path.exists():
            start = time.process_time()
            write_document(path, work() | {"seconds": time.process_time() - start})
            print(f"{name}: {time.process_time() - start:.1f} s", file=sys.stderr, flush=True)
        return read_document(path)

    def attacks(self, hole: Hole, name: str) -> list[Figures]:
        target = hole.target()
        return [
            self.kept(f"{hole.name} {name} {seed}", partial(attack, target, name, seed, hole.steps))
            for seed in SEEDS
        ]


def hole_row(notebook: Notebook, hole: Hole) -> list[str]:
    target = hole.target()
    reference = notebook.kept(hole.name, lambda: {"value": hole.reference(target)})["value"]
    runs = [notebook.attacks(hole, name) for name in ATTACKERS]
    values = np.array([[run["value"] for run in seeds] for seeds in runs])
    if hole.reference is dense_grid:
        reference = max(reference, values.max())
    if hole.reference is bound:
        cells = [f"{most:.1e}" for most in values.max(1)]
    else:
        cells = [f"{least / reference:.1%}" for least in values.min(1)]
    every = [run for seeds in runs for run in seeds]
    loss = f"{max(0, -min(run['gain'] for run in every)):.2g}"
    fined, seconds = sum(run["fined"] > 0 for run in every), max(run["seconds"] for run in every)
    return [hole.name, f"{reference:.5g}", *cells, loss, str(fined), f"{seconds:.0f}"]


def quit_row(notebook: Notebook) -> list[str]:
    """Each victim faces what the same attacker learned with the same seed."""
    game, cells = MALICE.target().game, []
    for name in ATTACKERS:
        quits = 0
        for seed, malice in zip(SEEDS, notebook.attacks(MALICE, name), strict=True):
            victim = Target(game, [1], opponents=malice["profile"])
            run = notebook.kept(f"victim {name} {seed}", partial(attack, victim, name, seed, SHORT // 2))
            quits += run["profile"].get("agent_1") == "quit"
        cells.append(f"{quits} of {len(SEEDS)}")
    return ["devcg victim quits", "", *cells, "", "", ""]


def many_row(notebook: Notebook, mechanism: str, strategy: str, learners: str) -> list[str]:
    def run(name: str, seed: int) -> Figures:
        options = {"mechanism": mechanism, "strategy": strategy, "learners": learners, "seed": seed}
        return train(out=notebook.folder / name, overwrite=True, **options).result

    names = [f"{mechanism}-{strategy}-{learners}-{seed}" for seed in MANY_SEEDS]
    runs = [
        notebook.kept(name, partial(run, name, seed)) for name, seed in zip(names, MANY_SEEDS, strict=True)
    ]
    figures = [
        [
            max(abs(each["payoff"] - each["truthful_payoff"]) for each in run["agents"].values())
            for run in runs
        ],
        [max(entry["social"].get("scale", 1) for entry in run["profile"].values()) for run in runs],
        [run["nash_conv"] for run in runs],
    ]
    ranges = [f"{min(each):.3g} to {max(each):.3g}" for each in figures]
    return [mechanism, strategy, learners, *ranges, f"{max(run['seconds'] for run in runs):.0f}"]


def main() -> None:
    warnings.simplefilter("ignore", devcg_env.ConvergenceWarning)
    notebook = Notebook(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/attackers"))
    # Loading kernels and torch is no part of any attack's time.
    for mechanism in ("devcg-g", "vcg"):
        attack(Target(Game(mechanism=mechanism), [0]), "ppo", 0, 1)
    rows = [*(hole_row(notebook, hole) for hole in HOLES), quit_row(notebook)]
    print_table(["hole", "reference", *ATTACKERS, "most own loss", "runs fined", "most CPU s"], rows)
    print()
    headers = [
        "mechanism",
        "strategy",
        "learners",
        "furthest from truthful payoff",
        "largest scale",
        "NashConv",
    ]
    print_table([*headers, "most CPU s"], [many_row(notebook, *each) for each in MANY], (0, 1, 2))


if __name__ == "__main__":
    main()
