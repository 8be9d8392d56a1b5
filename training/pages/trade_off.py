"""What lying gains against what a rule costs: for the leaderboard's rules, or for the values of an option."""

import math
import textwrap
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from devcg_env.core import plain_text
from training.pages.summary import Line
from training.pages.wording import options_text
from training.records.groups import grouped
from training.records.leaderboard import Attack, Entry, solved_by
from training.terminal import number

_COLOURS = {"certified": "#0b7a45", "violated": "#c2321f", "inconclusive": "#9a7300"}
# Rules this near each other, as a share of the axes, share one label.
_NEAR = 0.07
_MOST_SWEEPS = 12
_FOUND = {"gain": "a lone liar's gain", "coalition": "a coalition's gain", "spite": "harm by spite"}


class Point(NamedTuple):
    panel: str
    name: str
    cost: float
    attack: Attack


class _Frame(NamedTuple):
    """A panel's extent. Gains are drawn on a log scale, which turns linear near 0."""

    width: float
    height: float
    linear_below: float

    @classmethod
    def around(cls, points: list[Point]) -> "_Frame":
        epsilon = points[0].attack.worst.epsilon
        width = max(point.cost for point in points) or 1.0
        height = max(max(point.attack.found, point.attack.bound or 0, epsilon) for point in points)
        least_visible = max(epsilon / 10, 1e-6 * height, 1e-9)
        return cls(width, height, 10.0 ** math.ceil(math.log10(least_visible) - 1e-9))

    def level(self, point: Point) -> float:
        """About how high the point stands, from 0 to 1."""
        top = math.asinh(self.height / self.linear_below + 1)
        return math.asinh(point.attack.found / self.linear_below) / top

    def are_near(self, one: Point, other: Point) -> bool:
        is_beside = abs(one.cost - other.cost) < 4 * _NEAR * self.width
        return is_beside and abs(self.level(one) - self.level(other)) < _NEAR


def _label(point: Point) -> str:
    name, worst = plain_text(point.name), point.attack.worst
    if worst.unbounded:
        return f"{name} (unbounded)"
    if worst.grows_with_range:
        return f"{name} (grows with range)"
    return f"{name} (grows with penalty)" if worst.grows_with_penalty else name


def _clusters(points: list[Point], frame: _Frame) -> list[list[Point]]:
    clusters: list[list[Point]] = []
    for point in points:
        if near := [cluster for cluster in clusters if frame.are_near(cluster[0], point)]:
            near[0].append(point)
        else:
            clusters.append([point])
    return clusters


def _mark(axes: Any, point: Point) -> None:
    """The gain found, with a whisker up to the bound."""
    attack, colour = point.attack, _COLOURS[point.attack.verdict]
    axes.plot(point.cost, attack.found, "^" if attack.worst.is_endless else "o", color=colour, ms=7)
    if attack.bound is not None:
        whisker = [point.cost, point.cost], [attack.found, attack.bound]
        axes.plot(*whisker, color=colour, lw=1, marker="_", markevery=[1])


def _name(axes: Any, cluster: list[Point], frame: _Frame) -> None:
    first = cluster[0]
    is_on_the_left = first.cost < frame.width / 2
    axes.annotate(
        textwrap.fill(", ".join(map(_label, cluster)), 32, break_on_hyphens=False),
        (first.cost, first.attack.found),
        (8 if is_on_the_left else -8, 0),
        textcoords="offset points",
        fontsize=8,
        ha="left" if is_on_the_left else "right",
        va="bottom" if frame.level(first) < 0.05 else "center",
    )


def _panel(axes: Any, title: str, points: list[Point]) -> None:
    frame = _Frame.around(points)
    axes.set_yscale("symlog", linthresh=frame.linear_below)
    for point in points:
        _mark(axes, point)
    for cluster in _clusters(points, frame):
        _name(axes, cluster, frame)
    axes.set_xlim(-0.06 * frame.width, 1.06 * frame.width)
    axes.set_ylim(-0.4 * frame.linear_below, 3 * frame.height + frame.linear_below)
    axes.set_title(textwrap.fill(plain_text(title), 42, break_on_hyphens=False), fontsize=10)
    axes.set(
        xlabel="money moved + efficiency lost, all honest", ylabel=_FOUND[points[0].attack.worst.objective]
    )
    axes.locator_params("x", nbins=4)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(lambda value, _: number(value))
    axes.minorticks_off()
    axes.grid(alpha=0.25)


def leaderboard_points(entries: list[Entry]) -> list[Point]:
    """A panel for each problem."""
    return [
        Point(entry.scenario, entry.rule, entry.honest.cost, entry.attacks["lone"])
        for entry in entries
        if "lone" in entry.attacks
    ]


def sweep_points(lines: list[Line]) -> list[Point]:
    """A panel for each game and objective in which a rule was audited under several options."""

    def panel(line: Line) -> str:
        return f"{line.rows[0].mechanism}, {solved_by(line.rows[0])} ({line.heading})"

    def all_but_options(line: Line) -> tuple[Any, ...]:
        return line.heading, line.rows[0].settings["mechanism"], line.rounds

    sweeps = [own for own in grouped(lines, all_but_options).values() if len(own) > 1]
    return [
        Point(
            panel(line),
            options_text(line.rows[0].options) or "defaults",
            max(row.standing.cost for row in line.rows),
            Attack(line.worst, line.bound, line.verdict, replayed={}),
        )
        for sweep in sweeps[:_MOST_SWEEPS]
        for line in sweep
    ]


def trade_off(points: list[Point]) -> Figure:
    panels = grouped(points, lambda point: point.panel)
    columns = 2 if len(panels) == 4 else max(1, min(3, len(panels)))
    rows = max(1, math.ceil(len(panels) / columns))
    figure = Figure((4.1 * columns, 3.4 * rows), layout="constrained")
    for index, (title, own_points) in enumerate(panels.items()):
        _panel(figure.add_subplot(rows, columns, index + 1), title, own_points)
    return figure
