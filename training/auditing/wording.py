"""A verdict, its scope and the best lie, in plain sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

from agents.target import Target
from devcg_env.game import Draws
from training.auditing.growth import Growth
from training.auditing.verdict import Thresholds
from training.explain import describe_entry, pivotal_clause
from training.terminal import number

_CAUSES = {
    "rule": "the payment rule",
    "negotiation": "an unfinished negotiation",
    "fine": "a fine on honesty",
}
_WORTH_NAMING = 1e-3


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


def _on_causes(split: Mapping[str, float]) -> str:
    cause, *lesser = sorted(split, key=split.__getitem__, reverse=True)
    worth_naming = [name for name in lesser if split[name] > _WORTH_NAMING * split[cause]]
    if not worth_naming:
        return f"The cause is {_CAUSES[cause]}."
    rest = " and ".join(f"{number(split[name], 4)} from {_CAUSES[name]}" for name in worth_naming)
    return f"The cause is {_CAUSES[cause]} ({number(split[cause], 4)}), with {rest}."


def explanation(split: Mapping[str, float] | None, grows: Growth, pivotal: Sequence[str]) -> list[str]:
    """Sentences to follow a violation's summary."""
    sentences = [_on_causes(split)] if split else []
    if grows.with_range:
        sentences.append("The figure grows with the action ranges, so it is no limit.")
    if grows.with_penalty:
        reason = f": {pivotal_clause(pivotal)}" if pivotal else ""
        sentences.append(f"The figure grows with the market's penalty{reason}.")
    return sentences
