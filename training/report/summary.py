"""Rows condensed into the tables that the page and the terminal show."""

from collections import Counter
from typing import NamedTuple

from devcg_env.core import counted
from training.report.rows import (
    Row,
    achieved,
    condition_namer,
    finished,
    gravest,
    greatest_bound,
    grouped,
    worst_of,
)

AIMS = {"gain": "lone gain", "spite": "harm by spite", "coalition": "coalition gain"}


def negotiation(row: Row, in_full: bool = False) -> str:
    """The rounds, where there are any."""
    if row["solved_exactly"]:
        return "exact"
    return f"{row['algorithm']}, {counted(row['rounds'], 'round')}" if in_full else str(row["rounds"])


class Line(NamedTuple):
    """The worst over agents, attackers and seeds, in one game and for one objective."""

    condition: str
    mechanism: str
    rounds: int
    aim: str
    found: float
    bound: float | None
    verdict: str
    rows: list[Row]

    @property
    def worst(self) -> Row:
        return worst_of(self.rows)

    @property
    def negotiation(self) -> str:
        return negotiation(self.rows[0])

    @property
    def name(self) -> str:
        solved = "exact" if self.rows[0]["solved_exactly"] else counted(self.rounds, "round")
        return f"{self.mechanism}, {solved}"

    @property
    def heading(self) -> str:
        return f"{self.condition}: {self.aim}"


def verdict_lines(rows: list[Row]) -> list[Line]:
    rows = finished(rows)
    condition = condition_namer(rows)
    references = {(row["mechanism"], row["settings"]["mechanism"]) for row in rows}
    namesakes = Counter(name for name, _ in references)

    def mechanism(row: Row) -> str:
        return row["settings"]["mechanism"] if namesakes[row["mechanism"]] > 1 else row["mechanism"]

    groups = grouped(
        rows, lambda row: (condition(row), mechanism(row), row["rounds"], AIMS[row["objective"]])
    )
    lines = [
        Line(*key, max(map(achieved, group)), greatest_bound(group), gravest(group), group)
        for key, group in groups.items()
    ]
    conditions, mechanisms = (list(dict.fromkeys(line[field] for line in lines)) for field in (0, 1))
    return sorted(
        lines,
        key=lambda line: (
            conditions.index(line.condition),
            list(AIMS.values()).index(line.aim),
            mechanisms.index(line.mechanism),
            line.rounds,
        ),
    )


class AttackTable(NamedTuple):
    title: str
    attackers: list[str]
    values: dict[str, dict[str, float]]  # by mechanism and rounds, then by attacker


def attack_tables(lines: list[Line]) -> list[AttackTable]:
    """What each attacker reached by itself, before polishing: one table per condition and objective."""
    tables: dict[str, AttackTable] = {}
    for line in lines:
        table = tables.setdefault(line.heading, AttackTable(line.heading, [], {}))
        reached = table.values.setdefault(line.name, {})
        for row in line.rows:
            for attacker, value in row["attempts"].items():
                reached[attacker] = max(value, reached.get(attacker, value))
                if attacker not in table.attackers:
                    table.attackers.append(attacker)
    return list(tables.values())
