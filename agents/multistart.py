"""Descents from many consistent lies, and then the side sequences."""

import numpy as np

from agents.coordinates import SmoothLies
from agents.descent import Summit, descend
from agents.evolution import evolve
from agents.line_search import climb, scan
from agents.subspaces import Subspace, alike_in_members, alike_in_sides, in_all_stages, unfined_reach
from agents.target import Attack, Target, budget
from agents.trials import Trials, common_draws
from devcg_env.core import Array, Report, generator

_DEFAULT_STEPS_PER_AGENT = 3000
_ITERATIONS_PER_START = 25
_STEEP_STARTS = 2


class _Starts:
    """Short descents with fines waived, in at most `most` actions in all."""

    def __init__(self, trials: Trials, space: SmoothLies, most: int) -> None:
        self.trials, self.space, self.until = trials, space, trials.left - most
        self.each = min(_ITERATIONS_PER_START * (space.size + 2), most // 2)
        self.summits: list[Summit] = []

    @property
    def left(self) -> int:
        return self.trials.left - self.until

    def run(self, start: Array, held: Array | None = None) -> None:
        most = min(self.each, self.left)
        self.summits.append(descend(self.trials, self.space, start, most, waived=True, held=held))

    def run_best(self, points: Array, count: int, held: Array | None = None) -> None:
        """From the `count` best of `points`, or as many as the budget allows."""
        if len(points := points[: self.left // 4]) == 0:
            return
        actions = self.space.actions(points, np.zeros(self.trials.target.size))
        scores, fines = self.trials.tried(actions)
        values = self.trials.target.value(scores.gain + fines, scores.harm)
        for start in actions[np.argsort(-values, kind="stable")[:count]]:
            if self.left > 2 * self.space.size:
                self.run(start, held)


def _highest_summit(trials: Trials, space: SmoothLies, most: int, random: np.random.Generator) -> Summit:
    target, starts = trials.target, _Starts(trials, space, most)
    starts.run(np.zeros(target.size))
    if len(target.agents) > 1:
        # Partners who tell one and the same lie are not pivotal, so neither pays for it.
        scan(trials, alike_in_members(target), 9, starts.left // 8)
        starts.run(trials.best)
    if space.scales.size:
        # Steep costs stall a negotiation. That pays only once the tilts fit, so the scales are held.
        steep = space.scouts(8 * space.size, random)
        steep[:, space.scales] = 1.0
        starts.run_best(steep, _STEEP_STARTS * len(target.agents), space.scales)
    scouts = space.scouts(20 * space.size, random)
    starts.run_best(scouts, len(scouts))
    return max(starts.summits, key=lambda summit: summit.value)


def search_consistent(trials: Trials, most: int, random: np.random.Generator) -> None:
    """Lies that use one function in all sequences, in at most `most` actions."""
    space, until = SmoothLies.around_truth(trials.target, trials.draws), trials.left - most
    if space.size == 0:
        return
    summit = _highest_summit(trials, space, most * 2 // 3, random)
    if summit.value > trials.best_value and summit.fined:
        # An unfined lie is often close by, though no slope leads there.
        spread = space.strides / 8
        spread[space.scales] /= 1000
        evolve(trials, space, summit.action, space.as_entries(spread), (trials.left - until) * 3 // 4, random)
    descend(trials, space, trials.best, trials.left - until)
    # Kinks and cliffs stop a descent.
    evolve(trials, space, trials.best, space.as_entries(space.strides / 3), trials.left - until, random)


def search_sides(trials: Trials, most: int, random: np.random.Generator) -> None:
    """From the best action: all side sequences alike, since checks compare them, and then each alone."""
    target, until = trials.target, trials.left - most
    offsets = alike_in_sides(target, social=False, offset=True)
    scan(trials, offsets, 21, most // 20)
    climb(trials, offsets, 0.05, most // 20)
    reach = np.tile(unfined_reach(trials), target.shape[0])
    evolve(trials, alike_in_sides(target), trials.best, reach, (trials.left - until) // 3, random)
    scan(trials, in_all_stages(target), 11, (trials.left - until) // 3)
    whole = Subspace.of(np.ones(target.size, bool))
    evolve(trials, whole, trials.best, reach / 3, trials.left - until, random)


class SLSQPSearch:
    """Consistent lies come first: they are few, and their payoffs are smooth."""

    name = "slsqp"

    def attack(self, target: Target, seed: int, steps: int | None, progress: Report) -> Attack:
        random, games = generator(seed), budget(steps, _DEFAULT_STEPS_PER_AGENT * len(target.agents))
        trials = Trials(target, common_draws(target, random), games, progress)
        finish = trials.left // 12
        most = trials.left - finish
        if in_all_stages(target, social=False).size:
            social = in_all_stages(target, social=True, offset=False)
            search_consistent(trials, min(most * 3 // 5, 400 * social.size), random)
            search_sides(trials, trials.left - finish, random)
        else:
            search_consistent(trials, most, random)
            scan(trials, in_all_stages(target), 5, trials.left // 2)
        climb(trials, in_all_stages(target), 0.01, trials.left)
        return trials.attack()
