"""Regret among many learners where games repeat or actions come from a menu.

An exact best reply would be a policy itself. These tell one lie throughout, so they give a lower bound.
"""

from typing import Any

import numpy as np

from agents.learning.episode_scores import EpisodeScorer, play_episodes
from agents.learning.policy import LearnedPolicy
from agents.search.evolution import CMASearch
from agents.target import Target
from devcg_env.core import Array, Progress, part_of
from devcg_env.envs import MenuCodec, Seating
from devcg_env.game import Draws, Game
from training.learning.equilibrium import with_total
from training.learning.plan import Plan

_REPLY_STEPS = 1000


def _constant_replies(seating: Seating, target: Target, seed: int, progress: Progress) -> list[Array]:
    """Every entry of a menu. Else the truth, and the best reply found to the first game of an episode."""
    codec, (seat,) = seating.codec, seating.seats
    if isinstance(codec, MenuCodec):
        return [codec.checked(index, (), "A reply", [seat]) for index in range(codec.lengths[seat])]
    found = CMASearch().attack(target, seed, _REPLY_STEPS, progress).policy(seating.game.draw_seeded([seed]))
    return [np.zeros(codec.size), found[0, : codec.size]]


def episode_regrets(
    game: Game,
    plan: Plan,
    opponents: dict[int, Any],
    policies: dict[int, LearnedPolicy],
    draws: Draws,
    seed: int,
    progress: Progress,
) -> dict[str, Any]:
    """The figures of `equilibrium.regrets`, as means a game over whole episodes."""
    played = [
        each.results for each in play_episodes(Seating(game, [], opponents | policies, True), None, draws)
    ]
    truthful = [each.results for each in play_episodes(Seating(game, []), None, draws)]
    agents = {}
    for index, (seat, policy) in enumerate(policies.items()):
        others = opponents | {other: each for other, each in policies.items() if other != seat}
        seating = Seating(game, [seat], others, fixed=True)
        target = Target(game, [seat], plan.objective, plan.loss_limit, seating.opponents, game.settings.spite)
        score = EpisodeScorer(seating, target.scorer, draws)
        replies = _constant_replies(seating, target, seed, part_of(progress, index, len(policies)))
        best = max(score(reply).value.mean() for reply in replies)
        agents[game.problem.names[seat]] = {
            "payoff": float(np.mean([each.payoff[:, seat] for each in played])),
            "truthful_payoff": float(np.mean([each.payoff[:, seat] for each in truthful])),
            "fined": float(np.mean([each.fine[:, seat] > 0 for each in played])),
            "best_response_gain": max(0.0, float(best - score(policy).value.mean())),
        }
    return with_total(agents, target)
