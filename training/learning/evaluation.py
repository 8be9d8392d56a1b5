"""What learned policies achieve, on draws that they did not train on."""

from typing import Any

from agents.learning.policy import Policy
from agents.search.refine import per_draw_search
from agents.target import Target
from devcg_env.core import Progress
from devcg_env.game import Draws, Game
from training.learning.equilibrium import regrets
from training.learning.plan import Plan
from training.learning.replies import fresh_draws

_SEARCHED_DRAWS = 8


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


def measure(
    game: Game,
    plan: Plan,
    opponents: dict[int, Any],
    policies: dict[int, Policy],
    seed: int,
    progress: Progress,
) -> dict[str, Any]:
    """Figures are means over fresh draws. The profile is the game that `play` draws from `seed`."""
    draws, shown = fresh_draws(game, seed), game.draw_seeded([seed])
    policy = policies[plan.agent[0]]
    if plan.learners == "one":
        targets = plan.targets(game, opponents, {})
        figures = _one_attacker(targets[0], policy, draws, seed)
    else:
        # A best reply is selfish, whatever the learners wanted.
        targets = plan.model_copy(update={"objective": "gain"}).targets(game, opponents, policies)
        figures = regrets(targets, policies, draws, seed, progress)
    return {
        **plan.model_dump(include={"attacker", "objective", "learners"}),
        "agent": [game.problem.names[agent] for agent in plan.agent],
        "mechanism": game.rule.name,
        "rounds": game.settings.rounds,
        "solved_exactly": game.is_exact,
        "strategy": game.settings.strategy,
        "seed": seed,
        "draws": len(draws.types),
        **figures,
        "profile": targets[0].profile(policy.roll_out(targets[0], shown)[0], shown),
    }
