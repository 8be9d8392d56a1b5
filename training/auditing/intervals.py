"""Confidence intervals for gains on independent draws."""

import numpy as np
from scipy import stats

from devcg_env.core import Array
from training.records.findings import GainStatistics

_TAIL = 0.025
_QUANTILE = 0.95


def mean_interval(values: Array) -> tuple[float, float]:
    """Student's t at 95%. A single value stands for itself."""
    count, mean = len(values), float(values.mean())
    if count == 1:
        return mean, mean
    margin = float(stats.t.ppf(1 - _TAIL, count - 1) * values.std(ddof=1) / np.sqrt(count))
    return mean - margin, mean + margin


def gain_statistics(gains: Array) -> GainStatistics:
    """Below 72 draws even the largest gain may miss the 95th percentile more often than 2.5% of the time."""
    count, ordered, mean = len(gains), np.sort(gains).tolist(), float(gains.mean())
    lowest_rank = max(int(stats.binom.ppf(_TAIL, count, _QUANTILE)), 1)
    return GainStatistics(
        count, mean, mean_interval(gains), ordered[-1], (ordered[lowest_rank - 1], ordered[-1])
    )
