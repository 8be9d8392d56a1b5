"""The scenario shape of `ev-charging`. Whatever it leaves out is as in the paper's example."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from devcg_env.core import LARGEST, InputError, NonNegative, Schema, finite_array
from devcg_env.problems.ev_charging.problem import HOURS, EVCharging
from devcg_env.problems.fleets.vehicle import resolve_fleet, some_of, warn_if_nobody_charges
from devcg_env.tables import read_demand, warn

# kW: the BDEW H25 household profile on a January working day, for 50 homes of 3,500 kWh a year.
DEMAND = (
    *(12.99, 11.16, 10.57, 10.47, 10.93, 12.44, 16.09, 17.50, 16.45, 15.89, 16.04, 17.59),
    *(18.37, 18.21, 17.78, 18.37, 20.99, 26.22, 29.14, 28.86, 26.33, 23.51, 20.79, 16.69),
)
FLEET = tuple(
    {"alpha": alpha, "capacity_kwh": 30, "initial_soc": charge, "target_soc": 0.9}
    for alpha, charge in [(10, 0.1), (4, 0.15), (8, 0.23), (7, 0.14)]
)


class ChargingScenario(Schema):
    beta: NonNegative = 0.005
    demand: Any = DEMAND
    fleet: Any = FLEET

    def build(self, folder: Path) -> EVCharging:
        demand, sources = self.demand, []
        if isinstance(demand, str | Path | Mapping):
            curve = read_demand(demand, folder)
            demand = curve.values
            sources.append(f"Demand read from {curve.source}")
        demand = finite_array(demand, "demand")
        if demand.shape != (HOURS,):
            raise InputError(f"demand must be a file or {HOURS} hourly values in kW, not {demand.size}.")
        if np.abs(demand).max() > LARGEST:
            raise InputError(f"demand must stay within {LARGEST:g} kW.")
        vehicles, fleet_sources = resolve_fleet(self.fleet, folder)
        problem = EVCharging(vehicles, demand.tolist(), self.beta, sources + fleet_sources)
        _warn_of_windows(problem)
        causes = "the unit and size of demand, which peak_kw rescales"
        warn_if_nobody_charges(
            problem.types[:, 0], problem.need, problem.limits > 0, 2 * self.beta * demand, causes
        )
        return problem


def _warn_of_windows(problem: EVCharging) -> None:
    """Whole hours can give a short stay more energy than its minutes would, or none."""
    exact = np.zeros(problem.agents)
    for index, vehicle in enumerate(problem.vehicles):
        stay = vehicle.get("departure", HOURS) - vehicle.get("arrival", 0)
        if hours := stay + HOURS * (stay < 0):
            exact[index] = min(vehicle["energy_kwh"], hours * vehicle.get("max_kw", np.inf))
    rounded = np.minimum(problem.need, problem.limits.sum(1))
    if (idle := (problem.need > 0) & (exact == 0)).any():
        warn(f"{some_of(problem.names, idle)} can never charge: max_kw is 0, or arrival equals departure.")
    if (changed := ~np.isclose(rounded, exact)).any():
        first = changed.argmax()
        warn(
            "ev-charging counts whole hours, which changes the energy that can go to "
            f"{some_of(problem.names, changed)}: {problem.names[first]} gets up to {rounded[first]:.3g} kWh "
            f'in place of {exact[first]:.3g}. Set problem = "charging-site" to count minutes.'
        )
