"""What charging platforms put into their exports, read for one day of a site."""

import datetime as dt

import pytest
from pytest import approx

from devcg_env.core import InputError, InputWarning
from devcg_env.problems.fleets.reader import read_fleet
from devcg_env.tables import Span

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

HEADER, MORNING = "Start,End,Energy", "2026-03-04 07:30,2026-03-04 11:00"


@pytest.fixture
def cars(write, tmp_path):
    def read(rows, timezone=None, **keys):
        entry = {"file": write(rows), "defaults": {"alpha": 1}, **keys}
        return read_fleet(entry, tmp_path, Span(day=dt.date(2026, 3, 4), timezone=timezone)).vehicles

    return read


def stays(vehicles):
    return [vehicle["stay"] for vehicle in vehicles]


@pytest.mark.parametrize(
    "times",
    [
        "2026-03-05 09:00,0000-00-00 00:00:00",
        "2026-03-05 09:00,still charging",
        "2026-03-03 09:00,2026-02-31 10:00",
        "2026-03-09 09:00,0001-01-01T00:00:00Z",
        "2026-03-09 09:00,9999-12-31T23:59:59Z",
        "2026-03-09 29:61,2026-03-09 10:00",
    ],
)
def test_a_broken_time_on_another_day_does_not_matter(cars, times):
    assert (
        stays(cars([HEADER, f"{MORNING},5", f"{times},6", f"{MORNING},7"], "Europe/Rome")) == [(7.5, 11)] * 2
    )


@pytest.mark.parametrize(
    "times", ["2026-03-04 09:00,soon", "2026-03-04 29:61,2026-03-04 10:00", "early,2026-03-04 10:00"]
)
def test_a_broken_time_that_may_be_on_the_day_is_refused(cars, times):
    with pytest.raises(InputError, match=r"row 3, column .* is not a time"):
        cars([HEADER, f"{MORNING},5", f"{times},6", f"{MORNING},7"])


@pytest.mark.parametrize(
    "row",
    [
        *(f"{MORNING},{zero}" for zero in ("0", "0 kWh", '"0,00 kWh"', "0.000Wh")),
        "2026-03-04 09:00,0000-00-00 00:00,6",
    ],
)
def test_a_visit_without_energy_or_end_is_left_out(cars, row):
    with pytest.warns(InputWarning, match="row 3: 1 visit was left out"):
        assert [car["energy_kwh"] for car in cars([HEADER, f"{MORNING},5 kWh", row])] == [5]


def packed(form):
    times = [(dt.datetime(2026, 3, day, 7, 30), dt.datetime(2026, 3, day, 11)) for day in (4, 5)]
    return [f"{start:{form}},{end:{form}},5" for start, end in times]


@pytest.mark.parametrize("header", [HEADER, "Début,Fin,Energy"])
@pytest.mark.parametrize(
    "form", ["%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y%m%dT%H%M%S", "%Y%m%d %H:%M", "%Y%m%d_%H%M"]
)
def test_packed_stamps(cars, header, form):
    assert stays(cars([header, *packed(form)])) == [(7.5, 11)]


def test_a_packed_stamp_may_have_a_zone(cars):
    assert stays(cars([HEADER, *packed("%Y%m%dT%H%M%SZ")], "Europe/Rome")) == [(8.5, 12)]


@pytest.mark.parametrize("form", ["%Y%m%d%H%M%S", "%Y|%j|%H%M", "%d%m%Y-%Hh%M"])
def test_a_day_that_finds_no_dates_says_so(cars, form):
    with pytest.warns(InputWarning) as caught:
        cars(["Alku,Loppu,Energy", *packed(form)])
    assert "no dates were found for day = 2026-03-04" in str(caught[-1].message)
    assert "column 'Alku'" in str(caught[-1].message)


def test_a_sites_day_need_not_concern_its_fleet(cars):
    assert len(cars(["Built,Plate,arrival,departure,Energy", "2026,AB-123,8,17,5"])) == 1


def test_a_zone_in_the_header_is_converted(cars):
    rows = ["Start (CET/CEST),End (CET/CEST),Energy", f"{MORNING},5"]
    assert stays(cars(rows, "Europe/London")) == [(6.5, 10)]


def test_watts_without_a_unit_warn_and_can_be_stated(cars):
    rows = [f"{HEADER},Max power", f"{MORNING},8250,3700"]
    with pytest.warns(InputWarning) as caught:
        cars(rows)
    energy, power = (str(warning.message) for warning in caught)
    assert "8,250 kWh" in energy and 'units = { energy_kwh = "Wh" }' in energy
    assert "3,700 kW," in power and 'units = { max_kw = "W" }' in power
    [car] = cars(rows, units={"energy_kwh": "Wh", "max_kw": "W"})
    assert (car["energy_kwh"], car["max_kw"]) == approx((8.25, 3.7))
    assert cars(rows, units={"energy_kwh": "kWh", "max_kw": "kW"})[0]["energy_kwh"] == 8250


def test_a_stated_unit_outranks_the_header_but_not_the_cell(cars):
    rows = [f"{HEADER} (kWh)", f"{MORNING},8250", f"{MORNING},4 kWh"]
    assert [car["energy_kwh"] for car in cars(rows, units={"energy_kwh": "Wh"})] == approx([8.25, 4])


@pytest.mark.parametrize("units", [{"energy_kwh": "kW"}, {"alpha": "W"}, {"max_kw": 3}, "Wh"])
def test_a_unit_that_does_not_fit_is_refused(cars, units):
    with pytest.raises(InputError, match=r"fleet\.units"):
        cars([HEADER, f"{MORNING},5"], units=units)
