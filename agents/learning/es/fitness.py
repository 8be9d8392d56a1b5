"""From values `[group, sample]` to fitness of size about 1, with mean 0 in each group."""

import numpy as np
from scipy.stats import rankdata

from agents.search.trials import NEGLIGIBLE_GAIN
from devcg_env.core import Array


def rank_fitness(values: Array) -> Array:
    """For games without randomness. The top counts most, so a rare find is followed."""
    ranks = rankdata(np.round(values / NEGLIGIBLE_GAIN), axis=1) / values.shape[1]
    return 3 * (ranks**2 - (ranks**2).mean(1, keepdims=True))


def linear_fitness(values: Array, fined: Array) -> Array:
    """For random games, where ranks would prefer a likely small gain to a better gamble.

    Only what a fine takes below the truth and every unfined sample is compressed, so that it drowns nothing.
    """
    floor = values[~fined].min(initial=0.0)
    width = max(values.max() - floor, NEGLIGIBLE_GAIN)
    kept = np.maximum(values, floor) - width * np.log1p(np.maximum(floor - values, 0) / width)
    kept -= kept.mean(1, keepdims=True)
    return kept / kept.std() if kept.std() > NEGLIGIBLE_GAIN else np.zeros_like(kept)
