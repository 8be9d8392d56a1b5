"""Pictures of the last game played: a table as text, or a figure as an RGB array."""

from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from devcg_env.core import Array, Problem, fitting_fonts, plain_text, unknown
from devcg_env.envs.state import Played
from devcg_env.game import AGENT_FIELDS, Game, Results

RENDER_MODES = ["ansi", "rgb_array"]
_MOST_NAMES = 25


def checked_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_MODES:
        raise unknown("render_mode", mode, RENDER_MODES)
    return mode


def render(game: Game, last: Played | None, mode: str | None) -> str | Array | None:
    if mode is None:
        gymnasium.logger.warn("render() needs a render_mode: pass 'ansi' or 'rgb_array' when making the env.")
        return None
    if mode == "ansi":
        return _table(game.problem, last.results if last else None, game.rule.name)
    return _picture(game, last)


def _table(problem: Problem, results: Results | None, mechanism: str) -> str:
    if results is None:
        return f"{mechanism}: no game has been played yet."
    width = max(map(len, (*problem.names, mechanism)))
    columns: dict[str, Any] = dict(zip(AGENT_FIELDS, results, strict=False))
    if results.message_error is not None:
        columns["message_error"] = results.message_error
    lines = [mechanism.ljust(width) + "".join(f"{field:>15}" for field in columns)]
    for agent, name in enumerate(problem.names):
        lines.append(name.ljust(width) + "".join(f"{each[0, agent]:15.8g}" for each in columns.values()))
    return "\n".join(lines)


def draw_outcomes(problem: Problem, panels: Sequence[Any], games: Mapping[str, Results | None]) -> None:
    """The first game of each, by title, on the same scales."""
    for panel, (title, results) in zip(panels, games.items(), strict=True):
        if results is not None and np.isfinite(results.outcome[0]).all():
            problem.draw(panel, results.outcome[0], results.prices[0])
            panel.suptitle(title)
        else:
            problem.draw(panel, None)
            panel.suptitle("No outcome")
    for alike in zip(*(panel.axes for panel in panels), strict=False) if len(panels) > 1 else ():
        for name in ("xlim", "ylim"):
            ends = [getattr(axes, f"get_{name}")() for axes in alike]
            order = 1 if ends[0][0] < ends[0][1] else -1
            for axes in alike:
                axes.set(**{name: (min(map(min, ends)), max(map(max, ends)))[::order]})


def _draw_payoffs(axes: Any, problem: Problem, results: Results | None) -> None:
    agents, has_room = range(problem.agents), problem.agents <= _MOST_NAMES
    if has_room:
        axes.set_yticks(agents, map(plain_text, problem.names))
    axes.set_ylim(problem.agents - 0.5, -0.5)
    axes.locator_params(axis="x", nbins=3)
    if results is not None:
        bars = axes.barh(agents, results.payoff[0], color=[f"C{k}" for k in agents])
        if has_room:
            axes.bar_label(bars, fmt="%.6g", fontsize=8, padding=3)
        axes.margins(x=0.3)


def _picture(game: Game, played: Played | None) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    draws, results, period = played[:3] if played else (None, None, 0)
    game = game.in_period(period)
    games = {"Outcome": results}
    if game.problem.has_operator:
        games = {"Honest": draws and game.truthful(draws, [0], outcomes=True), "As played": results}
    figure = Figure((4.8 + 4.8 * len(games), 4.0), dpi=100, layout="constrained")
    widths = [3] * len(games) + [2]
    *panels, last = figure.subfigures(1, len(widths), squeeze=False, width_ratios=widths)[0]
    draw_outcomes(game.problem, panels, games)
    _draw_payoffs(last.subplots(), game.problem, results)
    last.suptitle(f"Payoffs under {plain_text(game.rule.name)}")
    canvas: Any = FigureCanvasAgg(figure)
    with fitting_fonts(figure):
        canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
