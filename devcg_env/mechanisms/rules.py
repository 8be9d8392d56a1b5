"""The built-in mechanisms, and the one shape that users' own rules are brought into."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from devcg_env.core import Array, InputError, Transcript, finite_array
from devcg_env.mechanisms.budget_checks import pairwise_budget_errors, social_budget_errors
from devcg_env.mechanisms.filter.gradients import filter_errors


class BoundFacts(NamedTuple):
    """What a bound on one agent's gain can be built from, each `[game]`, when it tells the truth.

    W is its true cost plus the others' reported social functions and any operator's cost.
    Minima are true lower bounds.
    """

    welfare_gap: Array  # W(o*) - min W
    own_gap: Array  # f_i(o*) - min f_i
    own_fine: Array
    quit_gain: Array  # -inf where it cannot quit, and against lying opponents unless `allow_quit`
    vcg_gain: Array  # its exact VCG payoff less its payoff here; infinite but in a market solved exactly
    can_idle: bool  # whether x_i = 0 lies in its own set


def pivot_payments(transcript: Transcript) -> Array:
    """The VCG payment `[game, agent]`: p_i = sum over j != i of (tau_j0 - tau_ji), and g(o*) - g(o_i)."""
    changes = np.where(transcript.members, transcript.budgets_below(0), 0.0)[:, 1:].sum(-1)
    public, payments = transcript.public_costs, np.zeros(transcript.joins.shape)
    payments[:, transcript.absent] = changes + (public[:, :1] - public[:, 1:]) * transcript.runs[:, 1:]
    return payments


def _price_payments(transcript: Transcript) -> Array:
    social = transcript.rows[:, 0]
    earned = transcript.row_prices[social] * transcript.heard.outcomes[social]
    return 0.0 - earned.reshape(*transcript.joins.shape, -1).sum(-1)


def _bid_payments(transcript: Transcript) -> Array:
    assert transcript.bids is not None
    return 0.0 - transcript.bids


def _no_payments(transcript: Transcript) -> Array:
    return np.zeros(transcript.joins.shape)


def _own_gap(facts: BoundFacts) -> Array:
    return np.maximum(facts.own_gap, facts.quit_gain)


def _welfare_gap(facts: BoundFacts) -> Array:
    # Quitting can pay beyond the gap if opponents lie, or if the agent is alone and all quitting is cheap.
    return np.maximum(facts.welfare_gap + facts.own_fine, facts.quit_gain)


def _up_to_vcg(facts: BoundFacts) -> Array:
    """Whatever an agent bids, the others and the operator end no worse off together than without it.

    So it earns no more than its VCG payoff (Karaca and Kamgarpour, arXiv:1811.09646).
    """
    return np.maximum(facts.vcg_gain, facts.quit_gain)


def _up_to_vcg_if_idle(facts: BoundFacts) -> Array:
    # A unit that must run can name any price for that.
    return _up_to_vcg(facts) + (0.0 if facts.can_idle else np.inf)


class Charges(NamedTuple):
    """Each `[game, agent]`. The payment includes the fine."""

    payment: Array
    fine: Array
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
    budget_check: Callable[[Transcript, Array], Array] | None = None  # with one, the filter runs too
    reports_at_outcomes: bool = False  # outcomes are projected onto X, and gradients are reported there
    reads_bids: bool = False
    needs_market: bool = False

    def without_checks(self) -> "Rule":
        return replace(self, reads="own", reads_gradients=False, budget_check=None, reports_at_outcomes=False)

    def charge(self, transcript: Transcript, checked: Array, lone_pays: bool) -> Charges:
        """pi_i = rounds * e_i + 1 wherever e_i > 0. Only `checked[game, agent]` can be fined."""
        payment = self.payments(transcript)
        if self.budget_check is None:
            return Charges(payment, *np.zeros((3, *payment.shape)))
        filter_error, budget_error = (
            filter_errors(transcript, checked),
            self.budget_check(transcript, checked),
        )
        # With nobody else there is no game to manipulate, and a lone participant pays nothing.
        filter_error *= lone_pays | (transcript.joins.sum(1, keepdims=True) > 1)
        error = filter_error + budget_error
        fine = np.where(error > 0, transcript.rounds * error + 1, 0.0)
        return Charges(payment + fine, fine, filter_error, budget_error)


_checked_vcg = partial(Rule, payments=pivot_payments, gain_bound=_welfare_gap, reads_gradients=True)
MECHANISMS = {
    rule.name: rule
    for rule in [
        _checked_vcg("devcg-g", budget_check=social_budget_errors),
        Rule("devcg", pivot_payments, _welfare_gap, reads="own"),
        Rule("vcg", pivot_payments, _welfare_gap, reads="own", central=True),
        Rule("none", _no_payments, _own_gap, reads="social"),
        _checked_vcg("devcg-strict", budget_check=pairwise_budget_errors, reports_at_outcomes=True),
        Rule("price", _price_payments, _up_to_vcg, reads="social", needs_market=True),
        Rule(
            "pay-as-bid",
            _bid_payments,
            _up_to_vcg_if_idle,
            reads="social",
            reads_bids=True,
            needs_market=True,
        ),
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
        reads_bids=True,
        reads_gradients=not central and bool(getattr(mechanism, "reads_gradients", True)),
    )
