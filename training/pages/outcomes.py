"""A market's outcome, honest beside attacked. It is drawn where the game is, and kept with the finding."""

from typing import Any

from matplotlib.figure import Figure

from devcg_env.envs import draw_outcomes
from devcg_env.game import Game, to_reports
from training.pages.plots import as_png
from training.records.findings import Audit, Finding
from training.records.groups import most_found


def outcome_figure(game: Game, finding: Finding) -> Figure:
    profiles = {"Honest": finding.opponents}
    if finding.witness != finding.opponents:
        profiles["Attacked"] = finding.witness
    draws = game.draw_seeded([finding.witness_seed])
    games = {
        title: game.play(to_reports(game.problem, profile, draws.types), draws, only=[0])
        for title, profile in profiles.items()
    }
    figure = Figure((5.2 * len(games), 3.8), layout="constrained")
    panels: Any = figure.subfigures(1, len(games), squeeze=False)[0]
    draw_outcomes(game.problem, panels, games)
    return figure


def add_outcome_picture(audit: Audit, game: Game) -> None:
    """In a market, give the worst finding a picture among its plots."""
    if game.problem.has_operator:
        worst = most_found(audit.results)
        worst.plots.outcome = as_png(outcome_figure(game.in_period(worst.period or 0), worst))
