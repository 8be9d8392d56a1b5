"""Bounds on a coalition's joint gain. docs/proofs.md has the proofs.

Each proof caps the members' joint payoff, whatever they report, while the outsiders' reports stay fixed.
The bound is the least cap that holds, less the joint payoff of the truth. Members may quit wherever a lone
agent's bound covers quitting.
"""

from collections.abc import Sequence
from contextlib import suppress
from itertools import combinations

import numpy as np

from devcg_env.core import Array, InputError, Market, Reports
from devcg_env.game.batches import Game
from devcg_env.game.bound import BOUND_ROUNDING, gap_or_zero, negligible_in, with_truthful
from devcg_env.game.minima import least_own_cost, least_social_cost, warning_of_wrong_minima
from devcg_env.game.pair_bound import most_for_a_pair
from devcg_env.game.residual import cost_of_the_rest, only_variable, without
from devcg_env.game.setup import Draws

# Each member that can quit but not idle doubles the solves.
_MOST_MUST_RUN_MEMBERS = 10


def coalition_bound(
    game: Game, members: Sequence[int], draws: Draws, others: Reports | None = None
) -> Array | None:
    """`[game]`, against the truth or the `others`' reports. None if no proof holds for this game."""
    with warning_of_wrong_minima(game.problem):
        coalition = _Coalition(game, list(members), draws, others)
        if isinstance(game.problem, Market):
            return coalition.bound(_InMarket(coalition, game.problem).cap())
        return coalition.bound(coalition.free_ride())
    return None


class _Coalition:
    """A cap on its joint payoff is `[game]`, and infinite where the proof does not hold."""

    def __init__(self, game: Game, members: list[int], draws: Draws, others: Reports | None) -> None:
        self.game, self.members, self.draws = game, members, draws
        self.reports = with_truthful(game, members, draws, others)
        self.is_member = np.isin(np.arange(game.problem.agents), members)
        covers_quitting = game.settings.allow_quit or others is None
        self.may_quit = [each for each in members if covers_quitting and each not in game.problem.cannot_quit]
        self.no_cap = np.full(len(self.reports), np.inf)

    def bound(self, cap: Array) -> Array | None:
        problem = self.game.problem
        if not np.isfinite(cap).all():
            return None
        played = self.game.play(self.reports, self.draws, only=self.members)
        payoff = played.payoff[:, self.members].sum(1)
        figures = np.abs(played.cost) + np.abs(played.payment)
        sizes = np.abs(cap) + figures[:, self.members].sum(1) + np.abs(played.public_cost)
        # One solve for the cap, and one for each member's payment.
        solves = len(self.members) + 1
        doubt = BOUND_ROUNDING * (sizes + problem.dearest) + solves * problem.solver_tolerance
        return gap_or_zero(cap - payoff, doubt) + doubt

    def free_ride(self) -> Array:
        """On a shared decision: the members' favourite outcome, each at the least payment."""
        game = self.game
        least_payment = 0.0 if game.rule.pays == "nothing" else game.rule.floor
        if least_payment is None:
            return self.no_cap
        over_box = not (game.is_exact or game.rule.reports_at_outcomes)
        least_cost = least_social_cost(game.problem, self.reports.social_functions(self.is_member), over_box)
        paid = [min(least_payment, 0.0) if each in self.may_quit else least_payment for each in self.members]
        cap = -least_cost - sum(paid)
        if len(self.may_quit) < len(self.members):
            return cap
        can_desert = ~self.reports.joins[:, ~self.is_member].any(1)
        return np.where(can_desert, np.maximum(cap, -len(self.members) * game.all_quit_charge), cap)


