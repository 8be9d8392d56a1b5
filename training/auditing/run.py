"""From options to findings."""

import warnings
from typing import Any

import numpy as np

from devcg_env.core import (
    InputError,
    InputWarning,
    Progress,
    part_of,
    refuse_unknown,
    reporting,
    validated,
)
from devcg_env.game import Game, play_profile
from devcg_env.scenarios import Settings, with_task
from training.auditing.effort import search_steps
from training.auditing.examine import examine
from training.auditing.honest import HonestGames
from training.auditing.players import attacker_for
from training.auditing.request import Request, listed
from training.bound_checks import broken_rule
from training.records.findings import Audit
from training.storage import stored_settings

_GAMES_PER_STEP, _USUAL_STEPS = 5, 4000


def prepare(scenario: Any, arguments: dict[str, Any]) -> tuple[Game, Request]:
    """Check everything that can be checked before the work begins."""
    refuse_unknown("setting", arguments, ["scenario", *Request.model_fields, *Settings.model_fields])
    if arguments.get("coalitions") is not None:
        if (objective := arguments.get("objective")) not in (None, "coalition"):
            raise InputError(f"coalitions audits joint gains, so the objective cannot be {objective!r}.")
        arguments = arguments | {"objective": "coalition"}
    arguments = with_task(scenario, arguments)
    request = validated(Request, {key: arguments[key] for key in arguments if key in Request.model_fields})
    game = Game(scenario, **{key: arguments[key] for key in arguments if key in Settings.model_fields})
    targets = request.targets(game)
    for target in targets:
        try:
            request.known_lies().actions(target)
        except InputError as error:
            raise InputError(f"witnesses: {error}") from None
    for attacker in listed(request.attacker):
        attacker_for(attacker, targets[0])
    return game, request


def run_audit(game: Game, request: Request, progress: Progress) -> Audit:
    if game.settings.spite and request.objective != "spite":
        message = (
            "`spite` weights an env's rewards, and an audit ignores it. For harm, use the objective 'spite'."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    targets, draws = request.targets(game), game.draw_seeded([request.seed])
    # The first game takes about the share that it has among all, which gives an estimate at once.
    steps = search_steps(game, request.steps) or _USUAL_STEPS
    first_share = 1 / (len(targets) * _GAMES_PER_STEP * steps)
    heaviest = game.in_period(int(np.argmax(game.problem.loads or [0])))
    distinct_opponents = {repr(target.opponents): target.opponents or {} for target in targets}
    for opponents in distinct_opponents.values():
        # Played for its warning, if the negotiation does not converge.
        with reporting(part_of(progress, 0, 1, first_share)):
            play_profile(heaviest, opponents, draws, opponents, warn=True)
    fault = broken_rule(heaviest, request.seed)
    honest_games = {
        each.settings.period: HonestGames(each) for each in map(game.in_period, range(game.periods))
    }
    rest, findings = part_of(progress, first_share, 1, 1 - first_share), []
    for index, target in enumerate(targets):
        period = target.game.settings.period
        # The measures take as long as the audit, so one period has them.
        asked = (
            request if period == heaviest.settings.period else request.model_copy(update={"measures": False})
        )
        share = part_of(rest, index, len(targets))
        findings.append(examine(target, asked, honest_games[period], share, fault))
    return Audit(findings, stored_settings(game))
