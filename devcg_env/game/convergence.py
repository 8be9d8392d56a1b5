"""Whether the sequences that payments rest on came near their optima: the paper's epsilon."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np

from devcg_env.core import (
    Array,
    ConvergenceWarning,
    Functions,
    InputError,
    Reports,
    Transcript,
    as_part,
    counted,
    label,
    listener,
    reporting,
    silent,
)
from devcg_env.game.batches import Game, sequences_per_try
from devcg_env.game.engine import checks_needed, play_chunk, transcripts_by_round
from devcg_env.game.memory import rows_per_piece
from devcg_env.game.plan import Rows
from devcg_env.negotiation import UsersAlgorithm
from devcg_env.scenarios import GameSettings, Settings, shows_keywords

# An outcome may lie this share of the box outside X, if projecting it changes little.
_NEARLY_FEASIBLE = 1e-2
# Within this share of the tolerance an outcome is taken to be another optimum, with payments of its own.
_TIED = 1e-3
# An env checks the sequences behind this many payments, as a site may have a thousand.
_MOST_PAYMENTS_CHECKED = 8
# In default games. Making an env would take minutes if it checked a dearer one.
_DEAREST_CHECKED = 1_000
# A warning looks for rounds that suffice within these limits. The second is in default games too.
_MOST_TIMES_THE_ROUNDS, _DEAREST_RETRY = 32, 5_000


class Miss(NamedTuple):
    """The sequence that ends furthest from where it should."""

    gap: float
    words: str


class Optima:
    """The exact answers to one game's sequences, for the functions that were reported in them."""

    def __init__(self, game: Game, reports: Reports, transcript: Transcript) -> None:
        self.game, self.reports, self.places = game, reports, np.flatnonzero(transcript.runs[0])
        self.sequences = np.concatenate([[0], transcript.absent + 1])[self.places]
        self.rows = Rows(0 * self.places, self.sequences, transcript.members[0, self.places])
        pieces, values = self.rows.pieces(rows_per_piece(game, game.rule.without_checks(), 0)), []
        for index, piece in enumerate(pieces):
            functions = reports.functions(-1, *piece)
            with as_part(index, len(pieces)):
                values.append(self._values(functions, game.problem.solve(functions)[0]))
        self.values = np.concatenate(values)

    def _values(self, functions: Functions, x: Array) -> Array:
        """`[row, agent]`, and the operator's last."""
        problem = self.game.problem
        return np.column_stack([problem.values(functions, problem.views(x)), problem.public_cost(x)])

    def miss(self, transcript: Transcript) -> Miss | None:
        """The worst way in which the transcript's first game misses the tolerance, if it does."""
        problem, tolerance = self.game.problem, self.game.settings.tolerance
        endings, rows = transcript.endings, transcript.rows[0, self.places]
        # [sequence, party]: how far each party's cost is from what it is at the optimum.
        errors = np.column_stack([endings.values[rows], endings.public_costs[rows]]) - self.values
        gaps, outside = np.abs(errors.sum(1)), np.zeros(len(rows))
        if not problem.has_operator:
            # An infeasible outcome can have any cost, so its nearest feasible point must be as good.
            functions, x = self.reports.functions(-1, *self.rows), endings.outcomes[rows]
            errors_if_projected = self._values(functions, problem.project(x)) - self.values
            gaps = np.maximum(gaps, np.abs(errors_if_projected.sum(1)))
            outside = problem.outside(functions, x)
        rounding = endings.roundings[rows].sum(1)
        gaps -= rounding

        badness = np.maximum(gaps / tolerance, outside / _NEARLY_FEASIBLE)
        if badness[worst := int(badness.argmax())] > 1:
            return self._sequence_miss(worst, gaps[worst], outside[worst])
        return None if gaps.max() <= _TIED * tolerance else self._payment_miss(errors, rounding)

    def _sequence_miss(self, index: int, gap: float, outside: float) -> Miss:
        problem, absent = self.game.problem, self.sequences[index] - 1
        which = "the social sequence" if absent < 0 else f"the sequence without {problem.names[absent]}"
        words = f"{gap:.3g} from the optimum"
        if outside > _NEARLY_FEASIBLE:
            words += f", and {outside * (problem.upper - problem.lower).max():.3g} outside X,"
        return Miss(float(gap), f"{words} in {which}")

    def _payment_miss(self, errors: Array, rounding: Array) -> Miss | None:
        """A payment leaves out its payer's cost, and so can be further off than any sequence."""
        payers, totals = self.sequences[1:] - 1, errors.sum(1)
        of_others_in_social = totals[0] - errors[0, payers]
        off = np.abs(of_others_in_social - totals[1:]) - rounding[0] - rounding[1:]
        if not len(off) or off.max() <= self.game.settings.tolerance:
            return None
        payer = self.game.problem.names[payers[off.argmax()]]
        return Miss(float(off.max()), f"{off.max():.3g} from the exact VCG payment of {payer}")


