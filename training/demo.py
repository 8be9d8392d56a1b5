"""`make demo`: PPO attacks the paper's example under three mechanisms, converged and stopped early."""

import sys
import warnings
from dataclasses import asdict
from pathlib import Path

from devcg_env import ConvergenceWarning
from devcg_env.core import part_of
from devcg_env.game import Game
from devcg_env.scenarios import DEFAULT_SCENARIO
from training.auditing.run import prepare, run_audit
from training.progress import progress_bar
from training.report.rows import result_rows
from training.report.write import check_report_folder, is_page, write_report
from training.storage import output_folder
from training.terminal import number, print_table

GAMES = [(mechanism, rounds) for rounds in (300, 20) for mechanism in ("none", "devcg", "devcg-g")]
TITLE = "What can agent_0 gain by lying?"


def _check_folder(folder: Path) -> None:
    """The page is the demo's only record."""
    check_report_folder(folder, TITLE, [Game().problem.to_scenario()], is_page(folder, TITLE))


def main(out: Path) -> None:
    # Stopping early is the point of half of these games.
    warnings.simplefilter("ignore", ConvergenceWarning)
    folder, rows = output_folder(out), []
    _check_folder(folder)
    with progress_bar(f"Training {len(GAMES)} PPO attackers") as report:
        for index, (mechanism, rounds) in enumerate(GAMES):
            options = {
                "mechanism": mechanism,
                "rounds": rounds,
                "agent": 0,
                "attacker": "ppo",
                "measures": False,
            }
            game, request = prepare(DEFAULT_SCENARIO, options)
            audit = run_audit(game, request, part_of(report, index, len(GAMES)))
            rows += result_rows([asdict(audit.results[0])], audit.settings, dict(request), DEFAULT_SCENARIO)
    _check_folder(folder)
    write_report(folder, TITLE, rows)
    print("\nWhat can agent_0 gain by lying about its cost? (the paper's example)\n")
    print_table(
        ["mechanism", "rounds", "PPO gain", "polished", "bound", "verdict"],
        [
            [
                row["mechanism"],
                str(row["rounds"]),
                *map(number, (row["attempts"]["ppo"], row["gain_found"], row["gain_bound"])),
                row["verdict"],
            ]
            for row in rows
        ],
        text_columns=(0, 5),
    )
    epsilon = rows[0]["epsilon"]
    print(f"\nviolated: a lie gains over {epsilon:g}. certified: no lone, selfish lie can.")
    print(f"Plot: {folder / 'gain-against-rounds.png'}\nWitnesses: {folder / 'report.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "runs/demo"))
