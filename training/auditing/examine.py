"""Auditing one target: run the portfolio, polish the best lie, replay it, and bound the rest."""

from typing import Any

from agents.target import Target
from devcg_env.core import Progress, label, part_of, silent
from devcg_env.game import play_profile
from training.auditing import wording
from training.auditing.causes import split
from training.auditing.growth import Growth, growth
from training.auditing.intervals import gain_statistics
from training.auditing.measures import landscape, measure
from training.auditing.portfolio import run_portfolio
from training.auditing.records import Finding
from training.auditing.replay import replay_command
from training.auditing.request import Request
from training.auditing.standing import Standings
from training.auditing.verdict import unbeaten
from training.auditing.witness import Worth, best_lie, judging_games, polishing_games
from training.storage import stored_settings

_PAYOFF_ROUNDING = 1e-9


def examine(target: Target, request: Request, standings: Standings, progress: Progress) -> Finding:
    game, settings = target.game, target.game.settings
    names = [game.problem.names[agent] for agent in target.agents]
    seeds = (
        request.random("fresh").integers(2**32, 2**48, request.draws).tolist() if settings.is_random else [0]
    )
    fresh = game.draw_seeded(seeds)
    bound = None if (bounds := target.bound(fresh)) is None else float(bounds.max())
    parts = 6 + 4 * request.measures
    portfolio = run_portfolio(target, request, bound, part_of(progress, 0, parts, 4))
    if request.witnesses:
        portfolio.run(request.known_lies(), silent)

    actions = portfolio.attacks[portfolio.winner].policy(fresh)
    scores = target.evaluate(actions, fresh)
    worst = int(scores.value.argmax())
    draw = fresh.take(slice(worst, worst + 1))
    action, worth_over_starts = best_lie(portfolio, actions[worst], draw, part_of(progress, 4, parts))

    opponents = dict(target.opponents or {})
    lies = Target(game, target.agents, target.objective).profile(action, draw)
    witness = opponents | lies
    played = play_profile(game, witness, draw, opponents)
    gain = sum(played.agents[name].gain for name in names)
    harm = 0.0 - sum(result.gain for name, result in played.agents.items() if name not in names)
    worth = worth_over_starts or Worth(gain, harm)
    standing, thresholds = standings.of(target, seeds[worst]), request.thresholds(game)
    plots: dict[str, Any] = {"curves": portfolio.curves}
    # Every figure of this audit that the bound claims to cover.
    covered = {"an attack": max(gain, float(scores.gain.max()))}
    if not settings.is_random:
        covered["an attacker's first try"] = max(portfolio.values.values())
    if standing.quit_gain is not None and (settings.allow_quit or not opponents):
        covered["staying out"] = standing.quit_gain
    if request.measures and target.objective == "gain" and (gains := landscape(target, draw)):
        plots["landscape"] = gains
        covered["a consistent lie"] = max(map(max, gains["gain"]))
    rounding = _PAYOFF_ROUNDING * (game.money.unit + abs(played.agents[names[0]].payoff))
    bound = unbeaten(bound, covered, rounding, game.rule.name)
    found = worth.harm if target.objective == "spite" else worth.gain
    verdict = thresholds.verdict(found, bound)
    if verdict == "certified" and max(portfolio.values.values()) > thresholds.epsilon:
        verdict = "inconclusive"  # A lie paid on other draws than those that the bound covers.
    parts_by_cause, grows = None, Growth(None, None)
    if verdict == "violated":
        parts_by_cause = split(target, action, judging_games(target, draw, request), found)
        games, report = polishing_games(target, draw, request), part_of(progress, 5, parts)
        grows = growth(target, action, games, found, request.seed, portfolio.steps, report)
    payment = abs(standing.truthful_payment)
    return Finding(
        mechanism=game.rule.name,
        algorithm=label(settings.algorithm),
        rounds=settings.rounds,
        strategy=settings.strategy,
        objective=target.objective,
        agent="+".join(names),
        attacker=portfolio.winner if lies or len(portfolio.values) == 1 else "portfolio",
        epsilon=thresholds.epsilon,
        loss_limit=target.loss_limit,
        solved_exactly=game.is_exact,
        gain_found=worth.gain,
        gain_bound=bound,
        verdict=verdict,
        scope=wording.scope(target, bound, len(seeds), thresholds),
        summary=wording.summary(target, witness, draw, *worth)
        + wording.explanation(parts_by_cause, *grows, standing.pivotal),
        harm=worth.harm,
        witness=witness,
        witness_gain=gain,
        witness_seed=seeds[worst],
        opponents=opponents,
        replay=replay_command(stored_settings(game), witness, opponents, seeds[worst], in_folder=False),
        attempts=portfolio.values,
        statistics=gain_statistics(scores.gain) if settings.is_random else None,
        measures=measure(target, draw, standing, played, request, part_of(progress, 6, parts, 4))
        if request.measures
        else None,
        standing=standing,
        relative_gain=worth.gain / payment if payment > game.money.epsilon / 100 else None,
        cause=max(parts_by_cause, key=parts_by_cause.__getitem__) if parts_by_cause else None,
        split=parts_by_cause,
        grows_with_range=grows.with_range,
        grows_with_penalty=grows.with_penalty,
        plots=plots,
    )
