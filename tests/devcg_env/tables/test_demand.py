"""Which column, day and unit are read, and how readings become hours."""

import datetime as dt

import pytest
from pytest import approx

from devcg_env.core.errors import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

CURVE = [100.0 + (7 * hour) % 24 for hour in range(24)]


def hourly(day="2026-01-12", curve=CURVE):
    return [f"{day} {hour:02}:00,{value}" for hour, value in enumerate(curve)]


def stepped(minutes, first_minute=0):
    """Within each hour the readings differ, and their mean is the curve's value."""
    count = 60 // minutes
    start = dt.datetime(2026, 1, 12, 0, first_minute)
    values = [value + step - (count - 1) / 2 for value in CURVE for step in range(count)]
    return [f"{start + dt.timedelta(minutes=minutes * i)},{value}" for i, value in enumerate(values)]


def test_the_chosen_day_is_taken_from_rows_in_any_order(demand):
    rows = hourly("2026-01-11", [5] * 24) + hourly() + hourly("2026-01-13", [9] * 24)
    read = demand(["Time,kW", *rows[::-2], *rows[::2]], day=dt.date(2026, 1, 12))
    assert read.values == CURVE
    assert read.source == "data.csv, column 'kW', day 2026-01-12, hourly values in kW"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "2 days, from 2026-01-12 to 2026-01-13.*day = 2026-01-12"),
        ({"day": "2026-03-01"}, "no rows for day = 2026-03-01.*nearest is 2026-01-13"),
        ({"day": "01/02/2026"}, "demand.day must be one date"),
        ({"dya": "2026-01-12"}, "Did you mean 'day'"),
        ({"column": "kWW"}, "Did you mean 'kW'"),
        ({"peak_kw": 0}, "peak_kw must be a number above 0"),
    ],
)
def test_a_missing_or_wrong_key_is_named(demand, keys, message):
    with pytest.raises(InputError, match=message):
        demand(["Time,kW", *hourly(), *hourly("2026-01-13")], **keys)


@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_power_is_averaged_and_energy_is_summed(demand, minutes):
    assert demand(["Time,kW", *stepped(minutes)]).values == approx(CURVE)
    assert demand(["Time,kWh", *stepped(minutes)]).values == approx([v * 60 / minutes for v in CURVE])


def test_short_intervals_without_a_unit_are_not_read_in_silence(demand):
    with pytest.warns(InputWarning, match="kW, or kWh per 15 minutes"):
        assert demand(["Time,Load", *stepped(15)]).values == approx(CURVE)
    with pytest.raises(InputError, match=r"row 2, column 'Usage'.*Set unit"):
        demand(["Time,Usage", *stepped(15)])
    assert demand(["Time,Usage", *stepped(15)], unit="kwh").values == approx([4 * v for v in CURVE])


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        *[(f"Time,{name}", 1e3) for name in ("Load (MW)", "NORTH_MW", "loadmw", "P / MW", "Megawatts")],
        *[(f"Time,{name}", 1e-3) for name in ("Power [W]", "Verbrauch in Wh")],
        *[(f"Time,{name}", 1) for name in ("Load", "BMW", "Meter 1 kW", "5 MW feeder (kW)")],
        ("Time,Load\n,MW", 1e3),
        ("Load 2026 MW\nTime,Load", 1e3),
        ("Load in MW,", 1e3),
    ],
)
def test_a_stated_unit_is_converted(demand, header, factor):
    assert demand([header, *hourly()]).values == approx([factor * value for value in CURVE])


@pytest.mark.parametrize(
    ("spellings", "factor"),
    [
        ("K W|k-W|kilo watts|Kilo-Watt|kWe|kWh/h|kWh per hour|\u33be|千瓦", 1),
        ("K Wh|k W h|kW h|kW-h|kW·h|kW.h|KWHr|kWhrs|kilowatt-hours|Kilo Watt Hour|Kilowattstunden|千瓦时", 4),
        ("M W|MWel|mega watt", 1e3),
        ("M Wh|Mega Wh|MW-hr", 4e3),
        ("Gigawatt", 1e6),
        ("W h|watt hours|Wattstunden", 4e-3),
    ],
)
def test_spellings_of_a_unit(demand, spellings, factor):
    for spelling in spellings.split("|"):
        read = demand([f"Time,Load ({spelling})", *stepped(15)]).values
        assert read == approx([factor * value for value in CURVE]), spelling


