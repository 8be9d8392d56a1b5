"""Audits and benchmarks as text."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from training.auditing.records import Audit, Finding
from training.report.rows import MEASURE_COLUMNS, describe_failure, describe_statistics, measure_cells, number
from training.report.summary import verdict_lines
from training.terminal import print_table

_LONGEST_COMMAND_SHOWN = 600


def _seat(finding: Finding, findings: list[Finding]) -> str:
    same_agent = [id(other) for other in findings if other.agent == finding.agent]
    return finding.agent + (f", opponents {same_agent.index(id(finding)) + 1}" if len(same_agent) > 1 else "")


def print_audit(audit: Audit, out: Path | None) -> None:
    findings, first = audit.results, audit.results[0]
    print(
        f"Audit of {first.mechanism}: {first.rounds} rounds of {first.algorithm}, "
        f"strategy {first.strategy}, epsilon {first.epsilon:g}\n"
    )
    rows = [
        [_seat(f, findings), f.attacker, *map(number, (f.gain_found, f.gain_bound, f.harm)), f.verdict]
        for f in findings
    ]
    print_table(["agent", "attacker", "gain found", "gain bound", "harm", "verdict"], rows, (0, 1, 5))
    print()
    for finding in findings:
        print(finding.summary)
        if finding.statistics:
            print(" ", describe_statistics(asdict(finding.statistics)))
    print("\nScope:", *dict.fromkeys(finding.scope for finding in findings))
    if measured := [[_seat(f, findings), *measure_cells(asdict(f.measures))] for f in findings if f.measures]:
        print("\nBeside the verdict:\n")
        print_table(
            ["agent", *(heading.replace(" ", "\n", 1) for heading, _ in MEASURE_COLUMNS.values())], measured
        )
    worst = max(audit.violations, key=lambda finding: finding.gain_found, default=None)
    if worst and worst.replay and len(worst.replay) <= _LONGEST_COMMAND_SHOWN:
        print(f"\nReplay the best lie:\n{worst.replay}")
    elif worst and out is None:
        print("\nAdd --out DIR or --json for the witnesses and the commands that replay them.")
    if out is not None:
        print(f"\nReport: {out / 'report.html'}")


def print_benchmark(document: dict[str, Any], out: Path) -> None:
    rows = document["results"]
    print_table(
        ["conditions", "mechanism", "rounds", "attack for", "found", "bound", "verdict"],
        [
            [
                line.condition,
                line.mechanism,
                str(line.rounds),
                line.aim,
                number(line.found),
                number(line.bound),
                line.verdict,
            ]
            for line in verdict_lines(rows)
        ],
        text_columns=(0, 1, 3, 6),
    )
    for row in rows:
        if row["verdict"] == "failed":
            print(f"failed: {describe_failure(row)}")
    if warned := [row["warnings"] for row in rows if row.get("warnings")]:
        print(f"\n{len(warned)} results carry warnings, listed in the report. The first: {warned[0][0]}")
    print(f"\nReport: {out / 'report.html'}")