def _warn(game: Game, fault: str) -> None:
    rounds = f"{counted(game.settings.rounds, 'round')} of {label(game.settings.algorithm)}"
    warnings.warn(fault.replace("{rounds}", rounds), ConvergenceWarning, stacklevel=6)


def _remedy(optima: Optima, transcript: Transcript) -> str:
    """If the default rounds or more did not suffice, they are doubled for as long as that is cheap."""
    game, rounds = optima.game, optima.game.settings.rounds
    advice = "Raise `rounds` (`devcg rounds` finds how many), or change `step_scale` or `algorithm`."
    if rounds < Settings.model_fields["rounds"].default or not game.thread_safe:
        return advice  # It was stopped early on purpose, or would call a user's code for games not asked for.
    wanted, tried = np.isin(np.arange(game.problem.agents), transcript.absent), rounds
    cost_of_a_round = (
        game.relative_cost * len(optima.sequences) / sequences_per_try(game.problem, False) / rounds
    )
    while 2 * tried <= _MOST_TIMES_THE_ROUNDS * rounds and 2 * tried * cost_of_a_round <= _DEAREST_RETRY:
        tried *= 2
        longer = game.replace(rounds=tried, mechanism="devcg", mechanism_options={}, filter_start=None)
        with reporting(silent):
            _, retried = play_chunk(longer, optima.reports, longer.draw_seeded([0]), wanted)
        if retried is not None and optima.miss(retried) is None:
            return f"It converges with rounds = {tried}, and `devcg rounds` finds the fewest that do."
    return advice if tried == rounds else f"{tried:,} rounds do not suffice either. {advice}"


def warn_of_miss(game: Game, reports: Reports, transcript: Transcript | None, is_truthful: bool) -> bool:
    """Whether one game has a sequence that misses the tolerance. For a lie, the truth is known to meet it."""
    if game.is_exact or transcript is None:
        return False
    optima = Optima(game, reports, transcript)
    if miss := optima.miss(transcript):
        missed = f"ends {miss.words} after {{rounds}}, missing the tolerance of {game.settings.tolerance:g}"
        _warn(
            game,
            f"The truthful game {missed}, so payments may be off by as much. {_remedy(optima, transcript)}"
            if is_truthful
            else f"A lie stopped convergence: the truthful game converges, but this profile {missed}. "
            "Payments may differ by as much from those of an exact solve.",
        )
    return miss is not None


def _are_felt(game: Game, fines: Array) -> Array:
    """The fine of `verify` has no jump, and only tends to 0 where the steps are inexact."""
    return fines > (game.allowance if game.rule.verify else 0.0)


def warn_of_honest_fines(game: Game, fines: Array, where: str) -> None:
    """`fines[agent]` are those of truthful agents."""
    if len(fined := np.flatnonzero(_are_felt(game, fines))):
        worst = int(fines.argmax())
        more = f", like {counted(len(fined) - 1, 'more truthful agent')}" if len(fined) > 1 else ""
        fault = f"{game.problem.names[worst]} tells the truth and is fined {fines[worst]:.3g} {where}{more}"
        cause = (
            ": after {rounds} the copies still differ. Raise `rounds` (`devcg rounds` finds how many the "
            "truthful game needs), or use the mechanism devcg-strict."
        )
        if game.rule.verify:
            suspects = (
                "wrong `implied_slopes` or " * isinstance(game.solver, UsersAlgorithm) + "inexact steps"
            )
            cause = f", after {{rounds}}. Under `verify`, {suspects} can do that: see docs/protocol.md."
        elif game.rule.is_users:
            cause = ", after {rounds}."
        _warn(game, fault + cause)


