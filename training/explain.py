"""Games and strategies in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from devcg_env.core import Market, counted, label
from devcg_env.game import Draws, Game, Result, Settlement
from training.terminal import print_table

_MOST_NAMES, _MOST_COORDINATES = 6, 12


def describe_rules(game: Game) -> str:
    settings = game.settings
    if game.is_exact:
        return f"Mechanism {game.rule.name}, solved centrally"
    network = f"a {settings.network} network" if isinstance(settings.network, str) else "the given network"
    words = f"Mechanism {game.rule.name}: {counted(settings.rounds, 'round')} of {label(settings.algorithm)}"
    words += "" if game.algorithm.ends_on_outcome else f" on {network}"
    if not (game.rule.has_fines and game.rule.reads_gradients):
        return words
    start = (
        "a random round" if settings.filter_start == "random" else f"round {settings.earliest_filter_start}"
    )
    return f"{words}, filtered{' and verified' * game.rule.verify} from {start}"


def in_a_sentence(parts: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def some_names(names: Sequence[str]) -> str:
    """As in "a, b, c, d, e and 12 more"."""
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    return in_a_sentence(names)


def pivotal_clause(names: Sequence[str]) -> str:
    return f"{some_names(names)} {'is' if len(names) == 1 else 'are'} pivotal"


def _digits_to_part(value: float, truth: float) -> int:
    return next((digits for digits in range(4, 17) if f"{value:.{digits}g}" != f"{truth:.{digits}g}"), 4)


def _told_apart(value: float, truth: float) -> str:
    """As in "17.996 (truly 18)", with enough digits to show that they differ."""
    digits = _digits_to_part(value, truth)
    return f"{value:.{digits}g} (truly {truth:.{digits}g})"


def _describe_function(entry: Mapping[str, Any], truth: Mapping[str, float]) -> str:
    parts = []
    for key, value in entry.items():
        if key == "scale":
            parts.append(f"its cost scaled by {value:.{_digits_to_part(value, 1.0)}g}")
        elif key == "offset":
            parts.append(f"an offset of {value:+.4g}")
        elif key.endswith(".capacity") and key not in truth:
            parts.append(f"{value:.2%} of the capacity of {key.removesuffix('.capacity')}")
        elif key.endswith(".tilt") and key not in truth:
            parts.append(f"a markup of {value:+.4g} on {key.removesuffix('.tilt')}")
        elif key not in truth and key != "tilt" and isinstance(value, Mapping):  # the lies about one unit
            parts.append(_describe_function({f"{key}.{name}": each for name, each in value.items()}, truth))
        elif key == "capacity" and key not in truth:
            parts.append(f"{value:.2%} of its capacity")
        elif key != "tilt":
            parts.append(f"{key} = {_told_apart(value, truth[key])}")
        elif isinstance(value, Mapping):
            amounts = ", ".join(f"{amount:+.4g} on {name}" for name, amount in value.items())
            parts.append(f"a tilt, or extra cost a unit ({amounts})")
        elif np.ndim(value) == 0:
            parts.append(f"a markup of {value:+.4g} a unit")
        else:
            parts.append(f"tilts, or extra costs a unit, of up to {np.abs(value).max():.4g}")
    return in_a_sentence(parts)


def _describe_strategy(strategy: Mapping[str, Any], truth: Mapping[str, float]) -> str:
    social = _describe_function(strategy.get("social", {}), truth)
    clauses = [social or "the truth"]
    if strategy.get("sides"):
        clauses.append(f"in all side sequences, {_describe_function(strategy['sides'], truth)}")
    for other, entry in strategy.get("without", {}).items():
        if entry:
            clauses.append(f"in the sequence without {other}, {_describe_function(entry, truth)}")
    return "; ".join(clauses)


def describe_entry(game: Game, agent: int, entry: Any, types: Any) -> str:
    """One agent's part of a valid profile as a sentence, given its true `types[parameter]`."""
    name, truth = game.problem.names[agent], dict(zip(game.problem.type_names_of(agent), types, strict=True))
    if isinstance(entry, str):
        return f"{name} quits." if entry == "quit" else f"{name} reports the truth."
    stages = entry.get("stages", [entry])
    if len(stages) == 1:
        said = f"{name} reports {_describe_strategy(stages[0], truth)}."
    else:
        first, last = (_describe_strategy({"social": stages[k].get("social", {})}, truth) for k in (0, -1))
        said = f"{name} changes its report over {len(stages)} stages, from {first} to {last}."
    forgeries = [{**entry.get("tells", {}), **stage.get("tells", {})} for stage in stages]
    if any(forgeries):
        when = "" if forgeries.count(forgeries[0]) == len(stages) else ", at last,"
        forged = _describe_function(next(filter(None, reversed(forgeries))), truth)
        said += f" To the authority alone it adds{when} a forgery: {forged}."
    return said + " It carries no messages in the sequence without itself." * (not entry.get("relays", True))


