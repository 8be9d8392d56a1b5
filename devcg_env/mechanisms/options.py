"""`mechanism_options`: the parameters of a payment rule."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from devcg_env.core import InputError, NonNegative, Real, Schema, refuse_unknown, validated
from devcg_env.mechanisms.rules import Rule


class _BuiltInOptions(Schema):
    fine_scale: NonNegative = 1.0
    floor: Real = 0.0
    verify: bool = False


def _refuse_others(options: Mapping[str, Any], known: Collection[str], rule: str) -> None:
    if options and not known:
        raise InputError(f"The mechanism {rule} has no options, so it cannot take {next(iter(options))!r}.")
    refuse_unknown(f"option of the mechanism {rule},", options, known)


def with_options(rule: Rule, options: Mapping[str, Any]) -> Rule:
    """A rule with these built-in options set."""
    if not options:
        return rule
    applies = {
        "fine_scale": rule.budget_check is not None,
        "floor": rule.floor is not None,
        "verify": rule.has_fines and rule.reads_gradients,
    }
    _refuse_others(options, [name for name in applies if applies[name]], rule.name)
    checked = validated(_BuiltInOptions, options, "option", where="mechanism_options")
    return replace(rule, **{name: getattr(checked, name) for name in options})


def _keywords(taker: Callable[..., Any], after: int) -> tuple[list[inspect.Parameter], bool]:
    """Those that it names `after` so many positional arguments, and whether it takes any others too."""
    try:
        parameters = list(inspect.signature(taker).parameters.values())
    except ValueError:  # A compiled function may have no signature.
        return [], True
    named = [
        each for each in parameters[after:] if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY)
    ]
    return named, any(each.kind is each.VAR_KEYWORD for each in parameters)


def takes_option(takers: Sequence[Callable[..., Any]], name: str, after: int = 0) -> bool:
    keywords = (_keywords(taker, after) for taker in takers)
    return any(takes_any or any(each.name == name for each in named) for named, takes_any in keywords)


def share_options(
    takers: Sequence[Callable[..., Any]], options: Mapping[str, Any], rule: str, after: int = 0
) -> list[Callable[..., Any]]:
    """Bind to each of a user's `takers` the options that it takes, `after` so many positional arguments."""
    keywords = [_keywords(taker, after) for taker in takers]
    if not any(takes_any for _, takes_any in keywords):
        _refuse_others(options, dict.fromkeys(each.name for named, _ in keywords for each in named), rule)
    bound: list[Callable[..., Any]] = []
    for taker, (named, takes_any) in zip(takers, keywords, strict=True):
        missing = [each.name for each in named if each.default is each.empty and each.name not in options]
        if missing and not hasattr(taker, "__wrapped__"):  # A decorator may supply the rest.
            raise InputError(f"The mechanism {rule} needs {missing[0]!r}: give it in mechanism_options.")
        names = {each.name for each in named}
        bound.append(partial(taker, **{key: options[key] for key in options if takes_any or key in names}))
    return bound