def warn_if_unconverged(game: Game, agents: Sequence[int] | None = None) -> None:
    """What `play` would say of the truthful game, as far as it bears on the first few of `agents`."""
    if game.is_exact or game.relative_cost > _DEAREST_CHECKED:
        return
    if game.rule.may_hide_fines:
        game = game.replace(mechanism="devcg")  # A user's rule is called only where it has a say.
    wanted = np.zeros(game.problem.agents, bool)
    wanted[list(agents or range(len(wanted)))[:_MOST_PAYMENTS_CHECKED]] = True
    draws = game.draw_seeded([0])
    if not game.rule.is_users:
        # A convex function always passes the filter, so its shortest window will do.
        draws = draws._replace(filter_start=np.array([game.settings.rounds]))
    reports = game.truthful_reports(draws.types, columns=1)
    with reporting(silent):
        results, transcript = play_chunk(game, reports, draws, wanted)
        warn_of_miss(game, reports, transcript, is_truthful=True)
    warn_of_honest_fines(game, np.nan_to_num(results.fine[0]), "in the truthful game")


def _fines_honesty(game: Game, last_round: Transcript, checked: Array, seed: int) -> bool:
    """Whether the truthful game fines anybody if it ends with this round."""
    if _are_felt(game, game.rule.charge(last_round, checked).fine).any():
        return True
    if not (game.rule.is_users or game.rule.verify):
        return False  # A convex function passes the filter in any window.
    start = game.settings.filter_start
    start = min(start, last_round.rounds) if isinstance(start, int) else start
    ended = game.replace(rounds=last_round.rounds, filter_start=start, strategy="tisi")
    return bool(_are_felt(game, ended.truthful(ended.draw_seeded([seed])).fine).any())


@shows_keywords(Settings)
def fewest_rounds(
    *, limit: int = 10_000, seed: int = 0, scenario: Any = None, **settings: Unpack[GameSettings]
) -> int:
    """The fewest rounds, up to `limit`, at which the truthful game can be trusted.

    Every sequence that a payment uses then meets `tolerance` and is feasible, and nobody is fined.
    Neither is monotone, so every round is tried, and a later one may miss again.

    Examples:
        >>> fewest_rounds(tolerance=1.0, mechanism="devcg") < fewest_rounds(tolerance=1e-3, mechanism="devcg")
        True

    Args:
        limit: The most rounds to try.
        seed: Draws the types, where those are random.
        scenario: A built-in problem or task by name, a scenario as a file or a dict, or your own problem.
            By default the paper's example.
    """
    if not isinstance(limit, int | np.integer) or limit < 1:
        raise InputError(f"limit must be a whole number from 1 on, not {limit!r}.")
    game = Game(scenario, **settings)
    reports, optima = game.truthful_reports(game.draw_seeded([seed]).types, columns=1), None
    rule, checked = checks_needed(game, reports, np.ones(game.problem.agents, bool))
    closest = np.inf
    for rounds, transcript in zip(
        range(1, limit + 1), transcripts_by_round(game, rule, reports, checked), strict=False
    ):
        with reporting(silent):
            optima = optima or Optima(game, reports, transcript)
        miss = optima.miss(transcript)
        if miss is None and not (rule.has_fines and _fines_honesty(game, transcript, checked, seed)):
            return rounds
        closest = min(closest, miss.gap if miss else -np.inf)
        listener.report(rounds / limit)
    if closest == -np.inf:
        raise InputError(
            f"Every round up to limit = {limit:,} that meets the tolerance fines a truthful agent. "
            "Raise `limit`, or use the mechanism devcg-strict."
        )
    raise InputError(
        f"No round up to limit = {limit:,} meets the tolerance of {game.settings.tolerance:g}; the least gap "
        f"was {closest:.3g}. Raise `limit` or `tolerance`, or change `step_scale` or `algorithm`."
    )
