"""Whether a figure belongs to the rule, or only to the ends of the action ranges or a market's `penalty`."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.registry import make_attacker, polish
from agents.search.subspaces import entry_mask
from agents.target import Target
from devcg_env.core import Array, InputError, Progress, part_of, silent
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
    """None where float64 cannot settle the wider game."""

    with_range: bool | None
    with_penalty: bool | None


class _Lie(NamedTuple):
    target: Target
    action: Array
    value: float


def _wider(game: Game) -> Game:
    settings = game.settings
    ends = {name: FACTOR * getattr(settings, name) for name in ("type_range", "offset_range", "tilt_range")}
    least, most = settings.scale_range
    return game.replace(
        **{name: min(end, WIDEST_RANGE) for name, end in ends.items()},
        scale_range=(max(least / FACTOR, 1 / WIDEST_RANGE), min(most * FACTOR, WIDEST_RANGE)),
        capacity_range=max(settings.capacity_range / FACTOR, 1 / WIDEST_RANGE),
    )


def with_more_penalty(game: Game) -> Game | None:
    problem = game.problem.with_penalty(FACTOR)
    return None if problem is None else game.replace(scenario=problem)


def _carried(lie: _Lie, target: Target, draws: Draws, money: float = 1.0) -> Array:
    """The action of `target` that tells the same lie, with all its amounts of `money` multiplied."""
    reports = lie.target.reports(lie.action[None], draws.take(slice(1)))
    reports = replace(reports, scale=money * reports.scale, tilt=money * reports.tilt)
    profile = to_profile(target.game.problem, reports, draws.types[0])
    return action_for(target, profile, draws.types[0])


class _Search:
    def __init__(self, draws: Draws, seed: int, steps: int | None) -> None:
        self.draws, self.seed, self.steps = draws, seed, steps

    def value(self, target: Target, action: Array) -> float:
        return float(target.evaluate(np.tile(action, (len(self.draws.types), 1)), self.draws).value.mean())

    def pushed(self, lie: _Lie, game: Game, progress: Progress) -> _Lie:
        """The best that `lie` becomes in a game whose ranges are no narrower."""
        target = in_game(lie.target, game)
        same = _carried(lie, target, self.draws)
        masks = entry_mask(target, social=False), entry_mask(target, offset=True)
        starts = [
            same,
            lie.action,
            np.where(np.abs(lie.action) > _AT_THE_END, lie.action, same),
            *(np.where(np.tile(moved, target.shape[0]), np.sign(lie.action), same) for moved in masks),
        ]
        with suppress(InputError):
            starts.append(_carried(lie, target, self.draws, FACTOR))
        start = max(starts, key=lambda action: self.value(target, action))
        steps = min(_POLISH_STEPS, self.steps or _POLISH_STEPS)
        action = polish(target, start, self.draws, self.seed, steps, progress)
        return _Lie(target, action, self.value(target, action))

    def widened(self, lie: _Lie, progress: Progress) -> _Lie:
        wide = self.pushed(lie, _wider(lie.target.game), part_of(progress, 0, 2))
        if wide.value > RISE * lie.value or np.abs(lie.action).max() < _AT_THE_END:
            return wide
        # A lie at the end of a range may stand on a thin ridge, which wider ranges move out of reach.
        attack = make_attacker("slsqp").attack(wide.target, self.seed, self.steps, part_of(progress, 1, 2))
        action = attack.policy(self.draws)[0]
        return max(
            wide, _Lie(wide.target, action, self.value(wide.target, action)), key=lambda each: each.value
        )

    def needs_the_room(self, lie: _Lie, before: _Lie) -> bool:
        """More searching can raise a figure too, but only within the ranges that it had."""
        try:
            _carried(lie, before.target, self.draws)
        except InputError:
            return lie.value > RISE * before.value
        return False


def _is_capped(target: Target, draws: Draws, at: float) -> bool:
    bound = target.bound(draws.take(slice(1)))
    return bound is not None and bound[0] <= at


def growth(
    target: Target,
    action: Array,
    draws: Draws,
    found: float,
    seed: int,
    steps: int | None,
    progress: Progress,
) -> Growth:
    """A figure grows with the ranges if it rises at ten times their width, and again at a hundred times."""
    search, lie = _Search(draws, seed, steps), _Lie(target, action, found)
    wide, with_range, with_penalty = None, None, None
    with suppress(InputError):
        if _is_capped(target, draws, RISE**2 * found):
            with_range = False
        else:
            wide = search.widened(lie, part_of(progress, 0, 3))
            with_range = search.needs_the_room(wide, lie) and search.needs_the_room(
                search.widened(wide, part_of(progress, 1, 3)), wide
            )
    with suppress(InputError):
        dearer = with_more_penalty(target.game)
        if dearer is None or _is_capped(in_game(target, dearer), draws, RISE * found):
            return Growth(with_range, False)
        control = wide or search.pushed(lie, _wider(target.game), part_of(progress, 1, 3))
        # A higher penalty may take a higher bid. But a lie that its ranges hold back keeps them.
        if search.needs_the_room(control, lie):
            control = search.pushed(lie, target.game, silent)
        dearer = control.target.game.replace(scenario=dearer.problem)
        pushed = search.pushed(lie, dearer, part_of(progress, 2, 3))
        usual = max(found, control.value, search.value(control.target, pushed.action))
        with_penalty = pushed.value > RISE * usual
    return Growth(with_range, with_penalty)
