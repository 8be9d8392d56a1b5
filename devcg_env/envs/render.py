"""Pictures of the last game played: a table as text, or a figure as an RGB array."""

from typing import Any

import gymnasium
import numpy as np

from devcg_env.arrays import Array
from devcg_env.engine import AGENT_FIELDS, Results
from devcg_env.envs.episodes import Episodes
from devcg_env.errors import unknown
from devcg_env.problems.base import BatchedProblem
from devcg_env.problems.ev_charging import HOURS, EVCharging

RENDER_MODES = ["ansi", "rgb_array"]
_MOST_IN_A_LEGEND = 8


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


def plain_text(text: str) -> str:
    """Matplotlib reads text between dollar signs as mathematics."""
    return text.replace("$", r"\$")


def draw_outcome(axes: Any, problem: BatchedProblem, outcome: Array | None) -> None:
    """Demand with the charging schedules stacked on it; for other problems, the decision's coordinates."""
    if not isinstance(problem, EVCharging):
        axes.bar(np.arange(problem.size), np.zeros(problem.size) if outcome is None else outcome.ravel())
        axes.set(xlabel="coordinate", ylabel="decision")
        axes.locator_params(axis="x", integer=True)
        return
    hours, top = np.arange(HOURS), problem.demand.copy()
    layers = [axes.bar(hours, top, 1.0, align="edge", color="0.82")]
    for schedule in [] if outcome is None else outcome.reshape(problem.shape):
        layers.append(axes.bar(hours, schedule, 1.0, top, align="edge"))
        top = top + schedule
    axes.set(xlabel="hour", ylabel="load (kW)", xlim=(0, HOURS), xticks=range(0, HOURS + 1, 4))
    axes.use_sticky_edges = False
    axes.margins(y=0.25)
    axes.set_ylim(bottom=min(0, 1.1 * problem.demand.min()))
    shown = layers if problem.agents <= _MOST_IN_A_LEGEND else layers[:1]
    labels = ["demand", *map(plain_text, problem.names)][: len(shown)]
    axes.legend(shown, labels, loc="upper left", ncols=3, frameon=False, fontsize=8)


def _picture(problem: BatchedProblem, results: Results | None, mechanism: str) -> Array:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure((9.6, 4.0), dpi=100, layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(3, 2))
    decided = results is not None and np.isfinite(results.outcome[0]).all()
    draw_outcome(left, problem, results.outcome[0] if results and decided else None)
    left.set_title("Outcome" if decided else "No outcome")
    right.set_title(f"Payoffs under {plain_text(mechanism)}")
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
