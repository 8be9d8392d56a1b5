"""Whether a figure belongs to the rule, or only to the ends of the action ranges or a market's `penalty`."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.registry import make_attacker, polish
from agents.search.subspaces import entry_mask
from agents.target import Target
from devcg_env.core import Array, InputError, Market, Progress, part_of, silent
from devcg_env.game import Draws, Game, to_profile
from devcg_env.scenarios import WIDEST_RANGE
from training.auditing.causes import in_game
from training.auditing.known_lies import action_for

FACTOR = 10.0
# A figure grows if a tenfold range or penalty multiplies it by more than this.
RISE = 1.2
_POLISH_STEPS = 400
_AT_THE_END = 0.97


class Growth(NamedTuple):
    """True where lies were found that show it, False where a bound rules it out, and None if not known.

    A search that finds no rise shows nothing: in a stalled negotiation, rounding decides where it lands.
    """

    with_range: bool | None
    with_penalty: bool | None


class _Lie(NamedTuple):
    target: Target
    action: Array
    value: float


def _with_wider_ranges(game: Game) -> Game:
    def raised(end: float) -> float:
        return min(end * FACTOR, WIDEST_RANGE)

    def lowered(end: float) -> float:
        return max(end / FACTOR, 1 / WIDEST_RANGE)

    settings = game.settings
    least_scale, greatest_scale = settings.scale_range
    return game.replace(
        type_range=raised(settings.type_range),
        offset_range=raised(settings.offset_range),
        tilt_range=raised(settings.tilt_range),
        scale_range=(lowered(least_scale), raised(greatest_scale)),
        capacity_range=lowered(settings.capacity_range),
    )


def with_more_penalty(game: Game) -> Game | None:
    """None if the problem has no penalty."""
    problem = game.problem.with_penalty(FACTOR) if isinstance(game.problem, Market) else None
    return None if problem is None else game.replace(scenario=problem)


class _Search:
    """Follows a lie into games with wider ranges or a higher penalty, always on the same draws."""

    def __init__(self, draws: Draws, seed: int, steps: int | None) -> None:
        self.draws, self.seed, self.steps = draws, seed, steps

    def played(self, target: Target, action: Array) -> _Lie:
        actions = np.tile(action, (len(self.draws.types), 1))
        return _Lie(target, action, float(target.evaluate(actions, self.draws).value.mean()))

    def is_bounded(self, target: Target, by: float) -> bool:
        bound = target.greatest_bound(self.draws.take(slice(1)))
        return bound is not None and bound <= by

    def retold(self, lie: _Lie, target: Target, money: float = 1.0) -> Array:
        """The action of `target` that tells the same lie, with all its amounts of `money` multiplied.

        Raises InputError if that lies outside the target's ranges.
        """
        reports = lie.target.reports(lie.action[None], self.draws.take(slice(1)))
        reports = replace(reports, scale=money * reports.scale, tilt=money * reports.tilt)
        types = self.draws.types[0]
        return action_for(target, to_profile(target.game.problem, reports, types), types)

    def starts(self, lie: _Lie, target: Target) -> list[Array]:
        """Actions of `target` that might use its wider ranges."""
        same_lie = self.retold(lie, target)
        is_at_an_end = np.abs(lie.action) > _AT_THE_END
        starts = [same_lie, lie.action, np.where(is_at_an_end, lie.action, same_lie)]
        for entries in (entry_mask(target, social=False), entry_mask(target, offset=True)):
            in_every_stage = np.tile(entries, target.shape[0])
            starts.append(np.where(in_every_stage, np.sign(lie.action), same_lie))
        with suppress(InputError):
            starts.append(self.retold(lie, target, money=FACTOR))
        return starts

    def polished_in(self, game: Game, lie: _Lie, progress: Progress) -> _Lie:
        """The best that `lie` becomes in a game whose ranges are no narrower."""
        target = in_game(lie.target, game)
        start = max(self.starts(lie, target), key=lambda action: self.played(target, action).value)
        steps = min(_POLISH_STEPS, self.steps or _POLISH_STEPS)
        return self.played(target, polish(target, start, self.draws, self.seed, steps, progress))

    def widened(self, lie: _Lie, progress: Progress) -> _Lie:
        """The best lie found at ten times the ranges."""
        wide = self.polished_in(_with_wider_ranges(lie.target.game), lie, part_of(progress, 0, 2))
        has_risen = wide.value > RISE * lie.value
        if has_risen or np.abs(lie.action).max() < _AT_THE_END:
            return wide
        # A lie at the end of a range may stand on a thin ridge, which wider ranges move out of reach.
        attack = make_attacker("slsqp").attack(wide.target, self.seed, self.steps, part_of(progress, 1, 2))
        afresh = self.played(wide.target, attack.policy(self.draws)[0])
        return afresh if afresh.value > wide.value else wide

    def rose_by_range(self, before: _Lie, after: _Lie) -> bool:
        """More searching can raise a figure too, but only within the ranges that it had."""
        try:
            self.retold(after, before.target)
        except InputError:
            return after.value > RISE * before.value
        return False

    def grows_with_penalty(self, lie: _Lie, wide: _Lie | None, progress: Progress) -> bool | None:
        """Compares the lie at ten times the penalty with a control: the same search at the usual penalty.

        `wide` is the lie at ten times the ranges, if that is known already.
        """
        game = lie.target.game
        dearer = with_more_penalty(game)
        if dearer is None or self.is_bounded(in_game(lie.target, dearer), by=RISE * lie.value):
            return False
        # A higher penalty may take a higher bid. But a lie that its ranges hold back keeps them.
        control = wide or self.polished_in(_with_wider_ranges(game), lie, part_of(progress, 1, 3))
        if self.rose_by_range(lie, control):
            control = self.polished_in(game, lie, silent)
        dearer = control.target.game.replace(scenario=dearer.problem)
        at_more_penalty = self.polished_in(dearer, lie, part_of(progress, 2, 3))
        played_back = self.played(control.target, at_more_penalty.action)
        has_risen = at_more_penalty.value > RISE * max(lie.value, control.value, played_back.value)
        return True if has_risen else None


def growth(
    target: Target,
    action: Array,
    draws: Draws,
    found: float,
    seed: int,
    steps: int | None,
    progress: Progress,
) -> Growth:
    """What the figure `found`, which `action` reaches on `draws`, grows with.

    It grows with the ranges if it rises at ten times their width, and again at a hundred times.
    """
    search, lie = _Search(draws, seed, steps), _Lie(target, action, found)
    wide, with_range, with_penalty = None, None, None
    with suppress(InputError):  # float64 may not settle the wider game.
        if search.is_bounded(target, by=RISE**2 * found):
            with_range = False
        else:
            wide = search.widened(lie, part_of(progress, 0, 3))
            if search.rose_by_range(lie, wide):
                wider = search.widened(wide, part_of(progress, 1, 3))
                with_range = True if search.rose_by_range(wide, wider) else None
    with suppress(InputError):
        with_penalty = search.grows_with_penalty(lie, wide, progress)
    return Growth(with_range, with_penalty)
