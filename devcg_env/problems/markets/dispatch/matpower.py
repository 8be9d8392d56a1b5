"""MATPOWER case files, format version 2, read as data. A file that computes its data is refused."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import Array, InputError, check_agent_count, counted, validated
from devcg_env.problems.markets.dispatch.grid import Bus, DCLine, Generator, Grid, Line
from devcg_env.problems.markets.dispatch.piecewise import blocks_from_points
from devcg_env.tables import read_text

_LEAST_COLUMNS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 4, "dcline": 3}
# Columns, by MATPOWER's names for them.
_BUS_I, _BUS_TYPE, _PD, _GS = 0, 1, 2, 4
_GEN_BUS, _GEN_STATUS, _PMAX, _PMIN = 0, 7, 8, 9
_F_BUS, _T_BUS, _BR_X, _RATE_A, _TAP, _SHIFT, _BR_STATUS, _ANGMIN, _ANGMAX = 0, 1, 3, 5, 8, 9, 10, 11, 12
_DC_STATUS, _DC_PMIN, _DC_PMAX, _LOSS0, _LOSS1 = 2, 9, 10, 15, 16
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_WHOLE_TURN = 360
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
    line, read_up_to = 1, 0
    if text.count("[") != text.count("]") or text.count("{") != text.count("}"):
        raise InputError("a bracket is never closed. Is the file cut short?")
    for found in _STATEMENT.finditer(text):
        line += _breaks(text[read_up_to : found.start()])
        read_up_to = found.start()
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
                    f"line {line}: a row of mpc.{name} has {counted(len(rows[-1]), 'number')}, not {wanted}."
                )
        line += 1 + _breaks(text)
    width = max(map(len, rows), default=_LEAST_COLUMNS[name])
    return _Table(np.array([row + [np.nan] * (width - len(row)) for row in rows]).reshape(-1, width), lines)


def _costs(row: Array, line: int, min_mw: float, max_mw: float) -> dict[str, Any]:
    """A generator's keys, from its row of `mpc.gencost`."""
    if row[0] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"line {line}: the cost model must be 1 (piecewise linear) or 2, not {row[0]:g}.")
    noun, each = ("points", 2) if row[0] == _PIECEWISE else ("terms", 1)
    has_room = row[3] in range((len(row) - 4) // each + 1)
    if not has_room or not np.isfinite(numbers := row[4 : 4 + each * int(row[3])]).all():
        raise InputError(
            f"line {line}: this row of mpc.gencost does not hold as many {noun} as it announces ({row[3]:g})."
        )
    if row[0] == _PIECEWISE:
        try:
            return {"blocks": blocks_from_points(numbers[::2], numbers[1::2], min_mw, max_mw)}
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    terms = numbers[::-1]
    if terms[3:].any():
        raise InputError(f"line {line}: polynomial costs of more than three terms are not supported.")
    if (terms[2:3] < 0).any():
        raise InputError(f"line {line}: this cost is not convex: its quadratic term is {terms[2]:g}.")
    return dict(zip(("linear", "quadratic"), terms[1:3], strict=False))


def _dc_line(row: Array, line: int) -> DCLine:
    if len(row) <= _LOSS1:
        raise InputError(
            f"line {line}: a row of mpc.dcline has {counted(len(row), 'number')}, not {_LOSS1 + 1}."
        )
    if row[_LOSS0] or row[_LOSS1]:
        raise InputError(
            f"line {line}: a DC line with losses is not supported. Set its LOSS0 and LOSS1 to 0."
        )
    return _checked(
        DCLine, line, buses=[row[_F_BUS], row[_T_BUS]], min_mw=row[_DC_PMIN], max_mw=row[_DC_PMAX]
    )


def _checked(model: Any, line: int, **values: Any) -> Any:
    return validated(model, values, "key", f"line {line}")


def _base_mva(value: str, line: int) -> float:
    try:
        base_mva = float(value.strip("[]"))
    except ValueError:
        base_mva = np.nan
    if not 0 < base_mva < np.inf:
        raise InputError(f"line {line}: mpc.baseMVA must be a number above 0.")
    return base_mva


def _angle_limits(row: Array) -> dict[str, float]:
    """Two zeros mean no limits, and a whole turn or more means none on that side."""
    least, most = (row[_ANGMIN], row[_ANGMAX]) if len(row) > _ANGMAX else (0, 0)
    if least == most == 0:
        return {}
    limits = {"min_angle": least, "max_angle": most}
    # NaN is kept, to be refused.
    return {key: angle for key, angle in limits.items() if not abs(angle) >= _WHOLE_TURN}


def _line(row: Array, line: int, base_mva: float) -> Line:
    """A row of `mpc.branch`. Angle limits that the rating already implies are left out."""
    values = {
        "buses": [row[_F_BUS], row[_T_BUS]],
        "reactance": row[_BR_X] * (row[_TAP] or 1.0),
        "shift": row[_SHIFT],
        "limit_mw": None if row[_RATE_A] in (0, np.inf) else row[_RATE_A],
    }
    rated, with_angles = _checked(Line, line, **values), _checked(Line, line, **values, **_angle_limits(row))
    return rated if rated.flow_limits(base_mva) == with_angles.flow_limits(base_mva) else with_angles


def _grid(text: str) -> Grid:
    fields = {name: (value, line) for name, value, line in _assignments(_without_comments(text))}
    if missing := [
        f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch", "gencost") if name not in fields
    ]:
        raise InputError(f"it has no {', '.join(missing)}. It must be a MATPOWER case with generator costs.")
    bus, gen, branch, gencost, dcline = (_table(name, *fields.get(name, ("", 0))) for name in _LEAST_COLUMNS)
    if own_rules := [
        name
        for name in ("A", "N", "if.map", "reserves.req", "dclinecost")
        if fields.get(name, ("[]",))[0] != "[]"
    ]:
        raise InputError(f"mpc.{own_rules[0]} adds constraints or costs, which are not supported.")
    if len(gencost.rows) not in (len(gen.rows), 2 * len(gen.rows)):
        rows, units = counted(len(gencost.rows), "row"), counted(len(gen.rows), "generator")
        raise InputError(f"mpc.gencost has {rows} for {units}.")
    isolated = set(bus.rows[bus.rows[:, _BUS_TYPE] == _ISOLATED, _BUS_I])
    # A shunt's conductance draws power like a load.
    buses = [
        _checked(Bus, line, bus=row[_BUS_I], demand=row[_PD], shunt_mw=row[_GS] or None)
        for row, line in zip(*bus, strict=True)
        if row[_BUS_I] not in isolated
    ]
    generators = []
    for row, line, cost, cost_line in zip(*gen, *gencost, strict=False):
        if row[_GEN_STATUS] <= 0 or row[_GEN_BUS] in isolated or row[_PMAX] == row[_PMIN] == 0:
            continue
        unit = {"bus": row[_GEN_BUS], "max_mw": row[_PMAX], "min_mw": row[_PMIN]}
        limits = _checked(Generator, line, **unit)
        generators.append(
            _checked(Generator, cost_line, **unit, **_costs(cost, cost_line, limits.min_mw, limits.max_mw))
        )
    check_agent_count(len(generators), "mpc.gen")
    base_mva = _base_mva(*fields["baseMVA"])
    lines = [
        _line(row, line, base_mva)
        for row, line in zip(*branch, strict=True)
        if row[_BR_STATUS] != 0 and not isolated & {row[_F_BUS], row[_T_BUS]}
    ]
    dc_lines = [
        _dc_line(row, line)
        for row, line in zip(*dcline, strict=True)
        if row[_DC_STATUS] != 0 and not isolated & {row[_F_BUS], row[_T_BUS]}
    ]
    return Grid(buses, generators, lines, base_mva, dc_lines)


def read_case(path: Path) -> Grid:
    text = read_text(path)
    try:
        return _grid(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
