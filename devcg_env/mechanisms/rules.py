"""The built-in mechanisms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from devcg_env.core import Array, Transcript, kernel
from devcg_env.mechanisms.budget_checks import pairwise_budget_errors, social_budget_errors
from devcg_env.mechanisms.filter.gradients import summed_corrections
from devcg_env.mechanisms.message_check import message_errors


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
    floor_lift: Array | float = 0.0  # what the floor of `devcg-floor` adds to its payment
    price_gain: Array | float = np.inf  # the most that a bid gains under `price`, if it has one variable


def pivot_payments(transcript: Transcript) -> Array:
    """The VCG payment: what each agent's presence costs the others and the operator, by their reports.

    In the paper's symbols, `p_i = sum over j != i of (tau_j0 - tau_ji)`. A market adds `g(o*) - g(o_i)`.

    Args:
        transcript: What a payment rule is given.

    Returns:
        The payments, `[game, agent]`.
    """
    payments = np.zeros(transcript.joins.shape)
    told = (transcript.budgets, transcript.residues, transcript.endings.public_costs)
    _fill_pivots(*told, transcript.members, transcript.runs, transcript.rows, transcript.absent, payments)
    return payments


@kernel
def _fill_pivots(
    budgets: Array, residues: Array, public_costs: Array, members: Array, runs: Array, rows: Array,
    absent: Array, payments: Array,
) -> None:  # fmt: skip
    """What each absent agent's presence costs the others and the operator.

    Budgets and their residues are differenced apart, so an offset that both sequences share leaves no trace.
    """
    for game in range(len(members)):
        for side in range(1, len(absent) + 1):
            payment = 0.0
            for other in range(members.shape[2]):
                if members[game, side, other]:
                    difference = budgets[game, 0, other] - budgets[game, side, other]
                    payment += difference + (residues[game, 0, other] - residues[game, side, other])
            if runs[game, side]:
                payment += public_costs[rows[game, 0]] - public_costs[rows[game, side]]
            payments[game, absent[side - 1]] = payment


def _price_payments(transcript: Transcript) -> Array:
    by_row = transcript.row_prices * transcript.endings.outcomes
    earned = by_row.take(transcript.rows[:, 0], 0)
    return 0.0 - (earned if transcript.width == 1 else earned.reshape(*transcript.joins.shape, -1).sum(-1))


def _bid_payments(transcript: Transcript) -> Array:
    assert transcript.bids is not None
    return 0.0 - transcript.bids


def _no_payments(transcript: Transcript) -> Array:
    return np.zeros(transcript.joins.shape)


def _own_gap(facts: BoundFacts) -> Array:
    return np.maximum(facts.own_gap, facts.quit_gain)


def _welfare_gap(facts: BoundFacts) -> Array:
    # Quitting can pay beyond the gap if opponents lie, or if the agent is alone and all quitting is cheap.
    return np.maximum(facts.welfare_gap + facts.own_fine + facts.floor_lift, facts.quit_gain)


def _up_to_vcg(facts: BoundFacts) -> Array:
    """Whatever an agent bids, the others and the operator end no worse off together than without it.

    So it earns no more than its VCG payoff (Karaca and Kamgarpour, arXiv:1811.09646).
    """
    return np.maximum(facts.vcg_gain, facts.quit_gain)


def _at_prices(facts: BoundFacts) -> Array:
    return np.maximum(np.minimum(facts.vcg_gain, facts.price_gain), facts.quit_gain)


def _up_to_vcg_if_idle(facts: BoundFacts) -> Array:
    # A unit that must run can name any price for that.
    return _up_to_vcg(facts) + (0.0 if facts.can_idle else np.inf)


class Charges(NamedTuple):
    """Each `[game, agent]`. The payment includes the fine."""

    payment: Array
    fine: Array
    filter_error: Array
    budget_error: Array
    message_error: Array | None = None  # only under `verify`


@dataclass(frozen=True)
class Rule:
    """A payment rule. To add one, list `Rule(name, payments, gain_bound=None)` in `MECHANISMS`.

    Certificates rest on `gain_bound` and `pays`. Set them only if their proofs hold for these very payments.
    """

    # Whether a user wrote it. Its bound is then a claim, and its payments may hold a fine that nobody sees.
    is_users: ClassVar[bool] = False

    name: str
    # What each agent pays before any fine, `[game, agent]`.
    payments: Callable[[Transcript], Array]
    # The most that a lone deviator can gain, `[game]`. Without one, the rule is never certified.
    gain_bound: Callable[[BoundFacts], Array] | None
    # The sequences that one agent's payment depends on: "own" is the social one and the one without it.
    reads: Literal["social", "own", "all"] = "all"
    # Whether outcomes are solved exactly, whatever the algorithm.
    central: bool = False
    # Whether it needs the iterates and gradients of the filter window.
    reads_gradients: bool = False
    # Each checked agent's `budget_error`. With one, the gradient filter runs too, and errors are fined.
    budget_check: Callable[[Transcript, Array], Array] | None = None
    # Whether outcomes are projected onto X, and gradients are reported there.
    reports_at_outcomes: bool = False
    # Whether it needs `transcript.bids`.
    reads_bids: bool = False
    needs_market: bool = False
    # What `payments` are, if a proof about coalitions may rely on that.
    pays: Literal["nothing", "pivot", "prices", "bids"] | None = None
    # With a floor, nobody who joins pays less than this plus `transcript.own_public_costs`, before any fine.
    floor: float | None = None
    # Multiplies every fine.
    fine_scale: float = 1.0
    # Whether it also fines gradients that do not explain their sender's own messages.
    verify: bool = False

    @property
    def has_fines(self) -> bool:
        return self.budget_check is not None

    @property
    def may_hide_fines(self) -> bool:
        """Whether a fine of 0 says nothing, so that no report may claim that nobody is fined."""
        return self.is_users and not self.has_fines

    @property
    def passes_gifts(self) -> bool:
        """Whether any amount added to a budget in the sequence without i is paid to i, unfined."""
        fines_gifts = self.budget_check is pairwise_budget_errors and self.fine_scale > 0
        return self.pays == "pivot" and self.floor is None and not fines_gifts

    def without_checks(self) -> "Rule":
        return self._without_checks

    @cached_property
    def _without_checks(self) -> "Rule":
        """It is kept, since a market's env asks at every step."""
        return replace(
            self,
            reads="own",
            reads_gradients=False,
            budget_check=None,
            reports_at_outcomes=False,
            verify=False,
        )

    def charge(self, transcript: Transcript, checked: Array) -> Charges:
        """Each agent's payment, raised to any floor, plus its fine.

        An agent in the mask `checked[game, agent]` whose two errors sum to e > 0 is fined `rounds * e + 1`.
        """
        payment = self.payments(transcript)
        if self.floor is not None:
            assert transcript.own_public_costs is not None
            # Where g is not finite without an agent's part, that agent has no floor.
            payment = np.fmax(payment, self.floor + transcript.own_public_costs) * transcript.joins
        if self.budget_check is None:
            return Charges(payment, np.zeros(payment.shape), np.zeros(payment.shape), np.zeros(payment.shape))
        filter_error = summed_corrections(transcript, checked)
        budget_error = self.budget_check(transcript, checked)
        error = filter_error + budget_error
        fine = np.where(error > 0, self.fine_scale * (transcript.rounds * error + 1), 0.0)
        charges = Charges(payment + fine, fine, filter_error, budget_error)
        return self.verified(charges, transcript, checked) if self.verify else charges

    def verified(self, charges: Charges, transcript: Transcript, checked: Array) -> Charges:
        """With a further fine of `rounds * message_error`.

        It has no jump, since an inexact step leaves even an honest agent a small error.
        """
        error = message_errors(transcript, checked)
        fine = self.fine_scale * transcript.rounds * error
        return charges._replace(payment=charges.payment + fine, fine=charges.fine + fine, message_error=error)


# These carry VCG's proofs, so they do not suit a rule with other payments.
_vcg = partial(Rule, payments=pivot_payments, gain_bound=_welfare_gap, pays="pivot")
_checked_vcg = partial(_vcg, reads_gradients=True)
_strict_vcg = partial(_checked_vcg, budget_check=pairwise_budget_errors, reports_at_outcomes=True)
_on_markets = partial(Rule, reads="social", needs_market=True)
MECHANISMS = {
    rule.name: rule
    for rule in [
        _checked_vcg("devcg-g", budget_check=social_budget_errors),
        _vcg("devcg", reads="own"),
        _vcg("vcg", reads="own", central=True),
        Rule("none", _no_payments, _own_gap, reads="social", pays="nothing"),
        _strict_vcg("devcg-strict"),
        _strict_vcg("devcg-floor", floor=0.0),
        _on_markets("price", _price_payments, _at_prices, pays="prices"),
        _on_markets("pay-as-bid", _bid_payments, _up_to_vcg_if_idle, pays="bids", reads_bids=True),
    ]
}
