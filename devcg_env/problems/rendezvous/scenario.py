"""The scenario shape of `rendezvous`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from devcg_env.core import (
    LARGEST,
    Array,
    InputError,
    NonNegative,
    Positive,
    Real,
    Schema,
    agent_names,
    finite_array,
    validated,
)
from devcg_env.problems.rendezvous.problem import Rendezvous

AGENTS = tuple(
    {"weight": weight, "target": target}
    for weight, target in [(1.0, [-3.0, 1.0]), (2.0, [2.0, 3.0]), (0.5, [4.0, -2.0]), (1.5, [-1.0, -3.0])]
)


class Traveller(Schema):
    name: str | None = None
    weight: Positive = 1.0
    target: Annotated[list[Real], Field(min_length=1)]


def _corner(value: Any, size: int, name: str) -> Array:
    corner = finite_array(value, name)
    if corner.shape not in ((), (size,)):
        raise InputError(f"{name} must be one number, or one for each of the {size} dimensions.")
    if np.abs(corner).max() > LARGEST:
        raise InputError(f"{name} must lie from {-LARGEST:g} to {LARGEST:g}.")
    return np.full(size, corner)


class RendezvousScenario(Schema):
    agents: tuple[Any, ...] = AGENTS
    lower: Any = -5.0
    upper: Any = 5.0
    l1: NonNegative = 0.0

    def build(self, folder: Path) -> Rendezvous:
        agents = [validated(Traveller, entry, "key", f"agents[{k}]") for k, entry in enumerate(self.agents)]
        names = agent_names([agent.name for agent in agents], "agents")
        size = len(agents[0].target)
        if any(len(agent.target) != size for agent in agents):
            raise InputError(f"agents: every target needs the first one's {size} coordinates.")
        lower, upper = _corner(self.lower, size, "lower"), _corner(self.upper, size, "upper")
        if (lower > upper).any():
            raise InputError("lower lies above upper.")
        weights, targets = np.array([a.weight for a in agents]), np.array([a.target for a in agents])
        return Rendezvous(names, weights, targets, lower, upper, self.l1)
