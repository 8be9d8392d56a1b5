"""Audits and benchmarks as text."""

from itertools import compress
from pathlib import Path

from devcg_env.core import counted
from training.pages import board, wording
from training.pages.summary import verdict_lines
from training.records.benchmark import Benchmark
from training.records.findings import Audit, Finding
from training.records.leaderboard import Entry, by_problem
from training.records.rows import Row, failures, finished
from training.terminal import number, print_table

_LONGEST_COMMAND_SHOWN = 600


def _seat_names(findings: list[Finding]) -> list[str]:
    """An agent that met several sets of opponents is numbered by them."""
    agents = [finding.agent for finding in findings]
    return [
        agent if agents.count(agent) == 1 else f"{agent}, opponents {agents[: index + 1].count(agent)}"
        for index, agent in enumerate(agents)
    ]


def _print_heading(finding: Finding) -> None:
    solved = f"{counted(finding.rounds, 'round')} of {finding.algorithm}"
    if finding.solved_exactly:
        solved = "solved exactly"
    print(f"Audit of {finding.mechanism}: {solved}, strategy {finding.strategy}, epsilon {finding.epsilon:g}")


def _print_findings(findings: list[Finding]) -> None:
    table = []
    for seat, finding in zip(_seat_names(findings), findings, strict=True):
        if finding.objective == "spite":
            gain, harm = number(finding.gain_found), wording.figure(finding)
        else:
            gain, harm = wording.figure(finding), number(finding.harm)
        share, bound = wording.share_of_payment(finding) or "-", number(finding.gain_bound)
        table.append([seat, finding.attacker, gain, share, bound, harm, finding.verdict, finding.cause or ""])
    headers = ["agent", "attacker", "gain found", "of payment", "gain bound", "harm", "verdict", "cause"]
    print_table(headers, table, text_columns=(0, 1, 6, 7))
    print()
    for finding in findings:
        print(finding.summary)
        if finding.statistics:
            print(" ", wording.describe_statistics(finding.statistics))


def _print_measures(findings: list[Finding]) -> None:
    table = [
        [seat, *wording.measure_cells(finding.measures)]
        for seat, finding in zip(_seat_names(findings), findings, strict=True)
        if finding.measures
    ]
    if table:
        print()
        print_table(
            ["agent", *(heading.replace(" ", "\n", 1) for heading in wording.MEASURE_HEADINGS)], table
        )
        print("Spite and coalitions may grow with the action ranges: `--objective` tests that.")


def _print_replay(violations: list[Finding], is_written: bool) -> None:
    worst = max(violations, key=lambda finding: finding.gain_found)
    if worst.replay and len(worst.replay) <= _LONGEST_COMMAND_SHOWN:
        print(f"\nReplay the best lie:\n{worst.replay}")
    elif not is_written:
        print("\nAdd --out DIR or --json for the witnesses and the commands that replay them.")


def print_audit(audit: Audit, out: Path | None) -> None:
    findings = audit.results
    _print_heading(findings[0])
    print()
    _print_findings(findings)
    print("\nScope:", *dict.fromkeys(finding.scope for finding in findings))
    print("\nBeside the verdict:", *wording.remarks(findings, audit.settings["tolerance"]), sep="\n  ")
    _print_measures(findings)
    if audit.violations:
        _print_replay(audit.violations, is_written=out is not None)
    if out is not None:
        print(f"\nReport: {out / 'report.html'}")


def _marked(cell: board.Cell) -> str:
    return cell.figure + ("*" if cell.grows_with_penalty else "") + ("?" if cell.is_open else "")


def _print_leaderboard(leaderboard: list[Entry]) -> None:
    """As much of the page's table as fits a terminal."""
    fits = [column.fits_terminal for column in board.COLUMNS]
    headers = [column.heading.replace(": ", ":\n") for column in compress(board.COLUMNS, fits)]
    for problem, entries in by_problem(leaderboard).items():
        print(f"\n{problem}. {board.seating(entries)}\n")
        table = [[_marked(cell) for cell in compress(board.cells(entry), fits)] for entry in entries]
        print_table(headers, table)
    print("\nnone: certified. *: grows with the penalty. ?: inconclusive, or learners that have not settled.")


def _print_verdicts(rows: list[Row]) -> None:
    headers = ["conditions", "mechanism", "rounds", "attack for", "found", "bound", "verdict", "cause"]
    table = [
        [
            line.condition,
            line.mechanism,
            line.negotiation,
            line.aim,
            wording.figure(line.worst),
            number(line.bound),
            line.verdict,
            line.worst.cause or "",
        ]
        for line in verdict_lines(rows)
    ]
    print_table(headers, table, text_columns=(0, 1, 3, 6, 7))


def print_benchmark(benchmark: Benchmark, out: Path) -> None:
    rows = finished(benchmark.results)
    if benchmark.leaderboard is not None:
        _print_leaderboard(benchmark.leaderboard)
    else:
        _print_verdicts(rows)
    for failure in failures(benchmark.results):
        print(f"failed: {wording.describe_failure(failure)}")
    if warned := [row for row in rows if row.warnings]:
        first = warned[0].warnings[0]
        print(f"\nThe report lists warnings on {counted(len(warned), 'result')}. The first: {first}")
    print(f"\nReport: {out / 'report.html'}")
