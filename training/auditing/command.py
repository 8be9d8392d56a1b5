"""`audit` and `assert_incentive_compatible`."""

import json
import os
from contextlib import ExitStack
from typing import Any, Unpack

from devcg_env.scenarios import DEFAULT_SCENARIO, Settings, shows_keywords
from training.auditing.request import AuditOptions, Request, listed
from training.auditing.run import prepare, run_audit
from training.output import output_folder
from training.pages.notebook import AuditResult
from training.progress import progress_bar
from training.records.rows import rows_of


@shows_keywords(Request, Settings)
def audit(
    scenario: Any = DEFAULT_SCENARIO,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Unpack[AuditOptions],
) -> AuditResult:
    """Attack each agent's seat, and bound what any lie could gain.

    Examples:
        >>> audit(mechanism="none", agent="agent_0", attacker="grid", measures=False).results[0].verdict
        'violated'

    Args:
        scenario: A built-in problem or task by name, a scenario as a file or a dict, or your own problem.
            By default the paper's example.
        out: A folder for `audit.json`, each witness, the scenario and `report.html`.
        progress: Whether to show a progress bar.

    Returns:
        The findings under `results`, each with a `verdict`: "violated", "certified" or "inconclusive".
    """
    game, request = prepare(scenario, dict(options))
    with ExitStack() as stack:
        if out is not None:
            # Pages need Matplotlib and Jinja, which are slow to load.
            from training.auditing.folder import audit_files, write_audit

            folder = stack.enter_context(output_folder(out, "audit", audit_files(game, request)))
        with progress_bar("Auditing", progress) as advance:
            result = run_audit(game, request, advance)
        if out is not None:
            write_audit(folder, result, game, scenario, request)
    rows = rows_of(result, scenario, listed(request.attacker), request.seed)
    return AuditResult(result.results, result.settings, rows)


@shows_keywords(Request, Settings)
def assert_incentive_compatible(
    scenario: Any = DEFAULT_SCENARIO,
    *,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Unpack[AuditOptions],
) -> AuditResult:
    """Raise AssertionError, with the witness, if an attack gains more than `epsilon`.

    Passing means that nothing was found. Only a `certified` verdict in the returned audit is a proof.
    Here `measures` is False unless it is set.

    Args:
        scenario: A built-in problem or task by name, a scenario as a file or a dict, or your own problem.
            By default the paper's example.
        out: A folder for `audit.json`, each witness, the scenario and `report.html`.
        progress: Whether to show a progress bar.

    Returns:
        The audit, which holds no violation.
    """
    __tracebackhide__ = True
    options.setdefault("measures", False)
    result = audit(scenario, out=out, progress=progress, **options)
    if result.violations:
        worst = max(result.violations, key=lambda finding: finding.gain_found)
        lines = [
            f"{worst.mechanism} is not incentive compatible to within {worst.epsilon:g}: {worst.summary}",
            f"Witness: {json.dumps(worst.witness)}",
            *([] if worst.period is None else [f"Period: {worst.period}"]),
            *([f"Seed: {worst.witness_seed}"] if worst.witness_seed else []),
            *([f"Replay: {worst.replay}"] if worst.replay else []),
        ]
        raise AssertionError("\n".join(lines))
    return result
