"""`mechanism_options`: the parameters of a payment rule."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from devcg_env.core import InputError, NonNegative, Real, Schema, refuse_unknown, validated
from devcg_env.mechanisms.rules import Rule


class _BuiltInOptions(Schema):
    fine_scale: NonNegative = 1.0
    floor: Real = 0.0


def _refuse_others(options: Mapping[str, Any], known: Collection[str], rule: str) -> None:
    if options and not known:
        raise InputError(f"The mechanism {rule} has no options, so it cannot take {next(iter(options))!r}.")
    refuse_unknown(f"option of the mechanism {rule},", options, known)


def with_options(rule: Rule, options: Mapping[str, Any]) -> Rule:
    """A built-in rule with these options set."""
    if not options:
        return rule
    applies = {"fine_scale": rule.budget_check is not None, "floor": rule.floor is not None}
    _refuse_others(options, [name for name in applies if applies[name]], rule.name)
    checked = validated(_BuiltInOptions, options, "option", where="mechanism_options")
    return replace(rule, **{name: getattr(checked, name) for name in options})


def check_users_options(
    taker: Callable[..., Any], options: Mapping[str, Any], rule: str, after: int = 0
) -> None:
    """That `taker` can be called with `options` as keywords, `after` so many positional arguments."""
    try:
        parameters = list(inspect.signature(taker).parameters.values())
    except ValueError:  # A compiled function may have no signature.
        return
    named = [
        each for each in parameters[after:] if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    ]
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        _refuse_others(options, [each.name for each in named], rule)
    if hasattr(taker, "__wrapped__"):
        return  # A decorator may supply the rest.
    for each in named:
        if each.default is each.empty and each.name not in options:
            raise InputError(f"The mechanism {rule} needs {each.name!r}: give it in mechanism_options.")
