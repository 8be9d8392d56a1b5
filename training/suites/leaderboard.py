"""The cells of the suite `leaderboard`: every rule that applies, on each problem, against each attack."""

import math
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import InputError, InputWarning, label, refuse_unknown
from devcg_env.game import MECHANISMS, Game, fewest_rounds
from devcg_env.scenarios import DEFAULT_SCENARIO, Settings
from training.auditing.request import listed
from training.collusion.arena import Arena as CollusionArena
from training.suites.grid import Point, Suite
from training.suites.repeated_play import Q_LEARNING

NAME, VERSION = "leaderboard", "3"
_FIRST_PROBLEMS, _LAST_PROBLEM = (DEFAULT_SCENARIO, "dispatch"), "charging-site"
_RULES = ("none", "price", "pay-as-bid", "vcg", "devcg", "devcg-g", "devcg-strict", "devcg-floor")
_VERIFIED = "devcg-floor"  # It has a second row, under `verify`.
_OWN_COLUMNS = ("allow_forgery", "allow_cut")
_OPTIONS = ("attacker", "epsilon", "loss_limit", "steps", "draws")
_ALL_SEATS_UP_TO, _SEATS_BEYOND = 8, 4
# Over the rounds that the truthful game needs, since a later round can miss again.
_ROUNDS_TO_SPARE = 1.5
_SEEDS_IF_QUICK = 3  # of the collusion test, where `steps` cuts the attacks short


class _Arena(NamedTuple):
    """One problem, as every rule meets it."""

    settings: dict[str, Any]
    seats: list[str]  # the first is the spiteful one, and the first two are the pair
    is_market: bool


def _seats(game: Game) -> list[str]:
    """In a market, by the size of the VCG payment. In a large problem, only the first few."""
    problem, order = game.problem, np.arange(game.problem.agents)
    if problem.has_operator or problem.agents > _ALL_SEATS_UP_TO:
        payments = game.replace(mechanism="vcg").truthful(game.draw_seeded([0])).payment[0]
        order = np.argsort(-np.abs(payments).round(6), kind="stable")
    count = problem.agents if problem.agents <= _ALL_SEATS_UP_TO else _SEATS_BEYOND
    return [problem.names[agent] for agent in order[:count]]


def _arena(scenario: Any, settings: dict[str, Any]) -> _Arena:
    """The problem, with enough rounds to converge unless they are stated."""
    game = Game(scenario, **settings)
    # A scenario may allow forging or cutting, which have their own columns here.
    settings = {"scenario": scenario, **settings} | {
        key: False for key in _OWN_COLUMNS if getattr(game.settings, key)
    }
    game = Game(**settings)
    if "rounds" not in game.given and not game.is_exact:
        needed = _ROUNDS_TO_SPARE * fewest_rounds(mechanism="devcg", **settings)
        settings["rounds"] = max(game.settings.rounds, 100 * math.ceil(needed / 100))
    return _Arena(settings, _seats(game), game.problem.has_operator)


def _settings_for(rule: Any, arena: _Arena) -> dict[str, Any]:
    """Rules without side sequences clear a market centrally, as in practice, and as their bounds need."""
    built_in = MECHANISMS.get(rule) if isinstance(rule, str) else None
    is_central = arena.is_market and built_in is not None and built_in.reads == "social"
    return {**({"algorithm": "exact"} if is_central else {}), **arena.settings, "mechanism": rule}


def _objection(settings: dict[str, Any]) -> str | None:
    """Why this game cannot be played, or None if it can."""
    try:
        game = Game(**settings)
        game.truthful(game.draw_seeded([0]))
    except Exception as error:
        # A user's rule that was written for one form of problem may fail in any way on another.
        return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return None


