"""Chargers' logs: their headers, days, zones and faulty rows."""

import json

import pytest

from devcg_env.core import InputError, InputWarning

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

NIGHT = "2026-05-04 18:30,2026-05-05 06:00"
LOG = ["Bay,Start,End,Energy", *(f"{d % 2},2026-05-0{d} 18:30,2026-05-0{d + 1} 06:00,{d}" for d in (4, 5, 6))]


@pytest.fixture
def visits(fleet):
    def read(content, **keys):
        vehicles = fleet(content, defaults={"alpha": 1}, **keys).vehicles
        return [(v["energy_kwh"], v.get("arrival"), v.get("departure")) for v in vehicles]

    return read


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Start Date,End Date", NIGHT),
        ("Plug in,Plug out", "18:30,6:00"),
        ("session_started_at,session_ended_at", NIGHT),
        ("Ladebeginn,Ladeende", "04.05.2026 18:30,05.05.2026 06:00"),
        ("startTime,endTime", "18.5,6"),
        ("Start Date,Start Time,End Date,End Time", "5/4/2026,6:30 PM,5/5/2026,6:00 AM"),
        ("Date,From,To", "2026-05-04,18:30,06:00"),
        ("Start,End", "46146.7708333,46147.25"),
        ("arrival,departure,Start,End", f"{NIGHT},19:00,23:00"),
    ],
)
def test_usual_headers(visits, header, cells):
    day = "2026-05-04" if len(cells) > 10 else None
    assert visits([f"{header},Energy", f"{cells},7"], day=day) == [(7, 18.5, 6)]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Start Date,Start Time,End Date,End Time", {}),
        ("a,b,c,d", {"arrival": ["a", "b"], "departure": [3, 4]}),
    ],
)
def test_joined_dates_show_a_long_stay(visits, header, columns):
    with pytest.warns(InputWarning, match="a day or more"):
        read = visits([f"{header},Energy", "04/05/2026,09:00,05/05/2026,09:40,7"], columns=columns)
    assert read == [(7, 0, 24)]


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("Came,Went", NIGHT, "was not used.*arrival ="),
        ("Start,End", "4 mai 18h,5 mai 6h", "arrival = 'Start'|departure = 'End'"),
        ("arrival,departure,Booked for", "18,6,2026-05-04", r"arrival = \['Booked for', 'arrival'\]"),
    ],
)
def test_unused_times_warn(visits, header, cells, message):
    with pytest.warns(InputWarning, match=message):
        visits([f"{header},Energy", f"{cells},7"])


def test_only_a_plausible_column_is_suggested(visits):
    assert visits("Energy,Arrival gate\n7,north") == [(7, None, None)]
    with pytest.raises(InputError, match="energy_kwh = 'Total kWh'"):
        visits("Id,Total kWh\n1,7")


def test_day_and_where_pick_rows(visits):
    with pytest.warns(InputWarning, match="3 days.*day = 2026-05-04"):
        assert len(visits(LOG)) == 3
    assert visits(LOG, day="2026-05-05") == visits(LOG, where={"Bay": 1}) == [(5, 18.5, 6)]
    assert visits([*LOG, "1,2026-05-09 10:00,2026-05-08 10:00,faulty"], day="2026-05-04") == [(4, 18.5, 6)]
    with pytest.raises(InputError, match="nearest is 2026-05-06"):
        visits(LOG, day="2026-06-01")


def test_empty_and_unfinished_visits_share_one_warning(visits):
    faulty = [
        "09:00,2026-05-04 09:00,0.1",
        "10:00,NA,3",
        "11:00,1970-01-01 00:00,2",
        "12:00,2026-05-04 13:00,",
    ]
    with pytest.warns(InputWarning, match="rows 3, 4, 5, 6: 4 visits were left out") as caught:
        assert visits([*LOG[:2], *(f"1,2026-05-04 {row}" for row in faulty)]) == [(4, 18.5, 6)]
    assert len(caught) == 1


def test_the_day_is_the_local_one(visits):
    rows = ["Start,End,Energy", "2026-05-05T01:30Z,2026-05-05T13:00Z,7"]
    assert visits(rows, timezone="America/Los_Angeles", day="2026-05-04") == [(7, 18.5, 6)]
    with pytest.warns(InputWarning, match="Set timezone in fleet"):
        assert visits(rows) == [(7, 1.5, 13)]


def test_acn_json_names_its_own_zone(visits):
    visit = {
        "connectionTime": "Tue, 05 May 2026 01:30:00 GMT",
        "disconnectTime": "Tue, 05 May 2026 13:00:00 GMT",
        "doneChargingTime": "Tue, 05 May 2026 04:00:00 GMT",
        "kWhDelivered": 7,
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 9}],
        "userID": None,
    }
    text = json.dumps({"_meta": {"site": "test"}, "_items": [visit]}, indent=1)
    assert visits(text, columns={"energy_kwh": "kWhDelivered"}) == [(7, 18.5, 6)]
    assert visits(text, columns={"energy_kwh": "kWhDelivered"}, timezone="UTC") == [(7, 1.5, 13)]


@pytest.mark.parametrize(
    ("cells", "hours"),
    [("2026-05-04 00:00,2026-05-04 04:00", (0, 4)), ("2026-05-04 18:00,2026-05-05 00:00", (18, 0))],
)
def test_an_end_of_every_visit_may_fall_on_midnight(visits, cells, hours):
    assert visits(["Start time,End time,Energy", f"{cells},7"]) == [(7, *hours)]


def test_visits_without_an_end_are_never_taken_for_all_day(visits):
    with pytest.raises(InputError, match="empty or unfinished"):
        visits(["Start time,End time,Energy", "2026-05-04 08:00,,7"])
    with pytest.warns(InputWarning) as caught:
        visits(["Start time,Duration,Energy", "2026-05-04 08:00,02:30:00,7"])
    assert any("needs its start and its end" in str(each.message) for each in caught)
