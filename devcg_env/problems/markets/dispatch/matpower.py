"""From the tables of a MATPOWER case, format version 2, to a grid.

Every field is modelled, known not to bear on the dispatch, refused, or named in a warning.
"""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import Array, InputError, check_agent_count, counted, validated
from devcg_env.problems.markets.dispatch.case_files import TEXT, Fields, Row, read_fields
from devcg_env.problems.markets.dispatch.grid import Bus, DCLine, Generator, Grid, Line
from devcg_env.problems.markets.dispatch.piecewise import blocks_from_points
from devcg_env.tables import warn

# The MW that an infinite limit is read as, like any so large that blocks would be lost in its rounding.
NO_LIMIT, _AS_GOOD_AS_INFINITE = 1e9, 1e12

_LEAST_COLUMNS = {"bus": 5, "gen": 10, "branch": 11, "gencost": 4, "dcline": 3, "dclinecost": 4, "switch": 7}
_REFUSED = ("A", "N", "if.map", "reserves.req")
# Labels, what a solver leaves in a solved case, and pandapower's losses and working copies.
_WITHOUT_EFFECT = re.compile(
    r"version|areas|branch_g|\w+_(names?|sourceid|coords?|geo)"
    r"|(f|et|success|iterations|x|mu|g|dg|om|order|raw|var|lin|nle|nli|nln|qdc|nlc|cost|internal)(\..*)?"
)
# Columns, by MATPOWER's names for them.
_BUS_I, _BUS_TYPE, _PD, _GS = 0, 1, 2, 4
_GEN_BUS, _GEN_STATUS, _PMAX, _PMIN = 0, 7, 8, 9
_F_BUS, _T_BUS, _BR_X, _RATE_A, _TAP, _SHIFT, _BR_STATUS, _ANGMIN, _ANGMAX = 0, 1, 3, 5, 8, 9, 10, 11, 12
_DC_STATUS, _DC_PMIN, _DC_PMAX, _LOSS0, _LOSS1 = 2, 9, 10, 15, 16
_SWITCH_STATE, _SWITCH_RATING, _SWITCH_STATUS = 4, 5, 6  # PowerModels adds this table.
_ISOLATED = 4
_PIECEWISE, _POLYNOMIAL = 1, 2
_WHOLE_TURN = 360


class _Table(NamedTuple):
    rows: Array
    places: list[str]


def _table(name: str, written: list[Row]) -> _Table:
    rows: list[list[float]] = []
    for place, cells in written:
        try:
            rows.append([float(cell) for cell in cells])
        except (TypeError, ValueError) as error:
            raise InputError(f"{place}: mpc.{name} may hold only plain numbers ({error}).") from None
        if len(cells) < _LEAST_COLUMNS[name] or (not name.endswith("cost") and len(cells) != len(rows[0])):
            wanted = max(len(rows[0]), _LEAST_COLUMNS[name])
            raise InputError(
                f"{place}: a row of mpc.{name} has {counted(len(cells), 'number')}, not {wanted}."
            )
    width = max(map(len, rows), default=_LEAST_COLUMNS[name])
    padded = np.array([row + [np.nan] * (width - len(row)) for row in rows]).reshape(-1, width)
    return _Table(padded, [row.place for row in written])


def _limits(least: float, most: float) -> dict[str, float]:
    return {
        "min_mw": -NO_LIMIT if least <= -_AS_GOOD_AS_INFINITE else least,
        "max_mw": NO_LIMIT if most >= _AS_GOOD_AS_INFINITE else most,
    }


def _rating(mw: float) -> float | None:
    return None if mw in (0, np.inf) else mw


