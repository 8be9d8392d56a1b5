"""A market's outcome, honest beside attacked. It is drawn beside the game, and kept with the finding."""

from dataclasses import asdict
from typing import Any

from matplotlib.figure import Figure

from devcg_env.game import Game, to_reports
from training.auditing.records import Audit
from training.report import rows
from training.report.plots import as_png


def outcome_figure(game: Game, finding: rows.Row) -> Figure:
    """Both halves share their scales."""
    draws, sides = game.draw_seeded([finding["witness_seed"]]), {"Honest": finding["opponents"]}
    if finding["witness"] != finding["opponents"]:
        sides["Attacked"] = finding["witness"]
    figure = Figure((5.2 * len(sides), 3.8), layout="constrained")
    panels: Any = figure.subfigures(1, len(sides), squeeze=False)[0]
    for panel, (title, profile) in zip(panels, sides.items(), strict=True):
        results = game.play(to_reports(game.problem, profile, draws.types), draws, only=[0])
        game.problem.draw(panel, results.outcome[0], results.prices[0])
        panel.suptitle(title, fontsize=10)
    for alike in zip(*(panel.axes for panel in panels), strict=True):
        for name in ("xlim", "ylim"):
            ends = [getattr(axes, f"get_{name}")() for axes in alike]
            order = 1 if ends[0][0] < ends[0][1] else -1
            for axes in alike:
                axes.set(**{name: (min(map(min, ends)), max(map(max, ends)))[::order]})
    return figure


def findings_as_rows(audit: Audit, game: Game) -> list[rows.Row]:
    """In a market, the worst finding gets a picture."""
    findings = [asdict(finding) for finding in audit.results]
    if game.problem.is_market:
        worst = max(findings, key=rows.achieved)
        worst["plots"]["outcome"] = as_png(outcome_figure(game, worst))
    return findings
