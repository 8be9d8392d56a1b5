"""Audits and benchmarks as text."""

from collections import Counter
from itertools import compress
from pathlib import Path

from devcg_env.core import counted
from training.pages import board, periods, seeds, wording
from training.pages.pairs import Matrix, pair_matrix
from training.pages.tables import audit_heading, findings_table, seat_names, verdicts_table
from training.records.benchmark import Benchmark
from training.records.findings import Audit, Finding
from training.records.groups import VERDICTS, worst_of
from training.records.leaderboard import Entry, by_problem
from training.records.rows import failures, finished
from training.terminal import number, print_table

_LONGEST_COMMAND_SHOWN = 600
_MOST_AGENTS_IN_A_MATRIX = 7
_MOST_COALITIONS_SHOWN = 12


def _print_matrix(matrix: Matrix) -> None:
    def cell(row: str, column: str) -> str:
        if (pair := matrix.at(row, column)) is None:
            return ""
        return "certified" if pair.verdict == "certified" else f"{pair.found_text}\n{pair.bound_text}"

    columns = matrix.names[1:]
    table = [[row, *(cell(row, column) for column in columns)] for row in matrix.names[:-1]]
    print_table(["gain found\nbound", *columns], table)


def _print_coalitions(findings: list[Finding]) -> None:
    """Many at a glance, and the worst in words."""
    matrix = pair_matrix(findings)
    if matrix is not None and len(matrix.names) <= _MOST_AGENTS_IN_A_MATRIX:
        _print_matrix(matrix)
    else:
        gravest_first = sorted(findings, key=lambda each: (-each.found, -(each.gain_bound or 0.0)))
        print_table(*findings_table(gravest_first[:_MOST_COALITIONS_SHOWN]))
        if len(findings) > _MOST_COALITIONS_SHOWN:
            print(f"and {len(findings) - _MOST_COALITIONS_SHOWN:,} more, which --out DIR and --json show.")
    counts: Counter[str] = Counter(finding.verdict for finding in findings)
    print("\n" + ", ".join(f"{counts[name]:,} {name}" for name in VERDICTS if name in counts) + ".")
    if (worst := worst_of(findings)).witness != worst.opponents or worst.unbounded:
        print(f"The worst is {worst.agent}. {worst.summary}")


def _print_findings(findings: list[Finding]) -> None:
    if len({finding.agent for finding in findings if finding.objective == "coalition"}) > 1:
        _print_coalitions(findings)
        return
    print_table(*findings_table(findings))
    print()
    if days := periods.days(findings):
        print(*(day.sentence for day in days), sep="\n", end="\n\n")
        findings = [worst_of(day.worst) for day in days]
    for finding in findings:
        print(f"The worst for {finding.agent} is period {finding.period}. " * bool(days) + finding.summary)
        if len(finding.units) > 1:
            print_table(wording.UNIT_HEADINGS, map(wording.unit_cells, finding.units))
        if finding.statistics:
            print(" ", wording.describe_statistics(finding.statistics))


def _print_measures(findings: list[Finding]) -> None:
    table = [
        [seat, *wording.measure_cells(finding.measures)]
        for seat, finding in zip(seat_names(findings), findings, strict=True)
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
    print(audit_heading(findings[0], audit.settings.get("mechanism_options", {})))
    print()
    _print_findings(findings)
    in_words = [worst_of(day.worst) for day in periods.days(findings)] or findings
    print("\nScope:", *dict.fromkeys(finding.scope for finding in in_words))
    print("\nBeside the verdict:", *wording.remarks(findings, audit.settings["tolerance"]), sep="\n  ")
    _print_measures(findings)
    if audit.violations:
        _print_replay(audit.violations, is_written=out is not None)
    if out is not None:
        print(f"\nReport: {out / 'report.html'}")


def _marked(cell: board.Cell) -> str:
    marks = ("*" if cell.grows_with_penalty else "") + ("?" if cell.is_open else "") + "!" * cell.is_collusive
    return cell.figure + marks + ("" if cell.bound is None else f"\n<= {number(cell.bound)}")


def _print_leaderboard(leaderboard: list[Entry]) -> None:
    """As much of the page's table as fits a terminal."""
    fits = [column.fits_terminal for column in board.COLUMNS]
    headers = [
        column.heading.replace(": ", ":\n").replace(" by ", "\nby ")
        for column in compress(board.COLUMNS, fits)
    ]
    for problem, entries in by_problem(leaderboard).items():
        print(f"\n{problem}. {board.seating(entries)}\n")
        table = [[_marked(cell) for cell in compress(board.cells(entry), fits)] for entry in entries]
        print_table(headers, table)
    print("\nnone: certified. <=: the bound; without one, no limit is known. *: grows with the penalty.")
    print("?: inconclusive, or learners that have not settled. !: collusive.")


def print_benchmark(benchmark: Benchmark, out: Path) -> None:
    rows = finished(benchmark.results)
    if benchmark.leaderboard is not None:
        _print_leaderboard(benchmark.leaderboard)
    else:
        print_table(*verdicts_table(rows))
    if seeds.has_seeds(benchmark.summary):
        for title, table in seeds.tables(benchmark.summary).items():
            print(f"\n{title}\n")
            print_table(*table)
        print(f"\n{seeds.KEY}")
    elif rows:
        print(f"\n{seeds.ONE_SEED}")
    for failure in failures(benchmark.results):
        print(f"failed: {wording.describe_failure(failure)}")
    if warned := [row for row in rows if row.warnings]:
        first = warned[0].warnings[0]
        print(f"\nThe report lists warnings on {counted(len(warned), 'result')}. The first: {first}")
    print(f"\nReport: {out / 'report.html'}")