def _attacks(seats: list[str], options: dict[str, Any]) -> list[Point]:
    """The arguments, beside the game's, of each audit and of self-play."""
    audits: list[Point] = [{"agent": seat} for seat in seats]
    if len(seats) > 1:
        audits += [{"agent": seats[:2], "objective": "coalition"}, {"agent": seats[0], "objective": "spite"}]
    # A side sequence moves only the others' payments, so selfish learners would drift there at random.
    self_play = {"learners": "self-play", "agent": seats, "strategy": "tisi", "steps": options.get("steps")}
    return [*({"measures": False, **options, **audit} for audit in audits), self_play]


def _protocol_attacks(settings: dict[str, Any], seats: list[str], options: dict[str, Any]) -> list[Point]:
    """Spite with forging, and a cut by the hub of a star, wherever agents negotiate in such a way."""
    game, audits = Game(**settings), []
    if not game.is_exact and len(seats) > 1:
        audits.append({"agent": seats[0], "objective": "spite", "allow_forgery": True})
    if game.has_relays and not game.problem.has_operator and game.problem.agents > 2:
        audits.append({"agent": game.problem.names[0], "network": "star", "allow_cut": True})
    return [{"measures": False, **options, **audit} for audit in audits]


def _collusion_test(game: dict[str, Any], seats: list[str], is_quick: bool) -> list[Point]:
    """For the pair, on the default menu. There is none where the test cannot take the game."""
    settings = {"history": 1, "feedback": "bids", **game}
    try:
        CollusionArena(settings.pop("scenario"), seats[:2], settings)
    except InputError:
        return []
    test = {"learners": Q_LEARNING, "agent": seats[:2], **({"seeds": _SEEDS_IF_QUICK} if is_quick else {})}
    return [{**game, **settings, **test}]


def leaderboard_suite(
    own_rules: Sequence[Any], cases: Sequence[str | os.PathLike[str]], overrides: dict[str, Any]
) -> Suite:
    """The overrides `scenario` and `mechanism` replace the built-in problems and rules.

    `mechanism_options` go to the rules that were asked for by name, and to the user's own.
    """
    refuse_unknown("leaderboard setting", overrides, ["scenario", *Settings.model_fields, *_OPTIONS])
    for setting in filter(overrides.get, _OWN_COLUMNS):
        raise InputError(f"The leaderboard has a column of its own for {setting}, so leave that setting out.")
    settings = {key: value for key, value in overrides.items() if key in Settings.model_fields}
    options = {key: value for key, value in overrides.items() if key in _OPTIONS}
    asked = [*listed(settings.pop("mechanism", None))]
    rule_options = settings.pop("mechanism_options", None)
    if rule_options and not (asked or own_rules):
        raise InputError("On the leaderboard, mechanism_options needs a mechanism or a rule to go to.")
    problems = listed(overrides.get("scenario"))
    scenarios = [*problems, *cases] if problems else [*_FIRST_PROBLEMS, *cases, _LAST_PROBLEM]
    arenas, points = [_arena(scenario, settings) for scenario in scenarios], []
    objections: dict[str, list[str]] = {}
    built_in = [] if asked else [*((rule, None) for rule in _RULES), (_VERIFIED, {"verify": True})]
    for arena in arenas:
        for rule, own_options in [*built_in, *((rule, rule_options) for rule in [*asked, *own_rules])]:
            game = _settings_for(rule, arena) | ({"mechanism_options": own_options} if own_options else {})
            is_named = rule in asked or rule in own_rules
            if (objection := _objection(game)) is None:
                points += [game | attack for attack in _attacks(arena.seats, options)]
                points += [game | attack for attack in _protocol_attacks(game, arena.seats, options)]
                points += _collusion_test(game, arena.seats, is_quick="steps" in options)
            elif is_named:
                objections.setdefault(label(rule), []).append(f"{label(game['scenario'])}: {objection}")
    for name, faults in objections.items():
        if len(faults) == len(arenas):
            raise InputError(f"The rule {name} runs on no problem. {faults[0]}")
        for fault in faults:
            warnings.warn(f"The rule {name} is left out on {fault}", InputWarning, stacklevel=3)
    return Suite(NAME, VERSION, Path(), points, is_leaderboard=True)
