"""What the policies report, against their own true types."""

from pathlib import Path

import numpy as np

from agents.learning.chance import even_draws
from agents.learning.policy import Policy
from agents.target import Target
from devcg_env.core import Array, Reports
from training.storage import write_figure

_DRAWS = 128
_MOST_PANELS = 3  # each way


def _lies(target: Target, reports: Reports, agent: int) -> dict[int, tuple[str, Array]]:
    """By entry of the action: a label, and what the first social function has there in each game."""
    problem, lies = target.game.problem, {}
    for index, (other, field, name) in enumerate(target.codec.entries):
        if other is None and field == "type":
            lies[index] = f"reported {name}", reports.types[:, 0, 0, agent, problem.type_names.index(name)]
        elif other is None and field == "tilt":
            direction = target.game.tilt_names.index(name)
            lies[index] = f"tilt {name}", reports.tilt[:, 0, 0, agent, direction]
        elif other is None and field != "quit":
            lies[index] = field, getattr(reports, field)[:, 0, 0, agent]
    return lies


def write_policy_plot(path: Path, targets: list[Target], policies: dict[int, Policy]) -> None:
    """A row for each of the lies that vary most, and a column for each type parameter that varies."""
    from matplotlib.figure import Figure

    from devcg_env.core import plain_text

    game = targets[0].game
    draws = even_draws(game, np.random.default_rng(0), _DRAWS)
    lies: dict[int, dict[int, tuple[str, Array]]] = {}
    spread = np.zeros(targets[0].codec.size)
    for target in targets:
        actions = policies[target.agents[0]].roll_out(target, draws)
        reports = target.reports(actions, draws)
        lies |= {agent: _lies(target, reports, agent) for agent in target.agents}
        spread += actions.reshape(-1, *target.shape)[:, 0].std(0).sum(0)
    rows = sorted(sorted(lies[targets[0].agents[0]], key=lambda entry: -spread[entry])[:_MOST_PANELS])
    varies = np.ptp(draws.types.take(list(lies), axis=1), axis=0).any(0)
    columns = np.flatnonzero(varies if varies.any() else ~varies)[:_MOST_PANELS]
    figure = Figure((3 + 2.6 * len(columns), 1.8 + 2 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), len(columns), sharex="col", sharey="row", squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        for agent, by_entry in lies.items():
            label, values = by_entry[rows[row]]
            axes.plot(draws.types[:, agent, columns[column]], values, ".", ms=4, label=f"agent_{agent}")
        axes.set(
            xlabel=plain_text(f"true {game.problem.type_names[columns[column]]}"), ylabel=plain_text(label)
        )
        axes.label_outer()
        axes.grid(alpha=0.25)
    figure.suptitle(f"Learned lies under {plain_text(game.rule.name)}")
    figure.legend(handles=panels[0, 0].lines[:12], loc="outside lower center", ncols=4, frameon=False)
    write_figure(path, figure)