def _trade(market: Market, result: Result, agent: int) -> list[str]:
    """How much an agent in a market trades, and its mean price for that."""
    assert result.outcome is not None and result.price is not None
    amounts, prices = np.atleast_1d(result.outcome[agent]), np.atleast_1d(result.price[agent])
    if market.unit_prefixes:
        amounts, prices = (each[: len(market.unit_prefixes[agent])] for each in (amounts, prices))
    price = np.average(prices, weights=np.abs(amounts) if amounts.any() else None)
    return [f"{market.unit * amounts.sum():z.6g}", f"{price:z.6g}"]


def _print_units(market: Market, result: Result) -> None:
    """Print what each unit of a firm trades, if there are firms."""
    if result.outcome is None or result.price is None:
        return
    amounts, prices = (each.reshape(market.agents, -1) for each in (result.outcome, result.price))
    rows = [
        [firm, unit, f"{amounts[agent, slot]:z.6g}", f"{prices[agent, slot]:z.6g}"]
        for agent, firm in enumerate(market.names)
        for slot, unit in enumerate(market.unit_labels(agent))
    ]
    if rows:
        print()
        print_table(["firm", "unit", market.unit_name, "price"], rows, text_columns=(0, 1))


def print_game(game: Game, profile: Mapping[str, Any], draws: Draws, result: Result, base: str) -> None:
    print(*game.problem.describe(), describe_rules(game), sep="\n")
    for name, entry in profile.items():
        agent = game.problem.agent_index(name)
        print(describe_entry(game, agent, entry, draws.types[0, agent]))
    print("" if profile else "Everybody reports the truth.\n")
    market = game.problem if isinstance(game.problem, Market) and result.price is not None else None
    errors = ["filter_error", "budget_error", *["message_error"] * game.rule.verify]
    rows = [
        [
            name,
            *(f"{figure:z.4f}" for figure in (agent.payoff, agent.cost, agent.payment)),
            "-" if game.rule.may_hide_fines else f"{agent.penalty:z.4g}",
            *(f"{figure:z.4g}" for figure in (getattr(agent, error) for error in errors)),
            f"{agent.gain:+z.6g}",
            *(_trade(market, result, index) if market else []),
        ]
        for index, (name, agent) in enumerate(result.agents.items())
    ]
    headers = ["agent", "payoff", "cost", "payment", "fine", *errors, "gain"]
    print_table(headers + ([market.unit_name, "price"] if market else []), rows)
    if market:
        _print_units(market, result)
    print(f"\npayoff = -cost - payment. The payment includes the fine. Gains are over {base}.")
    if result.outcome is None:
        print("Everybody quit, so there is no outcome and each pays all_quit_charge.")
        return
    print(f"Social cost {result.social_cost:z.6f}, optimality gap {result.optimality_gap:z.3g}.")
    if result.public_cost is not None:
        print(f"The operator's cost is {result.public_cost:z.6f} of that. A negative payment is received.")
    if (result.infeasibility or 0) > 1e-9 * np.abs(result.outcome).max():
        print(f"The outcome is a median, and lies up to {result.infeasibility:.3g} outside the feasible set.")


def print_settlement(settlement: Settlement) -> None:
    start = settlement.filter_start
    print(
        f"Mechanism {settlement.mechanism}{'' if start is None else f', given the rounds from {start} on'}\n"
    )
    errors = [key for key in settlement.to_rows()[0] if key.endswith("_error")]
    rows = [
        [name, f"{own.payment:z.4f}", f"{own.penalty:z.4f}", *(f"{getattr(own, key):z.4g}" for key in errors)]
        for name, own in settlement.agents.items()
    ]
    print_table(["agent", "payment", "fine", *errors], rows)
    print("\nThe payment includes the fine. A negative payment is received.")
    if settlement.outcome is None:
        print("Everybody quit, so there is no outcome and each pays all_quit_charge.")
    elif settlement.outcome.size > _MOST_COORDINATES:
        print(f"The outcome has {settlement.outcome.size:,} numbers, which --json prints.")
    else:
        print(f"The outcome is {', '.join(f'{each:z.6g}' for each in settlement.outcome.flat)}.")