class _InMarket:
    """The caps that hold where each member owns its variables."""

    def __init__(self, coalition: _Coalition, market: Market) -> None:
        self.game, self.members, self.reports = coalition.game, coalition.members, coalition.reports
        self.may_quit, self.no_cap, self.market = coalition.may_quit, coalition.no_cap, market
        self.costs_if_idle = market.values_if_idle(self.reports.social_functions())  # [game, agent]

    def cap(self) -> Array:
        game, rule = self.game, self.game.rule
        caps = [self.no_cap]
        if rule.pays == "nothing":
            caps.append(self.at_best_prices(np.zeros((2, game.problem.size))))
        if rule.floor is not None:
            caps.append(self.at_best_prices(self.market.price_range(), fee=rule.floor))
        if game.is_exact and rule.pays == "prices":
            caps.append(self.what_it_adds())
        if game.is_exact and rule.pays == "bids" and all(map(self.market.can_idle, self.members)):
            caps.append(self.what_it_adds())
        all_are_consistent = game.settings.strategy == "tisi" and self.reports.is_consistent().all()
        if game.is_exact and rule.pays == "pivot" and all_are_consistent:
            # There a pivot payment never lies under the floor, so the floor's cap holds without one.
            caps += [self.at_best_prices(self.market.price_range()), self.consistent_pair()]
        return np.min(caps, axis=0)

    def at_best_prices(self, price_range: Array | None, fee: float = 0.0) -> Array:
        """In a market where no member earns more than the best price in `price_range[2, n]`, less a `fee`."""
        if price_range is None:
            return self.no_cap
        market = self.market
        lower, upper = market.views(np.stack([market.lower, market.upper]))
        least_price, greatest_price = market.views(price_range)
        # A sale earns the greatest price, and a purchase costs the least. That is convex, so take its chord.
        at_lower, at_upper = (np.maximum(least_price * end, greatest_price * end) for end in (lower, upper))
        slopes = (at_upper - at_lower) / np.where(upper > lower, upper - lower, 1.0)
        intercepts = (at_lower - slopes * lower).sum(1)
        cap = np.zeros(len(self.reports))
        for member in self.members:
            alone = self.reports.social_functions(np.arange(market.agents) == member)
            tilt = np.zeros(alone.tilt.shape)
            tilt[:, member] = -slopes[member]
            most = intercepts[member] - least_own_cost(market, alone._replace(tilt=tilt), member) - fee
            if member in self.may_quit:
                most = np.maximum(most, -self.costs_if_idle[:, member])
            cap += most
        return cap

    def sets_of_quitters(self) -> list[list[int]]:
        """Those that need a solve of their own: a member that can idle gains nothing more by quitting.

        There is none if they are too many.
        """
        must_run = [member for member in self.may_quit if not self.market.can_idle(member)]
        if len(must_run) > _MOST_MUST_RUN_MEMBERS:
            return []
        return [list(some) for size in range(len(must_run) + 1) for some in combinations(must_run, size)]

    def what_it_adds(self) -> Array:
        """J(-K) - J. The outsiders and the operator end no worse off together than without the coalition."""
        market, everybody = self.market, self.reports.social_functions()
        least_costs = [
            least_social_cost(market, without(everybody, quitters)) + self.costs_if_idle[:, quitters].sum(1)
            for quitters in self.sets_of_quitters()
        ]
        if not least_costs:
            return self.no_cap
        outsiders = without(everybody, self.members)
        cost_without = cost_of_the_rest(market, outsiders, self.members, market.solve(outsiders)[0])
        return cost_without - np.min(least_costs, axis=0) + BOUND_ROUNDING * np.abs(cost_without)

    def consistent_pair(self) -> Array:
        """See `pair_bound.py`. It needs two members with one variable each."""
        pair = [variable for member in self.members if (variable := only_variable(self.market, member))]
        if not len(pair) == len(self.members) == 2:
            return self.no_cap
        everybody, quitters = self.reports.social_functions(), self.sets_of_quitters()
        negligible = negligible_in(self.game)
        with suppress(InputError):  # A solver may fail at a steep markup.
            rows = (everybody.take(slice(row, row + 1)) for row in range(len(self.reports)))
            return np.array([most_for_a_pair(self.market, row, pair, quitters, negligible) for row in rows])
        return self.no_cap
