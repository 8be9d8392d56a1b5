"""One game from a profile, with what a person wants to know about it."""

import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Unpack

import numpy as np

from devcg_env.core import (
    FORMAT_VERSION,
    Array,
    Conduct,
    InputError,
    Market,
    Reports,
    Transcript,
    as_part,
    html_paragraph,
    html_table,
    number,
)
from devcg_env.game.batches import Game
from devcg_env.game.convergence import warn_of_honest_fines, warn_of_miss
from devcg_env.game.engine import AGENT_FIELDS, Results, message_errors_in, play_chunk
from devcg_env.game.profiles import Profile, read_profile, to_profile, to_reports
from devcg_env.game.setup import Draws
from devcg_env.game.tracing.record import trace_game
from devcg_env.game.tracing.schedule import check_trace_fits
from devcg_env.game.tracing.trace import Trace
from devcg_env.scenarios import GameSettings, Settings, shows_keywords

_Given = Profile | str | os.PathLike[str] | None
_SHOWN_AS_ZERO = 1e-15  # of the greatest cost: less than that is rounding


@dataclass(frozen=True)
class AgentResult:
    """How one agent fared in one game.

    Attributes:
        payoff: Minus its cost, minus its payment.
        cost: Its true cost at the outcome.
        payment: What it pays, fine included. A seller's is negative.
        penalty: Its fine.
        filter_error: How much the gradient filter had to correct its gradients.
        budget_error: How far its budgets fell short of the budget check.
        gain: Its payoff, less the one in the baseline profile.
        price: In a market: one number, or a list with one for each of its variables.
        message_error: Under `verify`, how far its gradients were from explaining its own messages.
    """

    payoff: float
    cost: float
    payment: float
    penalty: float
    filter_error: float
    budget_error: float
    gain: float
    price: Any = None
    message_error: float = 0.0


