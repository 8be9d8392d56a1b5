"""A user's own payment rule, brought into the shape of the built-in ones."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from devcg_env.core import Array, InputError, Transcript, finite_array
from devcg_env.mechanisms.options import check_users_options
from devcg_env.mechanisms.rules import Rule


def _checked_payments(name: str, payments: Callable[[Transcript], Any], transcript: Transcript) -> Array:
    paid = finite_array(payments(transcript), f"What the mechanism {name} returns")
    if paid.shape != transcript.joins.shape:
        expected = transcript.joins.shape
        raise InputError(f"The mechanism {name} must return [game, agent] = {expected}, not {paid.shape}.")
    return np.where(transcript.joins, paid, 0.0)


def users_rule(mechanism: Any, name: str, options: Mapping[str, Any]) -> Rule:
    """A class is built with the `options`. A function, or an object's `payments`, is called with them."""
    if isinstance(mechanism, type):
        check_users_options(mechanism, options, name)
        mechanism, options = mechanism(**options), {}
    payments = getattr(mechanism, "payments", mechanism)
    if not callable(payments):
        raise InputError(
            f"mechanism must be a name, a function or an object with `payments`, not {mechanism!r}."
        )
    check_users_options(payments, options, name, after=1)
    central = bool(getattr(mechanism, "central", False))
    return Rule(
        name,
        partial(_checked_payments, name, partial(payments, **options)),
        getattr(mechanism, "gain_bound", None),
        central=central,
        reads_bids=True,
        reads_gradients=not central and bool(getattr(mechanism, "reads_gradients", True)),
    )
