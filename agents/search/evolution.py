"""CMA-ES with restarts, on the `cma` package."""

import itertools
import warnings

import numpy as np

from agents.search.line_search import climb, scan
from agents.search.subspaces import Subspace, entry_mask, in_all_stages, scouting_actions, unfined_reach
from agents.search.trials import Trials, common_draws
from agents.target import Attack, Target, games_allowed
from devcg_env.core import Array, Progress, generator

_DEFAULT_STEPS = 4000
_FULL_COVARIANCE_UP_TO = 40
_LEAST_RUN = 9


def evolve(
    trials: Trials, space: Subspace, start: Array, spread: Array, most: int, random: np.random.Generator
) -> None:
    """One run from the action `start`, with a `spread` per entry, in at most `most` actions."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cma warns of flat fitness, which is what a sound mechanism gives
        import cma

        most = min(most, trials.left)
        population = int(np.clip(most // 40, 6, 24 + space.size // 2))
        if space.size == 0 or most < population:
            return
        # cma needs two variables, so a lone one gets an idle companion.
        idle = (0, int(space.size == 1))
        scale = np.pad(space.entries(spread), idle, constant_values=1.0)
        centre = np.pad(space.point(start), idle)
        options = {
            "popsize": population,
            "randn": lambda *shape: random.standard_normal(shape),
            "seed": np.nan,  # leaves NumPy's global generator alone
            "CMA_diagonal": space.size > _FULL_COVARIANCE_UP_TO,
            "tolfun": 1e-9,
            "tolx": 1e-6,
            "verbose": -9,
            "signals_filename": "",
        }
        strategy = cma.CMAEvolutionStrategy(np.zeros(len(scale)), 1.0, options)
        # From 300 variables on, this self-test of cma's draws from NumPy's global generator.
        strategy.adapt_sigma.check_consistency = lambda strategy: None
        for _ in range(most // population):
            asked = strategy.ask()
            points = centre + scale * np.array(asked)
            values = trials.values(space.actions(points, start))
            # Beyond the box the value is flat, so a slope leads back.
            outside = (np.maximum(np.abs(points) - 1, 0) ** 2).sum(1)
            slope = np.subtract(*np.percentile(values, [75, 25])) + 1e-9
            strategy.tell(asked, (10 * slope * outside - values).tolist())
            if strategy.stop():
                break


class CMASearch:
    """Restarts go through the social function first, where selfish gains lie, and then all entries."""

    name = "cma"

    def attack(self, target: Target, seed: int, steps: int | None, progress: Progress) -> Attack:
        random = generator(seed)
        trials = Trials(target, common_draws(target, random), games_allowed(steps, _DEFAULT_STEPS), progress)
        stages, truthful = target.shape[0], np.zeros(target.size)
        spread = np.tile(unfined_reach(trials), stages)
        social, constant = in_all_stages(target, social=True, offset=False), in_all_stages(target)
        whole = Subspace.of(np.ones(target.size, bool))
        actions = trials.left
        run = min(actions // 6, 250 * social.size)
        evolve(trials, social, truthful, spread, run, random)

        def from_afar(most: int) -> None:
            if most >= _LEAST_RUN:
                scouts = scouting_actions(target, most // 3, random)
                start = scouts[trials.values(scouts).argmax()]
                evolve(trials, social, start, spread / 2, most - len(scouts), random)

        from_afar(run * 3 // 2)
        scan(trials, constant, 11, actions // 10)
        if stages > 1:
            varying = Subspace.of(np.tile(entry_mask(target, social=True, offset=False), stages))
            evolve(trials, varying, trials.best, spread, actions // 5, random)
        finish = actions // 8
        for restart in itertools.count():
            before, most = trials.games, min(trials.left - finish, max(run, 250 * whole.size))
            if restart % 2 == 0:
                evolve(trials, whole, trials.best, spread / 3, most, random)
            else:
                from_afar(min(most, run))
            if trials.games == before:
                break
        climb(trials, constant, 0.02, trials.left)
        return trials.attack()
