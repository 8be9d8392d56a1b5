"""ADMM between the agents and the operator, who keeps a copy y of the decision. In each round

    x_i    = argmin over X_i of  v_i(x_i) - price_i . x_i + rho_i / 2 |x_i - y_i|^2     each agent, alone
    y      = argmin of  g(y) + sum_i (price_i . y_i + rho_i / 2 |y_i - x_i|^2)          the operator
    price += rho (y - x)

The outcome is x. Rho starts from public data, and then follows the sequence's own residuals, which
an absent agent cannot move. Nobody has neighbours, so the network plays no part. On a grid, the compiled form
tunes each unit's rho as well, from round 100: see `problems/markets/dispatch/negotiation.py`.
"""

from typing import TypeVar

import numpy as np

from devcg_env.core import Market
from devcg_env.core.arrays import Array
from devcg_env.core.jit import inlined, kernel
from devcg_env.negotiation.algorithm import RoundByRound, State
from devcg_env.negotiation.sequences import Sequences

AnyMarket = TypeVar("AnyMarket", bound=Market, contravariant=True)

ROUNDS_TO_RETUNE = 10
_UNBALANCED = 10.0
_WIDEST_FACTOR = 2.0**20


@inlined
def retuned(factor: float, apart: float, moved: float) -> float:
    """The factor on rho, given sums of rho |y - x|^2 and of rho |y - y before|^2 since it was last set."""
    if apart > _UNBALANCED * moved and factor < _WIDEST_FACTOR:
        return 2 * factor
    return factor / 2 if moved > _UNBALANCED * apart and factor > 1 / _WIDEST_FACTOR else factor


@kernel
def _retune(factors: Array, residuals: Array) -> None:
    for row in range(len(factors)):
        factors[row] = retuned(factors[row], residuals[0, row], residuals[1, row])


def untuned(rows: int) -> State:
    """The entries of a state that tune rho, before the first round of `rows` sequences."""
    return {"round": 0, "factor": np.ones(rows), "residuals": np.zeros((2, rows))}


def tuned(state: State, apart: Array, moved: Array) -> State:
    """The entries of `untuned`, one round later. `apart` and `moved` are this round's terms of `retuned`."""
    now, factor, residuals = state["round"] + 1, state["factor"].copy(), state["residuals"] + [apart, moved]
    if now % ROUNDS_TO_RETUNE == 0:
        _retune(factor, residuals)
        residuals[:] = 0
    return {"round": now, "factor": factor, "residuals": residuals}


def penalties(sequences: Sequences[Market], state: State) -> Array:
    """Rho, as `[sequence, agent, 1]`."""
    market = sequences.problem
    return (state["factor"][:, None] * (market.stiffness / sequences.step_scale))[..., None]


class Exchange(RoundByRound[AnyMarket]):
    """In NumPy, for any market. A market's compiled form subclasses it and replaces `advance` and `pull`."""

    ends_on_outcome = True
    ending_reads_iterates = False

    def start(self, sequences: Sequences[AnyMarket]) -> State:
        x = sequences.starting_point()
        return {"x": x, "y": x, "prices": np.zeros(x.shape), **untuned(len(x))}

    def pull(self, sequences: Sequences[AnyMarket], state: State) -> tuple[Array, Array]:
        rho = penalties(sequences, state)
        return state["y"] + state["prices"] / rho, rho

    def step(self, sequences: Sequences[AnyMarket], state: State) -> State:
        market, prices = sequences.problem, state["prices"]
        target, rho = self.pull(sequences, state)
        x = market.prox(sequences.functions, target, rho[..., 0], state["x"])
        y = market.operator_prox(x - prices / rho, rho[..., 0], sequences.members)
        apart, moved = ((rho * (y - other) ** 2).sum((1, 2)) for other in (x, state["y"]))
        return {"x": x, "y": y, "prices": prices + rho * (y - x), **tuned(state, apart, moved)}

    def ending(self, sequences: Sequences[AnyMarket], state: State, iterates: Array) -> tuple[Array, Array]:
        rows = len(sequences.members)
        return state["x"].reshape(rows, -1).copy(), state["prices"].reshape(rows, -1).copy()
