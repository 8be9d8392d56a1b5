"""A verdict, its scope and the best lie, in plain sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

from agents.target import Target
from devcg_env.core import Market
from devcg_env.game import Draws, Game, decisive_starts
from training.auditing.growth import Growth
from training.auditing.verdict import Thresholds
from training.explain import describe_entry, in_a_sentence, pivotal_clause, some_names
from training.records.findings import Unbounded, UnitChange
from training.terminal import number

_CAUSES = {
    "rule": "the payment rule",
    "negotiation": "an unfinished negotiation",
    "fine": "a fine on honesty",
}
_FAMILIES = {
    "gift": "adds t to its budget in the sequence without a partner, that partner is paid t more",
    "must-run": "adds t to its bid for what it must trade, it is paid t more",
}
_WORTH_NAMING = 1e-3


def _on_the_bound(target: Target, bound: float, thresholds: Thresholds) -> list[str]:
    sentences = ["The bound holds for every start of the filter."] * bool(decisive_starts(target.game))
    if tolerance := target.game.problem.solver_tolerance:
        sentences.append(f"The bound rests on a solver tolerance of {tolerance:.2g}, and includes it.")
    if thresholds.certified_below < bound <= thresholds.epsilon:
        sentences.append(
            f"With so little money at stake, only a bound under {thresholds.certified_below:.2g} certifies "
            "unless you state `epsilon`."
        )
    left_out = ["coalitions" if target.objective == "gain" else "other coalitions"]
    if target.seating.opponents and not target.game.settings.allow_quit:
        left_out.insert(0, "quitting")
    if target.objective == "coalition" and target.game.settings.strategy == "tisi":
        left_out.insert(0, "lies that differ between sequences")
    return [*sentences, f"It says nothing of {', '.join(left_out)} or harm to others."]


def on_the_protocol(game: Game) -> str:
    """What every verdict assumes, in one sentence."""
    settings = game.settings
    if game.is_exact:
        return (
            "It assumes that each agent has one identity, and that the authority solves for what they report."
        )
    clauses = ["has one identity", "follows the algorithm with the function that it chose"]
    clauses += ["reports that same function to the authority"] * (not settings.allow_forgery)
    if game.has_relays and not settings.allow_cut:
        clauses.append("carries the others' messages in the sequence without itself")
    return f"It assumes that each agent {in_a_sentence(clauses)}, and that no message is lost or altered."


def on_cutting(name: str, gain: float) -> str:
    return (
        f"The others hear each other only through {name}, whose gain by not carrying their messages would be "
        f"{number(gain, 4)}. Set `allow_cut` to audit that."
    )


def scope(
    target: Target,
    bound: float | None,
    unbounded: Unbounded | None,
    draws: int,
    thresholds: Thresholds,
    broken_rule: str | None,
) -> str:
    settings = target.game.settings
    types = f"{draws} fresh draws of the types" if settings.type_spread else "the scenario's types"
    setting = f"on {types}, against {'these lying' if target.seating.opponents else 'truthful'} opponents"
    if target.objective == "spite":
        limit = f"{target.loss_limit:g}"
        return f"Harm to others at an own loss of at most {limit}, {setting}. No bound holds for harm."
    is_lone = target.objective == "gain"
    covered = f"Lone, selfish deviations {setting}." if is_lone else f"A coalition's joint gain, {setting}."
    if bound is not None:
        return " ".join([covered, *_on_the_bound(target, bound, thresholds)])
    if unbounded is not None:
        return f"{covered} No bound exists: a family of lies gains any amount."
    if broken_rule:
        return f"{covered} No bound holds, so it cannot be certified. {broken_rule}"
    if is_lone:
        return f"{covered} This payment rule supplies no valid bound, so it cannot be certified."
    return f"{covered} No valid bound is known in this game, nor a proof that there is none."


BOUNDS_ALONE = "No lie was tried, since the only attacker was `truthful`."


def summary(target: Target, witness: dict[str, Any], draw: Draws, gain: float, harm: float) -> str:
    game, names = target.game, target.game.problem.names
    lies = [
        describe_entry(game, agent, witness[names[agent]], draw.types[0, agent])
        for agent in target.agents
        if names[agent] in witness
    ]
    if not lies:
        who = " and ".join(names[agent] for agent in target.agents)
        return f"No attacker found a lie that serves {who} better than the truth."
    liar = "It" if len(target.agents) == 1 else "The coalition"
    own = f"{liar} {'gains' if gain >= 0 else 'loses'} {number(abs(gain), 4)}"
    others = f"the others {'lose' if harm >= 0 else 'gain'} {number(abs(harm), 4)} in all"
    return f"{' '.join(lies)} {own}, and {others}."


def on_the_bill(truthful_payments: float, payments: float, epsilon: float) -> list[str]:
    """In a market, the other agents' gain leaves out the operator, and so the load that it buys for."""
    extra = truthful_payments - payments
    return [f"The payments leave the operator {number(extra, 4)} worse off."] if extra > epsilon else []


