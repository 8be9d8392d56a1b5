"""One curve, saved in many ways, always reads the same."""

import json

import pytest

from devcg_env.core import InputError, InputWarning
from devcg_env.tables.demand import read_demand
from devcg_env.tables.loading import MAX_DATA_BYTES

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

CURVE = [1200.5 + 100 * ((7 * hour) % 24) for hour in range(24)]
GERMAN_MARKS = str.maketrans(".,", ",.")


def table(header, row):
    return "\n".join([*header.splitlines(), *(row(hour, value) for hour, value in enumerate(CURVE))]) + "\n"


def german(value):
    return f"{value:,.2f}".translate(GERMAN_MARKS)


CLEAN = table("Time,Süd (kW)", lambda h, v: f"2026-01-13 {h:02}:00,{v}")
FORMS = {
    "tabs": CLEAN.replace(",", "\t"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "empty rows": CLEAN.replace("\n", "\n,\n\n"),
    "title": "Depot, north gate\nExported,2026-02-01\n\n" + CLEAN,
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "totals": CLEAN + "Total,99999\nEnd of report\n",
    "zone called total": table("Zone,Time,kW", lambda h, v: f"Total,2026-01-13 {h}:00,{v}"),
    "german": table("Zeit;Leistung [kW]", lambda h, v: f"13.01.2026 {h:02}:00;{german(v)}"),
    "from and to": table("Datum;von;bis;kW", lambda h, v: f"13.01.26;{h}:00;{h + 1}:00;{german(v)}"),
    "us": table("Date,Time,kW", lambda h, v: f'1/13/2026,{h % 12 or 12}:00 {"AP"[h > 11]}M,"{v:,}"'),
    "british": table("TIME , KW", lambda h, v: f'"13/01/2026 {h}:00" , "{v}" '),
    "no-break spaces": CLEAN.replace("13 ", "13\u00a0"),
    "month name": table("Time,kW", lambda h, v: f"13-Jan-2026 {h}:00,{v}"),
    "offset": table("Time,kW", lambda h, v: f"2026-01-13T{h:02}:00:00-05:00,{v}"),
    "serials": table("Time,kW", lambda h, v: f"{46035 + h / 24:.6f},{v}"),
    "split serials": table("Date,Time,kW", lambda h, v: f"46035,{h / 24:.6f},{v}"),
    "a list in a cell": table("Time,kW,Tags", lambda h, v: f"2026-01-13 {h}:00,{v},north; public; old"),
    "commas in a title": "Depot, north\n"
    + table("Zeit;Leistung, kW", lambda h, v: f"13.01.26 {h}:00;{german(v)}"),
    "json": json.dumps([{"time": f"2026-01-13T{h:02}:00", "kW": v, "tags": []} for h, v in enumerate(CURVE)]),
    "meter number": table("Meter,Time,Value", lambda h, v: f"40001234567,2026-01-13 {h}:00,{v}"),
    "hours from 1": table("Date,Hour,kW", lambda h, v: f"2026-01-13,{h + 1},{v}"),
    "data frame index": table(",Time,Load", lambda h, v: f"{h},2026-01-13 {h}:00,{v}"),
    "a day to a row": f"Date,{','.join(f'H{h + 1}' for h in range(24))}\n2026-01-13,{str(CURVE)[1:-1]}\n",
}
UNDATED_FORMS = {
    "bare": table("", lambda h, v: str(v)),
    "bare with decimal commas": table("", lambda h, v: german(v)),
    "bare in one line": str(CURVE)[1:-1],
    "hour and value": table("", lambda h, v: f"{h},{v}"),
    "clock times": table("Time;kW", lambda h, v: f"{h}:00;{v}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_dated_forms(demand, form):
    assert demand(FORMS[form], day="2026-01-13").values == CURVE


@pytest.mark.parametrize("form", UNDATED_FORMS)
def test_undated_forms(demand, form):
    assert demand(UNDATED_FORMS[form]).values == CURVE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(demand, encoding):
    assert demand(CLEAN.encode(encoding), column="Süd (kW)").values == CURVE


def test_a_mark_that_could_be_decimal_or_thousands_needs_the_setting(demand):
    text = table("Zeit;kW", lambda h, v: f"13.01.2026 {h}:00;{german(v)[:-3]}")
    with pytest.raises(InputError, match=r"data.csv, row 2, column 'kW': in '1.200'.*Set decimal"):
        demand(text)
    assert demand(text, decimal=",").values[0] == 1200
    assert demand(text, decimal=".").values[0] == 1.2


def test_two_days_of_bare_values_do_not_pass_for_one_in_silence(demand):
    with pytest.warns(InputWarning, match="30-minute steps"):
        demand(UNDATED_FORMS["bare"] * 2, peak_kw=1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("100,NEM12,202601140000,A,B\n200,1,E1,1,E1,N1,7,kWh,30,\n900", "NEM12 format, which is not read"),
        ('{"_items": [{"kW": 1},', "not valid JSON"),
        ('{"kW": [1, 2]}', "no list of objects"),
        ("1\n2\n3\n", "24, 48 or 96, not 3"),
        (table("", lambda h, v: f"{h + 1} 120"), "only spaces between its columns"),
        (CLEAN.replace("05:00,", '05:00,"'), "row 7: cannot split"),
        (bytes(range(128)), "not a text file"),
        (b"\xd0\xcf\x11\xe0", "old xls"),
        (b"PK\x03\x04 cut short", "not a readable xlsx"),
    ],
)
def test_unreadable_files(demand, content, message):
    with pytest.raises(InputError, match=message):
        demand(content)


def test_a_bare_path_starts_at_the_base_and_may_use_backslashes(write, tmp_path):
    (tmp_path / "site").mkdir()
    write(CLEAN, "site/load.csv")
    assert read_demand("site\\load.csv", tmp_path).values == CURVE
    with pytest.raises(InputError, match="no such file"):
        read_demand("load.csv", tmp_path)


def test_the_size_limit(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(MAX_DATA_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_demand("huge.csv", tmp_path)
