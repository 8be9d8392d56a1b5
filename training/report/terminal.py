"""Audits and benchmarks as text."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from devcg_env.core import counted
from training.auditing.records import Audit, Finding
from training.auditing.wording import remarks
from training.report import board
from training.report.rows import (
    MEASURE_COLUMNS,
    describe_failure,
    describe_statistics,
    figure,
    measure_cells,
    relative,
)
from training.report.summary import verdict_lines
from training.terminal import number, print_table

_LONGEST_COMMAND_SHOWN = 600


def _seat(finding: Finding, findings: list[Finding]) -> str:
    same_agent = [id(other) for other in findings if other.agent == finding.agent]
    return finding.agent + (f", opponents {same_agent.index(id(finding)) + 1}" if len(same_agent) > 1 else "")


def print_audit(audit: Audit, out: Path | None) -> None:
    findings, first = audit.results, audit.results[0]
    solve = (
        "solved exactly" if first.solved_exactly else f"{counted(first.rounds, 'round')} of {first.algorithm}"
    )
    print(f"Audit of {first.mechanism}: {solve}, strategy {first.strategy}, epsilon {first.epsilon:g}\n")
    plain, is_spite = [finding.to_dict() for finding in findings], first.objective == "spite"
    rows = [
        [
            *(
                _seat(f, findings),
                f.attacker,
                number(f.gain_found) if is_spite else figure(row),
                relative(row),
            ),
            *(number(f.gain_bound), figure(row) if is_spite else number(f.harm), f.verdict, f.cause or ""),
        ]
        for f, row in zip(findings, plain, strict=True)
    ]
    headers = ["agent", "attacker", "gain found", "of payment", "gain bound", "harm", "verdict", "cause"]
    print_table(headers, rows, (0, 1, 6, 7))
    print()
    for finding in findings:
        print(finding.summary)
        if finding.statistics:
            print(" ", describe_statistics(asdict(finding.statistics)))
    print("\nScope:", *dict.fromkeys(finding.scope for finding in findings))
    print("\nBeside the verdict:", *remarks(plain, audit.settings["tolerance"]), sep="\n  ")
    if measured := [[_seat(f, findings), *measure_cells(asdict(f.measures))] for f in findings if f.measures]:
        print()
        print_table(
            ["agent", *(heading.replace(" ", "\n", 1) for heading, _ in MEASURE_COLUMNS.values())], measured
        )
        print("Spite and coalitions may grow with the action ranges: `--objective` tests that.")
    worst = max(audit.violations, key=lambda finding: finding.gain_found, default=None)
    if worst and worst.replay and len(worst.replay) <= _LONGEST_COMMAND_SHOWN:
        print(f"\nReplay the best lie:\n{worst.replay}")
    elif worst and out is None:
        print("\nAdd --out DIR or --json for the witnesses and the commands that replay them.")
    if out is not None:
        print(f"\nReport: {out / 'report.html'}")


def _print_leaderboard(entries: list[dict[str, Any]]) -> None:
    """As much of the page's table as fits a terminal."""
    shown = [0, 2, 3, 4, 5, 6, 7]
    for problem, own in board.by_problem(entries).items():
        print(f"\n{problem}. {board.seating(own)}\n")
        table = [[cells[column] for column in shown] for cells in map(board.cells, own)]
        print_table(
            [board.COLUMNS[column].replace(": ", ":\n") for column in shown],
            [
                [
                    figure
                    + "*" * ("with penalty" in note)
                    + "?" * ("unsettled" in note or "inconclusive" in note)
                    for figure, note in row
                ]
                for row in table
            ],
        )
    print("\nnone: certified. *: grows with the penalty. ?: inconclusive, or learners that have not settled.")


def _print_verdicts(rows: list[dict[str, Any]]) -> None:
    print_table(
        ["conditions", "mechanism", "rounds", "attack for", "found", "bound", "verdict", "cause"],
        [
            [
                line.condition,
                line.mechanism,
                line.negotiation,
                line.aim,
                figure(line.worst),
                number(line.bound),
                line.verdict,
                line.worst["cause"] or "",
            ]
            for line in verdict_lines(rows)
        ],
        text_columns=(0, 1, 3, 6, 7),
    )


def print_benchmark(document: dict[str, Any], out: Path) -> None:
    rows = document["results"]
    if "leaderboard" in document:
        _print_leaderboard(document["leaderboard"])
    else:
        _print_verdicts(rows)
    for row in rows:
        if row["verdict"] == "failed":
            print(f"failed: {describe_failure(row)}")
    if warned := [row["warnings"] for row in rows if row.get("warnings")]:
        print(f"\nThe report lists warnings on {counted(len(warned), 'result')}. The first: {warned[0][0]}")
    print(f"\nReport: {out / 'report.html'}")