@pytest.mark.parametrize(
    "name", ["Thousand Oaks (kW)", "Building 1000 (kW)", "Megastore", "Wing (NW)", "kW/h"]
)
def test_a_name_is_not_taken_for_a_scale(demand, name):
    assert demand([f"Time,{name}", *hourly()]).values == CURVE


ODD_UNITS = "kVA|k VA|A|kW x 1000|mW|mWh|TWh|MJ|BTU|hp|kWp"
ODD_UNITS += "|kWh/day|000 kW|1000 kWh|thousand kWh|10³ kW|万kW|kilovatios"


@pytest.mark.parametrize("name", ["Feeder 2 MW", "Load W", *(f"Load ({u})" for u in ODD_UNITS.split("|"))])
def test_an_unclear_unit_needs_the_setting(demand, name):
    with pytest.raises(InputError, match=r"row 2, column .* Set unit"):
        demand([f"Time,{name}", *hourly()])
    assert demand([f"Time,{name}", *hourly()], unit="MW").values[0] == 100_000


def test_the_peak_applies_to_the_hourly_curve(demand):
    assert demand(["Time,MW", *stepped(15)], peak_kw=30).values == approx(
        [30 * v / max(CURVE) for v in CURVE]
    )


def test_negative_demand_is_kept_but_cannot_be_the_peak(demand):
    rows = ["Time,kW", *hourly(curve=[-value for value in CURVE])]
    assert demand(rows).values == [-value for value in CURVE]
    with pytest.raises(InputError, match="Remove peak_kw"):
        demand(rows, peak_kw=30)


def test_a_column_is_needed_only_among_several_loads(demand):
    rows = [f"{row},{hour % 5}" for hour, row in enumerate(hourly())]
    assert demand(["Time,Load,Price EUR/MWh", *rows]).values == CURVE
    with pytest.raises(InputError, match="column = 'Site kW'"):
        demand(["Time,Site kW,Solar kW", *rows])
    assert demand(["Time,Site kW,Solar kW", *rows], column="SITE_KW").values == CURVE
    assert demand(["Time,Site kW,Solar kW", *rows], column=3).values[:3] == [0, 1, 2]


def test_a_faulty_load_column_is_not_replaced_by_its_neighbour(demand):
    rows = [f"{row},{'fault' if hour > 8 else 4}" for hour, row in enumerate(hourly())]
    with pytest.raises(InputError, match="which column"):
        demand(["Time,Solar kW,Site kW", *rows])


def test_a_skipped_hour_is_interpolated(demand):
    rows = hourly()
    del rows[2]
    with pytest.warns(InputWarning, match="no reading for the hour 02:00"):
        assert demand(["Time,kW", *rows]).values == [*CURVE[:2], (CURVE[1] + CURVE[3]) / 2, *CURVE[3:]]


def test_the_repeated_hour_of_a_clock_change_is_averaged_not_summed(demand):
    again = [f"2026-01-12 02:{minute:02},{CURVE[2] + 10}" for minute in (0, 15, 30, 45)]
    with pytest.warns(InputWarning, match="repeats the hour 02:00"):
        assert demand(["Time,kWh", *stepped(15), *again]).values[2] == approx(4 * (CURVE[2] + 5))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (hourly()[:20], "no reading for the hours 20:00, 21:00, 22:00, 23:00"),
        ([*hourly(), "2026-01-12 14:00,1"], "different readings for 14:00 in rows 16 and 26"),
        (hourly()[::2], "120 minutes apart"),
        ([*hourly()[:23], "2026-01-12 23:00,high"], "row 25, column 'kW': 'high' is not a number"),
        ([*hourly()[:23], "late,5"], "row 25, column 'Time': 'late' is not a date"),
        ([f"{row},5" for row in hourly(curve=[7] * 24)], "row 2 has 3 cells, but the header has 2"),
    ],
)
def test_a_day_that_cannot_be_mended_is_refused(demand, rows, message):
    with pytest.raises(InputError, match=message):
        demand(["Time,kW", *rows])


def test_a_meter_register_is_not_taken_for_load(demand):
    totals = hourly(curve=[5000 + 3 * hour for hour in range(24)])
    with pytest.raises(InputError, match="running total"):
        demand(["Time,Cumulative kWh", *totals])
    with pytest.warns(InputWarning, match="running total"):
        demand(["Time,kWh", *totals])


@pytest.mark.parametrize("name", ["Time", "Interval end", "Valid to"])
def test_stamps_may_mark_the_end_of_their_interval(demand, name):
    read = demand([f"{name},kW", *stepped(15, first_minute=15)])
    assert read.values == approx(CURVE)
    assert "stamped at their end" in read.source


