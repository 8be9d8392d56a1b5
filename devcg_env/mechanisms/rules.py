"""The built-in mechanisms, and the one shape that users' own rules are brought into."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from devcg_env.core import Array, InputError, Transcript, finite_array
from devcg_env.mechanisms.budget_checks import pairwise_budget_errors, social_budget_errors
from devcg_env.mechanisms.filter.gradients import filter_errors


class BoundFacts(NamedTuple):
    """What a bound on one agent's gain can be built from, each `[game]`, when it tells the truth.

    W is its true cost plus the others' reported social functions. Minima are true lower bounds.
    """

    welfare_gap: Array  # W(o*) - min W
    own_gap: Array  # f_i(o*) - min f_i
    own_fine: Array
    quit_gain: Array  # -inf against lying opponents, unless `allow_quit`


def pivot_payments(transcript: Transcript) -> Array:
    """The VCG payment `[game, agent]`: p_i = sum over j != i of (tau_j0 - tau_ji)."""
    return np.where(transcript.members, transcript.budgets_below(0), 0.0)[:, 1:].sum(-1)


def _no_payments(transcript: Transcript) -> Array:
    return np.zeros(transcript.joins.shape)


def _own_gap(facts: BoundFacts) -> Array:
    return np.maximum(facts.own_gap, facts.quit_gain)


def _welfare_gap(facts: BoundFacts) -> Array:
    # Quitting can pay beyond the gap if opponents lie, or if the agent is alone and all quitting is cheap.
    return np.maximum(facts.welfare_gap + facts.own_fine, facts.quit_gain)


class Charges(NamedTuple):
    """Each `[game, agent]`. The payment includes the penalty."""

    payment: Array
    penalty: Array
    filter_error: Array
    budget_error: Array


@dataclass(frozen=True)
class Rule:
    name: str
    payments: Callable[[Transcript], Array]
    gain_bound: Callable[[BoundFacts], Array] | None
    # The sequences that one agent's payment depends on: "own" is the social one and the one without it.
    reads: Literal["social", "own", "all"] = "all"
    central: bool = False
    reads_gradients: bool = False
    budget_check: Callable[[Transcript], Array] | None = None  # with one, the filter runs and fines are due
    reports_at_outcomes: bool = False  # outcomes are projected onto X, and gradients are reported there

    def charge(self, transcript: Transcript, wanted: Array) -> Charges:
        """pi_i = rounds * e_i + 1 wherever e_i > 0. Only agents in `wanted[agent]` are filtered."""
        payment = self.payments(transcript)
        if self.budget_check is None:
            return Charges(payment, *np.zeros((3, *payment.shape)))
        filter_error, budget_error = filter_errors(transcript, wanted), self.budget_check(transcript)
        # With nobody else there is no game to manipulate, and a lone participant pays nothing.
        filter_error *= transcript.joins.sum(1, keepdims=True) > 1
        error = filter_error + budget_error
        penalty = np.where(error > 0, transcript.rounds * error + 1, 0.0)
        return Charges(payment + penalty, penalty, filter_error, budget_error)


_checked_vcg = partial(Rule, payments=pivot_payments, gain_bound=_welfare_gap, reads_gradients=True)
MECHANISMS = {
    rule.name: rule
    for rule in [
        _checked_vcg("devcg-g", budget_check=social_budget_errors),
        Rule("devcg", pivot_payments, _welfare_gap, reads="own"),
        Rule("vcg", pivot_payments, _welfare_gap, reads="own", central=True),
        Rule("none", _no_payments, _own_gap, reads="social"),
        _checked_vcg("devcg-strict", budget_check=pairwise_budget_errors, reports_at_outcomes=True),
    ]
}


def _users_payments(name: str, payments: Callable[[Transcript], Any], transcript: Transcript) -> Array:
    paid = finite_array(payments(transcript), f"What the mechanism {name} returns")
    if paid.shape != transcript.joins.shape:
        expected = transcript.joins.shape
        raise InputError(f"The mechanism {name} must return [game, agent] = {expected}, not {paid.shape}.")
    return np.where(transcript.joins, paid, 0.0)


def users_rule(mechanism: Any, name: str) -> Rule:
    payments = getattr(mechanism, "payments", mechanism)
    if not callable(payments):
        raise InputError(
            f"mechanism must be a name, a function or an object with `payments`, not {mechanism!r}."
        )
    central = bool(getattr(mechanism, "central", False))
    return Rule(
        name,
        partial(_users_payments, name, payments),
        getattr(mechanism, "gain_bound", None),
        central=central,
        reads_gradients=not central and bool(getattr(mechanism, "reads_gradients", True)),
    )
