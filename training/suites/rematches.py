"""Each rule faces the others' witnesses, since a searched figure is only a lower bound."""

from contextlib import suppress
from typing import Any, NamedTuple

from agents.search.trials import Trials, common_draws
from agents.target import Target
from devcg_env.core import InputError, generator
from training.auditing.known_lies import action_for
from training.auditing.run import prepare
from training.records.groups import greatest_by, grouped
from training.records.leaderboard import Replayed, SelfPlayRow, attack_of
from training.records.rows import Row
from training.suites.grid import Point

# A witness must beat a rule's own figure by this share of it, and of epsilon, to be worth an audit.
_MARGIN = 1e-3


class Rematches(NamedTuple):
    points: list[Point]  # an audit for each seat whose figure another rule's witness beats
    replays: list[Replayed]


class _Lie(NamedTuple):
    rule: str  # under which it was found
    profile: dict[str, Any]


def _target_of(point: Point) -> Target:
    arguments = dict(point)
    game, request = prepare(arguments.pop("scenario"), arguments)
    (target,) = request.targets(game)
    return target


def _own_parts(lies: list[_Lie], target: Target) -> list[_Lie]:
    """What the target's agents said in these lies, without repeats."""
    names = {target.game.problem.names[agent] for agent in target.agents}
    parts = {}
    for rule, profile in lies:
        if own := {name: entry for name, entry in profile.items() if name in names}:
            parts[rule, repr(own)] = _Lie(rule, own)
    return list(parts.values())


def _value(target: Target, lie: _Lie, seed: int) -> float:
    """0 for a lie that does not pay here, or that this rule's solver cannot settle."""
    trials = Trials(target, common_draws(target, generator(seed)), 1)
    with suppress(InputError):
        trials.values(action_for(target, lie.profile, target.game.problem.types)[None])
    return trials.best_value


def rematches(rows: list[Row], plays: list[SelfPlayRow], points: dict[str, Point]) -> Rematches:
    """Replay in each seat what its agents have told under any rule, for any aim or in self-play.

    `points` holds the arguments of each row's cell, by the cell's key.
    """
    found = Rematches([], [])
    for scenario, on_problem in grouped(rows, lambda row: row.scenario).items():
        told = [_Lie(str(row.rule), row.witness) for row in on_problem]
        told += [_Lie(str(play.rule), play.profile) for play in plays if play.scenario == scenario]
        for seat in grouped(on_problem, lambda row: (row.rule, attack_of(row), row.agent)).values():
            first = seat[0]
            point = points[str(first.cell)]
            target = _target_of(point)
            lies = _own_parts(told, target)
            values = [_value(target, lie, first.seed) for lie in lies]
            by_rule = greatest_by((lie.rule, value) for lie, value in zip(lies, values, strict=True))
            found.replays.append(Replayed(first, by_rule))
            own_figure = max(max(row.found, *row.attempts.values()) for row in seat)
            if max(values, default=0.0) > own_figure + _MARGIN * (own_figure + first.epsilon):
                best = lies[values.index(max(values))]
                found.points.append(point | {"attacker": "truthful", "witnesses": [best.profile]})
    return found
