import datetime as dt

import pytest
from pytest import approx

from devcg_env.core import InputError, InputWarning
from devcg_env.tables.clock import parse_hour

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

VAN = {"name": "Van", "alpha": 8, "energy_kwh": 12.5, "arrival": 17.5, "departure": 7, "max_kw": 3.7}
HEADER = "name,alpha,energy_kwh,arrival,departure,max_kw\n"
BATTERY = "alpha,capacity_kwh,initial_soc,target_soc\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "Van,8,12.5,17.5,7,3.7",
        HEADER + "Van,8,12.5 kWh,5:30 PM,7 am,3.7 kW",
        HEADER + "Van,8,12.5,1/2/2026 17:30,1/3/2026 07:00,3.7",
        "Fleet\n\nNAME;Alpha; Energy kWh ;Arrival time;Departure;Max kW\n;;\nVan;8;12,5;17:30;07:00;3,7",
        "name\talpha\tEnergy (Wh)\tarrival\tdeparture\tMax power [W]\nVan\t8\t12500\t17,5\t7\t3700",
    ],
)
def test_forms_of_one_vehicle(fleet, text):
    assert fleet(text).vehicles == [approx(VAN)]


def test_columns_are_mapped_and_defaults_fill_only_gaps(fleet):
    read = fleet(
        "taken,max_kw,site\n6.5,11,A\n0,,B",
        columns={"energy_kwh": "Taken"},
        defaults={"alpha": 3, "max_kw": 7},
    )
    assert read.vehicles == [
        {"alpha": 3, "energy_kwh": 6.5, "max_kw": 11},
        {"alpha": 3, "energy_kwh": 0, "max_kw": 7},
    ]
    assert "energy_kwh from 'taken'" in read.source
    assert "not used: 'site'" in read.source


@pytest.mark.parametrize("levels", ["0.2,0.9", "20,90", "20%,90 %", "20%,0.9"])
def test_energy_from_the_battery(fleet, levels):
    assert fleet(f"{BATTERY}8,60,{levels}").vehicles == [approx({"alpha": 8, "energy_kwh": 42})]


def test_a_rows_battery_outranks_a_default_energy(fleet):
    read = fleet("alpha,capacity,initial_soc\n8,60,0.5\n8,,", defaults={"energy_kwh": 5, "target_soc": "80%"})
    assert [vehicle["energy_kwh"] for vehicle in read.vehicles] == approx([18, 5])


@pytest.mark.parametrize(
    ("text", "energy"),
    [(BATTERY + "8,100,0.5,90", 89.5), ("alpha,capacity,initial soc (%),target soc (%)\n8,100,1,100", 99)],
)
def test_charge_that_could_be_fraction_or_percent_needs_soc_unit(fleet, text, energy):
    with pytest.raises(InputError, match=r"row 2, column 'initial.*soc_unit"):
        fleet(text)
    assert fleet(text, soc_unit="percent").vehicles[0]["energy_kwh"] == approx(energy)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("energy\n5", "no column for alpha.*defaults"),
        ("alpha,capacity,initial_soc\n8,60,0.2", "no column for target_soc"),
        ("alpha,energy\n8,5\n,5", "row 3, column 'alpha': alpha has no value"),
        ("alpha,energy\n0,5", "row 2, column 'alpha': alpha must be above 0"),
        ("alpha,energy\n8,-5", "energy_kwh must be 0 or more"),
        ("alpha,Energy (kW)\n8,5", "must be in kWh, not in kW"),
        ("alpha,energy,Max power (A)\n8,5,16", "max_kw must be in kW"),
        ("alpha,Capacity (Ah),initial_soc,target_soc\n8,120,0.2,0.8", "capacity_kwh must be in kWh"),
        ("alpha,energy,Energy (kWh)\n8,5,6", "could each hold energy_kwh"),
        ('alpha,energy\n8,"1,250"', "Set decimal"),
        (BATTERY + "8,60,80,20", "below initial_soc"),
        (BATTERY + "8,60,20,120", "outside 0 to 100%"),
        (HEADER + "Van,8,5,17,17,3", "both 17"),
        (HEADER + "Van,8,5,24,0,3", "no time or all day"),
        (HEADER + "Van,8,5,17,,3", "row 2: 1 visit was empty or unfinished"),
        (HEADER + "Van,8,5,25:00,7,3", "row 2, column 'arrival': '25:00' is not a time"),
        (HEADER + "Van,8,5,0.729,0.29,3", "fractions of a day"),
        (HEADER + "Van,8,5,2026-01-13 17:00,2026-01-13 07:00,3", "departure comes before"),
    ],
)
def test_refusals(fleet, text, message):
    with pytest.raises(InputError, match=message):
        fleet(text)


@pytest.mark.parametrize(
    ("text", "message", "extra"),
    [
        ("alpha,energy,arival\n8,5,17", "arrival = 'arival'", {}),
        ("alpha,energy,max_kw\n8,5,#REF!", "read as an empty cell", {}),
        ("name,alpha,energy\n,8,5\nTotal,8,5", "row 3 was left out", {}),
        ("alpha,energy,arrival,departure\n8,5,17.30,7", "with a colon", {"arrival": 17.3, "departure": 7}),
        (
            "alpha,energy,arrival,departure\n8,5,2026-01-13 17:00,2026-01-15 07:00",
            "a day or more",
            {"arrival": 0, "departure": 24},
        ),
    ],
)
def test_treatments_warn(fleet, text, message, extra):
    with pytest.warns(InputWarning, match=message):
        assert fleet(text).vehicles == [{"alpha": 8, "energy_kwh": 5, **extra}]


def test_a_category_called_average_is_not_a_row_of_totals(fleet):
    assert len(fleet("alpha,energy,use\n8,12,Heavy\n4,3,Average").vehicles) == 2


def test_a_guessed_code_page_warns_until_it_is_named(fleet):
    data = "name,alpha,energy\nŁódź,8,5".encode("cp1250")
    with pytest.warns(InputWarning, match="encoding ="):
        fleet(data)
    assert fleet(data, encoding="cp1250").vehicles[0]["name"] == "Łódź"


@pytest.mark.parametrize(
    ("value", "hour"),
    [(17.5, 17.5), ("17,5", 17.5), ("17h30", 17.5), (dt.time(6, 15), 6.25), ("12 AM", 0), ("24:00", 24)],
)
def test_parse_hour(value, hour):
    assert parse_hour(value) == hour


@pytest.mark.parametrize("value", [True, -1, 24.5, float("nan"), "7:60", "13 PM", "noon", None])
def test_parse_hour_refuses(value):
    with pytest.raises(InputError, match="not a time of day"):
        parse_hour(value)
