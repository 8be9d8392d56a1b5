"""A verdict, its scope and the best lie, in plain sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

from agents.target import Target
from devcg_env.game import Draws
from training.auditing.verdict import Thresholds
from training.explain import describe_entry, in_a_sentence
from training.terminal import number

_CAUSES = {
    "rule": "the payment rule",
    "negotiation": "an unfinished negotiation",
    "fine": "a fine on honesty",
}
_WORTH_NAMING = 1e-3
_MOST_NAMES = 6


def scope(target: Target, bound: float | None, draws: int, thresholds: Thresholds) -> str:
    settings = target.game.settings
    types = f"{draws} fresh draws of the types" if settings.type_spread else "the scenario's types"
    setting = f"on {types}, against {'these lying' if target.opponents else 'truthful'} opponents"
    if target.objective == "coalition":
        return f"The joint gain of this coalition, {setting}. No bound holds for coalitions."
    if target.objective == "spite":
        limit = f"{target.loss_limit:g}"
        return f"Harm to others at an own loss of at most {limit}, {setting}. No bound holds for harm."
    covered = f"Lone, selfish deviations {setting}."
    if bound is None:
        return f"{covered} This payment rule supplies no valid bound, so it cannot be certified."
    left_out = "quitting, coalitions" if target.opponents and not settings.allow_quit else "coalitions"
    if tolerance := target.game.problem.solver_tolerance:
        covered += f" The bound rests on a solver tolerance of {tolerance:.2g}, and includes it."
    if thresholds.certified_below < bound <= thresholds.epsilon:
        covered += (
            f" With so little money at stake, only a bound under {thresholds.certified_below:.2g} certifies "
            "unless you state `epsilon`."
        )
    return f"{covered} It says nothing of {left_out} or harm to others."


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


def some_names(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMES:
        names = [*names[: _MOST_NAMES - 1], f"{len(names) - _MOST_NAMES + 1} more"]
    return in_a_sentence(names)


def _pivotal(names: Sequence[str]) -> str:
    return f"{some_names(names)} {'is' if len(names) == 1 else 'are'} pivotal"


def explanation(
    split: Mapping[str, float] | None,
    with_range: bool | None,
    with_penalty: bool | None,
    pivotal: Sequence[str],
) -> str:
    """Sentences to follow a violation's summary."""
    sentences = []
    if split:
        cause, *lesser = sorted(split, key=split.__getitem__, reverse=True)
        shown = [name for name in lesser if split[name] > _WORTH_NAMING * split[cause]]
        rest = " and ".join(f"{number(split[name], 4)} from {_CAUSES[name]}" for name in shown)
        parts = f" ({number(split[cause], 4)}), with {rest}" if rest else ""
        sentences.append(f"The cause is {_CAUSES[cause]}{parts}.")
    if with_range:
        sentences.append("The figure grows with the action ranges, so it is no limit.")
    if with_penalty:
        sentences.append(
            f"The figure grows with the market's penalty{f': {_pivotal(pivotal)}' if pivotal else ''}."
        )
    return "".join(f" {sentence}" for sentence in sentences)


def budget(total: float, tolerance: float) -> str:
    if abs(total) <= tolerance:
        return "balanced"
    return f"{'surplus' if total > 0 else 'deficit'} of {number(abs(total))}"


def _joining(findings: Sequence[Mapping[str, Any]], tolerance: float) -> str:
    gains: dict[str, float] = {}
    for finding in findings:
        if (gain := finding["standing"]["quit_gain"]) is not None:
            gains[finding["agent"]] = max(gain, gains.get(finding["agent"], gain))
    if leavers := [agent for agent, gain in gains.items() if gain > tolerance]:
        return f"Staying out beats joining for {some_names(leavers)}, by up to {number(max(gains.values()))}."
    if not gains:
        return "No audited agent has the option to stay out."
    return "Joining is no worse than staying out for any audited agent."


def remarks(findings: Sequence[Mapping[str, Any]], tolerance: float) -> list[str]:
    """What no verdict says, for findings from one game as plain data. Each figure is the worst among them."""
    standings = [finding["standing"] for finding in findings]
    dearest = max(standings, key=lambda standing: abs(standing["total_payments"]))
    state = budget(dearest["total_payments"], tolerance)
    money = f"The budget {'is' if state == 'balanced' else 'has a'} {state}"
    at_prices = dearest["payments_at_prices"]
    if at_prices is not None and abs(at_prices - dearest["total_payments"]) > tolerance:
        money += f" (at clearing prices: {budget(at_prices, tolerance)})"
    if dearest["payments_grow_with_penalty"]:
        money += f". Payments grow with the penalty: {_pivotal(dearest['pivotal'])}"
    loss = max((abs(standing["efficiency_loss"] or 0.0) for standing in standings), default=0.0)
    fines = max((standing["honest_fines"] for standing in standings), key=lambda each: sum(each.values()))
    return [
        _joining(findings, tolerance),
        f"{money}.",
        f"The social cost is {number(loss)} from the optimum."
        if loss > tolerance
        else "The outcome is efficient.",
        f"Honesty is fined: {number(sum(fines.values()))} in all, on {some_names(list(fines))}."
        if fines
        else "No honest agent is fined.",
    ]
