"""The scenario keys of `dispatch`. With none it is the PJM five-bus system."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from devcg_env.core import InputError, Model, Positive, Real, check_agent_count, validated
from devcg_env.problems.markets.dispatch.grid import Bus, Generator, Grid, Line
from devcg_env.problems.markets.dispatch.matpower import read_case
from devcg_env.problems.markets.dispatch.problem import Dispatch
from devcg_env.problems.markets.shared_limits import GREATEST_PENALTY, with_checked_penalty
from devcg_env.tables import locate, warn

DEFAULT_PENALTY = 1000.0

# F. Li and R. Bo, "Small test systems for power system economic studies", IEEE PES General Meeting, 2010.
_PJM = {
    "buses": [{"bus": bus, "demand": demand} for bus, demand in enumerate([0, 300, 300, 400, 0], 1)],
    "generators": [
        {"bus": bus, "linear": linear, "max_mw": most}
        for bus, linear, most in [(1, 14, 40), (1, 15, 170), (3, 30, 520), (4, 40, 200), (5, 10, 600)]
    ],
    "lines": [
        {"buses": [1, 2], "reactance": 0.0281, "limit_mw": 400},
        {"buses": [1, 4], "reactance": 0.0304, "limit_mw": 426},
        {"buses": [1, 5], "reactance": 0.0064, "limit_mw": 426},
        {"buses": [2, 3], "reactance": 0.0108, "limit_mw": 426},
        {"buses": [3, 4], "reactance": 0.0297, "limit_mw": 426},
        {"buses": [4, 5], "reactance": 0.0297, "limit_mw": 240},
    ],
}


def _records(model: Any, key: str, entries: list[Any] | None) -> list[Any]:
    return [validated(model, entry, "key", f"{key}[{index}]") for index, entry in enumerate(entries or [])]


class DispatchScenario(Model):
    case: str | Path | None = None
    penalty: Annotated[Positive, Field(ge=1e-9, le=GREATEST_PENALTY)] | None = None
    demand: Real | None = None
    generators: list[Any] | None = None
    buses: list[Any] | None = None
    lines: list[Any] | None = None
    base_mva: Positive = 100.0

    def build(self, folder: Path) -> Dispatch:
        market = self._market(folder)
        linear, quadratic = market.types.T
        dearest = (linear + 2 * quadratic * market.upper).max()
        # Even where the truthful dispatch keeps its limits, one without some agent may then shed load.
        if dearest > market.limits.penalty and not market.truthful_breaches():
            warn(f"A marginal cost reaches {dearest:,g}, so shedding load can be cheaper: raise `penalty`.")
        return market

    def _market(self, folder: Path) -> Dispatch:
        inline = [
            key for key in type(self).model_fields if key in self.model_fields_set - {"case", "penalty"}
        ]
        if self.case is not None:
            if inline:
                raise InputError(f"case holds the whole system, so {inline[0]} cannot be given beside it.")
            path = locate(str(self.case), folder)
            grid = read_case(path)
            try:
                return self._checked(grid, f"Read from {path}")
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        if inline:
            return self._checked(self.grid())
        grid, source = self.model_copy(update=_PJM).grid(), "The PJM five-bus system (Li and Bo, 2010)"
        if self.penalty is None:
            # It is known to keep its limits, so naming it compiles no solver.
            return Dispatch(grid, DEFAULT_PENALTY, source)
        return self._checked(grid, source)

    def _checked(self, grid: Grid, source: str | None = None) -> Dispatch:
        return with_checked_penalty(partial(Dispatch, grid, source=source), self.penalty, DEFAULT_PENALTY)

    def grid(self) -> Grid:
        if self.generators is None or (self.demand is None) == (self.buses is None):
            raise InputError("Give case, or generators with either demand (one bus) or buses and lines.")
        check_agent_count(len(self.generators), "generators")
        buses = _records(Bus, "buses", self.buses) or [Bus(bus=1, demand=self.demand or 0.0)]
        generators, lines = (
            _records(Generator, "generators", self.generators),
            _records(Line, "lines", self.lines),
        )
        return Grid(buses, generators, lines, self.base_mva)
