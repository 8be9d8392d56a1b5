"""The yardstick for speed: one truthful DeVCG game on the default scenario, as plain NumPy would do it.

Five sequences of 300 rounds of dense consensus ADMM on a ring, with no gradient filter.
"""

import time

import numpy as np

from devcg_env.core.arrays import Array
from devcg_env.problems.ev_charging.problem import FIXED_COST, HOURS, WEAR, EVCharging
from devcg_env.scenarios.load import load_scenario

ROUNDS, PENALTY = 300, 0.003


def default_problem() -> EVCharging:
    problem = load_scenario("ev-charging")[0]
    assert isinstance(problem, EVCharging)
    return problem


def quadratic(problem: EVCharging, agent: int) -> tuple[Array, Array, float]:
    """(A, b, c) with f_agent(x) = x . A x + b . x + c."""
    feeder = np.tile(np.eye(HOURS), problem.agents)
    own = np.repeat(np.arange(problem.agents) == agent, HOURS).astype(float)
    alpha, need, demand = problem.types[agent, 0], problem.need[agent], problem.demand
    return (
        problem.congestion * feeder.T @ feeder + WEAR * np.diag(own) + alpha * np.outer(own, own),
        2 * problem.congestion * demand @ feeder - 2 * alpha * need * own,
        problem.congestion * demand @ demand + alpha * need**2 + FIXED_COST,
    )


def _nearest_feasible(point: Array, need: Array) -> Array:
    days = point.reshape(-1, HOURS)
    nearest = np.maximum(days, 0)
    for vehicle in np.nonzero(nearest.sum(1) > need)[0]:
        fullest_first = -np.sort(-days[vehicle])
        level = ((fullest_first.cumsum() - need[vehicle]) / np.arange(1, HOURS + 1)).max()
        nearest[vehicle] = np.maximum(days[vehicle] - level, 0)
    return nearest.ravel()


def _outcome(costs: list[tuple[Array, Array, float]], need: Array) -> Array:
    size = len(costs[0][1])
    solvers = [np.linalg.inv(2 * square + 5 * PENALTY * np.eye(size)) for square, _, _ in costs]
    seats = np.arange(len(costs))
    neighbours = np.isin((seats[:, None] - seats) % len(costs), [1, len(costs) - 1]).astype(float)
    free, feasible, apart, disagreement = np.zeros((4, len(costs), size))
    for _ in range(ROUNDS):
        wish = PENALTY * (2 * free + neighbours @ free + feasible - apart - disagreement)
        free = np.array(
            [solve @ (own - cost[1]) for solve, own, cost in zip(solvers, wish, costs, strict=True)]
        )
        disagreement += 2 * free - neighbours @ free
        feasible = np.array([_nearest_feasible(point, need) for point in free + apart])
        apart += free - feasible
    return np.median(feasible, axis=0)


def payoffs(problem: EVCharging) -> list[float]:
    costs = [quadratic(problem, agent) for agent in range(problem.agents)]

    def least_total(group: list[tuple[Array, Array, float]]) -> float:
        x = _outcome(group, problem.need)
        return float(sum(x @ square @ x + line @ x + constant for square, line, constant in group))

    everybody = least_total(costs)
    return [least_total(costs[:agent] + costs[agent + 1 :]) - everybody for agent in range(problem.agents)]


def games_per_second(repeats: int = 10) -> float:
    problem, seconds = default_problem(), []
    for _ in range(repeats):
        start = time.perf_counter()
        payoffs(problem)
        seconds.append(time.perf_counter() - start)
    return 1 / float(np.median(seconds))
