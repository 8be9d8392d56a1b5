"""A user's own payment rule, brought into the shape of the built-in ones."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from devcg_env.core import Array, InputError, InputWarning, Transcript, finite_array
from devcg_env.mechanisms.checks import Hearing
from devcg_env.mechanisms.options import share_options, takes_option, with_options
from devcg_env.mechanisms.rules import Charges, Rule


@dataclass(frozen=True)
class UsersRule(Rule):
    """It runs the checks itself, if it wants them."""

    is_users = True
    fines: Callable[[Transcript], Array] | None = None

    @property
    def has_fines(self) -> bool:
        return self.fines is not None

    def charge(self, transcript: Transcript, checked: Array) -> Charges:
        heard, shape = Hearing.of(transcript, checked), transcript.joins.shape
        payment = self.payments(heard)
        fine = np.zeros(shape) if self.fines is None else self.fines(heard)
        # A bound counts on a liar's fine being at best 0.
        if (fine < 0).any():
            raise InputError(
                f"The mechanism {self.name} gave a fine of {fine.min():.3g}. "
                "A fine cannot be negative: put rewards in `payments`."
            )
        errors = (heard.found.get(check, np.zeros(shape)) for check in ("filter", "budget"))
        charges = Charges(payment + fine, fine, *errors)
        return self.verified(charges, transcript, checked) if self.verify else charges


def _checked(what: str, method: Callable[[Transcript], Any], transcript: Transcript) -> Array:
    paid = finite_array(method(transcript), f"What the {what} returns")
    if paid.shape != transcript.joins.shape:
        raise InputError(
            f"The {what} must return [game, agent] = {transcript.joins.shape}, not {paid.shape}."
        )
    return np.where(transcript.joins, paid, 0.0)


def _leaves_verify_to_us(mechanism: Any) -> bool:
    if not callable(fines := getattr(mechanism, "fines", None)):
        return False
    if isinstance(mechanism, type):
        return not takes_option([mechanism], "verify")
    methods = filter(callable, [getattr(mechanism, "payments", mechanism), fines])
    return not takes_option(list(methods), "verify", after=1)


def users_rule(mechanism: Any, name: str, options: Mapping[str, Any]) -> Rule:
    """A class is built with the `options`. A function, or an object's methods, are called with them.

    A rule with `fines` has the built-in option `verify` too, unless it takes one of that name itself.
    """
    if "verify" in options and _leaves_verify_to_us(mechanism):
        own = {key: value for key, value in options.items() if key != "verify"}
        if not (rule := users_rule(mechanism, name, own)).reads_gradients:
            raise InputError(f"verify checks gradients: give the mechanism {name} `reads_gradients = True`.")
        return with_options(rule, {"verify": options["verify"]})
    if isinstance(mechanism, type):
        mechanism, options = share_options([mechanism], options, name)[0](), {}
    payments, fines = getattr(mechanism, "payments", mechanism), getattr(mechanism, "fines", None)
    if not callable(payments):
        raise InputError(
            f"mechanism must be a name, a function or an object with `payments`, not {mechanism!r}."
        )
    if fines is None and callable(getattr(mechanism, "fine", None)):
        message = f"The mechanism {name} has a method `fine`, but only one named `fines` counts as a fine."
        warnings.warn(message, InputWarning, stacklevel=2)
    methods = share_options([payments, fines] if callable(fines) else [payments], options, name, after=1)
    central = bool(getattr(mechanism, "central", False))
    reports_at_outcomes = bool(getattr(mechanism, "reports_at_outcomes", False))
    return UsersRule(
        name,
        partial(_checked, f"mechanism {name}", methods[0]),
        getattr(mechanism, "gain_bound", None),
        fines=partial(_checked, f"method `fines` of {name}", methods[1]) if callable(fines) else None,
        central=central,
        reads_bids=True,
        reads_gradients=reports_at_outcomes or bool(getattr(mechanism, "reads_gradients", not central)),
        reports_at_outcomes=reports_at_outcomes,
    )
