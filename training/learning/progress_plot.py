"""A run's record as a figure: every agent's standing over training, for one seed or as means over several."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from devcg_env.core import Array, counted, plain_text
from devcg_env.game import Game
from training.intervals import mean_interval
from training.learning.history import History
from training.learning.plan import Plan
from training.learning.standings import GAME_FIGURES, OWN_FIGURES, Standing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES, _MOST_LIES, _COLUMNS = 8, 6, 4
_DECADES = 6  # of a logarithmic axis, on either side of 0
_FACTORS = ("scale", "capacity")  # how the names of lies that multiply end
_TITLES = {
    "gain": "gain over the all-truthful game",
    "fine": "fine",
    "joins": "share of games that it joins",
    "distance": "distance from the truth",
    "operator_surplus": "operator's surplus (below 0, it pays)",
    "efficiency_loss": "efficiency loss",
}


class Line(NamedTuple):
    label: str
    agents: list[int]  # whose mean it shows
    colour: str


def agent_lines(names: list[str], learners: list[int]) -> list[Line]:
    """One for each agent if they are few. Otherwise the first learners have one each, and the rest share."""
    order = [*learners, *(agent for agent in range(len(names)) if agent not in learners)]
    own = order if len(order) <= _MOST_LINES else learners[: _MOST_LINES - 1]
    lines = [
        Line(names[agent] + " (does not learn)" * (agent not in learners), [agent], f"C{index}")
        for index, agent in enumerate(own)
    ]
    rest = order[len(own) :]
    return lines + [Line(f"mean of the other {len(rest)}", rest, "0.4")] * bool(rest)


def _mean_of(standing: Standing, figure: str, agents: list[int]) -> float:
    """An agent who stays out tells no lie, whatever the rest of its action holds."""
    if figure == "distance" or figure not in (*OWN_FIGURES, *GAME_FIGURES):
        agents = [agent for agent in agents if standing["joins"][agent] > 0]
    return float(standing[figure][agents].mean()) if agents else np.nan


def _over_seeds(histories: list[History], figure: str, agents: list[int]) -> Array:
    """`[4, point]`: the counts of games, the means and their intervals, over the seeds that have a value."""
    points = []
    for games in sorted({games for history in histories for games in history.standings}):
        standings = [history.standings[games] for history in histories if games in history.standings]
        values = np.array([_mean_of(standing, figure, agents) for standing in standings])
        known = values[~np.isnan(values)]
        points.append((games, known.mean(), *mean_interval(known)) if known.size else (games, *[np.nan] * 3))
    return np.transpose(points)


def fit_scale(axes: Any, values: Array) -> None:
    """Money spans many powers of ten here, of both signs. Such values get a signed logarithmic axis."""
    from matplotlib.ticker import FuncFormatter, SymmetricalLogLocator

    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if sizes.size and sizes.max() >= 100 * np.quantile(sizes, 0.1):
        linear_below = 10 ** np.ceil(np.log10(max(sizes.min(), sizes.max() / 10**_DECADES)))
        axes.set_yscale("symlog", linthresh=linear_below)
        ticks = SymmetricalLogLocator(base=10, linthresh=linear_below)
        ticks.set_params(numticks=9)
        axes.yaxis.set_major_locator(ticks)
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:z,.8g}"))


def draw_panel(axes: Any, histories: list[History], figure: str, lines: list[Line]) -> None:
    drawn = [_over_seeds(histories, figure, line.agents) for line in lines]
    means = np.concatenate([each[1] for each in drawn])
    # A t-interval knows of no limit, and would show a fine or a scale below 0.
    is_never_negative = figure in ("fine", "joins", "distance") or figure.endswith(_FACTORS)
    if figure in ("joins", "distance"):
        axes.set_ylim(-0.05, 1.05 * np.nanmax([1.0, *means]))
    else:
        fit_scale(axes, means)
    for index, (line, (games, mean, low, high)) in enumerate(zip(lines, drawn, strict=True)):
        # Later lines are thinner, so that lines which coincide all stay visible.
        width = max(0.8, 2.6 - 0.55 * index) if len(lines) > 1 else 1.5
        marker = "." if len(games) < 3 else ""
        axes.plot(games, mean, color=line.colour, lw=width, marker=marker, label=plain_text(line.label))
        if len(histories) > 1:
            floor = 0 if is_never_negative else -np.inf
            axes.fill_between(games, np.maximum(low, floor), high, color=line.colour, alpha=0.15, lw=0)
    axes.set_title(plain_text(_TITLES.get(figure, f"reported {figure}")), fontsize=10)
    axes.locator_params(axis="x", nbins=4)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.grid(alpha=0.25)


def _lies_that_moved_most(histories: list[History], learners: list[int]) -> list[str]:
    """From the start to the end: by the logarithm for a factor, and else by asinh, which is near that."""

    def size(standing: Standing, lie: str) -> Array:
        """A side lie counts only where it differs from the social one."""
        told, social = standing[lie][learners], lie.replace("sides.", "social.", 1)
        own = np.log(np.maximum(told, 1e-9)) if lie.endswith(_FACTORS) else np.arcsinh(told)
        return own - size(standing, social) if social != lie and social in standing else own

    def change(history: History, lie: str) -> float:
        first, last = (history.standings[end(history.standings)] for end in (min, max))
        return float(np.abs(size(last, lie) - size(first, lie)).max())

    # An offset that every sequence shares moves no outcome and no pivot payment, so it only drifts.
    others = (*OWN_FIGURES, *GAME_FIGURES, "social.offset")
    lies = [name for name in histories[0].figures if name not in others]
    changes = {lie: sum(change(history, lie) for history in histories) for lie in lies}
    return sorted((lie for lie in lies if changes[lie] > 0), key=lambda lie: -changes[lie])[:_MOST_LIES]


def _finish(figure: "Figure", first_panel: Any, seeds: int, plan: Plan, game: Game) -> None:
    who = "" if plan.learners == "one" else f" ({plan.learners})"
    spite = f", with spite {game.settings.spite:g}" if game.settings.spite else ""
    means = f": means and 95% intervals over {counted(seeds, 'seed')}" if seeds > 1 else ""
    figure.suptitle(f"{plan.attacker}{who} under {plain_text(game.rule.name)}{spite}{means}")
    labels = [line.get_label() for line in first_panel.lines]
    figure.legend(first_panel.lines, labels, loc="outside lower center", ncols=4, frameon=False)


def progress_plot(histories: list[History], plan: Plan, game: Game) -> "Figure":
    from matplotlib.figure import Figure

    lines = agent_lines(histories[0].agents, plan.agent)
    shown = ["gain", "fine", "joins", "distance", "operator_surplus", "efficiency_loss"]
    shown += _lies_that_moved_most(histories, plan.agent)
    if game.rule.may_hide_fines:
        shown.remove("fine")
    rows = -(-len(shown) // _COLUMNS)
    figure = Figure((14, 0.8 + 3 * rows), layout="constrained")
    for index, name in enumerate(shown):
        axes = figure.add_subplot(rows, _COLUMNS, index + 1)
        draw_panel(axes, histories, name, [Line("", [0], "0.15")] if name in GAME_FIGURES else lines)
        if index + _COLUMNS >= len(shown):
            axes.set_xlabel("games played")
    _finish(figure, figure.axes[0], len(histories), plan, game)
    return figure


def gain_plot(histories: list[History], plan: Plan, game: Game) -> "Figure":
    """The learning curve of many learners. Each one's own `value` is against rivals who lie, and misleads."""
    from matplotlib.figure import Figure

    figure = Figure((7.2, 4.2), layout="constrained")
    axes = figure.subplots()
    draw_panel(axes, histories, "gain", agent_lines(histories[0].agents, plan.agent))
    axes.set_xlabel("games played")
    _finish(figure, axes, len(histories), plan, game)
    return figure
