"""One figure that tells the story of a negotiation. It uses no global Matplotlib state.

A few agents have a colour each, liars first, and the rest are grey. So it reads alike for 4 agents and 100.
"""

import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullLocator

from devcg_env.core import Array, counted, fitting_fonts, plain_text
from devcg_env.game.tracing.recording import Recording

_COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_GREY, _WINDOW = "0.72", "#fbe9a7"
# Even the slightest pull must stand out from none, which is white.
_PULLS = ListedColormap(colormaps["Purples"](np.linspace(0.35, 1, 64)))
_DECADES = 12  # Anything this far below a panel's largest value is drawn on its floor.
_MOST_PULL_ROWS, _MOST_STAGE_NUMBERS, _MOST_STAGE_LINES, _LONGEST_NAME = 12, 12, 40, 20


def _name(trace: Recording, agent: int) -> str:
    name = trace.names[agent]
    return plain_text(name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 7]}…{name[-6:]}")


def _colours(trace: Recording) -> dict[int, str]:
    """For all agents if they are few. Else for the most notable liars, or without any for the most fined."""
    story, agents = trace.story, range(len(trace.names))
    if len(agents) <= len(_COLOURS):
        return dict(zip(agents, _COLOURS, strict=False))
    fired, pull = trace.from_start.fired_at | trace.window.fired_at, trace.pull.max((0, 1))
    notable = sorted(
        story.liars or np.flatnonzero(story.fines).tolist(),
        key=lambda k: (-story.fines[k], trace.names[k] not in fired, -pull[k]),
    )
    return dict(zip(notable, _COLOURS, strict=False))


def _say(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="0.35")
    axes.set_yticks([])


def _plain_ticks(axis: Any) -> None:
    """For a logarithmic axis. Matplotlib's own labels are typeset, which takes most of a figure's time."""
    axis.set_major_formatter(lambda value, _: f"{value + 0.0:g}")
    axis.set_minor_locator(NullLocator())


def _log_scale(axes: Any, values: Array) -> None:
    """In whole decades, so that there are always two labels."""
    powers = np.log10(values[np.isfinite(values) & (values > 0)])
    axes.set(
        yscale="log", ylim=10 ** np.array([np.floor(powers.min() + 0.5) - 1, np.ceil(powers.max() + 0.2)])
    )
    _plain_ticks(axes.yaxis)


def _lines(axes: Any, trace: Recording, by_agent: Array, colours: dict[int, str], bold: bool = True) -> None:
    """A line for each agent with numbers in `by_agent[step, agent]`. After an exact solve, a bar."""
    shown = np.flatnonzero(~np.isnan(by_agent).all(0)).tolist()
    if len(trace.rounds) == 1:
        axes.bar(shown, by_agent[0, shown], color=[colours.get(agent, _GREY) for agent in shown])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    for agent in shown:
        colour, width = colours.get(agent), 1.9 if bold and agent in trace.story.liars else 1.1
        style = {"color": colour, "lw": width, "zorder": 2 + width} if colour else {"color": _GREY, "lw": 0.6}
        axes.plot(trace.rounds, by_agent[:, agent], **style)


def _by_sequence(axes: Any, trace: Recording, sizes: Array, colours: dict[int, str], lack: str) -> None:
    """`sizes[step, sequence]` on a log scale."""
    if not (top := sizes.max(initial=0.0, where=np.isfinite(sizes))):
        return _say(axes, "0 throughout" if np.isfinite(sizes).any() else lack)
    # Copies agree at the start only because nobody has moved yet.
    is_unmoved = (trace.rounds == 0)[:, None] & (sizes == 0)
    sizes = np.where(is_unmoved, np.nan, np.maximum(sizes, top / 10**_DECADES))
    _lines(axes, trace, sizes[:, 1:], colours, bold=False)
    axes.plot(trace.rounds, sizes[:, 0], color="black", lw=1.6, marker="." * (len(sizes) < 12), zorder=5)
    _log_scale(axes, sizes)


def _draw_convergence(top: Any, trace: Recording, colours: dict[int, str]) -> None:
    _by_sequence(top[0], trace, np.abs(trace.gap), colours, "No optimum is known")
    top[0].set(title="How far each sequence is from its optimum", ylabel="|gap|, by the reported costs")
    furthest = np.where(trace.members.any(1), trace.disagreement.max(-1), np.nan)
    _by_sequence(top[1], trace, furthest, colours, "The algorithm gives no prices")
    whom = "the operator" if "bids" in trace.log else "the median"
    top[1].set(title="How far its agents disagree", ylabel=f"furthest from {whom}")


