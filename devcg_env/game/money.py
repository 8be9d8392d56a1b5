"""Default amounts of money, which follow the scenario so that no verdict rests on the unit of money.

The paper's epsilon is 0.1. That suits a scenario in which an agent has from 1 to 100,000 at stake.
Below that range 0.1 would pass real lies, and above it rounding would pass for one. There, all
default amounts move in proportion to the stake.
"""

import warnings
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from devcg_env.core import RELATIVE_ROUNDING, Array, Functions, InputError, Problem

_PAPERS_EPSILON = 0.1
_LEAST_USUAL_STAKE, _GREATEST_USUAL_STAKE = 1.0, 1e5


class Money(NamedTuple):
    stake: float  # per agent, in the truthful game

    @property
    def unit(self) -> float:
        """What default amounts are multiplied by: 1 for usual stakes, else rounded to two digits."""
        nearest_usual = min(max(self.stake, _LEAST_USUAL_STAKE), _GREATEST_USUAL_STAKE)
        return float(f"{self.stake / nearest_usual:.2g}")

    @property
    def epsilon(self) -> float:
        """The default of both `epsilon` and `tolerance`."""
        return float(f"{_PAPERS_EPSILON * self.unit:.2g}")

    @property
    def loss_limit(self) -> float:
        """The own loss that a spiteful agent accepts by default."""
        return self.epsilon / 2

    @property
    def certified_below(self) -> float:
        """The greatest bound that certifies when no `epsilon` is stated.

        Small stakes may be usual ones in a larger unit, where 0.1 is a far smaller share of them.
        So a certificate must meet the smallest such share.
        """
        if self.stake >= _LEAST_USUAL_STAKE:
            return self.epsilon
        return self.stake * _PAPERS_EPSILON / _GREATEST_USUAL_STAKE


_measured: "WeakKeyDictionary[Problem, Money]" = WeakKeyDictionary()


def money_in(problem: Problem) -> Money:
    if problem not in _measured:
        _measured[problem] = Money(_stake(problem))
    return _measured[problem]


def _stake(problem: Problem) -> float:
    """An agent's stake is its marginal cost, or its price if larger, times how far the optimum moves it.

    A constant added to a cost does not change that, nor does a limit that never binds.
    """
    truth = Functions.true(problem.types[None], problem.width)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An inexact optimum still shows the size of things.
            optimum, prices, _ = problem.solve(truth)
    except InputError:
        return _LEAST_USUAL_STAKE

    def by_agent(decision: Array) -> Array:
        return np.broadcast_to(problem.views(decision), truth.tilt.shape)

    slopes = np.abs(problem.gradients(truth, by_agent(optimum)[:, :, None].copy())[:, :, 0])
    if prices is not None:
        slopes = np.maximum(slopes, np.abs(by_agent(prices)))
    start = problem.project(np.zeros((1, problem.size)))
    stakes = (slopes * np.abs(by_agent(optimum - start))).sum(-1)
    stake = float(stakes.mean())
    if RELATIVE_ROUNDING * problem.dearest < stake < np.inf:
        return stake
    # The optimum is the start, or everybody's favourite. Costs may hold constants, so only small ones count.
    return min(problem.dearest, _LEAST_USUAL_STAKE) or _LEAST_USUAL_STAKE
