"""xlsx workbooks: choosing the sheet and turning its cells into plain values."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any
from xml.etree import ElementTree

from devcg_env.core import MEGABYTE, InputError, InputWarning, unknown
from devcg_env.tables.grid import Cell, Grid, PercentCell, check_size, warn
from devcg_env.tables.spec import Spec

MAX_UNZIPPED_BYTES = 250 * MEGABYTE

# A time from 24:00 on is stored as the first day of the calendar, which starts in 1900 or 1904.
_FIRST_DAYS = {dt.date(1900, 1, 1), dt.date(1904, 1, 2)}
_text = lru_cache(maxsize=4096)(str)


def read_sheet(data: bytes, spec: Spec, holds_table: Callable[[Grid], bool]) -> Grid:
    """The sheet that `spec` names, or else the only visible one whose first rows pass `holds_table`."""
    try:
        from python_calamine import CalamineWorkbook
    except ImportError:
        raise InputError(
            f"{spec.path} is an Excel workbook, which needs the xlsx extra: "
            "pip install python-calamine, or save the sheet as CSV."
        ) from None
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        # zipfile never returns more than a member's stated size, so the sum can be trusted.
        if (size := sum(member.file_size for member in archive.infolist())) > MAX_UNZIPPED_BYTES:
            raise InputError(
                f"{spec.path} unzips to {size // MEGABYTE} MB, over the limit of "
                f"{MAX_UNZIPPED_BYTES // MEGABYTE} MB. Save the sheet you need as CSV."
            )
        sheets = {title: archive.read(member) for title, member in _sheet_members(archive, spec).items()}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = [_grid(book, title, xml, _percent_styles(archive), spec) for title, xml in sheets.items()]
        candidates = [g for g in grids if holds_table(g)] or [g for g in grids if g.rows] or [grids[0]]
        is_stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    except (InputError, InputWarning, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or calamine.
        raise InputError(
            f"{spec.path} is not a readable xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error
    grid = candidates[0]
    if len(candidates) > 1:
        titles = ", ".join(repr(grid.sheet) for grid in candidates)
        raise InputError(
            f"{spec.path} has several sheets that could be meant: {titles}. "
            f'Choose one in {spec.kind}, such as sheet = "{grid.sheet}".'
        )
    # Scripts write formulas without a result, or with 0 and a flag that asks for calculation.
    xml = sheets[str(grid.sheet)]
    if b"f>" in xml and (
        is_stale or any(_lacks_value(*cell[2:]) for cell in _cells(xml, b"", rb"<(?:\w+:)?f"))
    ):
        warn(
            f"{grid.origin} holds formulas that were never calculated. They read as empty cells or 0. "
            "Open the workbook in a spreadsheet program and save it."
        )
    return grid


def _sheet_members(archive: zipfile.ZipFile, spec: Spec) -> dict[str, str]:
    """The archive's member for each sheet that could be meant."""
    links = {link.get("Id"): link.get("Target", "") for link in _part(archive, "_rels/workbook.xml.rels")}
    members, visible = {}, []
    for sheet in _part(archive, "workbook.xml").iterfind("{*}sheets/{*}sheet"):
        target = next(links[value] for key, value in sheet.items() if key.endswith("}id"))
        if "chartsheets/" not in target:
            members[sheet.attrib["name"]] = target[1:] if target.startswith("/") else f"xl/{target}"
            visible += [sheet.attrib["name"]] * (sheet.get("state", "visible") == "visible")
    if spec.sheet is not None:
        visible = [title for title in members if title.strip().casefold() == spec.sheet.strip().casefold()][
            :1
        ]
        if not visible:
            raise InputError(f"{spec.path}: {unknown('sheet', spec.sheet, members)}")
    return {title: members[title] for title in visible}


def _part(archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    return ElementTree.fromstring(
        archive.read(f"xl/{name}") if f"xl/{name}" in archive.namelist() else "<a/>"
    )


def _percent_styles(archive: zipfile.ZipFile) -> list[bytes]:
    styles = _part(archive, "styles.xml")
    own = [f.get("numFmtId") for f in styles.iterfind("{*}numFmts/*") if "%" in f.get("formatCode", "")]
    formats = [style.get("numFmtId") for style in styles.iterfind("{*}cellXfs/*")]
    return [b' s="%d"' % index for index, number in enumerate(formats) if number in ("9", "10", *own)]


def _grid(book: Any, title: str, xml: bytes, percent_styles: list[bytes], spec: Spec) -> Grid:
    # Calamine allocates the whole rectangle, which one stray cell can make too large for memory.
    width = max(map(_column_index, set(re.findall(rb' r="([A-Z]+)\d+"[^>/]*>', xml))), default=0) + 1
    height = max(map(int, re.findall(rb' r="[A-Z]+(\d+)"[^>/]*>', xml)), default=0)
    check_size(spec.path, height, height * width)
    rows = [tuple(map(_plain, row)) for row in book.get_sheet_by_name(title).to_python(skip_empty_area=False)]
    # Calamine reports neither a cell's format nor its error value.
    for mark in (mark for mark in (*percent_styles, b' t="e"') if mark in xml):
        for row, column, _, content in _cells(xml, mark, b""):
            if 0 <= row < len(rows) and column < len(cells := list(rows[row])):
                if error := re.search(rb">(#[^<]*)<", content):
                    cells[column] = error[1].decode()
                elif isinstance(value := cells[column], float) and 0 <= value <= 1:
                    cells[column] = PercentCell(value)
                rows[row] = tuple(cells)
    for row, padded in enumerate(rows):
        if padded[-1:] == ("",):
            rows[row] = padded[: max((i + 1 for i, cell in enumerate(padded) if cell != ""), default=0)]
    numbers = [number for number, filled in enumerate(rows, start=1) if filled]
    return Grid(f"{spec.path}, sheet {title!r}", list(filter(None, rows)), numbers, sheet=title)


def _cells(xml: bytes, mark: bytes, opening: bytes) -> Iterator[tuple[int, int, bytes, bytes]]:
    """The row, column, tag and content of each cell with `mark` in its tag and that `opening`."""
    for tag, content in re.findall(
        rb"(?s)<(?:\w+:)?c\b([^>]*%b[^>/]*)>\s*(%b.*?)</(?:\w+:)?c>" % (mark, opening), xml
    ):
        place = re.search(rb' r="([A-Z]+)(\d+)"', tag)
        yield (int(place[2]) - 1, _column_index(place[1]), tag, content) if place else (-1, 0, tag, content)


def _lacks_value(tag: bytes, content: bytes) -> bool:
    """A formula that gave empty text has a value, though an empty one."""
    return not re.search(rb"<(\w+:)?v\b" if b't="str"' in tag else rb"<(\w+:)?(v|is)\b[^>/]*>(?!</)", content)


def _column_index(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _plain(value: Any) -> Cell:
    if type(value) in (float, int):
        return float(value)
    if isinstance(value, dt.date):
        # A long series repeats its dates and times, and writing each anew is slow.
        date, time = (value.date(), value.time()) if isinstance(value, dt.datetime) else (value, dt.time())
        return (
            _text(time).replace("00:00:00", "24:00")
            if date in _FIRST_DAYS
            else f"{_text(date)} {_text(time)}"
        )
    if isinstance(value, dt.timedelta):
        hours, minutes = divmod(round(value.total_seconds() / 60), 60)
        return f"{hours}:{minutes:02}"
    return str(value).strip()
