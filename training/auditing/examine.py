"""Auditing one target: run the portfolio, polish the best lie, replay it, and bound the rest."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from agents.target import Scores, Target
from devcg_env.core import Array, InputWarning, Progress, label, part_of, silent
from devcg_env.game import Draws, Result, gain_by_splitting, play_profile, to_reports
from training.auditing import wording
from training.auditing.causes import split
from training.auditing.growth import Growth, growth
from training.auditing.honest import HonestGames, joint_quit_gain
from training.auditing.intervals import gain_statistics
from training.auditing.measures import landscape, measure
from training.auditing.portfolio import Portfolio, run_portfolio
from training.auditing.request import Request
from training.auditing.unbounded import unbounded_family
from training.auditing.units import unit_changes
from training.auditing.witness import Worth, best_lie, judging_games, polishing_games
from training.bound_checks import unbeaten
from training.records.findings import Finding, HonestOutcome, Plots, Verdict
from training.records.replay import replay_command
from training.storage import stored_settings


class _Witness(NamedTuple):
    """The best lie, on the fresh draw where the best attack did most."""

    action: Array
    seed: int
    draw: Draws
    lies: dict[str, Any]  # the target's own entries of the profile; none if no lie pays
    profile: dict[str, Any]  # with the opponents' entries
    played: Result
    gain: float  # in that one game
    worth: Worth  # the same, or the mean over filter starts where those are hidden
    unpolished: Scores  # of the best attack, on every fresh draw


def _names(target: Target) -> list[str]:
    return [target.game.problem.names[agent] for agent in target.agents]


def _fresh_seeds(target: Target, request: Request) -> list[int]:
    """The seeds of the games that the verdict covers. No attacker has seen their draws."""
    if not target.game.settings.is_random:
        return [0]
    return request.random("fresh").integers(2**32, 2**48, request.draws).tolist()


def _find_witness(portfolio: Portfolio, seeds: list[int], progress: Progress) -> _Witness:
    target, game = portfolio.target, portfolio.target.game
    fresh = game.draw_seeded(seeds)
    actions = portfolio.attacks[portfolio.winner].policy(fresh)
    scores = target.evaluate(actions, fresh)
    worst = int(scores.value.argmax())
    draw = fresh.take(slice(worst, worst + 1))
    # All that follows is about this draw, and must replay from profiles alone.
    portfolio.target = target = target.frozen_at(draw)
    action, worth_over_starts = best_lie(portfolio, actions[worst], draw, progress)

    opponents = dict(target.opponents or {})
    lies = Target(game, target.agents, target.objective).profile(action, draw)
    profile = opponents | lies
    played = play_profile(game, profile, draw, opponents)
    gains = np.array([[each.gain for each in played.agents.values()]])
    gain, harm = target.scorer.own(gains).item(), target.scorer.harm(gains).item() + 0.0  # never -0.0
    worth = worth_over_starts or Worth(gain, harm)
    return _Witness(action, seeds[worst], draw, lies, profile, played, gain, worth, scores)


def _checked_bound(
    bound: float | None, portfolio: Portfolio, witness: _Witness, honest: HonestOutcome, plots: Plots
) -> float | None:
    """The bound, unless a figure of this audit that it claims to cover lies above it."""
    if bound is None:
        return None
    target, game = portfolio.target, portfolio.target.game
    gains = {"an attack": max(witness.gain, float(witness.unpolished.gain.max()))}
    if not game.settings.is_random:
        gains["an attacker's first try"] = max(portfolio.values.values())
    if honest.quit_gain is not None and (game.settings.allow_quit or not target.opponents):
        is_alone = len(target.agents) == 1
        gains["staying out"] = honest.quit_gain if is_alone else joint_quit_gain(target, witness.draw)
    if plots.landscape:
        gains["a consistent lie"] = max(map(max, plots.landscape.gain))
    payoffs = sum(abs(witness.played.agents[name].payoff) for name in _names(target))
    return unbeaten(bound, gains, game, payoffs)


def _verdict(portfolio: Portfolio, found: float, bound: float | None) -> Verdict:
    thresholds = portfolio.request.thresholds(portfolio.target.game)
    verdict = thresholds.verdict(found, bound)
    if verdict == "certified" and max(portfolio.values.values()) > thresholds.epsilon:
        return "inconclusive"  # A lie paid on other draws than those that the bound covers.
    return verdict


def _explain(
    portfolio: Portfolio, witness: _Witness, found: float, is_unbounded: bool, progress: Progress
) -> tuple[dict[str, float] | None, Growth]:
    """A violation's figure in parts by cause, and what it grows with."""
    target, request = portfolio.target, portfolio.request
    by_cause = split(target, witness.action, judging_games(target, witness.draw, request), found)
    if is_unbounded:
        return by_cause, Growth(with_range=True, with_penalty=None)
    games = polishing_games(target, witness.draw, request)
    return by_cause, growth(target, witness.action, games, found, request.seed, portfolio.steps, progress)


