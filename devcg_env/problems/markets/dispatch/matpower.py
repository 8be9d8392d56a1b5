"""MATPOWER case files, format version 2, read as data. A file that computes its data is refused."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import Array, InputError, check_agent_count, validated
from devcg_env.problems.markets.dispatch.grid import Bus, Generator, Grid, Line
from devcg_env.tables import read_text

_LEAST_COLUMNS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 4, "dcline": 3}
_ISOLATED, _POLYNOMIAL = 4, 2
_TEXT_OR_COMMENT = re.compile(
    r"""^[ \t]*[%#]\{[ \t]*$.*?(?:^[ \t]*[%#]\}[ \t]*$|\Z)|'[^'\n]*'|"[^"\n]*"|[%#][^\n]*|\.\.\.[^\n]*\n""",
    re.M | re.S,
)
_STATEMENT = re.compile(r"(?:[^;\n\[{]++|\[[^\]]*+\]|\{[^}]*+\}|[\[{])++")
_ASSIGNMENT = re.compile(r"\w+\.(?P<field>[\w.]+)\s*=\s*(?P<value>\[[^\]]*+\]|\{[^}]*+\}|[\w.+\-']+)", re.S)
_HARMLESS = re.compile(r"function\b.*|end|endfunction|return|define_constants")


class _Table(NamedTuple):
    rows: Array
    lines: list[int]


def _without_comments(text: str) -> str:
    """Quoted text is emptied, and a form feed keeps the count of each line that is continued."""

    def replaced(found: re.Match[str]) -> str:
        if found[0][0] in "'\"":
            return "''"
        return "\f" if found[0].startswith("...") else "\n" * found[0].count("\n")

    return _TEXT_OR_COMMENT.sub(replaced, text.replace("\f", " "))


def _breaks(text: str) -> int:
    return text.count("\n") + text.count("\f")


def _assignments(text: str) -> Iterator[tuple[str, str, int]]:
    """Each field with its value, and the line on which that starts."""
    line, counted = 1, 0
    if text.count("[") != text.count("]") or text.count("{") != text.count("}"):
        raise InputError("a bracket is never closed. Is the file cut short?")
    for found in _STATEMENT.finditer(text):
        line, counted = line + _breaks(text[counted : found.start()]), found.start()
        statement = found[0].strip()
        if assignment := _ASSIGNMENT.fullmatch(statement):
            yield (
                assignment["field"],
                assignment["value"],
                line + _breaks(statement[: assignment.start("value")]),
            )
        elif statement and not _HARMLESS.fullmatch(statement):
            raise InputError(
                f"line {line} is not data of MATPOWER's case format 2, and code is never run: "
                f"{' '.join(statement[:60].split())}. Load the case in MATPOWER, and use savecase."
            )


def _table(name: str, value: str, line: int) -> _Table:
    rows: list[list[float]] = []
    lines = []
    for text in value.strip("[]").split("\n"):
        for row in filter(str.strip, text.split(";")):
            try:
                rows.append([float(cell) for cell in row.replace(",", " ").split()])
            except ValueError as error:
                raise InputError(f"line {line}: mpc.{name} may hold only plain numbers ({error}).") from None
            lines.append(line)
            if len(rows[-1]) < _LEAST_COLUMNS[name] or (name != "gencost" and len(rows[-1]) != len(rows[0])):
                wanted = max(len(rows[0]), _LEAST_COLUMNS[name])
                raise InputError(
                    f"line {line}: a row of mpc.{name} has {len(rows[-1])} numbers, not {wanted}."
                )
        line += 1 + _breaks(text)
    width = max(map(len, rows), default=_LEAST_COLUMNS[name])
    return _Table(np.array([row + [np.nan] * (width - len(row)) for row in rows]).reshape(-1, width), lines)


def _costs(row: Array, line: int) -> dict[str, float]:
    if row[0] != _POLYNOMIAL:
        raise InputError(
            f"line {line}: piecewise linear costs are not supported, only polynomials (model 2)."
        )
    if row[3] not in range(len(row) - 3) or np.isnan(terms := row[4 : 4 + int(row[3])][::-1]).any():
        raise InputError(
            f"line {line}: this row of mpc.gencost lacks the {row[3]:g} terms that it announces."
        )
    if terms[3:].any():
        raise InputError(f"line {line}: polynomial costs of more than three terms are not supported.")
    return dict(zip(("linear", "quadratic"), terms[1:3], strict=False))


def _checked(model: Any, line: int, **values: Any) -> Any:
    return validated(model, values, "key", f"line {line}")


def _grid(text: str) -> Grid:
    fields = {name: (value, line) for name, value, line in _assignments(_without_comments(text))}
    if missing := [
        f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch", "gencost") if name not in fields
    ]:
        raise InputError(f"it has no {', '.join(missing)}. It must be a MATPOWER case with generator costs.")
    bus, gen, branch, gencost, dcline = (_table(name, *fields.get(name, ("", 0))) for name in _LEAST_COLUMNS)
    if dcline.rows[:, 2].any():
        raise InputError(f"line {fields['dcline'][1]}: DC lines in service are not supported.")
    if own_rules := [
        name for name in ("A", "N", "if.map", "reserves.req") if fields.get(name, ("[]",))[0] != "[]"
    ]:
        raise InputError(f"mpc.{own_rules[0]} adds constraints or costs, which are not supported.")
    if len(gencost.rows) not in (len(gen.rows), 2 * len(gen.rows)):
        raise InputError(f"mpc.gencost has {len(gencost.rows)} rows for {len(gen.rows)} generators.")
    isolated = set(bus.rows[bus.rows[:, 1] == _ISOLATED, 0])
    # A shunt's conductance draws power like a load.
    buses = [
        _checked(Bus, line, bus=row[0], demand=row[2] + row[4])
        for row, line in zip(*bus, strict=True)
        if row[0] not in isolated
    ]
    generators = []
    for row, line, cost, cost_line in zip(*gen, *gencost, strict=False):
        if row[7] <= 0 or row[0] in isolated or row[8] == row[9] == 0:
            continue
        if row[8] <= 0:
            raise InputError(f"line {line}: dispatchable loads (Pmax <= 0) are not supported.")
        costs = _costs(cost, cost_line)
        generators.append(_checked(Generator, line, bus=row[0], max_mw=row[8], min_mw=row[9], **costs))
    check_agent_count(len(generators), "mpc.gen")
    lines = [
        _checked(
            Line, line, buses=list(row[:2]), reactance=row[3] * (row[8] or 1.0), shift=row[9],
            limit_mw=None if row[5] in (0, np.inf) else row[5],
        )
        for row, line in zip(*branch, strict=True)
        if row[10] != 0 and not isolated & set(row[:2])
    ]  # fmt: skip
    try:
        return Grid(buses, generators, lines, float(fields["baseMVA"][0].strip("[]")))
    except ValueError:
        raise InputError(f"line {fields['baseMVA'][1]}: mpc.baseMVA must be a number.") from None


def read_case(path: Path) -> Grid:
    text = read_text(path)
    try:
        return _grid(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
