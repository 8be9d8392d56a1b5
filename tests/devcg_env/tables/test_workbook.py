import datetime as dt
import io
import sys
import zipfile

import openpyxl
import pytest
from pytest import approx

from devcg_env.core.errors import InputError, InputWarning
from devcg_env.tables import workbook

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

CURVE = [1.125 + hour % 7 for hour in range(24)]
LOAD = [["Time", "kW"], *([dt.datetime(2026, 1, 12, hour), value] for hour, value in enumerate(CURVE))]


def xlsx(percent_cells=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell in percent_cells:
        book.worksheets[0][cell].number_format = "0%"
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def test_the_data_sheet_is_told_from_notes(demand):
    assert demand(xlsx(Notes=[["Meter", 7]], Load=[["Depot"], [], *LOAD])).values == CURVE


def test_two_data_sheets_need_the_setting(demand):
    data = xlsx(North=LOAD, South=[["Time", "MW"], *LOAD[1:]])
    with pytest.raises(InputError, match='sheet = "North"'):
        demand(data)
    assert demand(data, sheet="south").values[0] == 1125


def test_time_and_percent_cells(fleet):
    header = ["alpha", "capacity", "Initial SoC (%)", "Target SoC (%)", "arrival", "departure"]
    data = xlsx(["C2", "D2"], Fleet=[header, [8, 50, 0.2, 1, dt.time(17, 30), dt.timedelta(hours=24)]])
    assert fleet(data).vehicles == [approx({"alpha": 8, "energy_kwh": 40, "arrival": 17.5, "departure": 24})]


def test_text_with_full_width_digits(fleet):
    data = xlsx(Fleet=[["alpha", "energy"], [8, "\uff12\uff14\uff0e\uff15"]])
    assert fleet(data).vehicles[0]["energy_kwh"] == 24.5


def test_a_formula_without_a_result_is_not_an_empty_cell_in_silence(fleet):
    with pytest.warns(InputWarning, match="never calculated"):
        fleet(xlsx(Fleet=[["alpha", "energy", "max_kw"], [8, 5, "=2*3"]]))


def edited(data, member, old, new):
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w") as copy:
        assert old in source.read(member)
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new) if name == member else source.read(name))
    return stream.getvalue()


def test_a_formula_warns_only_without_a_stored_value(fleet):
    data = xlsx(Fleet=[["alpha", "energy", "max_kw"], [8, 5, "=2*3"]])
    data = edited(data, "xl/workbook.xml", b'fullCalcOnLoad="1"', b"")
    with pytest.warns(InputWarning, match="never calculated"):
        fleet(data, defaults={"max_kw": 11})
    sheet = "xl/worksheets/sheet1.xml"
    assert fleet(edited(data, sheet, b"<v />", b"<v>6</v>")).vehicles[0]["max_kw"] == 6
    assert "max_kw" not in fleet(edited(data, sheet, b'r="C2"', b'r="C2" t="str"')).vehicles[0]


def test_an_error_value_is_not_an_empty_cell_in_silence(fleet):
    with pytest.warns(InputWarning, match="row 3, column 'max_kw': '#REF!'"):
        fleet(xlsx(Fleet=[[], [None, "alpha", "energy", "max_kw"], [None, 8, 5, "#REF!"]]))


@pytest.mark.parametrize("year", [1900, 1904])
def test_the_end_of_the_day_in_either_calendar(fleet, year):
    data = xlsx(Fleet=[["alpha", "energy", "arrival", "departure"], [8, 5, dt.time(6), dt.time(12)]])
    data = edited(data, "xl/worksheets/sheet1.xml", b"<v>0.5</v>", b"<v>1</v>")
    data = edited(data, "xl/workbook.xml", b"<workbookPr ", b'<workbookPr date1904="%d" ' % (year == 1904))
    assert fleet(data).vehicles == [{"alpha": 8, "energy_kwh": 5, "arrival": 6, "departure": 24}]


def test_a_stray_cell_far_away_is_refused_before_memory_is_taken(demand):
    data = edited(xlsx(Load=LOAD), "xl/worksheets/sheet1.xml", b'r="B25"', b'r="ZZ20000"')
    with pytest.raises(InputError, match="over the limit"):
        demand(data)


def test_the_limit_on_unzipped_size(demand, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_UNZIPPED_BYTES", 1000)
    with pytest.raises(InputError, match="unzips to"):
        demand(xlsx(Load=LOAD))


def test_only_workbooks_need_the_extra(demand, monkeypatch):
    data = xlsx(Load=LOAD)
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    assert demand([str(value) for value in range(24)]).values == list(range(24))
    with pytest.raises(InputError, match="xlsx extra"):
        demand(data)
