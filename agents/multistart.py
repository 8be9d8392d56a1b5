"""Descents from many consistent lies, and then the side sequences."""

import numpy as np

from agents.coordinates import SmoothLies
from agents.descent import Summit, descend
from agents.evolution import evolve
from agents.line_search import climb, scan
from agents.subspaces import Subspace, alike_in_sides, in_all_stages, unfined_reach
from agents.target import Attack, Target, budget
from agents.trials import Trials, common_draws
from devcg_env.core import Array, Report, generator

_DEFAULT_STEPS = 4000
_ROUGH = 1e-4


def _summits(trials: Trials, space: SmoothLies, most: int, random: np.random.Generator) -> list[Summit]:
    """Rough descents with fines waived: from the truth, from the steepest lie, then from the best scouts."""
    truthful, until = np.zeros(trials.target.size), trials.left - most
    run = min(40 * (space.size + 2), most // 2)

    def from_action(start: Array, held: Array | None = None) -> Summit:
        return descend(trials, space, start, min(run, trials.left - until), _ROUGH, waived=True, held=held)

    summits = [from_action(truthful)]
    if space.scales.size:
        # Steep costs stall a negotiation. That pays only once the tilts fit, so the scales wait for them.
        steepest = np.isin(np.arange(space.size), space.scales)[None].astype(float)
        fitted = from_action(space.actions(steepest, truthful)[0], space.scales)
        summits += [fitted, from_action(fitted.action)]
    if (count := min(most // 8, trials.left - until)) > 0:
        scouts = space.actions(space.scouts(count, random), truthful)
        scores, fines = trials.tried(scouts)
        for scout in np.argsort(-trials.target.value(scores.gain + fines, scores.harm), kind="stable"):
            if trials.left - until < 3 * (space.size + 2):
                break
            summits.append(from_action(scouts[scout]))
    return sorted(summits, key=lambda summit: -summit.value)


def search_consistent(trials: Trials, most: int, random: np.random.Generator) -> None:
    """Lies that use one function in all sequences, in at most `most` actions."""
    space, until = SmoothLies.around_truth(trials.target, trials.draws), trials.left - most
    if space.size == 0:
        return
    summits = _summits(trials, space, most // 2, random)
    spread = space.as_entries(space.strides)
    if summits[0].fined and summits[0].value > trials.best_value:
        mended = descend(trials, space, summits[0].action, (trials.left - until) // 4, _ROUGH)
        evolve(trials, space, mended.action, spread / 3, (trials.left - until) * 3 // 4, random)
    else:
        evolve(trials, space, trials.best, spread, (trials.left - until) // 2, random)
    descend(trials, space, trials.best, trials.left - until)


def search_sides(trials: Trials, most: int, random: np.random.Generator) -> None:
    """From the best action: all side sequences alike, since checks compare them, and then each alone."""
    target, until = trials.target, trials.left - most
    offsets = alike_in_sides(target, social=False, offset=True)
    scan(trials, offsets, 21, most // 20)
    climb(trials, offsets, 0.05, most // 20)
    reach = np.tile(unfined_reach(trials), target.shape[0])
    evolve(trials, alike_in_sides(target), trials.best, reach, (trials.left - until) // 3, random)
    sides = in_all_stages(target, social=False)
    scan(trials, sides, 11, (trials.left - until) // 4)
    whole = Subspace.of(np.ones(target.size, bool))
    evolve(trials, whole, trials.best, reach / 3, trials.left - until, random)


class SLSQPSearch:
    name = "slsqp"

    def attack(self, target: Target, seed: int, steps: int | None, progress: Report) -> Attack:
        random = generator(seed)
        trials = Trials(target, common_draws(target, random), budget(steps, _DEFAULT_STEPS), progress)
        finish, has_sides = trials.left // 12, in_all_stages(target, social=False).size > 0
        social = in_all_stages(target, social=True, offset=False).size
        share = min((trials.left - finish) // 2, 400 * social) if has_sides else trials.left - finish
        search_consistent(trials, share, random)
        if has_sides:
            search_sides(trials, trials.left - finish, random)
        climb(trials, in_all_stages(target), 0.01, trials.left)
        return trials.attack()
