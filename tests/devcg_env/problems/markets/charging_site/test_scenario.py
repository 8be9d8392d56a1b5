import datetime as dt
import json
import tomllib
from importlib.resources import files
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from devcg_env.core import InputError, InputWarning, validated
from devcg_env.problems.markets.charging_site.scenario import SiteScenario

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

CAR = {"alpha": 1, "energy_kwh": 20, "max_kw": 22}
NIGHTS = ["Start,End,Energy", *(f"2026-05-0{d} 18:30,2026-05-0{d + 1} 06:15,{d}" for d in (4, 5, 6))]


def resolve(folder=Path(), problem="charging-site", **keys):
    return validated(SiteScenario, keys).resolve(folder)


def assert_survives_storing(site):
    scenario = site.to_scenario()
    for stored in (tomllib.loads(tomli_w.dumps(scenario)), json.loads(json.dumps(scenario))):
        assert stored == scenario
        again = resolve(**stored)
        for field in vars(site).keys() - {"sources", "times"}:
            assert np.array_equal(getattr(again, field), getattr(site, field)), field


def best_load(site, penalty):
    h, x = site.step_hours, cp.Variable(site.share.shape, nonneg=True)
    load, energy = site.demand + x.sum(0), h * x.sum(1)
    cost = site.wear * h * cp.sum_squares(x) + site.alpha @ cp.square(energy - site.need)
    cost += h * (site.tariff @ load + penalty * cp.pos(load - site.limit_kw).sum())
    cp.Problem(cp.Minimize(cost), [x <= site.max_kw[:, None] * site.share, energy <= site.need]).solve(
        "CLARABEL"
    )
    return load.value


@pytest.mark.parametrize("starter", [False, True])
def test_the_limit_binds_in_the_office_and_the_starter(starter):
    folder = Path(str(files("devcg_env.problems.markets.charging_site") / "starter"))
    site = resolve(folder, **tomllib.loads((folder / "scenario.toml").read_text()) if starter else {})
    assert site.share.shape == (5 if starter else 8, 96)
    assert best_load(site, 0).max() > 1.1 * site.limit_kw
    assert best_load(site, site.penalty).max() == approx(site.limit_kw)
    assert_survives_storing(site)


def test_an_own_fleet_takes_nothing_from_the_office():
    site = resolve(fleet=[CAR], tariff=0.2)
    assert site.limit_kw is None and not site.demand.any() and site.tariff.tolist() == [0.2] * 96
    assert_survives_storing(site)


@given(st.integers(0, 1439), st.integers(1, 1439), st.integers(0, 1439), st.sampled_from([5, 15, 45, 60]))
def test_the_share_counts_the_minutes_plugged_in(arrival, length, start, step):
    car = CAR | {"arrival": arrival / 60, "departure": (arrival + length) % 1440 / 60}
    site = resolve(fleet=[car], start=start / 60, step_minutes=step)
    plugged = (start + np.arange(1440) - arrival) % 1440 < length
    assert site.share[0].tolist() == plugged.reshape(-1, step).mean(1).tolist()
    assert_survives_storing(site)


def test_without_max_kw_even_a_short_stay_can_take_its_need():
    site = resolve(fleet=[{"alpha": 1, "energy_kwh": 20, "arrival": "10:05", "departure": "10:10"}])
    assert site.max_kw[0] * site.share.sum() * site.step_hours == approx(20)


@pytest.fixture
def nights(write):
    return {"file": write(NIGHTS), "defaults": {"alpha": 1, "max_kw": 7}}


def test_dated_files_cross_midnight_without_wrapping(write, nights):
    times = (dt.datetime(2026, 5, 4) + dt.timedelta(minutes=30 * half) for half in range(144))
    load = write(["Time,kW", *(f"{time},{half}" for half, time in enumerate(times))], "load.csv")
    prices = write(["Hour,Price", *(f"{hour},{hour / 100}" for hour in range(24))], "prices.csv")
    site = resolve(fleet=nights, demand=load, tariff=prices, day="2026-05-05", start="12:10", step_minutes=20)
    minutes = 730 + np.arange(1440).reshape(-1, 20)
    assert site.demand == approx(((1440 + minutes) // 30).mean(1))
    assert site.tariff == approx((minutes // 60 % 24).mean(1) / 100)
    assert site.share[0] == approx(((minutes >= 1110) & (minutes < 1815)).mean(1))
    assert site.need.tolist() == [5] and site.start_hour == approx(12 + 1 / 6) and len(site.sources) == 3
    assert_survives_storing(site)
    with pytest.raises(InputError, match=r"no reading for the hours 00:00 \(day 2\)"):
        resolve(demand=load, day="2026-05-06", start=12)


def test_a_long_horizon_holds_each_visit_once(nights):
    site = resolve(fleet=nights, start=12, hours=72, step_minutes=60)
    assert site.share.sum(1).tolist() == [11.75] * 3 and site.share.argmax(1).tolist() == [7, 31, 55]
    assert_survives_storing(site)


def test_many_days_ask_for_one_and_a_cut_stay_warns(nights):
    with pytest.raises(InputError, match=r"3 days.*day = 2026-05-04"):
        resolve(fleet=nights)
    with pytest.warns(InputWarning, match="cut short.*hours = 31"):
        site = resolve(fleet=nights, day="2026-05-05")
    assert site.share.sum() * site.step_hours == 5.5
    assert "without 1 that arrived earlier" in site.sources[0]


def test_the_sites_zone_serves_its_files_and_visits_without_energy_are_left_out(write):
    log = write(["alpha,Start,End,Energy", *(f"1,2026-05-04T07:00Z,2026-05-04T08:00Z,{e}" for e in (5, 0))])
    with pytest.warns(InputWarning, match="row 3: 1 visit was left out"):
        site = resolve(fleet=log, timezone="Europe/Paris", step_minutes=60)
    assert site.share.tolist() == [[hour == 9 for hour in range(24)]]


def test_a_thousand_cars():
    site = resolve(fleet=[CAR | {"arrival": index / 100} for index in range(1000)], step_minutes=5)
    assert site.share.sum(1) * site.step_hours == approx(24 - np.arange(1000) / 100)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"demand": 500, "fleet": [CAR | {"alpha": 0.01}], "limit_kw": 40}, "No vehicle will charge"),
        ({"tariff": 120}, "No vehicle will charge"),
        ({"hours": 12}, "agent_7 can never charge"),
    ],
)
def test_warnings(keys, message):
    with pytest.warns(InputWarning, match=message):
        resolve(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"step_minutes": 4}, "step_minutes = 4"),
        ({"step_minutes": 7}, "whole number of steps"),
        ({"start": 24}, "before 24:00"),
        ({"demand": [1] * 24}, "each of the 96 steps"),
        ({"tariff": float("nan")}, "tariff must be finite"),
        ({"day": "soon"}, "day must be one date"),
        ({"timezone": "Mars"}, "unknown time zone"),
        ({"fleet": []}, "0 agents"),
        ({"fleet": [CAR | {"stay": [3, 2]}]}, "ends before it begins"),
        ({"fleet": [CAR | {"stay": [1, 2], "arrival": 1}]}, "either stay"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        resolve(**keys)
