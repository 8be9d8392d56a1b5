"""Searches that start from a known attack: polishing a witness, and a best reply for each type."""

import numpy as np

from agents.search.coordinates import SmoothLies
from agents.search.descent import descend
from agents.search.evolution import CMASearch, evolve
from agents.search.line_search import climb, without_idle_entries
from agents.search.subspaces import Subspace, alike_in_sides, in_all_stages
from agents.search.trials import Trials
from agents.target import Target, games_allowed
from devcg_env.core import Array, Progress, generator, silent
from devcg_env.game import Draws

_POLISH_STEPS = 800
_STEPS_PER_DRAW = 600
_HIDDEN_STARTS = 4
# An entry that adds less than this share of the value is not worth a line of the witness.
_NEGLIGIBLE = 1e-4


def improve(trials: Trials, random: np.random.Generator, spread: float = 0.03) -> None:
    """Local search from the best action, with all the games that are left."""
    target = trials.target
    descend(trials, SmoothLies.around_truth(target, trials.draws), trials.best, trials.left // 3)
    climb(trials, alike_in_sides(target, social=False, offset=True), spread, trials.left // 10)
    climb(trials, in_all_stages(target), spread, trials.left // 3)
    social = in_all_stages(target, social=True, offset=False).variable >= 0
    in_use = Subspace.of(social | (trials.best != 0))
    evolve(trials, in_use, trials.best, np.full(target.size, spread), trials.left * 2 // 3, random)
    climb(trials, Subspace.of(trials.best != 0), spread / 10, trials.left)


def polish(
    target: Target,
    action: Array,
    draws: Draws,
    seed: int,
    steps: int | None = None,
    progress: Progress = silent,
) -> Array:
    """An action near `action[size]` whose mean value on `draws` is no lower, with idle entries zeroed.

    The search takes about `steps` games, and the zeroing up to four more per entry and draw.
    """
    trials = Trials(target, draws, games_allowed(steps, _POLISH_STEPS), progress)
    action = np.clip(action, -1, 1)
    given = float(trials.scores(action[None]).value[0])
    trials.best, trials.best_value = without_idle_entries(trials, action, given)
    trials.games = 0
    improve(trials, generator(seed))
    floor = max(given, trials.best_value - _NEGLIGIBLE * abs(trials.best_value))
    return without_idle_entries(trials, trials.best, floor)[0]


def per_draw_search(target: Target, draws: Draws, seed: int, steps: int | None = None) -> Array:
    """`actions[game, size]`: a search of its own for each game's types, in about `steps` games in all.

    It sees every agent's type, so it shows what a policy of the own type could reach at best. It does
    not see a random filter start: each action is chosen against fresh ones.
    """
    game, random = target.game, generator(seed)
    types, row_of = np.unique(draws.types, axis=0, return_inverse=True)
    starts = _HIDDEN_STARTS if game.settings.filter_start == "random" else 1
    games = games_allowed(steps, 3000 + _STEPS_PER_DRAW * len(types))
    for_all = games * 5 // (5 + len(types))
    shared = CMASearch().attack(target, seed, max(for_all, 1), silent).policy(draws)[0]
    actions = []
    for own in types:
        fresh = Draws(own[None].repeat(starts, axis=0), game.draw(random, starts).filter_start)
        trials = Trials(target, fresh, max(1, (games - for_all) // len(types)))
        trials.values(shared[None])
        improve(trials, random, spread=0.1)
        actions.append(trials.best)
    return np.array(actions)[row_of]
