"""What learned policies achieve, on draws that they did not train on."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.learning.episode_scores import EpisodeScorer, play_episodes
from agents.learning.policy import LearnedPolicy
from agents.search.refine import per_draw_search
from agents.target import Target
from devcg_env.core import Progress
from devcg_env.envs import MenuCodec, Scorer, Seating
from devcg_env.game import Draws, Game, to_profile
from training.bound_checks import broken_rule, unbeaten
from training.learning.equilibrium import regrets
from training.learning.plan import Plan
from training.learning.repeated import episode_regrets
from training.learning.replies import fresh_draws
from training.learning.standings import Standings
from training.learning.summary import summary_of

_SEARCHED_DRAWS = 8


def _is_one_free_game(game: Game) -> bool:
    """Whether an episode is what searches attack: one game, with any lie allowed."""
    return game.settings.episode_length == 1 and game.settings.menu is None


def _mean_bound(seating: Seating, objective: str, draws: Draws) -> float | None:
    """What no policy can beat, as a mean a game. None holds if opponents can answer earlier games."""
    if seating.policies and not _is_one_free_game(seating.game):
        return None
    game, bounds = seating.game, []
    if isinstance(seating.codec, MenuCodec) and (changes := seating.codec.widened_settings(seating.seats)):
        game = game.replace(**changes)
    games = range(game.settings.episode_length)
    for period in games[: game.periods]:
        target = Target(game.in_period(period), seating.seats, objective, opponents=seating.opponents)
        if (bound := target.bound(draws)) is None:
            return None
        bounds.append(bound.mean())
    return float(np.mean([bounds[each % game.periods] for each in games]))


def checked_bound(
    seating: Seating, objective: str, sets: Sequence[Draws], gain: float, seed: int
) -> float | None:
    """The mean bound over these sets of draws, on which a policy had this mean `gain`.

    None if none holds, and with a warning if the algorithm fails its check or the policy beats the bound.
    """
    game, seats = seating.game, seating.seats
    if broken_rule(game.in_period(0), seed):
        return None
    bounds = [each for draws in sets if (each := _mean_bound(seating, objective, draws)) is not None]
    if len(bounds) < len(sets):
        return None
    if gain <= (bound := float(np.mean(bounds))):
        return bound
    payoffs = np.abs(game.truthful(sets[0], seats).payoff[:, seats]).sum(1).mean()
    return unbeaten(bound, {"the policy": gain}, game, payoffs)


def _one_attacker(
    game: Game, plan: Plan, opponents: dict[int, Any], policy: LearnedPolicy, draws: Draws, seed: int
) -> dict[str, Any]:
    seating = Seating(game, plan.agent, opponents, fixed=True)
    assert plan.loss_limit is not None
    scorer = Scorer(plan.agent, game.problem.agents, plan.objective, plan.loss_limit)
    scores = EpisodeScorer(seating, scorer, draws, everybody=True)(policy)
    figures: dict[str, Any] = {name: float(each.mean()) for name, each in scores._asdict().items()}
    bound = checked_bound(seating, plan.objective, [draws], figures["gain"], seed)
    figures |= {"gain_bound": bound, "per_type": None}
    if game.settings.type_spread > 0 and _is_one_free_game(game):
        target = Target(game, plan.agent, plan.objective, plan.loss_limit, opponents)
        some = draws.take(slice(_SEARCHED_DRAWS))
        figures["per_type"] = {
            "draws": len(some.types),
            "policy": float(scores.value[:_SEARCHED_DRAWS].mean()),
            "search": float(target.evaluate(per_draw_search(target, some, seed), some).value.mean()),
        }
    return figures


def _first_profile(
    game: Game, plan: Plan, opponents: dict[int, Any], policies: dict[int, LearnedPolicy], seed: int
) -> dict[str, Any]:
    """What everybody reports in the first game of the episode that `play` draws from `seed`."""
    seats, draws = plan.agent if plan.learners == "one" else plan.agent[:1], game.draw_seeded([seed])
    others = opponents | {seat: policy for seat, policy in policies.items() if seat not in seats}
    first = next(play_episodes(Seating(game, seats, others, fixed=True), policies[seats[0]], draws))
    return to_profile(game.problem, first.reports(), draws.types[0])


def measure(
    game: Game,
    plan: Plan,
    opponents: dict[int, Any],
    policies: dict[int, LearnedPolicy],
    seed: int,
    progress: Progress,
) -> dict[str, Any]:
    """A run's result. Its figures are means a game, over whole episodes on fresh draws."""
    draws = fresh_draws(game, seed)
    if plan.learners == "one":
        figures = _one_attacker(game, plan, opponents, policies[plan.agent[0]], draws, seed)
    elif _is_one_free_game(game):
        figures = regrets(plan.targets(game, opponents, policies), policies, draws, seed, progress)
    else:
        figures = episode_regrets(game, plan, opponents, policies, draws, seed, progress)
    return {
        **plan.model_dump(include={"attacker", "objective", "learners"}),
        "agent": [game.problem.names[agent] for agent in plan.agent],
        "mechanism": game.rule.name,
        **({"fines": "unknown"} if game.rule.may_hide_fines else {}),
        "rounds": game.settings.rounds,
        "solved_exactly": game.is_exact,
        "spite": game.settings.spite,
        "strategy": game.settings.strategy,
        "episode_length": game.settings.episode_length,
        "seed": seed,
        "draws": len(draws.types),
        **figures,
        "summary": summary_of(Standings(game, opponents, draws)(policies), game.problem.names),
        "profile": _first_profile(game, plan, opponents, policies, seed),
    }
