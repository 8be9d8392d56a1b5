"""Pictures of the last game played: a table as text, or a figure as an RGB array."""

from typing import Any

import gymnasium
import numpy as np

from devcg_env.core import Array, BatchedProblem, plain_text, unknown
from devcg_env.envs.episodes import Episodes
from devcg_env.game import AGENT_FIELDS, Results

RENDER_MODES = ["ansi", "rgb_array"]


def checked_mode(mode: str | None) -> str | None:
    if mode is not None and mode not in RENDER_MODES:
        raise unknown("render_mode", mode, RENDER_MODES)
    return mode


def render(episodes: Episodes, mode: str | None) -> str | Array | None:
    if mode is None:
        gymnasium.logger.warn("render() needs a render_mode: pass 'ansi' or 'rgb_array' when making the env.")
        return None
    draw = _table if mode == "ansi" else _picture
    return draw(episodes.game.problem, episodes.last, episodes.game.rule.name)


def _table(problem: BatchedProblem, results: Results | None, mechanism: str) -> str:
    if results is None:
        return f"{mechanism}: no game has been played yet."
    width = max(map(len, (*problem.names, mechanism)))
    lines = [mechanism.ljust(width) + "".join(f"{field:>15}" for field in AGENT_FIELDS)]
    for agent, name in enumerate(problem.names):
        lines.append(
            name.ljust(width) + "".join(f"{getattr(results, f)[0, agent]:15.8g}" for f in AGENT_FIELDS)
        )
    return "\n".join(lines)


def _picture(problem: BatchedProblem, results: Results | None, mechanism: str) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((9.6, 4.0), dpi=100, layout="constrained")
    panels: Any = figure.subfigures(1, 2, width_ratios=(3, 2))
    left, right = panels[0], panels[1].subplots()
    decided = results is not None and np.isfinite(results.outcome[0]).all()
    problem.draw(left, *((results.outcome[0], results.prices[0]) if results and decided else (None,)))
    left.suptitle("Outcome" if decided else "No outcome")
    panels[1].suptitle(f"Payoffs under {plain_text(mechanism)}")
    right.set_yticks(range(problem.agents), map(plain_text, problem.names))
    right.set_ylim(problem.agents - 0.5, -0.5)
    if results is not None:
        bars = right.barh(
            range(problem.agents), results.payoff[0], color=[f"C{k}" for k in range(problem.agents)]
        )
        right.bar_label(bars, fmt="%.6g", fontsize=8, padding=3)
        right.margins(x=0.3)
    canvas: Any = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
