"""DISROPT's ADMM on the social sequence alone, one MPI rank per agent. `speed` runs it if it can."""

import json
import time

import numpy as np
from disropt.agents import Agent
from disropt.algorithms.admm import ADMM
from disropt.functions import QuadraticForm, Variable
from disropt.problems import Problem
from mpi4py import MPI

from benchmarks.yardstick import ROUNDS, default_problem, quadratic


def main() -> None:
    problem, world = default_problem(), MPI.COMM_WORLD
    rank, size = world.Get_rank(), problem.size
    neighbours = sorted({(rank - 1) % problem.agents, (rank + 1) % problem.agents})
    agent, x = Agent(in_neighbors=neighbours, out_neighbors=neighbours), Variable(size)
    square, line, _ = quadratic(problem, rank)
    rules = np.vstack([-np.eye(size), problem.inequalities[0]])
    limits = np.concatenate([np.zeros(size), problem.need])
    agent.set_problem(Problem(QuadraticForm(x, square, line[:, None]), [rules.T @ x <= limits[:, None]]))
    algorithm = ADMM(
        agent, {other: np.zeros((size, 1)) for other in [*neighbours, rank]}, np.zeros((size, 1))
    )
    world.Barrier()
    start = time.perf_counter()
    algorithm.run(iterations=ROUNDS, penalty=0.01)
    iterates = world.gather(algorithm.x.ravel())
    if rank == 0:
        cost = problem.costs(problem.types[None], np.median(iterates, axis=0)[None]).sum()
        print(json.dumps({"seconds": time.perf_counter() - start, "social_cost": cost}))


if __name__ == "__main__":
    main()
