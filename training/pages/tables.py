"""The tables of audits and benchmarks, as the terminal and a notebook both show them."""

from typing import Any, NamedTuple

from devcg_env.core import counted
from training.pages import wording
from training.pages.summary import verdict_lines
from training.records.findings import Finding
from training.records.rows import Row
from training.terminal import number


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]
    text_columns: tuple[int, ...]  # the others hold numbers


def audit_heading(finding: Finding, options: dict[str, Any]) -> str:
    solved = f"{counted(finding.rounds, 'round')} of {finding.algorithm}"
    if finding.solved_exactly:
        solved = "solved exactly"
    rule = finding.mechanism + (f" with {wording.options_text(options)}" if options else "")
    return f"Audit of {rule}: {solved}, strategy {finding.strategy}, epsilon {finding.epsilon:g}"


def seat_names(findings: list[Finding]) -> list[str]:
    """An agent that met several sets of opponents is numbered by them."""
    seats = [finding.agent + wording.when(finding) for finding in findings]
    return [
        seat if seats.count(seat) == 1 else f"{seat}, opponents {seats[: index + 1].count(seat)}"
        for index, seat in enumerate(seats)
    ]


def findings_table(findings: list[Finding]) -> Table:
    """Each finding's gain beside its bound."""
    rows = []
    for seat, finding in zip(seat_names(findings), findings, strict=True):
        if finding.objective == "spite":
            gain, harm = number(finding.gain_found), wording.figure(finding)
        else:
            gain, harm = wording.figure(finding), number(finding.harm)
        share, bound = wording.share_of_payment(finding) or "-", wording.bound(finding.gain_bound, finding)
        rows.append([seat, finding.attacker, gain, share, bound, harm, finding.verdict, finding.cause or ""])
    headings = ["agent", "attacker", "gain found", "of payment", "gain bound", "harm", "verdict", "cause"]
    return Table(headings, rows, text_columns=(0, 1, 6, 7))


def verdicts_table(results: list[Row]) -> Table:
    """The worst finding in each game of a suite."""
    headings = ["conditions", "mechanism", "rounds", "attack for", "found", "bound", "verdict", "cause"]
    rows = [
        [
            line.condition,
            line.mechanism,
            line.negotiation,
            line.aim,
            wording.figure(line.worst),
            wording.bound(line.bound, line.worst),
            line.verdict,
            line.worst.cause or "",
        ]
        for line in verdict_lines(results)
    ]
    return Table(headings, rows, text_columns=(0, 1, 3, 6, 7))
