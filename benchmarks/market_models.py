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
_ENDS = ("min_mw", "max_mw")
_TRUTH = (("scale", 1.0), ("capacity", 1.0), ("tilt", 0.0))


class Model(NamedTuple):
    problem: cp.Problem
    x: Any
    copy: Any  # the constraint whose multipliers are the prices


def _column(reports: Reported, agents: int, key: str, true: Any) -> Array:
    return np.array([0 * true if each is None else each.get(key, true) for each in reports or [{}] * agents])


def _block_lines(unit: dict[str, Any], prices: Any) -> tuple[Array, Array]:
    """The slopes and intercepts of lines whose greatest is the unit's cost, which is 0 at 0."""
    widths, slopes = np.array(unit["blocks"])[:, 0], np.maximum.accumulate(prices)
    starts = min(unit["min_mw"], 0) + np.cumsum(widths) - widths
    intercepts = np.cumsum(widths * slopes) - widths * slopes - slopes * starts
    return slopes, intercepts - intercepts.max()


def dispatch_model(scenario: dict[str, Any], reports: Reported = None, period: int = 0) -> Model:
    """With an angle at every bus. `reports` are by unit, and may hold the `prices` of its blocks."""
    units, buses = scenario["generators"], scenario["buses"]
    linear, quadratic, least, most = (
        np.array([unit[key] for unit in units]) for key in ("linear", "quadratic", "min_mw", "max_mw")
    )
    scale, capacity, tilt = (_column(reports, len(units), *each) for each in _TRUTH)
    x, y = cp.Variable(len(units)), cp.Variable(len(units))
    cost = (scale * linear + tilt) @ x + ((scale * quadratic) @ x**2 if quadratic.any() else 0)
    lower, upper = (np.clip(capacity * end, least, most) * (scale > 0) for end in (least, most))
    constraints = [y == x, x >= lower, x <= upper]
    if with_blocks := [k for k, unit in enumerate(units) if "blocks" in unit]:
        said = [((reports or [{}] * len(units))[k] or {}).get("prices") for k in with_blocks]
        lines = [
            _block_lines(units[k], prices or [price for _, price in units[k]["blocks"]])
            for k, prices in zip(with_blocks, said, strict=True)
        ]
        owner = np.repeat(range(len(lines)), [len(slopes) for slopes, _ in lines])
        slopes, intercepts = np.concatenate(lines, axis=1)
        above = cp.Variable(len(lines))
        constraints.append(above[owner] >= cp.multiply(slopes, x[np.array(with_blocks)[owner]]) + intercepts)
        cost += scale[with_blocks] @ above

    factor = scenario.get("load_profile", [1.0])[period]
    demand = np.array([factor * bus["demand"] + bus.get("shunt_mw", 0) for bus in buses])
    excess = cp.abs(cp.sum(y) - demand.sum())
    if scenario.get("lines"):
        excess += _overloads(scenario, y, demand, constraints)
    return Model(cp.Problem(cp.Minimize(cost + scenario["penalty"] * excess), constraints), x, constraints[0])


def _overloads(scenario: dict[str, Any], output: Any, demand: Array, constraints: list[Any]) -> Any:
    """The MW by which lines pass their ratings. The power flow equations are added to `constraints`."""
    numbers, lines = np.array([bus["bus"] for bus in scenario["buses"]]), scenario["lines"]

    def incidence(some: list[dict[str, Any]]) -> Array:
        return np.array(
            [1.0 * (numbers == line["buses"][0]) - (numbers == line["buses"][1]) for line in some]
        )

    angles = cp.Variable(len(numbers))
    shift, reactance = (np.array([line[key] for line in lines]) for key in ("shift", "reactance"))
    across, is_tie = incidence(lines) @ angles - scenario["base_mva"] * np.radians(shift), reactance == 0
    flows = cp.multiply(across, ~is_tie / np.where(is_tie, 1, reactance))
    if is_tie.any():  # A line without reactance has no angle across it, and any flow.
        flows += np.eye(len(lines))[:, is_tie] @ cp.Variable(is_tie.sum())
        constraints.append(across[is_tie] == 0)
    at_buses = np.array([numbers == unit["bus"] for unit in scenario["generators"]]).T
    fed = at_buses @ output - demand / demand.sum() * cp.sum(output)
    if dc_lines := scenario.get("dc_lines"):
        sent = cp.Variable(
            len(dc_lines), bounds=[np.array([each[key] for each in dc_lines]) for key in _ENDS]
        )
        fed = fed - incidence(dc_lines).T @ sent
    constraints += [incidence(lines).T @ flows == fed, angles[0] == 0]
    limited = [k for k, line in enumerate(lines) if "limit_mw" in line]
    ratings = np.array([lines[k]["limit_mw"] for k in limited])
    return cp.sum(cp.pos(cp.abs(flows[limited]) - ratings)) if limited else 0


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


def with_blocks(random: np.random.Generator, grid: dict[str, Any], share: float = 1.0) -> dict[str, Any]:
    """The grid with a DC line, and with three blocks in place of about this `share` of its costs."""
    units = []
    for unit in grid["generators"]:
        if random.random() < share:
            widths = (unit["max_mw"] - min(unit["min_mw"], 0)) * random.dirichlet(np.full(3, 4))
            prices = unit["linear"] + np.cumsum(random.uniform(0, 10, 3))
            blocks = np.column_stack([widths, prices]).tolist()
            unit = {key: unit[key] for key in ("bus", *_ENDS)} | {"blocks": blocks}
        units.append(unit)
    ends, size = random.choice(len(grid["buses"]), 2, replace=False).tolist(), random.uniform(5, 50)
    return grid | {"generators": units, "dc_lines": [{"buses": ends, "min_mw": -size, "max_mw": 2 * size}]}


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
