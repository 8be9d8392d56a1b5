"""Families of lies whose gain has no limit. docs/coalitions.md says why each gains at least its size.

A family is reported only if its proof holds for the rule, the audited strategy allows it, and playing it
bears the proof out. A user's rule has no such proof, but faces the same lie if it pays.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from agents.target import Target
from devcg_env.core import Array, InputError
from devcg_env.game import Draws, to_reports
from training.auditing.known_lies import KnownLies
from training.records.findings import Unbounded

# The sizes at which a family is played, in stakes.
_SIZES = (1e2, 1e3, 1e4)
# Of a rise in size, at least this share must show as a rise in gain.
_BORNE_OUT = 0.99


class Family(NamedTuple):
    kind: Literal["gift", "must-run"]
    liar: str
    entry: Callable[[float], dict[str, Any]]  # from a size, in money, to the liar's entry in a profile
    greatest_size: float  # within the action ranges

    def profile(self, size: float) -> dict[str, Any]:
        return {self.liar: self.entry(size)}

    def as_attacker(self) -> KnownLies:
        return KnownLies([self.profile(self.greatest_size)], self.kind)


def _gifts(target: Target) -> Iterator[Family]:
    """One member overstates its cost in the sequence without a partner, or else in all side sequences."""
    game = target.game
    if (game.rule.passes_gifts or game.rule.is_users) and len(target.agents) > 1:
        partner, liar = (game.problem.names[agent] for agent in target.agents[:2])
        greatest = game.settings.offset_range
        yield Family("gift", liar, lambda size: {"without": {partner: {"offset": size}}}, greatest)
        yield Family("gift", liar, lambda size: {"sides": {"offset": size}}, greatest)


def _markup(per_size: Array, size: float) -> dict[str, Any]:
    tilt = size * per_size
    return {"social": {"tilt": tilt.item() if tilt.size == 1 else tilt.tolist()}}


def _must_run_bids(target: Target) -> Iterator[Family]:
    """A member that cannot idle marks up the least that it must trade, and is paid its bid."""
    game, problem = target.game, target.game.problem
    if game.rule.pays != "bids":
        return
    least_trades = problem.views(problem.project(np.zeros((1, problem.size))))[0]
    for agent in target.agents:
        if (least := least_trades[agent]).any():
            per_size = (least / (least @ least)).reshape(problem.view_shape)
            greatest = game.settings.tilt_range / float(np.abs(per_size).max())
            yield Family("must-run", problem.names[agent], partial(_markup, per_size), greatest)


def _played(target: Target, family: Family, draw: Draws) -> Unbounded | None:
    game = target.game
    stake = 10.0 ** math.ceil(math.log10(game.money.stake))
    sizes = [stake * size for size in _SIZES]
    profiles = [dict(target.opponents or {}) | family.profile(size) for size in sizes]
    honest = target.honest_payoffs(draw)
    gains = []
    for profile in profiles:
        played = game.play(to_reports(game.problem, profile, draw.types), draw, target.agents)
        gains.append(target.scorer(played, honest).gain.item())
    if not (np.diff(gains) >= _BORNE_OUT * np.diff(sizes)).all():
        return None
    return Unbounded(family.kind, family.liar, sizes, gains, profiles)


def unbounded_family(target: Target, draw: Draws) -> tuple[Family, Unbounded | None] | None:
    """A family that pays on the one game of `draw`, and what it gained if it provably has no limit."""
    if target.objective == "spite":
        return None
    for family in (*_gifts(target), *_must_run_bids(target)):
        with suppress(InputError):  # No action tells the lie, or float64 cannot settle it.
            family.as_attacker().actions(target)
            if shown := _played(target, family, draw):
                return family, None if target.game.rule.is_users else shown
    return None
