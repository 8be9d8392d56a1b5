"""Each rule faces the others' witnesses, since a searched figure is only a lower bound."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

from agents.search.trials import Trials, common_draws
from agents.target import Target
from devcg_env.core import InputError, generator
from training.auditing.known_lies import action_for
from training.auditing.run import prepare
from training.report.rows import Row, achieved, finished, greatest_by, grouped

# A witness must beat a rule's own figure by this share of it, and of epsilon, to be worth an audit.
_MARGIN = 1e-3


class Rematches(NamedTuple):
    points: list[dict[str, Any]]  # an audit for each seat whose figure another rule's witness beats
    replayed: list[Row]  # what each rule's witnesses reach in each seat


def _reached(target: Target, witness: dict[str, Any], seed: int) -> float:
    """0 for a lie that does not pay here, or that this rule's solver cannot settle."""
    trials = Trials(target, common_draws(target, generator(seed)), 1)
    with suppress(InputError):
        trials.values(action_for(target, witness, target.game.problem.types)[None])
    return trials.best_value


def _lies(rows: Iterable[Row], plays: Iterable[Row], names: set[str]) -> list[tuple[str, dict[str, Any]]]:
    """What those seats have told under any rule, for any aim or in self-play."""
    told = [(row["rule"], row["witness"]) for row in rows] + [
        (play["rule"], play["profile"]) for play in plays
    ]
    own = ((rule, {name: profile[name] for name in profile if name in names}) for rule, profile in told)
    return list({repr(lie): lie for lie in own if lie[1]}.values())


def rematches(rows: list[Row], plays: list[Row], points: dict[str, dict[str, Any]]) -> Rematches:
    """`points` holds the arguments of each row's cell."""
    found = Rematches([], [])
    for scenario, on_problem in grouped(finished(rows), lambda row: row["scenario"]).items():
        learned = [play for play in plays if play["scenario"] == scenario]
        for seat in grouped(on_problem, lambda row: (row["rule"], row["objective"], row["agent"])).values():
            first, point = seat[0], points[seat[0]["cell"]]
            game, request = prepare(point["scenario"], {k: v for k, v in point.items() if k != "scenario"})
            (target,) = request.targets(game)
            lies = _lies(on_problem, learned, {game.problem.names[agent] for agent in target.agents})
            values = [_reached(target, lie, first["seed"]) for _, lie in lies]
            by_rule = greatest_by(zip((rule for rule, _ in lies), values, strict=True))
            found.replayed.append(
                {key: first[key] for key in ("scenario", "rule", "objective", "agent")} | {"by_rule": by_rule}
            )
            own = max(max(achieved(row), *row["attempts"].values()) for row in seat)
            if max(values, default=0.0) > own + _MARGIN * (own + request.thresholds(game).epsilon):
                best = lies[values.index(max(values))][1]
                found.points.append(point | {"attacker": "truthful", "witnesses": [best]})
    return found
