"""What the policies report: against their own true types, over an episode, and round by round."""

import warnings
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agents.learning.draws import even_draws
from agents.learning.episode_scores import play_episodes
from agents.learning.policy import LearnedPolicy
from devcg_env.core import Array, ConvergenceWarning, InputError, InputWarning, Reports, plain_text
from devcg_env.envs import ActionCodec, Seating
from devcg_env.game import Draws, Game, trace_for_a_figure
from training.learning.lies import lie_name, reported

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 128
_MOST_PANELS = 3  # each way
_EPISODES, _MOST_GAMES = 6, 100


class _Lie(NamedTuple):
    label: str
    values: Array  # [draw, agent]


def _lies(game: Game, reports: Reports) -> list[_Lie]:
    """What the first social function has at each entry that an action can move."""
    entries = [entry for entry in ActionCodec(game).entries if entry.other is None and entry.field != "quit"]
    return [
        _Lie(f"reported {lie_name(game, each)}", reported(game, reports, each)[:, 0, 0]) for each in entries
    ]


def _games(game: Game, opponents: dict[int, Any], policies: dict[int, Any], draws: Draws) -> Iterator[Any]:
    return play_episodes(Seating(game, [], opponents | policies, fixed=True), None, draws)


def _variation(values: Array) -> float:
    """Of `values[sample, agent]`, as a share of their size."""
    return float((values.std(0) / (np.abs(values).mean(0) + 1e-3)).sum())


def _varying_types(draws: Draws, seats: list[int]) -> Array:
    return np.flatnonzero(np.ptp(draws.types.take(seats, axis=1), axis=0).any(0))


def policy_plot(game: Game, opponents: dict[int, Any], policies: dict[int, LearnedPolicy]) -> "Figure":
    """A row for each of the lies that vary most, and a column for each type parameter that varies."""
    from matplotlib.figure import Figure

    seats, draws = list(policies), even_draws(game, np.random.default_rng(0), _DRAWS)
    reports = next(_games(game, opponents, policies, draws)).reports()
    lies = _lies(game, reports) or [_Lie("reported scale", reports.scale[:, 0, 0])]
    rows = sorted(lies, key=lambda lie: -_variation(lie.values[:, seats]))[:_MOST_PANELS]
    columns = _varying_types(draws, seats)[:_MOST_PANELS].tolist() or [0]
    figure = Figure((3 + 2.6 * len(columns), 1.8 + 2 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), len(columns), sharex="col", sharey="row", squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        lie, parameter = rows[row], columns[column]
        for seat in seats:
            axes.plot(draws.types[:, seat, parameter], lie.values[:, seat], ".", ms=4, label=f"agent_{seat}")
        axes.set(
            xlabel=plain_text(f"true {game.problem.type_names[parameter]}"), ylabel=plain_text(lie.label)
        )
        axes.label_outer()
        axes.grid(alpha=0.25)
    first = ", in an episode's first game" * (game.settings.episode_length > 1)
    figure.suptitle(f"Learned lies under {plain_text(game.rule.name)}{first}")
    figure.legend(handles=panels[0, 0].lines[:12], loc="outside lower center", ncols=4, frameon=False)
    return figure


def episode_plot(game: Game, opponents: dict[int, Any], policies: dict[int, LearnedPolicy]) -> "Figure":
    """A panel for each of a few episodes.

    Where one type parameter is all that agents' costs have, and its scale all that they can lie about, it
    shows each learner's bid beside the others' hidden costs. Otherwise it shows the lie that moves most.
    """

    from matplotlib.figure import Figure

    seats, problem = list(policies), game.problem
    draws = even_draws(game, np.random.default_rng(0), _EPISODES if game.settings.is_random else 1)
    reports = [each.reports() for each in islice(_games(game, opponents, policies, draws), _MOST_GAMES)]
    by_game = [_lies(game, each) or [_Lie("reported scale", each.scale[:, 0, 0])] for each in reports]
    histories = [
        _Lie(lies[0].label, np.stack([lie.values for lie in lies], 1)) for lies in zip(*by_game, strict=True)
    ]
    label, shown = max(histories, key=lambda lie: _variation(lie.values[:, :, seats].reshape(-1, len(seats))))
    (parameters,) = np.nonzero(problem.types.any(0))
    is_a_bid = len(histories) == len(parameters) == 1 and label == "reported scale"
    if is_a_bid:
        costs = draws.types[:, :, parameters[0]]
        label, shown = f"bid: scale x {problem.type_names[parameters[0]]}", shown * costs[:, None]

    columns = min(_MOST_PANELS, len(shown))
    figure = Figure((3.6 + 2 * columns, 1.6 + 2 * len(shown) / columns), layout="constrained")
    panels = figure.subplots(len(shown) // columns, columns, sharex=True, sharey=True, squeeze=False)
    for episode, axes in enumerate(panels.flat):
        for seat in seats[:10]:
            games, colour = np.arange(1, len(reports) + 1), f"C{seats.index(seat)}"
            axes.plot(games, shown[episode, :, seat], ".-", color=colour, label=f"agent_{seat}")
            if is_a_bid:
                axes.axhline(costs[episode, seat], color=colour, ls=":", label="its own cost")
        for rival in sorted(set(range(problem.agents)) - set(seats)) if is_a_bid else []:
            axes.axhline(costs[episode, rival], color="0.3", ls="--", label="a rival's hidden cost")
        axes.set(xlabel="game of the episode", ylabel=plain_text(label))
        axes.label_outer()
        axes.grid(alpha=0.25)
    figure.suptitle(f"Learned play under {plain_text(game.rule.name)}, an episode a panel")
    named = {line.get_label(): line for line in panels[0, 0].lines}
    figure.legend(named.values(), named.keys(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def negotiation_plot(game: Game, profile: dict[str, Any], seed: int) -> "Figure | None":
    """The trace of the game that `profile` plays. None if it is too large to draw, or cannot be traced."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # Training has warned already.
            trace = trace_for_a_figure(game.in_period(0), profile, game.draw_seeded([seed]))
    except InputError as error:  # It runs sequences that no payment needed, and must not lose the run.
        warnings.warn(f"The policy's negotiation could not be traced: {error}", InputWarning, stacklevel=2)
        return None
    return None if trace is None else trace.figure()