def test_the_word_to_does_not_always_name_an_end(demand):
    assert demand(["Time (converted to local),kW", *hourly()]).values == CURVE


def test_stamps_that_may_mark_ends_over_several_days_warn(demand):
    rows = ["Time,kW", *hourly("2026-01-11")[1:], *hourly(), "2026-01-13 00:00,1"]
    with pytest.warns(InputWarning, match='stamps = "end"'):
        assert demand(rows, day="2026-01-12").values == CURVE
    assert demand(rows, day="2026-01-12", stamps="end").values == [*CURVE[1:], 1]


def test_days_that_swap_with_their_month_need_date_order(demand):
    rows = ["Time,kW", *hourly("01/02/2026"), *hourly("02/01/2026", [5] * 24)]
    with pytest.raises(InputError, match=r"row 2, column 'Time': '01/02/2026' could be .*date_order"):
        demand(rows, day="2026-02-01")
    assert demand(rows, day="2026-02-01", date_order="dmy").values == CURVE
    assert demand(rows, day="2026-02-01", date_order="mdy").values == [5] * 24


def test_another_row_can_settle_the_date_order(demand):
    rows = ["Time,kW", *hourly("1/2/2026"), *hourly("2/1/2026", [5] * 24), *hourly("1/13/2026", [9] * 24)]
    assert demand(rows, day="2026-01-02").values == CURVE


def test_times_in_an_unknown_form_are_not_ignored_in_silence(demand):
    with pytest.warns(InputWarning, match="row 2, column 'Time'.*read in their order"):
        assert demand(["Time,kW", *hourly("12 févr. 2026")]).values == CURVE


def test_two_time_columns_need_time_column(demand):
    rows = ["UTC,Local,kW", *(f"2026-01-12 {(h + 1) % 24}:00,{row}" for h, row in enumerate(hourly()))]
    with pytest.raises(InputError, match="time_column = 'UTC'"):
        demand(rows)
    assert demand(rows, time_column="Local").values == CURVE


def test_where_picks_one_of_several_meters(demand):
    kinds = {"In (kWh)": stepped(30), "Out (kWh)": [row.split(",")[0] + ",0" for row in stepped(30)]}
    rows = ["Meter,Time,Value,Kind", *(f"40001234567,{row},{kind}" for kind in kinds for row in kinds[kind])]
    with pytest.raises(InputError, match=r"where = \{ 'Kind' = ... \}, such as 'In"):
        demand(rows)
    with pytest.raises(InputError, match=r"Did you mean 'In \(kWh\)'"):
        demand(rows, where={"kind": "In (kW)"})
    read = demand(rows, where={"kind": "in (kwh)", "Meter": [40001234567, 7]})
    assert read.values == approx([2 * value for value in CURVE])


def test_the_suggested_column_is_the_likeliest(demand):
    with pytest.raises(InputError, match="column = 'Import kW'"):
        demand(["Time,Phase,Export kW,Import kW", *(f"{row},2,3" for row in hourly())])


def periods(date, count):
    return ["Date,Settlement period,kW", *(f"{date},{period},{period}" for period in range(1, count + 1))]


@pytest.mark.parametrize(
    ("date", "count", "zone", "first_hours"),
    [
        ("2026-03-29", 46, None, [1.5, 2.5, 3.5, 5.5]),
        ("2026-03-29", 46, "Europe/London", [1.5, 2.5, 3.5, 5.5]),
        ("2026-10-25", 50, None, [1.5, 4.5, 7.5, 9.5]),
        ("2026-10-25", 50, "Europe/London", [1.5, 4.5, 7.5, 9.5]),
        ("2026-03-29", 92, None, [2.5, 6.5, 8.5, 10.5]),
        ("2026-10-25", 25, None, [1, 2, 3.5, 5]),
        ("2026-11-01", 25, "America/Chicago", [1, 2.5, 4, 5]),
    ],
)
def test_periods_on_the_day_of_a_clock_change(demand, date, count, zone, first_hours):
    with pytest.warns(InputWarning, match="clock"):
        read = demand(periods(date, count), timezone=zone, time_column=["Date", "Settlement period"])
    assert read.values[:4] == first_hours
    assert read.values[-1] == count - (round(count / 24) - 1) / 2


@pytest.mark.parametrize(("date", "zone"), [("2026-03-30", None), ("2026-03-22", "Europe/London")])
def test_a_short_day_is_not_a_clock_change_on_any_date(demand, date, zone):
    with pytest.raises(InputError, match="has 46 periods"):
        demand(periods(date, 46), timezone=zone)
