"""Confidence intervals for gains on independent draws."""

import numpy as np
from scipy import stats

from devcg_env.core import Array
from training.intervals import TAIL, mean_interval
from training.records.findings import GainStatistics

_QUANTILE = 0.95


def gain_statistics(gains: Array) -> GainStatistics:
    """Below 72 draws even the largest gain may miss the 95th percentile more often than 2.5% of the time."""
    count, ordered, mean = len(gains), np.sort(gains).tolist(), float(gains.mean())
    lowest_rank = max(int(stats.binom.ppf(TAIL, count, _QUANTILE)), 1)
    return GainStatistics(
        count, mean, mean_interval(gains), ordered[-1], (ordered[lowest_rank - 1], ordered[-1])
    )
