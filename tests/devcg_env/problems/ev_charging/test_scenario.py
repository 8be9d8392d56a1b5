"""What `ev-charging` warns of."""

from pathlib import Path

import pytest

from devcg_env.core import InputWarning
from devcg_env.problems.ev_charging.scenario import ChargingScenario

pytestmark = pytest.mark.filterwarnings("error::devcg_env.InputWarning")


def build(arrival=9, departure=17, max_kw=6, **keys):
    car = {"alpha": 1, "energy_kwh": 10, "arrival": arrival, "departure": departure, "max_kw": max_kw}
    return ChargingScenario(fleet=[car], **keys).build(Path())


@pytest.mark.parametrize(
    ("times", "message"),
    [(("9:10", "9:50"), "0 kWh in place of 4"), (("23:50", "0:10"), "6 kWh in place of 2")],
)
def test_rounding_that_changes_the_energy_points_to_the_site(times, message):
    with pytest.warns(InputWarning, match=f"{message}.*charging-site"):
        build(*times)


def test_rounding_that_leaves_the_energy_is_silent():
    assert build("9:10", "16:50").limits.sum() == 7 * 6


def test_a_charger_without_power():
    with pytest.warns(InputWarning, match="can never charge"):
        build(max_kw=0)


def test_a_load_so_large_that_nobody_charges():
    # The first kWh is worth 2 * 1 * 10, and costs 2 * 0.005 * demand.
    build(demand=[1990] * 24)
    with pytest.warns(InputWarning, match="No vehicle will charge"):
        build(demand=[2010] * 24)
