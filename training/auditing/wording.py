"""A verdict, its scope and the best lie, in plain sentences."""

from typing import Any

from agents.target import Target
from devcg_env.game import Draws
from training.explain import describe_entry


def verdict(found: float, bound: float | None, epsilon: float) -> str:
    """Finding nothing never certifies."""
    if found > epsilon:
        return "violated"
    return "certified" if bound is not None and bound <= epsilon else "inconclusive"


def scope(target: Target, bound: float | None, draws: int) -> str:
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
    own = f"{liar} {'gains' if gain >= 0 else 'loses'} {abs(gain):.4g}"
    return f"{' '.join(lies)} {own}, and the others {'lose' if harm >= 0 else 'gain'} {abs(harm):.4g} in all."
