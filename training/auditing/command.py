"""`audit` and `assert_incentive_compatible`."""

import json
import os
from typing import Any

from devcg_env.scenarios import DEFAULT_SCENARIO
from training.auditing.run import prepare, run_audit
from training.progress import progress_bar
from training.records.findings import Audit
from training.storage import output_folder


def audit(
    scenario: Any = DEFAULT_SCENARIO,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Audit:
    """Attack each agent's seat, and bound what any lone lie could gain.

    Options are the game's settings and: `agent`, `attacker` (each one or a list), `epsilon`,
    `objective`, `loss_limit`, `opponents`, `witnesses`, `samples`, `draws`, `steps`, `measures` and `seed`.

    >>> audit(mechanism="none", agent="agent_0", attacker="grid", measures=False).results[0].verdict
    'violated'
    """
    game, request = prepare(scenario, options)
    if out is not None:
        from training.auditing.folder import check_audit_folder, write_audit

        folder = output_folder(out)
        check_audit_folder(folder, game, request)
    with progress_bar("Auditing", progress) as advance:
        result = run_audit(game, request, advance)
    if out is not None:
        write_audit(folder, result, game, scenario, request)
    return result


def assert_incentive_compatible(
    scenario: Any = DEFAULT_SCENARIO, *, epsilon: float | None = None, **options: Any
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
            f"{worst.mechanism} is not incentive compatible to within {worst.epsilon:g}: {worst.summary}",
            f"Witness: {json.dumps(worst.witness)}",
            *([f"Seed: {worst.witness_seed}"] if worst.witness_seed else []),
            *([f"Replay: {worst.replay}"] if worst.replay else []),
        ]
        raise AssertionError("\n".join(lines))
    return result
