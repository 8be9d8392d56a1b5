"""Opening a data file by what it holds, whatever its extension says."""

import json
import re
from collections.abc import Callable
from pathlib import Path

from devcg_env.core import MEGABYTE, InputError
from devcg_env.tables.delimited import split_rows
from devcg_env.tables.grid import Cell, Grid, check_size
from devcg_env.tables.spec import Spec
from devcg_env.tables.text import decode, read_bytes
from devcg_env.tables.workbook import read_sheet

MAX_DATA_BYTES = 100 * MEGABYTE

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"


def load_grid(spec: Spec, holds_table: Callable[[Grid], bool]) -> Grid:
    """`holds_table` tells a workbook's data sheet from its notes."""
    data = read_bytes(spec.path, MAX_DATA_BYTES)
    if data.startswith(_OLD_OFFICE_SIGNATURE):
        raise InputError(f"{spec.path} is an old xls or password-protected workbook. Save it as xlsx or CSV.")
    if data.startswith(_ZIP_SIGNATURE):
        grid = read_sheet(data, spec, holds_table)
    else:
        remedy = f'Save it as UTF-8, or name its code page in {spec.kind}, such as encoding = "cp1252".'
        decoded = decode(data, spec.path, spec.encoding, remedy)
        is_json = re.match(r'\s*((```|//).*\s+)*(\[\s*)?\{\s*["/]', decoded.text)
        grid = _json_records(decoded.text, spec.path) if is_json else split_rows(decoded, spec.path)
    if not grid.rows:
        raise InputError(f"{grid.origin} is empty.")
    if grid.rows[0][:2] in (("100", "NEM12"), ("100", "NEM13")):
        raise InputError(
            f"{grid.origin} is in Australia's {grid.rows[0][1]} format, which is not read. "
            "Export or convert it as a table with a time stamp and a value in each row."
        )
    return grid


def _json_records(text: str, path: Path) -> Grid:
    """The longest list of objects at the top or one level down. Its rows count from 1."""
    try:
        document = json.loads(text, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON ({error}). Is it complete, and nothing but JSON?"
        ) from None
    lists = [
        v for v in (document.values() if isinstance(document, dict) else [document]) if isinstance(v, list)
    ]
    records = max((v for v in lists if all(isinstance(item, dict) for item in v)), key=len, default=[])
    names = tuple(dict.fromkeys(name for record in records for name in record))
    if not names:
        raise InputError(f"{path} holds no list of objects to read as rows.")
    check_size(path, len(records), len(records) * len(names))

    def plain(value: object) -> Cell:
        return (
            value if isinstance(value, float) else str(value).strip() if isinstance(value, str | bool) else ""
        )

    rows = (tuple(plain(record.get(name)) for name in names) for record in records)
    kept = {number: row for number, row in enumerate([names, *rows]) if any(cell != "" for cell in row)}
    return Grid(str(path), list(kept.values()), list(kept))
