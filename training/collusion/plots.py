"""The three pictures of a collusion test."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from devcg_env.core import plain_text
from training.records.collusion import Collusion, DeviationPath

_COLOURS = {"learners": "#d55e00", "myopic": "#0072b2", "memoryless": "#009e73"}
_MOST_TICKS, _LONGEST_LABEL = 16, 24


def learning_curves(result: Collusion) -> Figure:
    figure = Figure((7.2, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, runs in result.plots.curves.items():
        curves, colour = np.array(runs), _COLOURS[name]
        if not curves.size:  # Users' policies come trained.
            axes.axhline(result.learners.payoff, color=colour, label="your policies")
            continue
        games = (np.arange(curves.shape[1]) + 0.5) * result.plots.games_between_points / 1e6
        axes.plot(games, curves.mean(0), color=colour, label=name)
        axes.fill_between(games, *np.quantile(curves, [0.1, 0.9], axis=0), color=colour, alpha=0.15, lw=0)
    levels = [("top", result.top, "--"), ("low", result.low, "-."), ("the truth", result.truthful, ":")]
    for name, level, style in levels:
        if level is not None:
            axes.axhline(level, color="black", ls=style, lw=1, label=name)
    axes.set(xlabel="millions of games", ylabel="joint payoff a game", xlim=(0, None))
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=6, fontsize=9, frameon=False)
    return figure


def _label_menu(axis: Any, menu: list[str], **style: Any) -> None:
    places = range(0, len(menu), -(-len(menu) // _MOST_TICKS))
    labels = [each if len(each) <= _LONGEST_LABEL else "…" + each[1 - _LONGEST_LABEL :] for each in menu]
    axis.set_ticks(places, [plain_text(labels[place]) for place in places], fontsize=8, **style)


def limit_cycles(result: Collusion) -> Figure:
    """Where the first two seats end up: the share of games in each joint action, over all runs."""
    figure = Figure((10.5, 4.4), layout="constrained")
    panels = figure.subplots(1, len(result.plots.cycles), sharey=True)
    (first, across), (second, upwards), *_ = result.menus.items()
    for axes, (name, cycles) in zip(panels, result.plots.cycles.items(), strict=True):
        shares = np.zeros((len(upwards), len(across)))
        for cycle in map(np.array, cycles):
            np.add.at(shares, (cycle[:, 1], cycle[:, 0]), 1 / len(cycle) / len(cycles))
        image = axes.imshow(np.sqrt(shares), origin="lower", cmap="Oranges", vmin=0, vmax=1, aspect="auto")
        marks = [("low", result.equilibrium, "o"), ("top", result.best_cell, "*")]
        for level, cell, marker in marks:
            if cell is not None:
                label = level if axes is panels[0] else None
                axes.plot(*cell[:2], marker, ms=12, mfc="none", color="#0072b2", mew=1.5, label=label)
        longest = max(map(len, cycles))
        axes.set_title(
            f"{name}: " + (f"cycles of up to {longest} games" if longest > 1 else "no cycling"), size=10
        )
        axes.set_xlabel(plain_text(first))
        _label_menu(axes.xaxis, across, rotation=45, ha="right", rotation_mode="anchor")
    panels[0].set_ylabel(plain_text(second))
    _label_menu(panels[0].yaxis, upwards)
    ticks = np.array([0, 0.05, 0.25, 0.5, 1])
    bar = figure.colorbar(image, ax=panels, label="share of games")
    bar.set_ticks(np.sqrt(ticks), labels=[f"{tick:.0%}" for tick in ticks])
    figure.legend(loc="outside lower center", ncols=2, fontsize=9, frameon=False)
    return figure


def after_a_deviation(result: Collusion, path: DeviationPath) -> Figure:
    figure = Figure((10.5, 3.8), layout="constrained")
    choices, gains = figure.subplots(1, 2)
    games = np.arange(len(path.deviators_gain)) - 1
    choices.plot(games, path.deviators_choice, "o-", color=_COLOURS["learners"], ms=4, label="the deviator")
    choices.plot(games, path.others_choice, "s-", color=_COLOURS["myopic"], ms=4, label="the others")
    first, *others = result.menus.values()
    if all(menu == first for menu in others):
        _label_menu(choices.yaxis, first)
    choices.set_ylabel("mean place on the menu")
    choices.legend(fontsize=9)
    gains.bar(games, path.deviators_gain, color=_COLOURS["learners"], alpha=0.5, label="in that game")
    discounted = np.array(path.deviators_gain) * result.method["discount"] ** np.maximum(games, 0)
    gains.plot(games, discounted.cumsum(), color="black", label="discounted sum so far")
    gains.legend(fontsize=9)
    gains.axhline(0, color="black", lw=1)
    gains.set_ylabel("the deviator's gain")
    for axes in (choices, gains):
        axes.set_xlabel("games after the deviation")
        axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.25)
    return figure
