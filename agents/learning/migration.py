"""Checkpoints of earlier formats. A checkpoint is an SB3 model with a pickled `Memory`."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.learning.window import Window
from devcg_env.core import Array, InputError

CHECKPOINT_VERSION = 2


def migrate(memory: Any, layers: tuple[Array, ...]) -> bool:
    """In place, and whether it was needed. `layers` are those of the saved model's actor."""
    version = vars(memory).get("format_version", 1)
    if version > CHECKPOINT_VERSION:
        raise InputError(
            f"The checkpoint has format_version {version}, and this release reads up to "
            f"{CHECKPOINT_VERSION}. Upgrade devcg-env."
        )
    if version == 1:
        # The actor was the whole policy. Its outputs were centred on 0, where a tanh changes little.
        scaling = vars(memory).pop("scaling")
        policy = replace(
            memory.best,
            scaling=replace(scaling, radius=np.ones_like(scaling.radius)),
            layers=(layers[0], layers[1] * scaling.radius),
            squashed=False,
        )
        memory.window = Window(policy, scaling.radius)
    memory.format_version = CHECKPOINT_VERSION
    return version < CHECKPOINT_VERSION
