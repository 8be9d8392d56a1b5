"""xlsx workbooks: choosing the sheet and turning its cells into plain values."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any

from devcg_env.core import MEGABYTE, InputError, InputWarning, unknown
from devcg_env.tables.grid import HEAD_ROWS, Cell, Grid, PercentCell, check_size
from devcg_env.tables.spec import Spec

MAX_UNZIPPED_BYTES = 250 * MEGABYTE


def read_sheet(data: bytes, spec: Spec, holds_table: Callable[[Grid], bool]) -> Grid:
    """The sheet that `spec` names, or else the only visible one whose first rows pass `holds_table`."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{spec.path} is an Excel workbook, which needs openpyxl: "
            'pip install "devcg-env[xlsx]", or save the sheet as CSV.'
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_unzipped_size(archive, spec.path)
            _warn_of_uncalculated_formulas(archive, spec.path)
        with warnings.catch_warnings():
            # Its warnings concern styles and extensions, never values.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _grid(_choose_sheet(book.worksheets, spec, holds_table), spec.path)
    except (InputError, InputWarning, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl.
        raise InputError(
            f"{spec.path} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _check_unzipped_size(archive: zipfile.ZipFile, path: Path) -> None:
    # zipfile never returns more than a member's stated size, so the sum can be trusted.
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNZIPPED_BYTES:
        raise InputError(
            f"{path} unzips to {size // MEGABYTE} MB, over the limit of "
            f"{MAX_UNZIPPED_BYTES // MEGABYTE} MB. Save the sheet you need as CSV."
        )


def _warn_of_uncalculated_formulas(archive: zipfile.ZipFile, path: Path) -> None:
    """Scripts write formulas without results, and flag the workbook for a spreadsheet to calculate."""
    if b'fullCalcOnLoad="1"' not in archive.read("xl/workbook.xml"):
        return
    sheets = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
    if any(b"</f>" in archive.read(name) for name in sheets):
        warnings.warn(
            f"{path} holds formulas that were never calculated. They read as empty cells or 0. "
            "Open the workbook in a spreadsheet program and save it.",
            InputWarning,
            stacklevel=2,
        )


def _choose_sheet(sheets: list[Any], spec: Spec, holds_table: Callable[[Grid], bool]) -> Any:
    if spec.sheet is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == spec.sheet.strip().casefold():
                return sheet
        raise InputError(f"{spec.path}: {unknown('sheet', spec.sheet, [sheet.title for sheet in sheets])}")
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if len(visible) == 1:
        return visible[0]
    heads = [(sheet, _grid(sheet, spec.path, HEAD_ROWS)) for sheet in visible]
    filled = [sheet for sheet, head in heads if head.rows] or visible[:1]
    candidates = [sheet for sheet, head in heads if holds_table(head)] or filled
    if len(candidates) > 1:
        titles = ", ".join(repr(sheet.title) for sheet in candidates)
        raise InputError(
            f"{spec.path} has several sheets that could be meant: {titles}. "
            f'Choose one in {spec.kind}, such as sheet = "{candidates[0].title}".'
        )
    return candidates[0]


def _grid(sheet: Any, path: Path, max_rows: int | None = None) -> Grid:
    # Exporters often state wrong dimensions, and openpyxl would cut the table to them.
    sheet.reset_dimensions()
    rows, row_numbers, cell_count = [], [], 0
    for number, row in enumerate(islice(sheet.iter_rows(), max_rows), start=1):
        cell_count += len(row)
        check_size(path, number, cell_count)
        cells = tuple(map(_plain, row))
        if any(cell != "" for cell in cells):
            rows.append(cells)
            row_numbers.append(number)
    return Grid(f"{path}, sheet {sheet.title!r}", rows, row_numbers, sheet=sheet.title)


def _plain(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return PercentCell(value) if 0 <= value <= 1 and "%" in cell.number_format else float(value)
    if isinstance(value, dt.datetime):
        # Excel stores the time 24:00 as the first day of its calendar.
        return "24:00" if value == dt.datetime(1900, 1, 1) else value.isoformat(" ")
    if isinstance(value, dt.timedelta):
        hours, minutes = divmod(round(value.total_seconds() / 60), 60)
        return f"{hours}:{minutes:02}"
    return str(value).strip()
