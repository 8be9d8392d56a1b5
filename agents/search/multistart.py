"""Descents from many consistent lies, and then the side sequences."""

import numpy as np

from agents.search.coordinates import SmoothLies
from agents.search.descent import descend
from agents.search.evolution import evolve
from agents.search.line_search import climb, scan
from agents.search.refine import improve
from agents.search.starts import summits
from agents.search.subspaces import alike_in_sides, in_all_stages, unfined_reach
from agents.search.trials import Trials, common_draws
from agents.target import Attack, Target, games_allowed
from devcg_env.core import Array, Progress, generator

_DEFAULT_STEPS = 3400
_STEPS_PER_PARTNER = 2000
_SUMMITS_TO_FINISH = 3


def _explore(trials: Trials, space: SmoothLies, start: Array, most: int, random: np.random.Generator) -> None:
    """CMA-ES close to `start`, for the kinks and cliffs that stop a descent. The steepest scales stay."""
    spread = space.strides / 8
    spread[space.scales[space.entries(start)[space.scales] > 0.99]] /= 1000
    evolve(trials, space, start, space.as_entries(spread), most, random)


def search_consistent(trials: Trials, most: int, random: np.random.Generator) -> None:
    """Lies that use one function in all sequences, in at most `most` actions."""
    space, until = SmoothLies.around_truth(trials.target, trials.draws), trials.left - most
    if space.size == 0:
        return
    highest = summits(trials, space, most * 3 // 5, random)[:_SUMMITS_TO_FINISH]
    for summit in highest:
        if not summit.fined:
            # The first descents are cut short, so the highest of them may not end highest.
            descend(trials, summit.space, summit.action, most // 12)
        elif summit.value > trials.best_value:
            # An unfined lie often lies close to a fined summit.
            _explore(trials, summit.space, summit.action, most // 16, random)
    if trials.left > until:
        space = space.anchored_at(trials, trials.best)
        descend(trials, space, trials.best, (trials.left - until) * 3 // 4)
        if any(summit.fined for summit in highest):
            _explore(trials, space, trials.best, (trials.left - until) // 2, random)


def search_sides(trials: Trials, most: int, random: np.random.Generator) -> None:
    """From the best action, all side sequences alike, since checks compare them."""
    target, until = trials.target, trials.left - most
    offsets = alike_in_sides(target, social=False, offset=True)
    scan(trials, offsets, 21, most // 5)
    climb(trials, offsets, 0.05, most // 5)
    reach = np.tile(unfined_reach(trials), target.shape[0])
    evolve(trials, alike_in_sides(target), trials.best, reach, trials.left - until, random)


class SLSQPSearch:
    """Consistent lies come first: they are few, and their payoffs are smooth."""

    name = "slsqp"

    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        games = games_allowed(steps, _DEFAULT_STEPS + _STEPS_PER_PARTNER * (len(target.agents) - 1))
        random = generator(seed)
        trials = Trials(target, common_draws(target, random), games, progress)
        if in_all_stages(target, social=False).size:
            social = in_all_stages(target, social=True, offset=False)
            search_consistent(trials, min(trials.left * 5 // 8, 400 * social.size), random)
            search_sides(trials, trials.left // 3, random)
        else:
            search_consistent(trials, trials.left * 11 // 12, random)
        scan(trials, in_all_stages(target), 11, trials.left // 4)
        improve(trials, random)
        return trials.attack()
