"""The paper's kind of problem: all agents choose one x from one public set X, whoever takes part.

Each agent keeps a copy of all of x, and the outcome is the median of the copies. A quitter pays nothing,
and the outcome still binds it. `problems/rendezvous/problem.py` is the shortest example.

A subclass writes `values`, `gradients`, `project`, `prox`, `minimise`, `minimum`, `describe` and
`to_scenario`.
"""

from abc import abstractmethod

from devcg_env.core.arrays import Array
from devcg_env.core.problem import Problem, Solution
from devcg_env.core.reports import Functions


class SharedDecision(Problem):
    has_operator = False
    function_fields = ("scale", "tilt", "offset")
    # X as the box and `matrix @ x <= limits`, or None where only `project` describes X.
    inequalities: tuple[Array, Array] | None = None

    @abstractmethod
    def minimise(self, functions: Functions) -> Array:
        """`[row, n]`: the minimiser over X of each row's sum of functions."""

    def solve(self, functions: Functions) -> Solution:
        return Solution(self.require_feasible(functions, self.minimise(functions)), None)

    def nearest_of(self, agents: Array, functions: Functions, x: Array) -> Array:
        return self.project(x.reshape(-1, self.size)).reshape(x.shape)
