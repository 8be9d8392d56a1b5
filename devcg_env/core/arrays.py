"""Arrays as the package uses them. Shapes are given in words: `[game, sequence, agent]`."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from devcg_env.core.errors import InputError

Array = NDArray[Any]
_FLOAT = np.dtype(float)


def finite_array(value: object, what: str) -> Array:
    """`value` as float64, or an error that says what is wrong with it."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{what} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{what} must hold real numbers, not {reprlib.repr(value)}.")
    array = np.asarray(array, float, order="C")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0].tolist()
        raise InputError(
            f"{what} must be finite, but holds NaN or infinity" + (f" at {where}." if where else ".")
        )
    return array


def dense(array: Array) -> Array:
    """As float64, in C order and writable: Numba compiles a kernel anew for any other form."""
    return array if array.flags.carray and array.dtype is _FLOAT else np.array(array, float, order="C")


def generator(seed: Any) -> np.random.Generator:
    if seed is not None and (isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"seed must be a whole number from 0 on, not {seed!r}.")
    return np.random.default_rng(seed)
