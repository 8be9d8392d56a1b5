"""Looking for faults in a user's problem, at random points and at true and misreported types.

Each test is an inequality that holds for every convex problem, smooth or not, so a kink raises no
alarm. Passing is evidence, not proof: only sampled points are tried.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from devcg_env.core import DEFAULT_TYPE_RANGE, Array, InputError, Problem, generator, users_object
from devcg_env.problems.custom.problem import CustomProblem
from devcg_env.problems.custom.spectral import dots
from devcg_env.problems.custom.users_code import PROJECTION_SLACK, UsersCode

_POINTS = 24  # for each agent, at true and again at misreported types
_MOST_AXES = 32
# Shares that are forgiven: of a number, for the arithmetic behind it; and of a slope or a proximal step.
_ARITHMETIC_ERROR = 1e-12
_TOLERANCE = 1e-6


class Finding(NamedTuple):
    check: str
    status: str  # "ok", "fault", or "skipped" where it rests on something faulty or absent
    message: str


def _show(x: Array) -> str:
    return " ".join(np.array2string(x, precision=4, threshold=8, edgeitems=3, separator=", ").split())


class _Probe:
    """Sample points `x[point, n]`, each with an agent and types. A check returns its fault, or None."""

    def __init__(self, problem: Any, random: np.random.Generator) -> None:
        self.code, self.random = UsersCode(problem), random
        code, agents = self.code, len(self.code.names)
        self.agents = np.repeat(np.arange(agents), 2 * _POINTS)
        self.widths, count = code.upper - code.lower, len(self.agents)
        truth = code.types[self.agents]
        is_lie = np.arange(count) % 2
        lies = random.uniform(-1, 1, truth.shape) * is_lie[:, None]
        self.types = np.where(code.spans > 0, truth + lies * code.spans, truth * DEFAULT_TYPE_RANGE**lies)
        # Kinks and mistakes gather at the origin, on its axes and at the corners, so go there too.
        origin = np.zeros(len(self.widths)).clip(code.lower, code.upper)
        # Of each agent's points, the first five are those, and the last ten lie ever closer to the origin.
        rank = (np.arange(count) // 2 % _POINTS)[:, None]
        self.zoom = np.select([rank < 14, rank < 20], [1.0, 1e-2], 1e-4)
        x = origin + self.zoom * (self.anywhere() - origin)
        corners = np.where(random.random(x.shape) < 0.5, code.lower, code.upper)
        on_axes = np.where(random.random(x.shape) < 0.5, origin, x)
        self.x = np.select([rank == 0, rank < 3, rank < 5], [origin, corners, on_axes], x)

    def anywhere(self) -> Array:
        return self.random.uniform(self.code.lower, self.code.upper, (len(self.agents), len(self.widths)))

    def cost(self, x: Array) -> Array:
        return self.code.cost(self.agents, x, self.types)

    def subgradient(self, x: Array) -> Array:
        return self.code.subgradient(self.agents, x, self.types)

    def rounding(self, *costs: Array) -> Array:
        """A cost near 0 may be a difference of large terms, so a typical cost counts as well."""
        return _ARITHMETIC_ERROR * (np.abs(costs).sum(0) + np.median(np.abs(costs)))

    def solver_room(self) -> float:
        """What is forgiven a projection that has shown itself to be numerical."""
        return PROJECTION_SLACK * float(np.linalg.norm(self.widths)) * (self.code.projection_error > 0)

    def place(self, point: int) -> str:
        types = dict(zip(self.code.type_names, self.types[point], strict=True))
        listed = ", ".join(f"{name} = {value:.4g}" for name, value in types.items())
        return f"for {self.code.names[self.agents[point]]} with {listed}, at x = {_show(self.x[point])}"

    def unrepeatable(self, method: str, call: Callable[[Array], Array], room: float = 0.0) -> str | None:
        """`call(points)` must give each point the same result alone as among the others."""
        together = call(np.arange(len(self.x)))
        for point in self.random.choice(len(self.x), 8):
            alone = call(point[None])[0]
            if np.abs(alone - together[point]).max() > 1e-9 * np.abs(together).max() + room:
                cause = "mix the points of a batch, " * self.code.vectorized + "keep state or draw at random"
                return f"{method} gave two results {self.place(point)}. It must not {cause}."
        return None

    def check_cost(self) -> str | None:
        costs = self.cost(self.x)
        if len(np.unique(costs)) > _POINTS and (costs == costs.clip(-1e38, 1e38).astype(np.float32)).all():
            return "cost is computed in float32. Payments are small differences of costs: use float64."
        return self.unrepeatable(
            "cost", lambda at: self.code.cost(self.agents[at], self.x[at], self.types[at])
        )

    def check_types(self) -> str | None:
        costs, truth = self.cost(self.x), self.code.types[self.agents]
        for column, name in enumerate(self.code.type_names):
            types = self.types.copy()
            types[:, column] = truth[:, column]
            if (self.code.cost(self.agents, self.x, types) == costs).all():
                return (
                    f"cost does not change with {name!r}, so lies about it would never be tested. "
                    "Read it from the `types` argument, not from `self.types`."
                )
        return None

    def check_convexity(self) -> str | None:
        for length in (1.0, 0.1, 0.01):
            end = self.x + length * self.zoom * (self.anywhere() - self.x)
            first, middle, last = (self.cost(x) for x in (self.x, (self.x + end) / 2, end))
            excess = middle - (first + last) / 2
            if (bulging := excess > self.rounding(first, middle, last)).any():
                point = int(bulging.argmax())
                return (
                    f"cost is not convex {self.place(point)}: halfway to {_show(end[point])} it lies "
                    f"{excess[point]:.3g} above the chord. It must be convex on the whole box."
                )
        return None

    def check_subgradient(self) -> str | None:
        """Along any line, a subgradient's slope lies between the backward and forward differences."""
        code, costs, slopes = self.code, self.cost(self.x), self.subgradient(self.x)
        if fault := self.unrepeatable(
            "subgradient", lambda at: code.subgradient(self.agents[at], self.x[at], self.types[at])
        ):
            return fault
        size = len(self.widths)
        axes = np.sort(self.random.permutation(size)[:_MOST_AXES])
        lines = [(f"coordinate {axis}", 1.0 * (np.arange(size) == axis)) for axis in axes]
        lines += [("a slanted line", self.random.uniform(-1, 1, self.x.shape)) for _ in range(8)]
        for name, direction in lines:
            for sign in (1, -1):
                end = (self.x + sign * 1e-5 * self.zoom * self.widths * direction).clip(
                    code.lower, code.upper
                )
                move, reached = end - self.x, self.cost(end)
                claimed, rise = dots(slopes, move), reached - costs
                slack = self.rounding(costs, reached) + dots(
                    np.abs(slopes),
                    _TOLERANCE * np.abs(move) + _ARITHMETIC_ERROR * np.abs(self.x) * (move != 0),
                )
                if (wrong := claimed > rise + slack).any():
                    point = int(wrong.argmax())
                    length = sign * np.linalg.norm(move[point])
                    return (
                        f"subgradient does not match cost {self.place(point)}: along {name} it gives the "
                        f"slope {claimed[point] / length:.6g}, and a finite difference gives "
                        f"{rise[point] / length:.6g}."
                    )
        return None

    def check_projection(self) -> str | None:
        """p is the projection of z onto a convex X if and only if (z - p) . (y - p) <= 0 on all of X."""
        project, width = self.code.project, np.linalg.norm(self.widths)
        reach = self.random.choice([0.0, 0.1, 1.0, 10.0], (len(self.x), 1))
        z = self.x + reach * self.zoom * width * self.random.normal(size=self.x.shape)
        if fault := self.unrepeatable("project", lambda at: project(z[at]), self.solver_room()):
            return fault
        p = project(z)
        room = 1e-8 * width + _ARITHMETIC_ERROR * np.abs(z).max() + self.solver_room()
        between = (p + p[self.random.permutation(len(p))]) / 2
        for x, meaning in [(p, "its own result"), (between, "halfway between two of its results")]:
            if (moved := np.linalg.norm(project(x) - x, axis=1)).max() > room:
                return (
                    f"project moves {_show(x[moved.argmax()])}, which is {meaning}, by {moved.max():.3g}. "
                    "X must be convex, and its points must stay where they are."
                )
        for length in (1.0, 0.1, 0.01, 0.001):
            y = project(p + length * width * self.random.normal(size=p.shape))
            lengths = np.linalg.norm(z - p, axis=1) + np.linalg.norm(y - p, axis=1)
            if (wrong := dots(z - p, y - p) > room * lengths).any():
                point = int(wrong.argmax())
                return (
                    f"project does not give the nearest point of X: it takes {_show(z[point])} to "
                    f"{_show(p[point])}, but points on the way from there to {_show(y[point])} are nearer."
                )
        return None

    def check_prox(self) -> str | None:
        """A numerical solver, started from the user's answer, must find nothing better."""
        problem, points = CustomProblem(self.code.problem), self.random.permutation(len(self.x))[:48]
        agents, types, width = self.agents[points], self.types[points], np.linalg.norm(self.widths)
        x = self.x[points] + 0.3 * width * self.zoom[points] * self.random.normal(size=self.x[points].shape)
        steps = 10 ** self.random.uniform(-2, 2, len(points)) / problem.curvature
        given = self.code.prox(agents, x, types, steps)
        outside = np.linalg.norm(problem.project(given) - given, axis=1)
        if outside.max() > 1e-8 * width + self.solver_room():
            return f"prox gives {_show(given[outside.argmax()])}, which lies {outside.max():.3g} outside X."
        found = problem.towards_prox(agents, x, types, steps, problem.project(given))
        theirs, ours = (
            self.code.cost(agents, y, types) + dots(y - x, y - x) / (2 * steps) for y in (given, found)
        )
        apart = np.linalg.norm(found - given, axis=1) > _TOLERANCE * width * self.zoom[points, 0]
        if (wrong := apart & (theirs - ours > 1e3 * self.rounding(theirs, ours))).any():
            point = int(wrong.argmax())
            return (
                "prox does not minimise cost(y) + |y - x|^2 / (2 * step) over X: for "
                f"{problem.names[agents[point]]} at x = {_show(x[point])} and step = {steps[point]:.4g} "
                "it gives "
                f"{_show(given[point])}, but {_show(found[point])} is lower by {(theirs - ours)[point]:.3g}."
            )
        return None


