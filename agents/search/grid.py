"""Grid search. It draws nothing at random but the games."""

import itertools

import numpy as np

from agents.search.line_search import climb, scan
from agents.search.subspaces import Subspace, in_all_stages
from agents.search.trials import Trials, common_draws
from agents.target import Attack, Target, games_allowed
from devcg_env.core import Progress, generator

_DEFAULT_STEPS = 4000


def _lattice(trials: Trials, space: Subspace, radius: float, most: int) -> float:
    """A full grid about the best action. Returns its spacing, or `radius` if none fits in `most` actions."""
    levels = int(most ** (1 / space.size) + 1e-9)
    levels -= 1 - levels % 2  # odd, so that each variable may stay as it is
    if levels < 3:
        return radius
    axes = [np.linspace(max(x - radius, -1), min(x + radius, 1), levels) for x in space.point(trials.best)]
    trials.values(space.actions(np.array(list(itertools.product(*axes))), trials.best))
    return 2 * radius / (levels - 1)


class GridSearch:
    """A full grid over the social function, a finer one about its best point, then each entry in turn."""

    name = "grid"

    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        draws = common_draws(target, generator(seed))
        trials = Trials(target, draws, games_allowed(steps, _DEFAULT_STEPS), progress)
        social, constant = in_all_stages(target, social=True, offset=False), in_all_stages(target)
        actions, radius = trials.left, 1.0
        for share in (0.3, 0.2):
            radius = 0.6 * _lattice(trials, social, radius, int(share * actions))
        scan(trials, constant, 41, actions // 4)
        if target.shape[0] > 1:
            climb(trials, constant, 0.05, trials.left // 3)
            constant = Subspace.of(np.ones(target.size, bool))
            scan(trials, constant, 5, trials.left // 2)
        climb(trials, constant, 0.05, trials.left)
        return trials.attack()
