"""A market's outcome, honest beside attacked. It is drawn beside the game, and kept with the finding."""

from dataclasses import asdict
from typing import Any

from matplotlib.figure import Figure

from devcg_env.envs import draw_outcomes
from devcg_env.game import Game, to_reports
from training.auditing.records import Audit
from training.report import rows
from training.report.plots import as_png


def outcome_figure(game: Game, finding: rows.Row) -> Figure:
    draws, sides = game.draw_seeded([finding["witness_seed"]]), {"Honest": finding["opponents"]}
    if finding["witness"] != finding["opponents"]:
        sides["Attacked"] = finding["witness"]
    figure = Figure((5.2 * len(sides), 3.8), layout="constrained")
    panels: Any = figure.subfigures(1, len(sides), squeeze=False)[0]
    games = {
        title: game.play(to_reports(game.problem, profile, draws.types), draws, only=[0])
        for title, profile in sides.items()
    }
    draw_outcomes(game.problem, panels, games)
    return figure


def findings_as_rows(audit: Audit, game: Game) -> list[rows.Row]:
    """In a market, the worst finding gets a picture."""
    findings = [asdict(finding) for finding in audit.results]
    if game.problem.is_market:
        worst = max(findings, key=rows.achieved)
        worst["plots"]["outcome"] = as_png(outcome_figure(game, worst))
    return findings
