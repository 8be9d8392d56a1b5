"""Arguments that all commands read alike: seeds, and one thing or several."""

from typing import Any

import numpy as np


def stream_for(purpose: str, seed: int) -> np.random.Generator:
    """A stream of its own for each purpose, apart from any that an attacker makes of the seed."""
    return np.random.default_rng([seed, *purpose.encode()])


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]
