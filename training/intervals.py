"""The confidence interval of a mean, over independent draws or seeds."""

import numpy as np
from scipy import stats

from devcg_env.core import Array

TAIL = 0.025


def mean_interval(values: Array) -> tuple[float, float]:
    """Student's t at 95%. A single value stands for itself."""
    count, mean = len(values), float(values.mean())
    if count == 1:
        return mean, mean
    margin = float(stats.t.ppf(1 - TAIL, count - 1) * values.std(ddof=1) / np.sqrt(count))
    return mean - margin, mean + margin
