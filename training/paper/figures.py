"""One figure for each experiment that has one, drawn from its data. Each says what ran."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from devcg_env.game import Game
from training.pages.plots import FLOOR
from training.paper.example import HELD, TRUE_LAYER
from training.paper.plan import EPSILON, Evidence

_LAYER_COLOURS = ("#0072b2", "#56b4e9", "#d55e00", "#009e73", "#cc79a7")
_MARKERS = "osD^"
_NEAR_ZERO = 0.09


def _figure(title: str, evidence: Evidence, size: tuple[float, float]) -> Figure:
    figure = Figure(size, layout="constrained")
    figure.suptitle(title)
    figure.supxlabel(f"Ran: {evidence.ran}", fontsize=8, color="0.35")
    return figure


def _line_style(index: int) -> dict[str, Any]:
    """Later lines are thinner, so that lines which coincide all stay visible."""
    return {"color": f"C{index}", "marker": _MARKERS[index], "ms": 8 - 1.5 * index, "lw": 2.6 - 0.5 * index}


def schedules(evidence: Evidence) -> Figure:
    figure = _figure("Background demand and the negotiated charging schedules", evidence, (7.2, 4.2))
    Game().problem.draw(figure, evidence.data["outcome"])
    return figure


def alpha_layers(evidence: Evidence) -> Figure:
    """The layers lie too close to tell apart by eye, so a second row shows their distances."""
    figure = _figure(
        "Each agent's payoff under TISI: one layer for each alpha that it reports", evidence, (14, 7)
    )
    alphas, grid = evidence.data["alphas"], figure.add_gridspec(2, 4, height_ratios=(3, 2))
    for agent, (layers, (held, fixed)) in enumerate(zip(evidence.data["payoffs"], HELD, strict=True)):
        first, second = (other for other in range(4) if other not in (agent, held))
        space: Any = figure.add_subplot(grid[0, agent], projection="3d")
        below = figure.add_subplot(grid[1, agent])
        base, mesh = round(float(layers.mean()), 3), np.meshgrid(alphas[first], alphas[second], indexing="ij")
        for alpha, layer, colour in zip(alphas[agent], layers, _LAYER_COLOURS, strict=True):
            space.plot_surface(
                *mesh, 1e3 * (layer - base), color=colour, alpha=0.55, shade=False, edgecolor=colour
            )
            below.plot(
                np.full(layer.size, alpha), 1e3 * (layer - layers[TRUE_LAYER]).ravel(), "o", color=colour
            )
        space.set_xlabel(f"agent_{first}'s alpha", fontsize=8, labelpad=0)
        space.set_ylabel(f"agent_{second}'s alpha", fontsize=8, labelpad=0)
        space.set_title(
            f"agent_{agent}, with agent_{held} at {fixed:g}\n(payoff {-base:+.3f}) x 1,000", fontsize=10
        )
        space.view_init(14, -55)
        space.set_box_aspect(None, zoom=0.92)
        space.tick_params(labelsize=8, pad=0)
        space.locator_params(nbins=4)
        below.set_title(f"all {layers[0].size} points of each layer", fontsize=9)
        below.axhline(0, color="0.7", lw=0.8, zorder=0)
        below.set(xlabel=f"its reported alpha (true: {alphas[agent, TRUE_LAYER]:g})", xticks=alphas[agent])
        below.set_ylabel("gain over the true layer x 1,000" if agent == 0 else "")
    return figure


def alpha_noise(evidence: Evidence) -> Figure:
    figure = _figure(
        "agent_0's payoff when all add noise to alpha in the side sequences", evidence, (7.2, 4.4)
    )
    axes, payoffs, fined = figure.subplots(), evidence.data["payoffs"], evidence.data["fined"]
    ranges, gains = np.broadcast_to(evidence.data["ranges"][:, None], payoffs.shape), payoffs - payoffs[0, 0]
    axes.axhline(0, color="0.7", lw=0.8)
    axes.plot(ranges[~fined], gains[~fined], ".", alpha=0.4, label=f"a game with no fine ({(~fined).sum()})")
    axes.plot(ranges[fined], gains[fined], "x", color="C3", label=f"agent_0 fined ({fined.sum()})")
    axes.plot(ranges[:, 0], gains.mean(1), "o-", color="C1", label="mean")
    if fined.any():
        axes.set_yscale("symlog", linthresh=1e-3)
    axes.set(
        xlabel="r, for noise uniform in [-r, r]", ylabel=f"payoff, less the faithful {payoffs[0, 0]:.4f}"
    )
    axes.legend(frameon=False, fontsize=9)
    return figure


def malice(evidence: Evidence) -> Figure:
    figure = _figure("Payoffs against agent_0's offset in the side sequences", evidence, (9.6, 5.6))
    panels, gammas = figure.subplots(2, 2, sharex="col"), evidence.data["gammas"]
    payoffs = evidence.data["payoffs"]
    for column, shown in enumerate([gammas <= 0, gammas >= -_NEAR_ZERO]):
        for agent, payoff in enumerate(payoffs.T):
            label = f"agent_{agent}, from {payoff[0]:.2f}"
            panels[int(agent == 0), column].plot(
                gammas[shown], payoff[shown] - payoff[0], label=label, **_line_style(agent)
            )
        panels[1, column].set_xlabel("gamma of agent_0")
        panels[1, column].invert_xaxis()
    for axes in panels[:, 0]:
        axes.set_ylabel("change in payoff")
        axes.legend(frameon=False, fontsize=9)
    panels[0, 1].set_title("Close to 0, where malice is free", fontsize=10)
    return figure


def more_rounds(evidence: Evidence) -> Figure:
    figure = _figure("Efficiency loss and a lone liar's gain against rounds", evidence, (12, 4.4))
    titles = {
        "gap": "Truthful optimality gap",
        "bound_without_fines": "Bound on the gain under devcg",
        "bound_with_fines": "Bound on the gain under devcg-g",
    }
    panels = figure.subplots(1, 3, sharey=True)
    for axes, (quantity, title) in zip(panels, titles.items(), strict=True):
        axes.axhline(EPSILON, color="0.4", ls=":", label="epsilon")
        for index, (algorithm, curve) in enumerate(evidence.data.items()):
            style = _line_style(index) | {"ms": 4, "lw": 1.5}
            axes.loglog(curve["rounds"], np.maximum(curve[quantity], FLOOR), label=algorithm, **style)
            if quantity == "bound_without_fines" and "gain_found" in curve:
                found = np.maximum(curve["gain_found"], FLOOR)
                axes.plot(
                    curve["rounds"][: len(found)], found, "kx", label=f"gain found, {algorithm}", zorder=3
                )
        axes.set_xlabel("rounds")
        axes.set_title(title, fontsize=10)
    panels[0].set_ylabel(f"cost (drawn no lower than {FLOOR:g})")
    figure.legend(
        *panels[1].get_legend_handles_labels(), loc="outside right center", frameon=False, fontsize=9
    )
    return figure


def detection(evidence: Evidence) -> Figure:
    figure = _figure(
        "How often the filter corrects an agent who lies in the side sequences", evidence, (12, 3.9)
    )
    starts, rates = evidence.data["filter_starts"], evidence.data["rates"]
    kinds = list(next(iter(rates.values())))
    panels = figure.subplots(1, len(kinds), sharey=True)
    for axes, kind in zip(panels, kinds, strict=True):
        for index, rate in enumerate(rates.values()):
            axes.plot(rate[kind], **_line_style(index))
        axes.set_xticks(range(len(starts)), map(str, starts))
        axes.set(xlabel="filter_start", ylim=(-0.05, 1.05))
        axes.set_title(kind, fontsize=10)
    panels[0].yaxis.set_major_formatter(PercentFormatter(1))
    panels[0].set_ylabel("games with a correction")
    handles = [Line2D([], [], **_line_style(index)) for index in range(len(rates))]
    panels[-1].legend(handles, list(rates), frameon=False, fontsize=9)
    return figure