def _costs(row: Array, place: str, min_mw: float, max_mw: float) -> dict[str, Any]:
    """A generator's keys, from a row of `mpc.gencost` or `mpc.dclinecost`."""
    if row[0] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{place}: the cost model must be 1 (piecewise linear) or 2, not {row[0]:g}.")
    noun, each = ("points", 2) if row[0] == _PIECEWISE else ("terms", 1)
    has_room = row[3] in range((len(row) - 4) // each + 1)
    if not has_room or not np.isfinite(numbers := row[4 : 4 + each * int(row[3])]).all():
        raise InputError(
            f"{place}: this row of costs does not hold as many {noun} as it announces ({row[3]:g})."
        )
    if row[0] == _PIECEWISE:
        try:
            return {"blocks": blocks_from_points(numbers[::2], numbers[1::2], min_mw, max_mw)}
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
    terms = numbers[::-1]
    if terms[3:].any():
        raise InputError(f"{place}: polynomial costs of more than three terms are not supported.")
    if (terms[2:3] < 0).any():
        raise InputError(f"{place}: this cost is not convex: its quadratic term is {terms[2]:g}.")
    return dict(zip(("linear", "quadratic"), terms[1:3], strict=False))


def _dc_line(row: Array, place: str) -> DCLine:
    if len(row) <= _LOSS1:
        raise InputError(f"{place}: a row of mpc.dcline has {counted(len(row), 'number')}, not {_LOSS1 + 1}.")
    if row[_LOSS0] or row[_LOSS1]:
        raise InputError(f"{place}: a DC line with losses is not supported. Set its LOSS0 and LOSS1 to 0.")
    return _checked(DCLine, place, buses=[row[_F_BUS], row[_T_BUS]], **_limits(row[_DC_PMIN], row[_DC_PMAX]))


def _require_free(cost: Array, place: str) -> None:
    """A DC line's cost may be a constant, which is left out like a unit's."""
    terms = _costs(cost, place, -NO_LIMIT, NO_LIMIT)
    if any(price for _, price in terms.pop("blocks", ())) or any(terms.values()):
        raise InputError(f"{place}: mpc.dclinecost gives a DC line a cost, which is not supported.")


def _checked(model: Any, place: str, **values: Any) -> Any:
    return validated(model, values, "key", f"{place}")


def _base_mva(rows: list[Row]) -> float:
    try:
        ((_, (cell,)),) = rows
        base_mva = float(cell)
    except (TypeError, ValueError):
        base_mva = np.nan
    if not 0 < base_mva < np.inf:
        place = f"{rows[0].place}: " if rows else ""
        raise InputError(f"{place}mpc.baseMVA must be a number above 0.")
    return base_mva


def _angle_limits(row: Array) -> dict[str, float]:
    """Two zeros mean no limits, and a whole turn or more means none on that side."""
    least, most = (row[_ANGMIN], row[_ANGMAX]) if len(row) > _ANGMAX else (0, 0)
    if least == most == 0:
        return {}
    limits = {"min_angle": least, "max_angle": most}
    # NaN is kept, to be refused.
    return {key: angle for key, angle in limits.items() if not abs(angle) >= _WHOLE_TURN}


def _line(row: Array, place: str, base_mva: float) -> Line:
    """A row of `mpc.branch`. Angle limits that the rating already implies are left out."""
    values = {
        "buses": [row[_F_BUS], row[_T_BUS]],
        "reactance": row[_BR_X] * (row[_TAP] or 1.0),
        "shift": row[_SHIFT],
        "limit_mw": _rating(row[_RATE_A]),
    }
    rated, with_angles = (
        _checked(Line, place, **values),
        _checked(Line, place, **values, **_angle_limits(row)),
    )
    return rated if rated.flow_limits(base_mva) == with_angles.flow_limits(base_mva) else with_angles


def _grid(fields: Fields) -> Grid:
    if missing := [
        f"mpc.{name}" for name in ("baseMVA", "bus", "gen", "branch", "gencost") if name not in fields
    ]:
        raise InputError(f"it has no {', '.join(missing)}. It must be a MATPOWER case with generator costs.")
    bus, gen, branch, gencost, dcline, dclinecost, switch = (
        _table(name, fields.get(name, [])) for name in _LEAST_COLUMNS
    )
    if own_rules := [name for name in _REFUSED if fields.get(name)]:
        raise InputError(f"mpc.{own_rules[0]} adds constraints or costs, which are not supported.")
    if len(gencost.rows) not in (len(gen.rows), 2 * len(gen.rows)):
        rows, units = counted(len(gencost.rows), "row"), counted(len(gen.rows), "generator")
        raise InputError(f"mpc.gencost has {rows} for {units}.")
    isolated = set(bus.rows[bus.rows[:, _BUS_TYPE] == _ISOLATED, _BUS_I])
    # A shunt's conductance draws power like a load.
    buses = [
        _checked(Bus, place, bus=row[_BUS_I], demand=row[_PD], shunt_mw=row[_GS] or None)
        for row, place in zip(*bus, strict=True)
        if row[_BUS_I] not in isolated
    ]
    generators = []
    for row, place, cost, cost_place in zip(*gen, *gencost, strict=False):
        if row[_GEN_STATUS] <= 0 or row[_GEN_BUS] in isolated or row[_PMAX] == row[_PMIN] == 0:
            continue
        unit = {"bus": row[_GEN_BUS], **_limits(row[_PMIN], row[_PMAX])}
        limits = _checked(Generator, place, **unit)
        generators.append(
            _checked(Generator, cost_place, **unit, **_costs(cost, cost_place, limits.min_mw, limits.max_mw))
        )
    check_agent_count(len(generators), "mpc.gen")
    base_mva = _base_mva(fields["baseMVA"])

    def joins(row: Array, status: int) -> bool:
        return row[status] != 0 and not isolated & {row[_F_BUS], row[_T_BUS]}

    lines = [
        _line(row, place, base_mva) for row, place in zip(*branch, strict=True) if joins(row, _BR_STATUS)
    ]
    lines += [
        _checked(
            Line, place, buses=[row[_F_BUS], row[_T_BUS]], reactance=0, limit_mw=_rating(row[_SWITCH_RATING])
        )
        for row, place in zip(*switch, strict=True)
        if joins(row, _SWITCH_STATUS) and row[_SWITCH_STATE] != 0
    ]
    dc_lines = [_dc_line(row, place) for row, place in zip(*dcline, strict=True) if joins(row, _DC_STATUS)]
    for row, cost, place in zip(dcline.rows, *dclinecost, strict=False):
        if joins(row, _DC_STATUS):
            _require_free(cost, place)
    return Grid(buses, generators, lines, base_mva, dc_lines)


def _could_matter(name: str, rows: list[Row]) -> bool:
    """Whether this field is unread and could change the dispatch. Text is a label, except inside a struct."""
    if name in (*_LEAST_COLUMNS, "baseMVA") or _WITHOUT_EFFECT.fullmatch(name):
        return False
    return any("." in name or str(cell).strip(TEXT) for row in rows for cell in row.cells)


def read_case(path: Path) -> Grid:
    fields = read_fields(path)
    try:
        grid = _grid(fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if unread := [f"mpc.{name.split('.')[0]}" for name, rows in fields.items() if _could_matter(name, rows)]:
        warn(
            f"{path}: the game leaves out {', '.join(dict.fromkeys(unread))}, "
            "so its dispatch may differ from the case's."
        )
    return grid
