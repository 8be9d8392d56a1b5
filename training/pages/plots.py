"""The report's figures. They use no global Matplotlib state, so a user's backend is left alone."""

import base64
import textwrap
from typing import Any

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from devcg_env.core import plain_text
from training.pages.summary import Line
from training.records.findings import Landscape
from training.records.groups import grouped
from training.storage import as_bytes

# Gains below this are rounding error, and are drawn on the floor of a log axis.
FLOOR = 1e-10
_COLOURS = {
    "none": "#777777",
    "vcg": "#009e73",
    "devcg": "#0072b2",
    "devcg-g": "#d55e00",
    "devcg-strict": "#cc79a7",
    "price": "#e69f00",
    "pay-as-bid": "#56b4e9",
    "devcg-floor": "#6a3d9a",
}
_MARKERS = "ovsD^PX*"


def as_png(figure: Figure) -> str:
    """Return the figure as a PNG in Base64, for a page to embed."""
    return base64.b64encode(as_bytes(figure)).decode()


def _figure(title: str, size: tuple[float, float]) -> tuple[Figure, Any]:
    figure = Figure(size, layout="constrained")
    axes = figure.subplots()
    axes.set_title(textwrap.fill(plain_text(title), int(10 * size[0]), break_on_hyphens=False), fontsize=10)
    return figure, axes


def _bounds_by_round(lines: list[Line]) -> list[float] | None:
    return next((row.plots.bounds for line in lines for row in line.rows if row.plots.bounds), None)


def _draw_mechanism(axes: Any, lines: list[Line], index: int) -> Line2D:
    """Draws the gains and bounds of the `index`th mechanism, and returns its entry for the legend."""
    mechanism, rounds = lines[0].mechanism, [line.rounds for line in lines]
    colour = _COLOURS.get(mechanism, f"C{index + 5}")
    shape = list(_COLOURS).index(mechanism) if mechanism in _COLOURS else index
    # Mechanisms often agree exactly: later ones are drawn smaller, so that all stay visible.
    size, width = max(4.0, 12 - 1.8 * index), max(1.0, 3.4 - 0.6 * index)
    if every := _bounds_by_round(lines):
        axes.plot(range(1, len(every) + 1), np.maximum(every, FLOOR), color=colour, lw=width / 2, alpha=0.8)
    else:
        bounds = [np.nan if line.bound is None else max(line.bound, FLOOR) for line in lines]
        axes.plot(rounds, bounds, color=colour, ls="", marker="_", ms=24, mew=width, alpha=0.8)
    style: dict[str, Any] = {"marker": _MARKERS[shape % len(_MARKERS)], "ms": size, "color": colour}
    style |= {"mfc": "none", "mew": 1.4}
    axes.plot(rounds, [max(line.found, FLOOR) for line in lines], ls="", **style)
    return Line2D([], [], label=plain_text(mechanism), **style)


def gain_against_rounds(title: str, lines: list[Line]) -> Figure:
    """Markers are gains found, and the truth lies between them and the bounds.

    Bounds are joined only where a row brings one for every round: between two rounds they can do anything.
    """
    figure, axes = _figure(title, (7.2, 4.6))
    by_mechanism = grouped(lines, lambda line: line.mechanism)
    handles = [_draw_mechanism(axes, own, index) for index, own in enumerate(by_mechanism.values())]
    epsilon = lines[0].rows[0].epsilon
    handles.append(
        axes.axhline(max(epsilon, FLOOR), color="black", ls=":", lw=1, label=f"epsilon = {epsilon:g}")
    )
    axes.set(xscale="log", yscale="log", xlabel="rounds of negotiation")
    axes.set_ylabel(f"gain found (markers) and bound (lines)\nanything below {FLOOR:g} is drawn there")
    ticks = sorted({line.rounds for line in lines})
    if _bounds_by_round(lines):
        ticks = sorted({*ticks, *(tick for tick in (1, 2, 5, 10, 50, 100) if tick < ticks[-1])})
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.25)
    figure.legend(handles=handles, loc="outside lower center", ncols=4, fontsize=9, frameon=False)
    return figure


def payoff_landscape(title: str, landscape: Landscape) -> Figure:
    figure, axes = _figure(title, (4.6, 3.7))
    gain = np.array(landscape.gain)
    reach = max(float(np.abs(gain).max()), 1.0)
    norm = SymLogNorm(0.01, vmin=-reach, vmax=reach)
    x, y = np.array(landscape.reported), np.array(landscape.scale)
    x_edges = np.exp(_edges(np.log(x))) if landscape.logarithmic else _edges(x)
    mesh = axes.pcolormesh(x_edges, np.exp(_edges(np.log(y))), gain, norm=norm, cmap="RdBu_r")
    axes.plot(landscape.truth, 1, "k+", ms=11, label="truth")
    axes.set(xscale="log" if landscape.logarithmic else "linear", yscale="log", ylabel="reported scale")
    axes.set_xlabel(f"reported {plain_text(landscape.parameter)}")
    axes.legend(loc="upper right", fontsize=8)
    decades = 10.0 ** np.arange(-1, np.log10(reach) + 1e-9, 1 if reach < 1e3 else 2)
    figure.colorbar(mesh, label="gain over the truth", ticks=[*-decades[::-1], 0, *decades])
    return figure


def _edges(centres: Any) -> Any:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def learning_curves(title: str, line: Line) -> Figure:
    figure, axes = _figure(title, (4.6, 3.4))
    curves = [(name, curve) for row in line.rows for name, curve in row.plots.curves.items() if curve]
    attackers = list(dict.fromkeys(name for name, _ in curves))
    first = {}
    for name, curve in curves:
        (first[name],) = axes.plot(
            *np.transpose(curve), color=f"C{attackers.index(name)}", lw=1.2, alpha=0.85
        )
    if line.bound is not None:
        first["bound"] = axes.axhline(line.bound, color="black", ls="--", lw=1)
    top = max(line.found, line.bound or 0, line.rows[0].epsilon, FLOOR)
    axes.set(xlabel="games played", ylabel=line.aim, ylim=(-0.25 * top, 1.1 * top))
    axes.grid(alpha=0.25)
    axes.legend(first.values(), map(plain_text, first), loc="lower right", fontsize=8, ncols=3)
    return figure
