"""Agents pick a meeting point in a box, in any dimension.

    f_i(x) = weight_i / 2 * |x - target_i|^2 + l1 * |x|_1

The weight and the target are private. With `l1 > 0` every cost has a kink where a coordinate is 0.
"""

from typing import Any

import numpy as np

from devcg_env.core import Array, Functions, Minimum, SharedDecision, counted


class Rendezvous(SharedDecision):
    def __init__(
        self, names: list[str], weights: Array, targets: Array, lower: Array, upper: Array, l1: float
    ) -> None:
        self.names, self.lower, self.upper, self.l1 = tuple(names), lower, upper, l1
        self.shape, self.has_kinks = lower.shape, l1 > 0
        self.type_names = ("weight", *(f"target_{axis}" for axis in range(self.size)))
        self.types = np.column_stack([weights, targets])
        self.spans = np.concatenate([[0.0], np.where(upper > lower, upper - lower, 1.0)])
        self.curvature = 1.0
        self.inequalities = (np.zeros((0, self.size)), np.zeros(0))

    def values(self, functions: Functions, x: Array) -> Array:
        weight, target = functions.types[..., 0], functions.types[..., 1:]
        cost = weight / 2 * ((x - target) ** 2).sum(-1) + self.l1 * np.abs(x).sum(-1)
        return functions.scale * cost + (functions.tilt * x).sum(-1)

    def gradients(self, functions: Functions, x: Array) -> Array:
        types, scale, tilt = (part[:, :, None] for part in functions[:3])
        return scale[..., None] * (types[..., :1] * (x - types[..., 1:]) + self.l1 * np.sign(x)) + tilt

    def project(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def prox(self, functions: Functions, target: Array, weight: Array, guess: Array) -> Array:
        stiffness, pull, kink = self._terms(functions)
        return self._solve(stiffness + weight[..., None], pull + weight[..., None] * target, kink)

    def minimise(self, functions: Functions) -> Array:
        return self._solve(*(term.sum(1) for term in self._terms(functions)))

    def minimum(self, functions: Functions, over_box: bool = False) -> Minimum:
        x = self.minimise(functions)
        return Minimum(x, self.values(functions, x[:, None]).sum(1))

    def _terms(self, functions: Functions) -> tuple[Array, Array, Array]:
        scale = functions.scale[..., None]
        stiffness = scale * functions.types[..., :1]
        return stiffness, stiffness * functions.types[..., 1:] - functions.tilt, scale * self.l1

    def _solve(self, stiffness: Array, pull: Array, kink: Array) -> Array:
        """The argmin of `stiffness / 2 * x^2 - pull * x + kink * |x|`, coordinate by coordinate."""
        return self.project(np.sign(pull) * np.maximum(np.abs(pull) - kink, 0) / stiffness)

    def describe(self) -> list[str]:
        agents, dimensions = counted(self.agents, "agent"), counted(self.size, "dimension")
        return [f"Rendezvous: {agents} in {dimensions}, L1 weight {self.l1:g}"]

    def to_scenario(self) -> dict[str, Any]:
        agents = [
            {"name": name, "weight": types[0], "target": types[1:]}
            for name, types in zip(self.names, self.types.tolist(), strict=True)
        ]
        box = {"lower": self.lower.tolist(), "upper": self.upper.tolist()}
        return {"problem": "rendezvous", **box, "l1": self.l1, "agents": agents}
