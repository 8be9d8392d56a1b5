"""The agents' parameters as one table of types, with a column for each name and entry."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from devcg_env.core import LARGEST, InputError, finite_array, refuse_unknown
from devcg_env.problems.markets.cvxpy_model.reading import AgentModel

# What can be reported, by declared sign. CVXPY proved the cost convex for all of it.
_RANGES = {
    "pos": (1 / LARGEST, LARGEST),
    "nonneg": (0.0, LARGEST),
    "neg": (-LARGEST, -1 / LARGEST),
    "nonpos": (-LARGEST, 0.0),
    "unsigned": (-LARGEST, LARGEST),
}


def _sign(parameter: Any) -> str:
    return next((sign for sign in _RANGES if parameter.attributes.get(sign)), "unsigned")


def _entry_names(parameter: Any) -> list[str]:
    return [parameter.name() + "".join(f"[{k}]" for k in index) for index in np.ndindex(parameter.shape)]


class TypeTable:
    def __init__(self, agents: Sequence[AgentModel], spans: Any) -> None:
        signs: dict[str, tuple[str, str]] = {}
        parameter_of: dict[str, str] = {}
        own_names = []
        for agent in agents:
            own_names.append([name for each in agent.parameters for name in _entry_names(each)])
            for each in agent.parameters:
                sign, first = signs.setdefault(each.name(), (_sign(each), agent.name))
                if sign != _sign(each):
                    raise InputError(
                        f"The parameter {each.name()} is {sign} for the agent {first}, but {_sign(each)} for "
                        f"{agent.name}. Declare the same sign for both, or give them different names."
                    )
                parameter_of |= dict.fromkeys(_entry_names(each), each.name())
        self.names = tuple(parameter_of)
        places = {name: index for index, name in enumerate(self.names)}
        self.columns = [np.array([places[name] for name in names], int) for names in own_names]
        self.values, self.has = (np.zeros((len(agents), len(places)), kind) for kind in (float, bool))
        for index, (agent, columns) in enumerate(zip(agents, self.columns, strict=True)):
            self.values[index, columns], self.has[index, columns] = agent.types, True
        self.least, self.most = (
            {name: _RANGES[signs[parameter][0]][end] for name, parameter in parameter_of.items()}
            for end in (0, 1)
        )

        unsigned = [name for name, (sign, _) in signs.items() if sign == "unsigned"]
        if not isinstance(spans, Mapping):
            raise InputError("spans must be a dict from a parameter's name to how far it can be misreported.")
        refuse_unknown("parameter without a sign,", spans, unsigned, "spans")
        self.spans = np.zeros(len(places))
        for name in unsigned:
            entries = np.array([each == name for each in parameter_of.values()])
            span = finite_array(
                spans.get(name, np.abs(self.values[:, entries]).max() or 1), f"spans[{name!r}]"
            )
            if span.shape or span <= 0:
                raise InputError(f"spans[{name!r}] must be one positive number, not {spans[name]!r}.")
            self.spans[entries] = span
