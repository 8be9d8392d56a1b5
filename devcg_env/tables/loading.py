"""Opening a data file by what it holds, whatever its extension says."""

import re
from collections.abc import Callable

from devcg_env.core import MEGABYTE, InputError
from devcg_env.tables.delimited import split_rows
from devcg_env.tables.grid import Grid
from devcg_env.tables.json_rows import json_rows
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
        grid = json_rows(decoded.text, spec) if is_json else split_rows(decoded, spec.path)
    if not grid.rows:
        raise InputError(f"{grid.origin} is empty.")
    if grid.rows[0][:2] in (("100", "NEM12"), ("100", "NEM13")):
        raise InputError(
            f"{grid.origin} is in Australia's {grid.rows[0][1]} format, which is not read. "
            "Export or convert it as a table with a time stamp and a value in each row."
        )
    return grid
