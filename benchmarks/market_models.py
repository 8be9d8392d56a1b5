"""The markets written in CVXPY, apart from our solvers: the yardstick for speed, and the tests' oracle.

Each takes a resolved scenario, and `reports` with one table of `scale`, `tilt` and `capacity` for each
agent, or None for one who is absent. Here too are invented markets of any size.
"""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from devcg_env.core import Array

Reported = list[dict[str, Any] | None] | None
_TRUTH = (("scale", 1.0), ("capacity", 1.0), ("tilt", 0.0))


class Model(NamedTuple):
    problem: cp.Problem
    x: Any
    copy: Any  # the constraint whose multipliers are the prices


def _column(reports: Reported, agents: int, key: str, true: Any) -> Array:
    return np.array([0 * true if each is None else each.get(key, true) for each in reports or [{}] * agents])


def dispatch_model(scenario: dict[str, Any], reports: Reported = None) -> Model:
    """With an angle at every bus."""
    units, buses, lines = scenario["generators"], scenario["buses"], scenario.get("lines", [])
    linear, quadratic, least, most = (
        np.array([unit[key] for unit in units]) for key in ("linear", "quadratic", "min_mw", "max_mw")
    )
    scale, capacity, tilt = (_column(reports, len(units), *each) for each in _TRUTH)
    x, y = cp.Variable(len(units)), cp.Variable(len(units))
    cost = (scale * quadratic) @ x**2 + (scale * linear + tilt) @ x
    least = least * (scale > 0)
    constraints = [y == x, x >= least, x <= np.maximum(capacity * most, least)]
    numbers, demand = (np.array([bus[key] for bus in buses]) for key in ("bus", "demand"))
    excess = cp.abs(cp.sum(y) - demand.sum())
    if lines:
        angles = cp.Variable(len(buses))
        ends = np.array(
            [1.0 * (numbers == line["buses"][0]) - (numbers == line["buses"][1]) for line in lines]
        )
        shift, reactance = (np.array([line[key] for line in lines]) for key in ("shift", "reactance"))
        flows = cp.multiply(ends @ angles - scenario["base_mva"] * np.radians(shift), 1 / reactance)
        fed = np.array([numbers == unit["bus"] for unit in units]).T @ y - demand / demand.sum() * cp.sum(y)
        constraints += [(ends.T @ flows == fed), angles[0] == 0]
        if limited := [k for k, line in enumerate(lines) if "limit_mw" in line]:
            excess += cp.sum(
                cp.pos(cp.abs(flows[limited]) - np.array([lines[k]["limit_mw"] for k in limited]))
            )
    return Model(cp.Problem(cp.Minimize(cost + scenario["penalty"] * excess), constraints), x, constraints[0])


def site_model(site: Any, reports: Reported = None, only_windows: bool = False) -> Model:
    """Of a `Site`, with a variable for every car and step, or only where the car is plugged in."""
    (cars, steps), hours = site.share.shape, site.step_hours
    scale, capacity, tilt = (_column(reports, cars, *each) for each in _TRUTH)
    car, step = np.nonzero(site.share + (not only_windows))
    by_car, by_step = (
        csr_array((np.ones(len(car)), (index, range(len(car)))), (size, len(car)))
        for index, size in [(car, cars), (step, steps)]
    )
    x, load = cp.Variable(len(car)), cp.Variable(steps)
    energy, tilt = hours * by_car @ x, np.broadcast_to(tilt.reshape(cars, -1), (cars, steps))
    cost = (site.wear * hours * scale[car]) @ x**2 + (scale * site.alpha) @ (energy - site.need) ** 2
    public = site.tariff @ load + site.beta * cp.sum_squares(load)
    if site.limit_kw is not None:
        public += site.penalty * cp.sum(cp.pos(load - site.limit_kw))
    most = (capacity * site.max_kw)[car] * site.share[car, step]
    constraints = [load == site.demand + by_step @ x, x >= 0, x <= most, energy <= site.need]
    objective = cp.Minimize(cost + tilt[car, step] @ x + hours * public)
    return Model(cp.Problem(objective, constraints), x, constraints[0])


def invented_grid(random: np.random.Generator, buses: int, lines: int, generators: int) -> dict[str, Any]:
    """A tree with more lines across it. Some units must run, and some have linear costs."""
    demand = random.uniform(0, 70, buses).round(1) + 1
    most = (1.6 * demand.sum() * random.dirichlet(np.full(generators, 3))).round(1) + 1
    ends = [[int(random.integers(max(0, bus - 6), bus)), bus] for bus in range(1, buses)]
    ends += [random.choice(buses, 2, replace=False).tolist() for _ in range(lines - len(ends))]
    usual_flow = 1.5 * demand.sum() / max(generators, 3)
    return {
        "problem": "dispatch",
        "buses": [{"bus": bus, "demand": load} for bus, load in enumerate(demand.tolist())],
        "generators": [
            {
                "bus": int(random.integers(buses)),
                "linear": random.uniform(5, 60),
                "quadratic": random.uniform(0.001, 0.2) * (random.random() < 0.5),
                "min_mw": 0.2 * size * (random.random() < 0.3),
                "max_mw": size,
            }
            for size in most.tolist()
        ],
        "lines": [
            {
                "buses": pair,
                "reactance": random.uniform(0.02, 0.2),
                "limit_mw": usual_flow * random.uniform(0.2, 1),
            }
            for pair in ends
        ],
    }


def invented_site(random: np.random.Generator, cars: int, step_minutes: int = 15) -> dict[str, Any]:
    """An office car park, whose limit binds through the working day."""
    hours = np.arange(0, 24, step_minutes / 60)
    arrivals = random.normal(9.5, 2, cars).clip(5, 15)
    return {
        "problem": "charging-site",
        "step_minutes": step_minutes,
        "beta": 0.02 / cars,
        "limit_kw": 2.0 * cars,
        "demand": (cars * (0.3 + 0.5 * np.exp(-(((hours - 13) / 4) ** 2)))).tolist(),
        "tariff": np.select([hours < 7, hours < 16, hours < 21], [0.12, 0.2, 0.35], 0.15).tolist(),
        "fleet": [
            {
                "alpha": random.uniform(0.02, 0.2),
                "energy_kwh": random.uniform(5, 25),
                "arrival": arrival,
                "departure": arrival + random.uniform(2, 8),
                "max_kw": float(random.choice([3.7, 7.4, 11])),
            }
            for arrival in arrivals.tolist()
        ],
    }