def _unaudited_cuts(target: Target, draw: Draws) -> list[str]:
    """A sentence, and a warning, for each of its agents who could split the network though no action can."""
    game, sentences = target.game, []
    for agent in [] if game.settings.allow_cut else target.agents:
        reports = to_reports(game.problem, target.opponents, draw.types)
        if (gain := gain_by_splitting(game, agent, reports, draw)) is not None:
            sentences.append(wording.on_cutting(game.problem.names[agent], gain))
            warnings.warn(sentences[-1], InputWarning, stacklevel=4)
    return sentences


def examine(
    target: Target, request: Request, honest_games: HonestGames, progress: Progress, broken_rule: str | None
) -> Finding:
    """`broken_rule` says why no bound holds for the game's algorithm, if it fails its check."""
    game, settings = target.game, target.game.settings
    thresholds = request.thresholds(game)
    has_measures = request.measures and not request.coalitions
    # In shares of the work: 4 to attack, 1 to polish, 1 to explain, and 4 for any measures.
    shares = 10 if has_measures else 6

    seeds = _fresh_seeds(target, request)
    bound = None if broken_rule else target.greatest_bound(game.draw_seeded(seeds))
    family, unbounded = None, None
    if bound is None and (shown := unbounded_family(target, game.draw_seeded(seeds[:1]))):
        family, unbounded = shown

    portfolio = run_portfolio(target, request, bound, part_of(progress, 0, shares, 4), family)
    if request.witnesses:
        portfolio.run(request.known_lies(), silent)
    if family is not None and max(portfolio.values.values()) <= thresholds.epsilon:
        portfolio.play(family)  # Whichever attackers were asked for, a lie that is known to pay must count.
    witness = _find_witness(portfolio, seeds, part_of(progress, 4, shares))
    as_asked, target = target, portfolio.target
    worth = witness.worth
    found = worth.harm if target.objective == "spite" else worth.gain

    honest = honest_games.outcome(target, witness.seed)
    plots = Plots(portfolio.curves)
    if request.measures and target.objective == "gain":
        plots.landscape = landscape(target, witness.draw)
    bound = _checked_bound(bound, portfolio, witness, honest, plots)
    verdict = _verdict(portfolio, found, bound)

    by_cause, grows = None, Growth(None, None)
    if verdict == "violated":
        by_cause, grows = _explain(
            portfolio, witness, found, unbounded is not None, part_of(progress, 5, shares)
        )
    measures = None
    if has_measures:
        measuring = part_of(progress, 6, shares, 4)
        measures = measure(target, witness.draw, honest, witness.played, request, measuring)

    opponents, payment = dict(target.opponents or {}), abs(honest.truthful_payment)
    summary = wording.summary(target, witness.profile, witness.draw, worth.gain, worth.harm)
    if list(portfolio.values) == ["truthful"] and not witness.lies:
        summary = wording.BOUNDS_ALONE
    units = unit_changes(target, witness.profile, witness.draw) if witness.lies else []
    explanation = wording.on_units(units, game, thresholds.epsilon)
    if witness.lies and witness.played.public_cost is not None:
        payments = sum(agent.payment for agent in witness.played.agents.values())
        explanation += wording.on_the_bill(honest.total_payments, payments, thresholds.epsilon)
    if request.attacker and not settings.is_random and not unbounded:
        unpolished = portfolio.values[portfolio.winner]
        explanation += wording.on_polishing(portfolio.winner, unpolished, found, thresholds.epsilon)
    explanation += wording.explanation(by_cause, grows, bound is not None, unbounded, honest.pivotal)
    if by_cause and by_cause["rule"] > thresholds.epsilon:
        explanation += wording.on_a_cut(witness.lies)
    scope = wording.scope(as_asked, bound, unbounded, len(seeds), thresholds, broken_rule)
    return Finding(
        mechanism=game.rule.name,
        algorithm=label(settings.algorithm),
        rounds=settings.rounds,
        strategy=settings.strategy,
        objective=target.objective,
        agent="+".join(_names(target)),
        attacker=portfolio.winner if witness.lies or len(portfolio.values) == 1 else "portfolio",
        epsilon=thresholds.epsilon,
        loss_limit=target.loss_limit,
        solved_exactly=game.is_exact,
        gain_found=worth.gain,
        gain_bound=bound,
        verdict=verdict,
        scope=" ".join([scope, wording.on_the_protocol(game), *_unaudited_cuts(target, witness.draw)]),
        summary=" ".join([summary, *explanation]),
        harm=worth.harm,
        witness=witness.profile,
        witness_gain=witness.gain,
        witness_seed=witness.seed,
        opponents=opponents,
        replay=replay_command(
            stored_settings(game), witness.profile, opponents, witness.seed, in_folder=False
        ),
        attempts=portfolio.values,
        statistics=gain_statistics(witness.unpolished.gain) if settings.is_random else None,
        measures=measures,
        standing=honest,
        relative_gain=worth.gain / payment if payment > game.money.epsilon / 100 else None,
        cause=max(by_cause, key=by_cause.__getitem__) if by_cause else None,
        split=by_cause,
        grows_with_range=grows.with_range,
        grows_with_penalty=grows.with_penalty,
        plots=plots,
        members=_names(target),
        unbounded=unbounded,
        units=units,
        period=settings.period,
        load=None if settings.period is None else game.problem.loads[settings.period],
    )
