"""What learned policies achieve, on draws that they did not train on."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agents.evolution import CMASearch
from agents.learning.policy import Policy
from agents.refine import per_draw_search, polish
from agents.target import Constant, Target
from devcg_env.core import Array, Report, part_of
from devcg_env.game import Draws, Game
from training.auditing.request import stream_for
from training.learning.plan import Plan

_FRESH_DRAWS = 100
_SEARCHED_DRAWS = 8
_REPLY_STEPS = 2500


def _fresh(game: Game, seed: int, purpose: str, games: int) -> Draws:
    return game.draw(stream_for(purpose, seed), games if game.settings.is_random else 1)


def _one_attacker(target: Target, policy: Policy, draws: Draws, seed: int) -> dict[str, Any]:
    scores = target.evaluate(policy.roll_out(target, draws), draws, everybody=True)
    figures: dict[str, Any] = {name: float(each.mean()) for name, each in scores._asdict().items()}
    bounds = target.bound(draws)
    figures |= {"gain_bound": None if bounds is None else float(bounds.mean()), "per_type": None}
    if target.game.settings.type_spread > 0:
        some = draws.take(slice(_SEARCHED_DRAWS))
        figures["per_type"] = {
            "draws": len(some.types),
            "policy": float(scores.value[:_SEARCHED_DRAWS].mean()),
            "search": float(target.evaluate(per_draw_search(target, some, seed), some).value.mean()),
        }
    return figures


def _reply_gain(target: Target, policy: Policy, draws: Draws, seed: int, progress: Report) -> float:
    """What the best reply found gains over the policy. It is searched for on other draws than `draws`."""
    practice = _fresh(target.game, seed, "practice", _SEARCHED_DRAWS)
    replies: list[Callable[[Draws], Array]] = [
        Constant(np.zeros(target.size)),
        Constant(polish(target, policy.roll_out(target, practice).mean(0), practice, seed)),
        CMASearch().attack(target, seed, _REPLY_STEPS, progress).policy,
    ]
    best = max(target.evaluate(reply(draws), draws).gain.mean() for reply in replies)
    return max(0.0, float(best - target.evaluate(policy.roll_out(target, draws), draws).gain.mean()))


def _many_learners(
    targets: list[Target], policies: dict[int, Policy], draws: Draws, seed: int, progress: Report
) -> dict[str, Any]:
    first, game = targets[0], targets[0].game
    played = game.play(first.reports(policies[first.agents[0]].roll_out(first, draws), draws), draws)
    truthful, agents = game.truthful(draws), {}
    for index, target in enumerate(targets):
        (agent,), report = target.agents, part_of(progress, index, len(targets))
        agents[game.problem.names[agent]] = {
            "payoff": float(played.payoff[:, agent].mean()),
            "truthful_payoff": float(truthful.payoff[:, agent].mean()),
            "fined": float((played.penalty[:, agent] > 0).mean()),
            "best_response_gain": _reply_gain(target, policies[agent], draws, seed, report),
        }
    return {"agents": agents, "nash_conv": sum(each["best_response_gain"] for each in agents.values())}


def measure(
    game: Game,
    plan: Plan,
    opponents: dict[int, Any],
    policies: dict[int, Policy],
    seed: int,
    progress: Report,
) -> dict[str, Any]:
    """Figures are means over fresh draws. The profile is the game that `play` draws from `seed`."""
    draws, shown = _fresh(game, seed, "evaluation", _FRESH_DRAWS), game.draw_seeded([seed])
    policy = policies[plan.agent[0]]
    if plan.learners == "one":
        targets = plan.targets(game, opponents, {})
        figures = _one_attacker(targets[0], policy, draws, seed)
    else:
        # A best reply is selfish, whatever the learners wanted.
        targets = plan.model_copy(update={"objective": "gain"}).targets(game, opponents, policies)
        figures = _many_learners(targets, policies, draws, seed, progress)
    return {
        **plan.model_dump(include={"attacker", "objective", "learners"}),
        "agent": [game.problem.names[agent] for agent in plan.agent],
        "mechanism": game.rule.name,
        "rounds": game.settings.rounds,
        "strategy": game.settings.strategy,
        "seed": seed,
        "draws": len(draws.types),
        **figures,
        "profile": targets[0].profile(policy.roll_out(targets[0], shown)[0], shown),
    }