def _draw_offsets(axes: Any, trace: Recording, colours: dict[int, str]) -> None:
    offsets = trace.story.offsets
    axes.axhline(0, color="black", lw=0.6)
    _lines(axes, trace, offsets, colours)
    sizes = np.abs(np.nan_to_num(offsets))
    # The first rounds swing widely, and would flatten what is left at the end.
    if (top := sizes.max(initial=0.0)) > 20 * (end := sizes[-1].max(initial=0.0)):
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(max(end, top / 1e3))), linscale=1.5)
        _plain_ticks(axes.yaxis)
    axes.set(title="Where the social sequence takes each agent")
    axes.set_ylabel(f"{plain_text(trace.story.offset_label)},\nless that at the true optimum")


def _pull_rows(trace: Recording, colours: dict[int, str]) -> list[tuple[str, Array]]:
    """With a label, each liar's pull in each of its sequences, or as near to that as there is room for."""
    pullers = np.flatnonzero((np.isfinite(trace.pull) & (trace.pull > 0)).any((0, 1))).tolist()
    has_room = trace.members[:, pullers].sum() <= _MOST_PULL_ROWS
    rows: list[tuple[str, Array]] = []
    for agent in (shown := [agent for agent in colours if agent in pullers]):
        name, own = _name(trace, agent), trace.pull[..., agent]
        rows.append((f"{name}: social", own[:, 0]))
        sides = np.flatnonzero(trace.members[1:, agent]).tolist()
        if has_room:
            rows += [(f"without {_name(trace, other)}", own[:, other + 1]) for other in sides]
        else:
            rows.append(("side sequences, at most", own[:, 1:].max(1)))
    if rest := [agent for agent in pullers if agent not in shown]:
        rows.append((f"{len(rest)} more, at most", trace.pull[..., rest].max((1, 2))))
    return rows


def _first_rounds(trace: Recording) -> Array:
    """`[step]`: the first of the rounds that a step stands for, which in a thinned trace are several."""
    return np.append(trace.rounds[0], trace.rounds[:-1] + 1)


def _draw_pull(axes: Any, trace: Recording, colours: dict[int, str]) -> None:
    axes.set_title("Who pulled, and in which sequence")
    if not (rows := _pull_rows(trace, colours)):
        return _say(axes, "Every reported gradient is the true one")
    pull = np.ma.masked_equal(np.ma.masked_invalid([row for _, row in rows]), 0)
    # The first rounds can be far steeper than the rest, and would leave those pale.
    top = 10 ** np.ceil(np.log10(np.quantile(pull.compressed(), 0.95)))
    norm = LogNorm(np.clip(10 ** np.floor(np.log10(pull.min())), top / 1e4, top / 10), top, clip=True)
    # A step says nothing of the rounds before its stage began.
    stage_starts = trace.stage_starts[trace.stage_starts.searchsorted(trace.rounds, "right") - 1]
    edges = np.append(np.maximum(_first_rounds(trace), stage_starts), trace.rounds[-1] + 1) - 0.5
    mesh = axes.pcolormesh(edges, np.arange(len(rows) + 1) - 0.5, pull, norm=norm, cmap=_PULLS)
    labels = [label for label, _ in rows]
    axes.set_yticks(range(len(rows)), labels, fontsize=8)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    for row, text in enumerate(axes.get_yticklabels()):
        if is_first := labels[row].endswith(": social"):
            text.set_fontweight("bold")
        axes.axhline(row - 0.5, color="0.2" if is_first else "white", lw=0.8)
    axes.grid(False)
    scale = axes.inset_axes((1.02, 0, 0.025, 1))
    axes.figure.colorbar(mesh, cax=scale, extend="both", label="|reported - true gradient|")
    _plain_ticks(scale.yaxis)


def _draw_filter(axes: Any, trace: Recording, colours: dict[int, str]) -> None:
    early, window = trace.from_start, trace.window
    axes.set_title("Where the filter fires" if trace.story.has_filter else "Where a filter would fire")
    unchecked = [(early.until, window.start), (window.until, trace.rounds[-1] + 1)]
    for before, after in (unchecked := [(a, b) for a, b in unchecked if b > a + 1]):
        axes.axvspan(before + 0.5, after - 0.5, fill=False, hatch="//", ec="0.88", lw=0)
        place = {"transform": axes.get_xaxis_transform(), "ha": "center"}
        axes.text((before + after) / 2, 0.04, "not checked", color="0.35", **place)
    if not (early.fired_at or window.fired_at):
        return _say(axes, f"No gradient{' that was checked' * bool(unchecked)} needs correcting")
    marks: list[dict[str, Any]] = [{"marker": ".", "ms": 4}, {"marker": "o", "ms": 8, "mfc": "none"}]
    firsts, drawn = _first_rounds(trace), []
    for watch, style in zip((early, window), marks, strict=True):
        rounds_summed = np.maximum(trace.rounds + 1 - np.maximum(firsts, watch.start), 1)
        drawn.append(by_agent := watch.corrections.sum(1) / rounds_summed[:, None])
        for agent in np.flatnonzero((by_agent > 0).any(0)).tolist():
            fired, colour = by_agent[:, agent] > 0, colours.get(agent, _GREY)
            layer = 2 if colour == _GREY else 3
            axes.plot(trace.rounds[fired], by_agent[fired, agent], ls="", color=colour, zorder=layer, **style)
    _log_scale(axes, np.array(drawn))
    is_thinned = (firsts < trace.rounds).any()
    axes.set_ylabel("squared correction" + ",\nmean over the rounds left out" * bool(is_thinned))
    if len(trace.rounds) == 1:
        return
    keys = zip(("watching from round 0", "watching its window"), marks, strict=True)
    handles = [Line2D([], [], ls="", color="0.2", label=text, **style) for text, style in keys]
    if early.fired_at:
        first = min(early.fired_at.values())
        handles.insert(1, axes.axvline(first, color="0.2", lw=0.9, ls="--", label=f"first at round {first}"))
    axes.legend(handles=handles, loc="best", fontsize=8)


