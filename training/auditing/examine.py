"""Auditing one target: run the portfolio, polish the best lie, replay it, and bound the rest."""

import warnings
from typing import Any

import numpy as np

from agents.registry import make_attacker, polish
from agents.target import Attack, Constant, Target
from devcg_env.bound import gain_bound
from devcg_env.engine import Draws
from devcg_env.errors import InputWarning
from devcg_env.profiles import to_reports
from devcg_env.scenarios.plugins import label
from devcg_env.single_game import play_profile
from training.auditing import wording
from training.auditing.effort import search_steps
from training.auditing.intervals import gain_statistics
from training.auditing.measures import landscape, measure
from training.auditing.records import Finding
from training.auditing.replay import replay_command
from training.auditing.request import Request, listed
from training.progress import Report, part_of
from training.storage import stored_settings

PORTFOLIO = ("exaggerator", "malicious", "random", "grid", "cma")
# It costs as much as all the others, so it joins only where they leave the verdict open or types vary.
RESERVE = "ppo"
_DRAWS_FOR_CHOOSING = 32
_CURVE_POINTS = 60
_ROUNDING = 1e-9


def _bound(target: Target, draws: Draws) -> float | None:
    if target.objective != "gain":
        return None
    others = to_reports(target.game.problem, target.opponents, draws.types) if target.opponents else None
    bounds = gain_bound(target.game, target.agents[0], draws, others)
    return None if bounds is None else float(bounds.max())


class _Portfolio:
    """Attacks so far, compared on draws of their own: the fresh ones stay unseen until one is chosen."""

    def __init__(self, target: Target, request: Request) -> None:
        self.target, self.request = target, request
        self.steps = search_steps(target.game, request.steps)
        count = _DRAWS_FOR_CHOOSING if target.game.settings.is_random else 1
        self.draws = target.game.draw(request.random("choosing"), count)
        self.attacks: dict[str, Attack] = {}
        self.values: dict[str, float] = {}
        self.curves: dict[str, list[list[float]]] = {}

    def run(self, attacker: Any, progress: Report) -> None:
        attack = make_attacker(attacker).attack(self.target, self.request.seed, self.steps, progress)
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

    @property
    def winner(self) -> str:
        return max(self.values, key=self.values.__getitem__)


def _run_portfolio(target: Target, request: Request, bound: float | None, progress: Report) -> _Portfolio:
    settings, portfolio = target.game.settings, _Portfolio(target, request)
    attackers = listed(request.attacker) or [*PORTFOLIO, *["quitter"] * settings.allow_quit]
    for index, attacker in enumerate(attackers):
        portfolio.run(attacker, part_of(progress, index, len(attackers) + (not request.attacker)))
    is_open = wording.verdict(max(portfolio.values.values()), bound, request.epsilon) == "inconclusive"
    if not request.attacker and (is_open or settings.type_spread) and portfolio.steps == request.steps:
        portfolio.run(RESERVE, part_of(progress, len(attackers), len(attackers) + 1))
    return portfolio


def examine(target: Target, request: Request, progress: Report) -> Finding:
    game, settings = target.game, target.game.settings
    names = [game.problem.names[agent] for agent in target.agents]
    seeds = (
        request.random("fresh").integers(2**32, 2**48, request.draws).tolist() if settings.is_random else [0]
    )
    fresh = game.draw_seeded(seeds)
    bound = _bound(target, fresh)
    portfolio = _run_portfolio(target, request, bound, part_of(progress, 0, 1 + request.measures))

    actions = portfolio.attacks[portfolio.winner].policy(fresh)
    scores = target.evaluate(actions, fresh)
    worst = int(scores.value.argmax())
    action, draw = actions[worst], fresh.take(slice(worst, worst + 1))
    statistics = gain_statistics(scores.gain) if settings.is_random else None
    start_is_hidden = settings.filter_start == "random"
    # Polishing on one draw would let the lie use a filter start that agents cannot know.
    if not start_is_hidden and portfolio.winner != "truthful":
        action = polish(target, action, draw, request.seed, portfolio.steps and max(1, portfolio.steps // 2))
    if not target.evaluate(action[None], draw).value[0] > 0:
        action = np.zeros(target.size)

    opponents = dict(target.opponents or {})
    lies = Target(game, target.agents, target.objective).profile(action, draw)
    witness = opponents | lies
    played = play_profile(game, witness, draw, opponents)
    gain = sum(played.agents[name].gain for name in names)
    harm = 0.0 - sum(result.gain for name, result in played.agents.items() if name not in names)
    found, achieved = gain, harm if target.objective == "spite" else gain
    if start_is_hidden:
        # One lucky start proves nothing: what counts is the mean, and only as far as it is sure.
        achieved = max(0.0, gain_statistics(scores.value).mean_interval[0])
        found = float(scores.gain.mean()) if target.objective == "spite" else achieved
    if bound is not None and gain > bound + _ROUNDING * (1 + abs(played.agents[names[0]].payoff)):
        message = f"The bound of {game.rule.name}, {bound:.3g}, does not hold: an attack gained {gain:.3g}."
        warnings.warn(message, InputWarning, stacklevel=2)
        bound = None
    plots: dict[str, Any] = {"curves": portfolio.curves}
    if request.measures and target.objective == "gain":
        plots["landscape"] = landscape(target, draw)
    return Finding(
        mechanism=game.rule.name,
        algorithm=label(settings.algorithm),
        rounds=settings.rounds,
        strategy=settings.strategy,
        objective=target.objective,
        agent="+".join(names),
        attacker=portfolio.winner if lies or len(portfolio.values) == 1 else "portfolio",
        epsilon=request.epsilon,
        gain_found=found,
        gain_bound=bound,
        verdict=wording.verdict(achieved, bound, request.epsilon),
        scope=wording.scope(target, bound, len(seeds)),
        summary=wording.summary(target, witness, draw, gain, harm),
        harm=harm,
        witness=witness,
        witness_gain=gain,
        witness_seed=seeds[worst],
        opponents=opponents,
        replay=replay_command(stored_settings(game), witness, opponents, seeds[worst], in_folder=False),
        attempts=portfolio.values,
        statistics=statistics,
        measures=measure(target, draw, played, request) if request.measures else None,
        plots=plots,
    )
