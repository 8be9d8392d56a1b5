"""The paper's negotiation on a market: every agent keeps a copy of the whole decision.

It is `admm` with one more peer, the operator, whose function is g and whom every agent hears. Agent i's
function depends on its own part of its copy alone. The outcome is the median of the agents' copies,
cut down to what each offers, and prices are the operator's. Rho is tuned as in `exchange`.
"""

from typing import NamedTuple

import numpy as np

from devcg_env.core import Array, Market, Problem
from devcg_env.negotiation.algorithm import PLAIN_EFFORT, RoundByRound, State
from devcg_env.negotiation.exchange import penalties, tuned, untuned
from devcg_env.negotiation.median import last_medians
from devcg_env.negotiation.sequences import Sequences


def _links(sequences: Sequences[Market]) -> Array:
    """`[sequence, peer, peer]`, with the operator last."""
    links = np.pad(sequences.adjacency, ((0, 0), (0, 1), (0, 1))).astype(float)
    links[:, -1, :-1] = links[:, :-1, -1] = sequences.members
    return links


class _Round(NamedTuple):
    """What follows from the copies that were sent, before anybody steps. Each is `[sequence, peer, ...]`."""

    rho: Array
    degree: Array
    apart: Array
    dual: Array
    target: Array
    weight: Array

    @classmethod
    def after(cls, sequences: Sequences[Market], state: State) -> "_Round":
        before, links = state["copies"], state["links"]
        rho, degree = penalties(sequences, state)[:, None], links.sum(-1)[..., None, None]
        heard = np.einsum("spq,sqaw->spaw", links, before)
        apart = degree * before - heard
        dual, weight = state["dual"] + rho * apart, rho * (2 * degree + 1)
        return cls(rho, degree, apart, dual, (rho * ((degree + 1) * before + heard) - dual) / weight, weight)


class CopyingADMM(RoundByRound[Market]):
    ending_reads_iterates = False

    def state_size(self, problem: Problem) -> int:
        return 12 * (problem.agents + 1)

    def effort(self, problem: Problem) -> float:
        return PLAIN_EFFORT * (problem.agents + 1)

    def start(self, sequences: Sequences[Market]) -> State:
        market, (rows, agents) = sequences.problem, sequences.members.shape
        # Nobody knows what the others will offer.
        x = market.views(market.project(np.zeros((1, market.size)))) * sequences.members[..., None]
        copies = np.repeat(x[:, None], agents + 1, axis=1)
        state = {"x": x, "copies": copies, "dual": np.zeros(copies.shape), "prices": np.zeros(x.shape)}
        return state | {"links": _links(sequences), **untuned(rows)}

    def pull(self, sequences: Sequences[Market], state: State) -> tuple[Array, Array]:
        coming, own = _Round.after(sequences, state), np.arange(sequences.problem.agents)
        return coming.target[:, own, own], coming.weight[:, own, own]

    def step(self, sequences: Sequences[Market], state: State) -> State:
        market, before, members = sequences.problem, state["copies"], sequences.members
        rho, degree, apart, dual, target, weight = _Round.after(sequences, state)
        own = np.arange(market.agents)
        copies = market.project(target) * members[:, None, :, None]
        x = market.prox(sequences.functions, target[:, own, own], weight[:, own, own, 0], state["x"])
        copies[:, own, own] = x
        copies[:, -1] = market.operator_prox(target[:, -1], weight[:, -1, :, 0], members)
        prices = weight[:, -1] * (copies[:, -1] - target[:, -1]) * members[..., None]
        residuals = ((rho * each).sum((1, 2, 3)) for each in (apart**2, (degree * (copies - before)) ** 2))
        return state | {"x": x, "copies": copies, "dual": dual, "prices": prices, **tuned(state, *residuals)}

    def ending(self, sequences: Sequences[Market], state: State, iterates: Array) -> tuple[Array, Array]:
        market, (rows, agents) = sequences.problem, sequences.members.shape
        medians = np.zeros((rows, market.size))
        last_medians(state["copies"][:, :-1].reshape(rows, agents, 1, -1).copy(), sequences.members, medians)
        return market.feasible(sequences.functions, medians), state["prices"].reshape(rows, -1)