# Each check, with those that must pass before it means anything.
_CHECKS: dict[str, tuple[Callable[[_Probe], str | None], tuple[str, ...]]] = {
    "cost": (_Probe.check_cost, ()),
    "types": (_Probe.check_types, ("cost",)),
    "convexity": (_Probe.check_convexity, ("cost",)),
    "subgradient": (_Probe.check_subgradient, ("convexity",)),
    "project": (_Probe.check_projection, ()),
    "prox": (_Probe.check_prox, ("subgradient", "project")),
}


def examine(problem: Any, seed: int = 0) -> list[Finding]:
    """One finding per check. It raises only if `problem` is a reference that cannot be loaded."""
    problem, random = users_object(problem), generator(seed)
    if isinstance(problem, Problem):  # It was checked when it was built.
        return [Finding("model", "ok", ". ".join(problem.describe()))]
    try:
        probe = _Probe(problem, random)
    except InputError as error:
        return [Finding("members", "fault", str(error))]
    findings = {"members": Finding("members", "ok", "")}
    for name, (check, needs) in _CHECKS.items():
        if name == "prox" and not probe.code.has_prox:
            findings[name] = Finding(name, "skipped", "There is none, so a numerical one is used.")
        elif unmet := [need for need in needs if findings[need].status != "ok"]:
            findings[name] = Finding(name, "skipped", f"It needs the {unmet[0]} check to pass.")
        else:
            try:
                fault = check(probe)
            except InputError as error:
                fault = str(error)
            findings[name] = Finding(name, "fault" if fault else "ok", fault or "")
    return list(findings.values())


def check_problem(problem: Any, *, seed: int = 0) -> None:
    """Test your own problem, and raise an `InputError` that names each fault.

    It checks the members, the results' shapes, convexity, the subgradient against finite differences,
    the projection and the proximal step.

    Args:
        problem: An object, a class or "file.py:name".
        seed: Draws the points at which it is tested.
    """
    if faults := [finding for finding in examine(problem, seed) if finding.status == "fault"]:
        raise InputError("\n".join(f"{fault.check}: {fault.message}" for fault in faults))