def on_polishing(attacker: str, unpolished: float, found: float, epsilon: float) -> list[str]:
    """So that the search's work is not taken for the attacker's."""
    if found - unpolished <= max(epsilon, _WORTH_NAMING * abs(found)):
        return []
    return [f"By itself {attacker} reached {number(unpolished, 4)}, and a search took it from there."]


def on_units(units: Sequence[UnitChange], game: Game, epsilon: float) -> list[str]:
    """Which units a firm holds back, and which of them profit by more than `epsilon`."""
    market = game.problem
    if not units or not isinstance(market, Market):
        return []
    negligible = _WORTH_NAMING * max(abs(unit.truthful_amount) for unit in units)
    withheld = [
        f"{unit.name} (from {number(unit.truthful_amount, 4)} to {number(unit.amount, 4)} {market.unit_name})"
        for unit in units
        if abs(unit.amount) < abs(unit.truthful_amount) - negligible
    ]
    changes = sorted(((unit.profit - unit.truthful_profit, unit.name) for unit in units), reverse=True)
    winners = [f"{name} ({number(change, 4)} more)" for change, name in changes if change > epsilon]
    sentences = [f"It withholds {some_names(withheld)}." if withheld else "It withholds no unit."]
    if winners:
        is_priced = game.rule.pays == "prices"
        opening = "The profit goes" if is_priced else "If it were paid its buses' prices, a profit would go"
        sentences.append(f"{opening} to {some_names(winners)}.")
    return sentences


def on_a_cut(lies: Mapping[str, Any]) -> list[str]:
    """So that nobody seeks the remedy for a cut in other payments."""
    cuts = any(isinstance(entry, Mapping) and not entry.get("relays", True) for entry in lies.values())
    return ["The rule trusts agents to carry messages, so use a network that none can split."] * cuts


def _on_causes(split: Mapping[str, float]) -> str:
    cause, *lesser = sorted(split, key=split.__getitem__, reverse=True)
    worth_naming = [name for name in lesser if split[name] > _WORTH_NAMING * split[cause]]
    if not worth_naming:
        return f"The cause is {_CAUSES[cause]}."
    rest = " and ".join(f"{number(split[name], 4)} from {_CAUSES[name]}" for name in worth_naming)
    return f"The cause is {_CAUSES[cause]} ({number(split[cause], 4)}), with {rest}."


def _in_full(amount: float) -> str:
    return f"{amount:,.0f}" if amount >= 999.5 else number(amount, 4)


def _on_the_family(family: Unbounded) -> str:
    points = zip(family.sizes, family.gains, strict=True)
    played = "; ".join(f"{_in_full(gain)} at t = {_in_full(size)}" for size, gain in points)
    return f"The gain is unbounded: if {family.liar} {_FAMILIES[family.kind]}. That gains {played}."


def explanation(
    split: Mapping[str, float] | None,
    grows: Growth,
    has_bound: bool,
    unbounded: Unbounded | None,
    pivotal: Sequence[str],
) -> list[str]:
    """Sentences to follow a finding's summary."""
    sentences = [_on_causes(split)] if split else []
    if unbounded is not None:
        sentences.append(_on_the_family(unbounded))
    elif grows.with_range:
        sentences.append("The figure grows with the action ranges, so it is no limit.")
    elif split and grows.with_range is None and not has_bound:
        sentences.append("Whether the figure grows with the action ranges is not known.")
    if grows.with_penalty:
        reason = f": {pivotal_clause(pivotal)}" if pivotal else ""
        sentences.append(f"The figure grows with the market's penalty{reason}.")
    return sentences
