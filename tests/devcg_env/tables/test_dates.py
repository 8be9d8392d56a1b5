"""Stamps that carry a zone."""

import datetime as dt

import pytest

from devcg_env.core import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

# Three days from midnight UTC. The value is the number of hours since then.
TIMES = [dt.datetime(2026, 7, 1, tzinfo=dt.UTC) + dt.timedelta(hours=hour) for hour in range(72)]
INDIA = dt.timezone(dt.timedelta(hours=5, minutes=30))
UTC_FORMS = {
    "z": ("Time", lambda t: f"{t:%Y-%m-%dT%H:%M:%SZ}"),
    "zero offset": ("Time", lambda t: t.isoformat()),
    "gmt": ("Time", lambda t: f'"{t:%a, %d %b %Y %H:%M:%S} GMT"'),
    "unix": ("timestamp", lambda t: f"{t.timestamp():.0f}"),
    "header": ("datetime_utc", lambda t: f"{t:%Y-%m-%d %H:%M}"),
    "split": ("Date,Time (UTC)", lambda t: f"{t:%Y-%m-%d,%H:%M}"),
}
FORMS = UTC_FORMS | {
    "offset": ("Time", lambda t: t.astimezone(INDIA).isoformat()),
    "offset in the header": ("Time (UTC-3)", lambda t: f"{t - dt.timedelta(hours=3):%Y-%m-%d %H:%M}"),
    "own abbreviation": ("Time", lambda t: f"{t + dt.timedelta(hours=2):%Y-%m-%d %H:%M} CEST"),
}


def lines(header, write):
    return [f"{header},kW", *(f"{write(time)},{hour}" for hour, time in enumerate(TIMES))]


@pytest.mark.parametrize("form", FORMS)
def test_timezone_converts(demand, form):
    read = demand(lines(*FORMS[form]), day="2026-07-02", timezone="Europe/Berlin")
    assert read.values == list(range(22, 46))
    assert "times in Europe/Berlin" in read.source


@pytest.mark.parametrize("form", UTC_FORMS)
def test_utc_warns_until_a_zone_is_named(demand, form):
    with pytest.warns(InputWarning, match="Set timezone in demand"):
        assert demand(lines(*FORMS[form]), day="2026-07-02").values == list(range(24, 48))
    assert demand(lines(*FORMS[form]), day="2026-07-02", timezone="UTC").values == list(range(24, 48))


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:00-%H:59"])
def test_stamps_without_a_zone_stay(demand, form):
    read = demand(lines("Time", lambda t: t.strftime(form)), day="2026-07-02", timezone="Asia/Tokyo")
    assert read.values == list(range(24, 48))


@pytest.mark.parametrize(
    ("form", "zone", "message"),
    [
        ("%Y-%m-%d %H:%MZ", "Berlin", "demand.timezone: unknown time zone 'Berlin'"),
        ("%Y-%m-%d %H:%M CST", "Europe/Berlin", "'CST' cannot be converted"),
        ("%H:%M UTC", "Europe/Berlin", "needs their dates"),
    ],
)
def test_what_cannot_be_converted_is_refused(demand, form, zone, message):
    with pytest.raises(InputError, match=message):
        demand(lines("Time", lambda t: t.strftime(form)), day="2026-07-02", timezone=zone)
