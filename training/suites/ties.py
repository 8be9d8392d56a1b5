"""Which rules a benchmark's seeds cannot tell apart."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from string import ascii_lowercase

import networkx as nx
import numpy as np
from scipy import stats

_LEVEL = 0.05

BySeed = Mapping[int, float]


def _p_value(one: BySeed, other: BySeed, epsilon: float) -> float:
    """A paired t-test, since rules that share a seed share its draws. 1 for a difference within `epsilon`."""
    differences = np.array([one[seed] - other[seed] for seed in one if seed in other])
    if len(differences) < 2 or abs(differences.mean()) <= epsilon:
        return 1.0
    error = differences.std(ddof=1) / np.sqrt(len(differences))
    return float(2 * stats.t.sf(abs(differences.mean()) / error, len(differences) - 1)) if error else 0.0


def tied_groups(samples: Sequence[BySeed], epsilon: float) -> list[list[int]]:
    """The largest sets of `samples`, by index, within which no two can be told apart.

    Holm's correction keeps the chance of telling any two equal rules apart at 5%, however many there are.
    """
    pairs = combinations(range(len(samples)), 2)
    tests = sorted((_p_value(samples[a], samples[b], epsilon), a, b) for a, b in pairs)
    while tests and tests[0][0] * len(tests) <= _LEVEL:
        del tests[0]
    return sorted(map(sorted, nx.find_cliques(nx.Graph((a, b) for _, a, b in tests))))


def letter(index: int) -> str:
    """From a to z, then a2 to z2, and so on."""
    lap, place = divmod(index, len(ascii_lowercase))
    return ascii_lowercase[place] + (str(lap + 1) if lap else "")