@dataclass(frozen=True)
class Result:
    """One game. A notebook shows it as a table.

    If everybody quit there is no outcome, and the figures that depend on one are None.

    Attributes:
        social_cost: The sum of true costs at the outcome.
        optimality_gap: That, less the least on the feasible set X. It can be negative outside X.
        infeasibility: How far any coordinate of the outcome lies from X.
        outcome: The decision.
        agents: Each agent's figures, by name.
        public_cost: In a market: the operator's part of the social cost.
        price: In a market: every agent's, shaped like the outcome.
        trace: Every round of the negotiation, if `play` was asked for it.
    """

    social_cost: float | None
    optimality_gap: float | None
    infeasibility: float | None
    outcome: Array | None
    agents: dict[str, AgentResult]
    public_cost: float | None = None
    price: Array | None = None
    trace: Trace | None = field(default=None, repr=False, compare=False)
    _is_verified: bool = field(default=False, repr=False)  # Only then do tables show `message_error`.

    def to_rows(self) -> list[dict[str, Any]]:
        """A dict for each agent, with its name and figures. `pandas.DataFrame` takes the list."""
        return [{"agent": name, **figures} for name, figures in self.to_dict()["agents"].items()]

    def _repr_html_(self) -> str:
        rows = self.to_rows()
        # An agent with several variables has a list of prices, which is too long for a cell.
        columns = [name for name, value in rows[0].items() if isinstance(value, float)]
        figures = np.array([[row[name] for name in columns] for row in rows])
        figures[np.abs(figures) < _SHOWN_AS_ZERO * np.abs(figures[:, columns.index("cost")]).max()] = 0.0
        cells = [
            [name, *(number(each, 5) for each in own)] for name, own in zip(self.agents, figures, strict=True)
        ]
        whole = f"Social cost {number(self.social_cost, 5)}, optimality gap {number(self.optimality_gap)}."
        return html_table(["agent", *columns], cells) + html_paragraph(
            "Everybody quit." if self.outcome is None else whole
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as `devcg play --json` prints it."""
        document = {
            key: value.tolist() if isinstance(value, np.ndarray) else value
            for key, value in asdict(replace(self, trace=None)).items()
            if key not in ("trace", "_is_verified")
        }
        for figures in () if self._is_verified else document["agents"].values():
            del figures["message_error"]
        if self.public_cost is None:
            for table in (document, *document["agents"].values()):
                del table["price"]
            del document["public_cost"]
        return {"format_version": FORMAT_VERSION, **document}


class _Played(NamedTuple):
    reports: Reports
    results: Results
    transcript: Transcript | None  # None if everybody quit

    @property
    def rounding(self) -> Array:
        """`[agent]`: how far each payment may be off. It is made of the others' budgets."""
        rounding = np.zeros(self.reports.joins.shape[1])
        if self.transcript is not None:
            members, roundings = self.transcript.members[0, 1:], self.transcript.roundings[0]
            rounding[self.transcript.absent] = ((roundings[0] + roundings[1:]) * members).sum(1)
        return rounding


def _play(game: Game, profile: Profile | None, draws: Draws) -> _Played:
    reports = to_reports(game.problem, profile, draws.types)
    results, transcript = play_chunk(game, reports, draws, np.ones(game.problem.agents, bool))
    if transcript is not None:
        transcript = replace(transcript, endings=transcript.endings._replace(states=None, gradients=None))
    return _Played(reports, results, transcript)


def _as_negotiated(game: Game, draws: Draws, played: _Played) -> tuple[Reports, Transcript | None]:
    """The same negotiation without forged budgets, which say nothing of how near it came to its optima."""
    reports = played.reports
    if not reports.has_forgers:
        return reports, played.transcript
    conduct = Conduct.faithful(reports.tilt.shape)._replace(cuts=reports.full_conduct.cuts)
    reports = replace(reports, conduct=conduct)
    return reports, play_chunk(game, reports, draws, np.ones(game.problem.agents, bool))[1]


def _warn_of_doubts(game: Game, draws: Draws, truth: _Played, others: Iterable[_Played]) -> None:
    converges = not warn_of_miss(game, truth.reports, truth.transcript, is_truthful=True)
    warn_of_honest_fines(game, truth.results.fine[0], "in the truthful game")
    for other in others:
        converges = converges and not warn_of_miss(
            game, *_as_negotiated(game, draws, other), is_truthful=False
        )
        liars = to_profile(game.problem, other.reports, draws.types[0])
        is_honest = [name not in liars for name in game.problem.names]
        warn_of_honest_fines(game, other.results.fine[0] * is_honest, "while others lie")


def _require_settled(game: Game, played: _Played, baseline: _Played, figures: Array) -> None:
    """`figures[agent, field]` end with the gain, which rounding must not be able to decide."""
    if not np.isfinite(figures).all():
        raise InputError("The payoffs overflow. Use smaller numbers in the profile or the scenario.")
    doubt = played.rounding + baseline.rounding
    harmless = np.maximum(game.problem.agents * game.allowance, 1e-6 * np.abs(figures[:, -1]))
    if (doubt > harmless).any():
        agent = int((doubt > harmless).argmax())
        raise InputError(
            "float64 cannot settle this game: rounding alone may move the payment of "
            f"{game.problem.names[agent]} by {doubt[agent]:.3g}. "
            "Use smaller scales, tilts and types, or narrower ranges for them."
        )


def _result(game: Game, draws: Draws, played: _Played, figures: Array) -> Result:
    problem, results = game.problem, played.results
    public_cost, price = None, None
    if isinstance(problem, Market):
        public_cost = float(results.public_cost[0])
        price = problem.shown_prices(results.prices[0]) if results.prices.size else None
    prices = [None] * problem.agents if price is None else price.tolist()
    errors = message_errors_in(results)[0].tolist()
    agents = {
        name: replace(AgentResult(*own), price=own_price, message_error=error)
        for name, own, own_price, error in zip(problem.names, figures.tolist(), prices, errors, strict=True)
    }
    if played.transcript is None:
        return Result(None, None, None, None, agents, _is_verified=game.rule.verify)
    social_cost = float(results.cost.sum() + results.public_cost[0])
    nearest_feasible = problem.feasible(played.reports.social_functions(), results.outcome)
    return Result(
        social_cost=social_cost,
        optimality_gap=social_cost - float(game.optimum(draws.types)[0]),
        infeasibility=float(np.abs(nearest_feasible - results.outcome).max()),
        outcome=results.outcome[0].reshape(problem.shape),
        agents=agents,
        public_cost=public_cost,
        price=price,
        _is_verified=game.rule.verify,
    )


def play_profile(
    game: Game,
    profile: Profile,
    draws: Draws,
    baseline: Profile | None = None,
    warn: bool = False,
    trace: int = False,
) -> Result:
    """One game of `profile`, with gains over the game of `baseline`, by default the truth.

    With `warn`, say where a sequence has not converged, or a truthful agent is fined.
    `trace` is as in `play`.
    """
    if trace:  # A refusal comes before any work.
        check_trace_fits(game, trace, int(draws.filter_start[0]))
    truth = None
    asked = [profile or truth, baseline or truth, *([truth] if warn else [])]
    distinct = {id(each): each for each in asked}
    games, parts = {}, max(1, len(distinct) - 1) + bool(trace)
    for index, (key, each) in enumerate(distinct.items()):
        # The last is taken to be quick, as a lie can cost the filter far more than the truth does.
        with as_part(index, parts):
            games[key] = _play(game, each, draws)
    played, before = games[id(asked[0])], games[id(asked[1])]

    gain = played.results.payoff - before.results.payoff
    figures = np.concatenate([*played.results[: len(AGENT_FIELDS)], gain]).T
    _require_settled(game, played, before, figures)
    if warn:
        _warn_of_doubts(game, draws, games.pop(id(truth)), games.values())
    result = _result(game, draws, played, figures)
    if not trace:
        return result
    with as_part(parts - 1, parts):
        return replace(result, trace=trace_game(game, played.reports, draws, trace, played.results))


@shows_keywords(Settings)
def play(
    profile: _Given = None,
    *,
    baseline: _Given = None,
    seed: int = 0,
    trace: bool | int = False,
    scenario: Any = None,
    **settings: Unpack[GameSettings],
) -> Result:
    """Play one game, and return each agent's payoff, payment and gain.

    Examples:
        >>> result = play({"agent_0": {"social": {"scale": 100}}}, mechanism="vcg")
        >>> result.agents["agent_0"].gain < 0
        True

    Args:
        profile: What agents report, as a dict, a JSON file or JSON text. Whatever it leaves out is truthful.
        baseline: The profile that gains are measured against. By default everybody is truthful.
        seed: Draws the types and the filter start, where those are random.
        trace: Whether the result holds every round under `trace`. A number n thins that to one round in n.
        scenario: A built-in problem or task by name, a scenario as a file or a dict, or your own problem.
            By default the paper's example.

    Returns:
        The outcome and its social cost, and each agent's figures under `agents`.
    """
    game = Game(scenario, **settings)
    draws = game.draw_seeded([seed])
    return play_profile(game, read_profile(profile), draws, read_profile(baseline), True, trace)
