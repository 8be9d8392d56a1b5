"""What exchanges and suppliers put into their exports: units in cells, zones in headers, nested lists."""

import datetime as dt
import json

import pytest
from pytest import approx

from devcg_env.core import InputError, InputWarning
from devcg_env.tables import Span, read_tariff

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

TIMES = [dt.datetime(2026, 7, 1) + dt.timedelta(hours=hour) for hour in range(120)]
DAY = dt.date(2026, 7, 2)


@pytest.fixture
def tariff(write, tmp_path):
    def read(content, day=None, **keys):
        return read_tariff({"file": write(content), **keys}, tmp_path, Span(day=day)).values

    return read


def dear_at_noon(form="%Y-%m-%d %H:%M"):
    return [f"{time:{form}},{0.4 if time.hour == 12 else 0.1}" for time in TIMES]


@pytest.mark.parametrize(
    ("header", "night", "day"),
    [
        ("Price", "-5 ct/kWh", "25 ct/kWh"),
        ("Value", "-5p", "25p"),
        ("Price", "-5.0c per kWh", "25.0c per kWh"),
        ("Price", "-0,05 €/kWh", "0,25 €/kWh"),
        ("Price", "-$0.05", "$0.25"),
        ("Price", "£-0.05/kWh", "£0.25/kWh"),
        ("Price", "-50 EUR / MWh", "250 EUR / MWh"),
        ("Price per MWh", "-50\u00a0€", "250\u00a0€"),
        ("Price (ct/kWh)", "-0.05 EUR", "0.25 EUR"),
        ("Price (cents)", "-5/kWh", "25/kWh"),
    ],
)
def test_a_unit_in_the_cells(tariff, header, night, day):
    rows = ["Customer;12345", f"Time;{header}", f"00:00;{night}", f"06:00;{day}"]
    assert tariff(rows) == approx([-0.05] * 6 + [0.25] * 18)


def test_the_key_outranks_the_unit_in_the_cells(tariff):
    assert tariff(["Time,Price", "00:00,5 ct/kWh", "06:00,5 ct/kWh"], unit="EUR/MWh") == approx([0.005] * 24)


def test_a_column_of_bills_is_not_the_price(tariff):
    assert tariff(["Time,Price,Cost", "00:00,0.2,$1.40", "06:00,0.2,$2.10"]) == approx([0.2] * 24)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["Time,Price", "00:00,5 ct/kWh", "06:00,0.25 EUR/kWh"], "row 3.*different units"),
        (["Time,Price", "00:00,5 mils/kWh", "06:00,7 mils/kWh"], "'mils' may be a currency"),
        (["Time,Band,Price", "00:00,1,5 ct/kWh", "06:00,2,7 ct/kWh"], "such as column = 'Price'"),
    ],
)
def test_doubtful_units_in_cells_are_refused(tariff, rows, message):
    with pytest.raises(InputError, match=message):
        tariff(rows)


@pytest.mark.parametrize(
    ("head", "timezone", "hour"),
    [
        ("MTU (CET/CEST),Price", "Europe/Tallinn", 13),
        ("MTU (CET/CEST),Price", "Europe/Vienna", 12),
        ("MTU (CET/CEST),Price", None, 12),
        ("Zeit (MEZ/MESZ),Price", "UTC", 10),
        ("Zeit (MEZ),Price", "Europe/Berlin", 12),
        ("DATE ET HEURE,Price", "Europe/Paris", 12),
        ("MTU (CET/CEST),Price\n,€", "Europe/Tallinn", 13),
        ("MTU (CET/CEST),Price\n,EUR/kWh", "Europe/Tallinn", 13),
        ("MTU \uff08CET/CEST\uff09,Price \uff08EUR/kWh\uff09", "Europe/Tallinn", 13),
        ("Time (GMT/BST),Price", "Europe/London", 12),
        ("Time (Europe/Lisbon),Price", "Europe/Madrid", 13),
        ("datetime_beginning EPT,Price", "America/Chicago", 11),
        ("Time zone: UTC\nTime,Price", "Europe/Paris", 14),
        ("All times in EET/EEST\nTime,Price", "Europe/Paris", 11),
    ],
)
def test_a_zone_in_the_header_or_title(tariff, head, timezone, hour):
    assert tariff([head, *dear_at_noon()], DAY, timezone=timezone).index(0.4) == hour


def test_a_zone_over_the_dates_or_in_a_column(tariff):
    split = ["Date (UTC),Time,Price", *dear_at_noon("%Y-%m-%d,%H:%M")]
    listed = ["Time,Timezone,Price", *dear_at_noon("%Y-%m-%d %H:%M,CEST")]
    assert tariff(split, DAY, timezone="Europe/Paris").index(0.4) == 14
    with pytest.raises(InputError, match="times marked 'CEST' cannot be converted"):
        tariff(listed, DAY, timezone="Europe/Riga")


def test_a_header_that_names_one_season_of_another_zone_is_refused(tariff):
    with pytest.raises(InputError, match="times marked 'CET' cannot be converted to Europe/Riga"):
        tariff(["Time (CET),Price", *dear_at_noon()], DAY, timezone="Europe/Riga")


@pytest.mark.parametrize("form", ["%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%dT%H%M"])
def test_packed_stamps_under_any_header(tariff, form):
    assert tariff(["Aika,Price", *reversed(dear_at_noon(form))], DAY).index(0.4) == 12


def test_a_broken_time_matters_only_near_the_day(tariff):
    assert tariff(["Time,Price", "2026-07-05 31:00,0.1", *dear_at_noon()], DAY).index(0.4) == 12
    with pytest.raises(InputError, match=r"row 122.*not a date or time"):
        tariff(["Time,Price", *dear_at_noon(), "2026-07-02 31:00,0.1"], DAY)


def prices(day):
    return [{"from": f"{time}", "total": day / 10} for time in TIMES if time.day == day]


@pytest.mark.parametrize(
    "document",
    [
        {"data": {"site": {"prices": prices(2)}}},
        {
            "links": [{"rel": "self"}],
            "data": {"homes": [{"id": "a", "plan": {"today": prices(2), "next": []}}]},
        },
        [{"area": "north", "prices": prices(2)}],
        {"prices": prices(2), "meta": {"log": [{"line": line} for line in range(99)]}},
    ],
)
def test_a_list_at_any_depth(tariff, document):
    assert tariff(json.dumps(document)) == approx([0.2] * 24)


def test_nan_in_json_is_a_gap(tariff):
    rows = prices(2)
    rows[5]["total"] = float("nan")
    with pytest.warns(InputWarning, match="no reading for the hour 05:00"):
        assert tariff(json.dumps(rows)) == approx([0.2] * 24)


def test_of_several_lists_one_can_be_chosen(tariff):
    text = json.dumps({"data": {"today": prices(2), "tomorrow": prices(3)}})
    with pytest.warns(InputWarning, match=r'only .data\.today. was read.*sheet = "data\.tomorrow"'):
        assert tariff(text) == approx([0.2] * 24)
    assert tariff(text, sheet="data.tomorrow") == approx([0.3] * 24)
    with pytest.raises(InputError, match=r"Did you mean 'data\.today'"):
        tariff(text, sheet="today")