def _draw_prices(axes: Any, trace: Recording, prices: Array, colours: dict[int, str]) -> None:
    # A firm with fewer units than the largest has variables that never move, and prices of 0 for them.
    social = prices[:, 0]
    is_priced = social.any(0)
    means = social.sum(-1) / np.maximum(is_priced.sum(-1), 1)
    _lines(axes, trace, np.where(trace.members[0], means, np.nan), colours)
    axes.set(title="Prices in the social sequence", ylabel="mean price of an agent's variables")


def _mark_time(axes: Any, trace: Recording, numbered: bool) -> None:
    last, starts = trace.rounds[-1], trace.stage_starts
    axes.set_xlim(-0.5, last + 0.5 + 0.01 * last)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, steps=[1, 2, 5, 10]))
    axes.axvspan(trace.filter_start - 0.5, last + 0.5, color=_WINDOW, lw=0, zorder=0)
    if len(starts) > 1:
        for start in starts[1:] if len(starts) <= _MOST_STAGE_LINES else ():
            axes.axvline(start - 0.5, color="0.45", lw=0.7, ls=":")
        if numbered:
            stages = np.unique(np.searchsorted(starts, starts, "right") - 1)  # Some may have no round.
            stages = stages[:: -(-len(stages) // _MOST_STAGE_NUMBERS)]
            above = axes.secondary_xaxis("top")
            above.set_xticks(starts[stages] - 0.5, [f"stage {stages[0]}", *map(str, stages[1:])], fontsize=8)


def _legend(trace: Recording, colours: dict[int, str]) -> list[Any]:
    handles: list[Any] = []
    for agent, colour in colours.items():
        role = " (lies)" if agent in trace.story.liars else "" if trace.members[0, agent] else " (quits)"
        handles.append(Line2D([], [], color=colour, lw=1.9, label=_name(trace, agent) + role))
    if rest := len(trace.names) - len(colours):
        handles.append(Line2D([], [], color=_GREY, label=counted(rest, "other" if colours else "agent")))
    if len(trace.rounds) > 1:
        handles.append(Line2D([], [], color="black", lw=1.6, label="the social sequence"))
        handles.append(Patch(color=_WINDOW, label="the filter's window"))
    return handles


def trace_figure(trace: Recording) -> Figure:
    has_rounds, colours = len(trace.rounds) > 1, _colours(trace)
    layout: Any = [["gap", "apart"]] * has_rounds  # An exact solve has nothing to converge.
    layout += [["where", "pull"], ["filter" if trace.prices is None else "prices", "filter"]]
    figure = Figure((11.5, 1.4 + 2.6 * len(layout)), layout="constrained")
    panels = figure.subplot_mosaic(layout)
    for axes in panels.values():
        axes.grid(axis="y", alpha=0.25)
    if has_rounds:
        _draw_convergence([panels["gap"], panels["apart"]], trace, colours)
    _draw_offsets(panels["where"], trace, colours)
    _draw_pull(panels["pull"], trace, colours)
    _draw_filter(panels["filter"], trace, colours)
    if trace.prices is not None:
        _draw_prices(panels["prices"], trace, trace.prices, colours)
    for name, axes in panels.items():
        axes.title.set_fontsize(11)
        if has_rounds:
            _mark_time(axes, trace, numbered=name in ("gap", "apart"))
            axes.set_xlabel("round" if name in layout[-1] else "")
        elif name in ("where", "prices"):
            axes.set_xlabel("agent")
        else:
            axes.set_xticks([])
    heading = [trace.story.title, *textwrap.wrap(trace.summary, 125, max_lines=4)]
    figure.suptitle(plain_text("\n".join(heading)), fontsize=11)
    figure.legend(
        handles=_legend(trace, colours),
        title="In the top row, an agent's colour marks the sequence without it." * has_rounds,
        loc="outside lower center",
        ncols=5 if len(colours) > 4 else 7,
        frameon=False,
        fontsize=9,
        title_fontsize=9,
    )
    with fitting_fonts(figure):
        return figure
