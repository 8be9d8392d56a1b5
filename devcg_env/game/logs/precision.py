"""How many digits a log kept. The checks must forgive its rounding, or they would fine the honest."""

import numpy as np

from devcg_env.core import Array

FULL_PRECISION = float(np.finfo(float).eps)
SINGLE_PRECISION = float(np.finfo(np.float32).eps)
_SPARE_BITS = 0b111  # Numbers that are round by nature leave the last bits of a float32 unused.


def _passed_through_float32(numbers: Array) -> bool:
    """Whether all fit a float32 exactly, though some fractions among them need nearly all its digits."""
    with np.errstate(over="ignore"):
        single = numbers.astype(np.float32)
    if (single != numbers).any():
        return False
    return bool((single[single != np.rint(single)].view(np.uint32) & _SPARE_BITS).any())


def precision_of(numbers: Array) -> float:
    """The relative spacing of the coarsest type of float that the numbers are seen to have been kept in."""
    if numbers.dtype.kind != "f":
        return FULL_PRECISION
    if numbers.itemsize < 8:
        return float(np.finfo(numbers.dtype).eps)
    return SINGLE_PRECISION if _passed_through_float32(numbers) else FULL_PRECISION
