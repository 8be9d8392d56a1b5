"""`make demo`: in the paper's example all agents learn, and then one alone, also in a power market."""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from devcg_env import ConvergenceWarning
from devcg_env.core import Progress, part_of
from devcg_env.game import Game, gain_bound
from devcg_env.scenarios import DEFAULT_SCENARIO
from training.auditing.folder import report_rows
from training.auditing.run import prepare, run_audit
from training.output import output_folder
from training.pages.write import report_files, write_report
from training.paper import learners
from training.paper.plan import FULL
from training.progress import progress_bar
from training.records.leaderboard import solved_by
from training.records.rows import Row
from training.terminal import number, print_table

_MECHANISMS, _ROUNDS = ("none", "devcg", "devcg-g"), 300
_STEPS = 20_000  # a third of a full training
GAMES: list[dict[str, Any]] = [
    *({"mechanism": mechanism, "rounds": rounds} for rounds in (_ROUNDS, 20) for mechanism in _MECHANISMS),
    {"scenario": "dispatch", "agent": "agent_4", "mechanism": "price", "algorithm": "exact"},
    {"scenario": "dispatch", "agent": "agent_4", "mechanism": "devcg-g"},
]
TITLE = "What can one agent gain by lying?"
LEARNERS_PLOT = "learners.png"


def bounds_by_round(game: Game, agent: int) -> list[float]:
    games = (game.replace(rounds=rounds) for rounds in range(1, game.settings.rounds + 1))
    bounds = (gain_bound(each, agent, each.draw_seeded([0])) for each in games)
    return [np.nan if bound is None else float(bound[0]) for bound in bounds]


def _attack(options: dict[str, Any], progress: Progress) -> Row:
    options = {"agent": "agent_0", "attacker": "ppo", "steps": _STEPS, "measures": False} | options
    scenario = options.pop("scenario", DEFAULT_SCENARIO)
    game, request = prepare(scenario, options)
    audit = run_audit(game, request, progress)
    (row,) = report_rows(audit, game, scenario, request)
    if options.get("rounds") == _ROUNDS:
        row.plots.bounds = bounds_by_round(game, 0)
    return row


def main(out: Path) -> None:
    # Stopping early is the point of some of these games.
    warnings.simplefilter("ignore", ConvergenceWarning)
    scenarios = [Game(options.get("scenario")).problem.to_scenario() for options in GAMES]
    with output_folder(out, "demo", [*report_files(scenarios), LEARNERS_PLOT]) as folder:
        with progress_bar("Training four learners under each rule") as progress:
            together = learners.learning_together([0], FULL.learner_games, progress)
        folder.write(LEARNERS_PLOT, learners.draw(together))
        with progress_bar(f"Training {len(GAMES)} PPO attackers") as progress:
            rows = [_attack(game, part_of(progress, index, len(GAMES))) for index, game in enumerate(GAMES)]
        write_report(folder, TITLE, rows)
    print("\nFour spiteful agents learn at once in the paper's example. Each may lie, or quit.\n")
    for name, claim in zip(learners.RULES, together.claims, strict=True):
        print(f"{name}: {claim.measured}")
    print(f"Plot: {out / LEARNERS_PLOT}")
    print("\nWhat can one agent gain by lying about its cost? ev-charging is the paper's example.\n")
    print_table(
        ["problem", "mechanism", "solved by", "PPO gain", "polished", "bound", "verdict", "cause"],
        [
            [
                *(row.scenario, row.mechanism, solved_by(row)),
                number(row.attempts["ppo"]),
                number(row.gain_found) + "*" * bool(row.grows_with_penalty),
                *(number(row.gain_bound), row.verdict, row.cause or ""),
            ]
            for row in rows
        ],
        text_columns=(0, 1, 2, 6, 7),
    )
    epsilon = rows[0].epsilon
    print(f"\nviolated: a lie gains over {epsilon:g}. certified: no lone, selfish lie can.")
    print("PPO gain: what the learned policy earns by itself. polished: after a search from there.")
    print("*: it grows with the market's penalty on unserved load.")
    print(f"Plot: {out / 'gain-against-rounds.png'}\nWitnesses: {out / 'report.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/demo"))
