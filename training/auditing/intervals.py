"""Confidence intervals for gains on independent draws."""

import numpy as np
from scipy import stats

from devcg_env.core import Array
from training.records.findings import GainStatistics

_TAIL = 0.025
_QUANTILE = 0.95


def gain_statistics(gains: Array) -> GainStatistics:
    """Below 72 draws even the largest gain may miss the 95th percentile more often than 2.5% of the time."""
    count, ordered, mean = len(gains), np.sort(gains).tolist(), float(gains.mean())
    margin = float(stats.t.ppf(1 - _TAIL, count - 1) * gains.std(ddof=1) / np.sqrt(count))
    lowest_rank = max(int(stats.binom.ppf(_TAIL, count, _QUANTILE)), 1)
    return GainStatistics(
        count, mean, (mean - margin, mean + margin), ordered[-1], (ordered[lowest_rank - 1], ordered[-1])
    )
