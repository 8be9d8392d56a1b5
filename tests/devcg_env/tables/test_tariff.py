import pytest
from pytest import approx

from devcg_env.core import InputError, InputWarning
from devcg_env.tables.spec import Span
from devcg_env.tables.tariff import read_tariff

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")

PRICES = [10 + (7 * hour) % 24 for hour in range(24)]
ROWS = [f"2026-01-12 {hour}:00,{price}" for hour, price in enumerate(PRICES)]


@pytest.fixture
def tariff(write, tmp_path):
    return lambda rows, span=None, **keys: read_tariff({"file": write(rows), **keys}, tmp_path, span).values


@pytest.mark.parametrize(
    ("header", "divisor"),
    [
        *[(f"Time,{name}", 1000) for name in ("EUR/MWh", "Price ($ per MWh)", "price_eur_mwh")],
        *[
            (f"Time,{name}", 100)
            for name in (
                "ct/kWh",
                "Unit rate (p/kWh)",
                "¢/kWh",
                "Price (cents)",
                "GBp/kWh",
                "Price (EURc/kWh)",
                "snt/kWh",
                "c€/kWh",
            )
        ],
        *[(f"Time,{name}", 1) for name in ("JPY/kWh", "A$/kWh", "Price per kWh", "Pris (kr/kWh)")],
        ("Prices in EUR/MWh\nTime,Price", 1000),
    ],
)
def test_prices_become_prices_of_a_kwh(tariff, header, divisor):
    assert tariff([header, *ROWS]) == approx([price / divisor for price in PRICES])


def test_a_doubtful_unit_warns_or_is_refused_until_it_is_named(tariff):
    with pytest.warns(InputWarning, match="no unit"):
        assert tariff(["Time,Price", *ROWS]) == PRICES
    for name in ("$/kW", "EUR/100 kWh", "EUR/GJ", "mills/kWh", "Price (kEUR/MWh)", "k€/MWh", "fils/kWh"):
        with pytest.raises(InputError, match="Set unit in tariff"):
            tariff([f"Time,{name}", *ROWS])
    assert tariff(["Time,$/kW", *ROWS], unit="ct/kWh")[0] == 0.1


def test_the_price_is_told_from_the_load(tariff):
    assert tariff(["Time,Price (ct/kWh),Load (kW)", *(f"{row},5" for row in ROWS)])[0] == 0.1


@pytest.mark.parametrize(
    "rows",
    [
        ["From,Price", "06:30,0.3", "22:00,0.1"],
        ["From,To,Price", "22:00,06:30,0.1", "06:30,22:00,0.3"],
        ["Time,Price", "22:00 - 06:30,0.1", "06:30 - 22:00,0.3"],
        ["Until,Price", "06:30,0.1", "22:00,0.3", "24:00,0.1"],
    ],
)
def test_a_price_holds_until_the_next(tariff, rows):
    assert tariff(rows, Span(start=20 * 60, minutes=12 * 60)) == approx([0.3] * 2 + [0.1] * 8 + [0.2, 0.3])


def test_bands_with_a_gap_are_refused(tariff):
    with pytest.raises(InputError, match=r"row 2.*ends at 10:00"):
        tariff(["From,To,Price", "07:00,10:00,0.3", "16:00,07:00,0.4"])
    with pytest.raises(InputError, match=r"row 2.*ends at 10:00"):
        tariff(["Time,Price", "07:00 - 10:00,0.3", "16:00 - 07:00,0.4"])
