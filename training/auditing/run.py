"""`audit` and `assert_incentive_compatible`."""

import json
import os
import warnings
from typing import Any

from agents.registry import make_attacker
from devcg_env.errors import InputWarning, unknown
from devcg_env.game import Game
from devcg_env.progress import reporting
from devcg_env.scenarios.settings import Settings
from devcg_env.scenarios.validation import validated
from devcg_env.single_game import play_profile
from training.auditing.effort import search_steps
from training.auditing.examine import examine
from training.auditing.records import Audit
from training.auditing.request import Request, listed
from training.progress import Report, part_of, progress_bar
from training.storage import output_folder, stored_settings

_GAMES_PER_STEP, _USUAL_STEPS = 5, 4000


def prepare(scenario: Any, arguments: dict[str, Any]) -> tuple[Game, Request]:
    """Check everything that can be checked before the work begins."""
    known = ["scenario", *Request.model_fields, *Settings.model_fields]
    if misspelt := [key for key in arguments if key not in known]:
        raise unknown("setting", misspelt[0], known)
    request = validated(Request, {key: arguments[key] for key in arguments if key in Request.model_fields})
    game = Game(scenario, **{key: arguments[key] for key in arguments if key in Settings.model_fields})
    request.targets(game)
    for attacker in listed(request.attacker):
        make_attacker(attacker)
    return game, request


def run_audit(game: Game, request: Request, progress: Report) -> Audit:
    if game.settings.spite and request.objective != "spite":
        message = (
            "`spite` weights an env's rewards, and an audit ignores it. For harm, use the objective 'spite'."
        )
        warnings.warn(message, InputWarning, stacklevel=2)
    targets, draws = request.targets(game), game.draw_seeded([request.seed])
    # The first game takes about the share that it has among all, which gives an estimate at once.
    lead = 1 / (len(targets) * _GAMES_PER_STEP * (search_steps(game, request.steps) or _USUAL_STEPS))
    for opponents in {repr(target.opponents): target.opponents or {} for target in targets}.values():
        with reporting(part_of(progress, 0, 1, lead)):
            play_profile(game, opponents, draws, opponents, warn=True)
    findings = [
        examine(target, request, part_of(part_of(progress, lead, 1, 1 - lead), k, len(targets)))
        for k, target in enumerate(targets)
    ]
    return Audit(findings, stored_settings(game))


def audit(
    scenario: Any = "ev-charging",
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Audit:
    """Attack each agent's seat, and bound what any lone lie could gain.

    Options are the game's settings and: `agent`, `attacker` (each one or a list), `epsilon`,
    `objective`, `loss_limit`, `opponents`, `samples`, `draws`, `steps`, `measures` and `seed`.

    >>> audit(mechanism="none", agent="agent_0", attacker="grid", measures=False).results[0].verdict
    'violated'
    """
    game, request = prepare(scenario, options)
    if out is not None:
        from training.report.write import check_audit_folder, write_audit

        folder = output_folder(out)
        check_audit_folder(folder, game, request)
    with progress_bar("Auditing", progress) as report:
        result = run_audit(game, request, report)
    if out is not None:
        write_audit(folder, result, game, scenario, request)
    return result


def assert_incentive_compatible(
    scenario: Any = "ev-charging", *, epsilon: float = 0.1, **options: Any
) -> Audit:
    """Raise AssertionError, with the witness, if an attack gains more than `epsilon`.

    Passing means that nothing was found. Only a `certified` verdict in the returned audit means more.
    """
    __tracebackhide__ = True
    options.setdefault("measures", False)
    result = audit(scenario, epsilon=epsilon, **options)
    if result.violations:
        worst = max(result.violations, key=lambda finding: finding.gain_found)
        lines = [
            f"{worst.mechanism} is not incentive compatible to within {epsilon:g}: {worst.summary}",
            f"Witness: {json.dumps(worst.witness)}",
            *([f"Seed: {worst.witness_seed}"] if worst.witness_seed else []),
            *([f"Replay: {worst.replay}"] if worst.replay else []),
        ]
        raise AssertionError("\n".join(lines))
    return result
