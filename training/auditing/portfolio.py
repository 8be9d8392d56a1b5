"""Running several attackers at one target, and choosing among them."""

from typing import Any

import numpy as np

from agents.target import Attack, Constant, Target
from devcg_env.core import Progress, label, part_of, silent
from training.auditing.effort import SPOT_CHECK_STEPS, is_settled, search_steps
from training.auditing.players import attacker_for
from training.auditing.request import Request, listed
from training.auditing.unbounded import Family

PORTFOLIO = ("exaggerator", "malicious", "random", "grid", "cma", "slsqp")
# It costs as much as all the others, so it joins only where they leave the verdict open or types vary.
RESERVE = "es"
_PLAYING_NO_GAMES = ("truthful", "exaggerator", "malicious", "quitter", "cutter")
_DRAWS_FOR_CHOOSING = 32
_CURVE_POINTS = 60
# A gain of this share of its bound leaves no room for another attacker.
_CLOSED = 0.999


class Portfolio:
    """Attacks so far, compared on draws of their own: the fresh ones stay unseen until one is chosen."""

    def __init__(self, target: Target, request: Request, steps: int | None) -> None:
        self.target, self.request, self.steps = target, request, steps
        count = _DRAWS_FOR_CHOOSING if target.game.settings.is_random else 1
        self.draws = target.game.draw(request.random("choosing"), count)
        self.attacks: dict[str, Attack] = {}
        self.values: dict[str, float] = {}
        self.curves: dict[str, list[list[float]]] = {}
        self.is_worth_polishing = True

    def run(self, attacker: Any, progress: Progress) -> None:
        attack = attacker_for(attacker, self.target).attack(
            self.target, self.request.seed, self.steps, progress
        )
        # A learner's best single try may beat its final policy.
        forms = [attack] if attack.best_seen is None else [attack, Attack(Constant(attack.best_seen), 0)]
        values = [
            float(self.target.evaluate(form.policy(self.draws), self.draws).value.mean()) for form in forms
        ]
        name = label(attacker)
        self.attacks[name], self.values[name] = forms[int(np.argmax(values))], max(values)
        if len(attack.curve) > 1:
            kept = np.unique(np.linspace(0, len(attack.curve) - 1, _CURVE_POINTS).astype(int))
            points = [[float(figure) for figure in attack.curve[index]] for index in kept]
            self.curves[name] = [point for point in points if np.isfinite(point).all()]

    def play(self, family: Family) -> None:
        """If its lie is the best so far, polishing is pointless: any size would do."""
        self.run(family.as_attacker(), silent)
        self.is_worth_polishing = self.winner != family.kind

    @property
    def games(self) -> int:
        """How many its attackers have played."""
        return sum(attack.games for attack in self.attacks.values())

    def adopt(self, other: "Portfolio") -> None:
        """Take over the other's best attack, which was judged on the same draws."""
        name = other.winner
        self.attacks[name], self.values[name] = other.attacks[name], other.values[name]

    @property
    def winner(self) -> str:
        return max(self.values, key=self.values.__getitem__)


def _run_all(portfolio: Portfolio, progress: Progress, enough: float = np.inf) -> Portfolio:
    """Each attacker in turn, until one reaches `enough`."""
    settings = portfolio.target.game.settings
    scripts = [*["quitter"] * settings.allow_quit, *["cutter"] * settings.allow_cut]
    attackers = listed(portfolio.request.attacker) or [*PORTFOLIO, *scripts]
    # A script plays no games, so it takes no share of the progress.
    shares = [float(attacker not in _PLAYING_NO_GAMES) for attacker in attackers]
    for index, attacker in enumerate(attackers):
        portfolio.run(attacker, part_of(progress, sum(shares[:index]), sum(shares) or 1.0, shares[index]))
        if portfolio.values[label(attacker)] >= enough:
            break
    return portfolio


def _screen(
    portfolio: Portfolio, bound: float | None, family: Family | None, progress: Progress
) -> Portfolio:
    """One of many coalitions is searched only as far as what is proved leaves room."""
    if family is None:
        return _run_all(portfolio, progress, np.inf if bound is None else _CLOSED * bound)
    portfolio.play(family)
    return portfolio


def _spot_check(target: Target, request: Request, progress: Progress) -> Portfolio:
    """A short attack by the default attackers, for a seat that its bound would certify."""
    steps = min(search_steps(target.game, None) or SPOT_CHECK_STEPS, SPOT_CHECK_STEPS)
    return _run_all(Portfolio(target, request.model_copy(update={"attacker": None}), steps), progress)


def run_portfolio(
    target: Target, request: Request, bound: float | None, progress: Progress, family: Family | None = None
) -> Portfolio:
    """The attackers that were asked for, or else the default ones with the effort that `bound` calls for.

    A `family` of lies without limit joins the default ones. No bound certifies before it has stood a short
    attack, unless the only attacker is "truthful", which asks for bounds alone.
    """
    portfolio = _run_as_asked(target, request, bound, progress, family)
    thresholds = request.thresholds(target.game)
    would_certify = thresholds.verdict(max(portfolio.values.values()), bound) == "certified"
    if would_certify and portfolio.games < SPOT_CHECK_STEPS and listed(request.attacker) != ["truthful"]:
        check = _spot_check(target, request, silent)
        assert bound is not None
        if check.values[check.winner] > max(bound, *portfolio.values.values()):
            portfolio.adopt(check)
    return portfolio


def _run_as_asked(
    target: Target, request: Request, bound: float | None, progress: Progress, family: Family | None
) -> Portfolio:
    game, steps = target.game, search_steps(target.game, request.steps)
    thresholds = request.thresholds(game)
    if request.attacker:
        return _run_all(Portfolio(target, request, steps), progress)
    if request.coalitions:
        has_no_room = thresholds.verdict(0.0, bound) == "certified"
    else:
        has_no_room = request.steps is None and is_settled(game, bound, thresholds.epsilon)
    if not has_no_room:
        return _run_in_full(target, request, bound, progress, family)
    assert bound is not None
    check = _spot_check(target, request, part_of(progress, 0, 10))
    # A bound can fail, such as on a user's problem that is not convex.
    has_stood = is_settled(game, check.values[check.winner] - bound, thresholds.epsilon)
    if has_stood and not game.rule.is_users:
        return check
    # A user's bound is only a claim, so it must stand the full attack too. Then it is reported as ours is.
    full = _run_in_full(target, request, bound, part_of(progress, 1, 10, 9), family)
    beats_bound = full.values[full.winner] > max(bound, check.values[check.winner])
    return check if has_stood and not beats_bound else full


def _run_in_full(
    target: Target, request: Request, bound: float | None, progress: Progress, family: Family | None
) -> Portfolio:
    game, steps = target.game, search_steps(target.game, request.steps)
    thresholds = request.thresholds(game)
    if request.coalitions:
        return _screen(Portfolio(target, request, steps), bound, family, progress)
    portfolio = _run_all(Portfolio(target, request, steps), part_of(progress, 0, 5, 4))
    if family is not None:
        portfolio.play(family)
    is_open = thresholds.verdict(max(portfolio.values.values()), bound) == "inconclusive"
    if (is_open or game.settings.type_spread) and steps == request.steps:
        portfolio.run(RESERVE, part_of(progress, 4, 5))
    return portfolio
