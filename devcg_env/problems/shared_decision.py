"""The paper's kind of problem: all agents choose one x from one public set X, whoever takes part.

Each agent keeps a copy of all of x, and the outcome is the median of the copies. A quitter pays nothing,
and the outcome still binds it. `rendezvous/problem.py` is the shortest example.

A subclass supplies part 1 of `Problem`, and `project`, `minimise` and `minimum`. For `admm`, the
default algorithm, it needs `prox` too.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from devcg_env.core import Array, Functions, InputError, Minimum, Problem, Solution
from devcg_env.negotiation import ALGORITHMS, Algorithm, last_medians


class SharedDecision(Problem):
    is_market = False
    function_fields = ("scale", "tilt", "offset")
    outcomes_are_feasible = False
    algorithms: Mapping[str, Callable[[], Algorithm]] = MappingProxyType(ALGORITHMS)

    @abstractmethod
    def minimise(self, functions: Functions) -> Array:
        """`[row, n]`: the minimiser over X of each row's sum of functions."""

    @abstractmethod
    def minimum(self, functions: Functions, over_box: bool) -> Minimum:
        """The minimiser, with a floor that the sum of functions provably never falls below.

        It holds on X, or with `over_box` on the box around X, where the median of a negotiation can end.
        If X is a box, the two are the same.
        """

    @property
    def width(self) -> int:
        return self.size

    @property
    def view_shape(self) -> tuple[int, ...]:
        return self.shape

    def parties(self, members: Array) -> Array:
        return members.sum(-1)

    def feasible(self, functions: Functions, x: Array) -> Array:
        return self.project(x)

    def project_views(self, functions: Functions, x: Array) -> Array:
        return self.project(x)

    def outcome_of(self, functions: Functions, iterates: Array, members: Array) -> Array:
        medians = np.empty((len(iterates), self.size))
        last_medians(iterates, members, medians)
        return medians

    def messages(self, iterates: Array, adjacency: Array, prices: Array | None) -> tuple[Array, Array]:
        """The mean of its neighbours' copies, and that less its own."""
        neighbours = adjacency.sum(-1, keepdims=True)
        heard = (adjacency / np.maximum(neighbours, 1)) @ iterates
        return heard, (heard - iterates) * (neighbours > 0)

    def solve(self, functions: Functions) -> Solution:
        return Solution(self.require_feasible(functions, self.minimise(functions)), None)

    def own_minimum(self, alone: Functions, agent: int, over_box: bool) -> Minimum:
        return self.minimum(alone, over_box)

    def public_cost(self, x: Array) -> Array:
        return np.zeros(len(x))

    def operator_prox(self, target: Array, weight: Array, members: Array) -> Array:
        raise InputError("sequences.operator_prox needs a market, where agents own their variables.")

    def best_reply(self, functions: Functions, prices: Array) -> Array:
        raise InputError("sequences.best_reply needs a market, where agents own their variables.")

    def values_if_idle(self, functions: Functions) -> None:
        return None

    def can_idle(self, agent: int) -> bool:
        return False

    def operators_figures(self, public_cost: float, prices: Array) -> tuple[None, None]:
        return None, None

    def own_parts(self, outcomes: Array) -> Array:
        """No part of a shared decision is one agent's, unless a problem says so."""
        return np.zeros((len(outcomes), self.agents, 0))

    def published(self, outcomes: Array, prices: Array) -> Array:
        return self.in_shares(outcomes)

    def sequences_per_try(self, is_random: bool) -> int:
        """Each agent works on all of x, so a sequence counts for more than a market's."""
        return self.agents

    def draw(self, panel: Any, outcome: Array | None, prices: Array | None = None) -> None:
        axes = panel.subplots()
        axes.bar(np.arange(self.size), np.zeros(self.size) if outcome is None else outcome.ravel())
        axes.set(xlabel="coordinate", ylabel="decision")
        axes.locator_params(axis="x", integer=True)
