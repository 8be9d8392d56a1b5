"""What a lone liar gains against what a rule costs: a panel for each problem."""

import math
import textwrap
from typing import Any

from matplotlib.figure import Figure

from devcg_env.core import plain_text
from training.report import board
from training.report.rows import Row
from training.terminal import number

_COLOURS = {"certified": "#0b7a45", "violated": "#c2321f", "inconclusive": "#9a7300"}
# Rules this near each other, as a share of the axes, share one label.
_NEAR = 0.07


def _label(entry: Row) -> str:
    lone = entry["lone"]
    grows = "range" if lone["grows_with_range"] else "penalty" if lone["grows_with_penalty"] else ""
    return plain_text(entry["rule"]) + f" (grows with {grows})" * bool(grows)


def _panel(axes: Any, problem: str, entries: list[Row]) -> None:
    width = max(map(board.cost, entries)) or 1.0
    height = max(
        max(entry["lone"]["found"], entry["lone"]["bound"] or 0, entry["epsilon"]) for entry in entries
    )
    linear_below = 10.0 ** math.ceil(math.log10(max(entries[0]["epsilon"] / 10, 1e-6 * height, 1e-9)) - 1e-9)
    axes.set_yscale("symlog", linthresh=linear_below)

    def level(gain: float) -> float:
        """About where a gain stands, from 0 to 1."""
        return math.asinh(gain / linear_below) / math.asinh(height / linear_below + 1)

    labels: list[tuple[float, float, list[str]]] = []
    for entry in entries:
        x, lone = board.cost(entry), entry["lone"]
        colour, y = _COLOURS[lone["verdict"]], lone["found"]
        axes.plot(x, y, "^" if lone["grows_with_range"] else "o", color=colour, ms=7)
        if lone["bound"] is not None:
            axes.plot([x, x], [y, lone["bound"]], color=colour, lw=1, marker="_", markevery=[1])
        for near_x, near_y, names in labels:
            if abs(near_x - x) < 4 * _NEAR * width and abs(level(near_y) - level(y)) < _NEAR:
                names.append(_label(entry))
                break
        else:
            labels.append((x, y, [_label(entry)]))
    for x, y, names in labels:
        side = 1 if x < width / 2 else -1
        align = {"ha": "left" if side > 0 else "right", "va": "bottom" if level(y) < 0.05 else "center"}
        axes.annotate(
            textwrap.fill(", ".join(names), 32, break_on_hyphens=False),
            (x, y),
            (8 * side, 0),
            textcoords="offset points",
            fontsize=8,
            **align,
        )
    axes.set(xlim=(-0.06 * width, 1.06 * width), ylim=(-0.4 * linear_below, 3 * height + linear_below))
    axes.set_title(plain_text(problem), fontsize=10)
    axes.set(xlabel="money moved + efficiency lost, all honest", ylabel="a lone liar's gain")
    axes.locator_params("x", nbins=4)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: number(value))
    axes.minorticks_off()
    axes.grid(alpha=0.25)


def trade_off(entries: list[Row]) -> Figure:
    problems = board.by_problem([entry for entry in entries if entry["lone"]])
    columns = 2 if len(problems) == 4 else max(1, min(3, len(problems)))
    lines = max(1, -(-len(problems) // columns))
    figure = Figure((4.1 * columns, 3.4 * lines), layout="constrained")
    for index, (problem, own) in enumerate(problems.items()):
        _panel(figure.add_subplot(lines, columns, index + 1), problem, own)
    return figure
