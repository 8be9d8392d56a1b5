"""The scenario keys of `dispatch`. With none it is the PJM five-bus system."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from devcg_env.core import InputError, Positive, Real, Schema, check_agent_count, finite_array, validated
from devcg_env.problems.markets.dispatch.grid import Bus, DCLine, Generator, Grid, Line
from devcg_env.problems.markets.dispatch.matpower import NO_LIMIT, read_case
from devcg_env.problems.markets.dispatch.ownership import with_firms
from devcg_env.problems.markets.dispatch.problem import Dispatch
from devcg_env.problems.markets.dispatch.stand_ins import GREATEST_REAL_LIMIT, widest_limit, with_stand_ins
from devcg_env.problems.markets.shared_limits import GREATEST_PENALTY, with_checked_penalty
from devcg_env.tables import locate, read_load_shape, warn

DEFAULT_PENALTY = 1000.0
MAX_PERIODS = 1_000
_GREATEST_FACTOR = 10.0
_BESIDE_A_CASE = {"case", "penalty", "firms", "load_profile"}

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


class DispatchScenario(Schema):
    case: str | Path | None = None
    # These three may stand beside a case, or change the PJM system.
    penalty: Annotated[Positive, Field(ge=1e-9, le=GREATEST_PENALTY)] | None = None
    firms: dict[str, list[str]] | None = None
    load_profile: Any = None
    # The rest write a system out.
    demand: Real | None = None
    generators: list[Any] | None = None
    buses: list[Any] | None = None
    lines: list[Any] | None = None
    dc_lines: list[Any] | None = None
    base_mva: Positive = 100.0

    def build(self, folder: Path) -> Dispatch:
        market = self._market(folder)
        _warn_of_dear_units(market)
        _warn_of_huge_limits(market)
        return market

    def _market(self, folder: Path) -> Dispatch:
        inline = [key for key in type(self).model_fields if key in self.model_fields_set - _BESIDE_A_CASE]
        path = None
        if self.case is not None:
            if inline:
                raise InputError(f"case holds the whole system, so {inline[0]} cannot be given beside it.")
            path = locate(str(self.case), folder)
            grid, sources = read_case(path), [f"Read from {path}"]
        elif inline:
            grid, sources = self.grid(), []
        else:
            grid, sources = self.model_copy(update=_PJM).grid(), ["The PJM five-bus system (Li and Bo, 2010)"]
        grid = grid._replace(generators=with_firms(grid.generators, self.firms or {}))
        loads, load_sources = _load_factors(self.load_profile, folder)
        source = "\n".join(sources + load_sources)

        def build(penalty: float) -> Dispatch:
            whole = grid.connected()
            if path is None:  # Limits that are written out stand, because stored runs must replay.
                return Dispatch(whole, penalty, source, loads)
            market = with_stand_ins(lambda cut: Dispatch(cut, penalty, source, loads), whole, loads)
            if (mw := widest_limit(market.grid)) < widest_limit(whole):
                market.source = (
                    f"{source}\nWhere the case has no real limit, the game has one of {mw:,.10g} MW"
                )
            return market

        if not self.model_fields_set - {"firms"}:
            # PJM is known to keep its limits, so naming it compiles no solver.
            return build(DEFAULT_PENALTY)
        try:
            return with_checked_penalty(build, self.penalty, DEFAULT_PENALTY)
        except InputError as error:
            raise InputError(f"{path}: {error}" if path else str(error)) from None

    def grid(self) -> Grid:
        if self.generators is None or (self.demand is None) == (self.buses is None):
            raise InputError("Give case, or generators with either demand (one bus) or buses and lines.")
        check_agent_count(len(self.generators), "generators")
        return Grid(
            buses=_records(Bus, "buses", self.buses) or [Bus(bus=1, demand=self.demand or 0.0)],
            generators=_records(Generator, "generators", self.generators),
            lines=_records(Line, "lines", self.lines),
            base_mva=self.base_mva,
            dc_lines=_records(DCLine, "dc_lines", self.dc_lines),
        )


def _warn_of_dear_units(market: Dispatch) -> None:
    """Even where the truthful dispatch keeps its limits, one without some agent may shed load."""
    grid = market.grid
    peak = max(grid._replace(load_factor=factor).demand for factor in market.loads or [1.0])
    needed = peak + sum(max(-each.max_mw, 0.0) for each in grid.generators)
    dearest = max(each.marginal_cost(needed) for each in grid.generators)
    if dearest > market.limits.penalty and not market.truthful_breaches():
        warn(f"A marginal cost reaches {dearest:,g}, so shedding load can be cheaper: raise `penalty`.")


def _warn_of_huge_limits(market: Dispatch) -> None:
    """Such limits remain where a scenario writes them out, or where the truthful game uses them."""
    penalty, loads, widest = market.limits.penalty, market.loads, widest_limit(market.grid)
    if widest <= GREATEST_REAL_LIMIT:
        return
    cut = with_stand_ins(lambda grid: Dispatch(grid, penalty, None, loads), market.grid, loads)
    if (enough := widest_limit(cut.grid)) < widest / 10:
        warn(
            f"A limit of {widest:g} MW is far more than this grid can use, and loosens every bound by "
            f"{market.solver_tolerance:.2g}. For no limit, {enough:,.10g} MW is enough."
        )
    elif market.truthful_sizes().max() >= 0.9 * NO_LIMIT > abs(market.grid.demand):
        warn("Units trade without end: one sells for less than another pays. Give one of them a real limit.")


def _load_factors(given: Any, folder: Path) -> tuple[list[float], list[str]]:
    """The factor on demand in each period, and a line on the file that they came from, if any."""
    if given is None:
        return [], []
    if isinstance(given, str | Path | Mapping):
        series = read_load_shape(given, folder, "load_profile")
        factors, sources = np.array(series.values), [series.source]
    else:
        factors, sources = finite_array(given, "load_profile"), []
    if factors.ndim != 1 or not 1 <= len(factors) <= MAX_PERIODS:
        raise InputError(f"load_profile must be a file, or a list of 1 to {MAX_PERIODS:,} factors on demand.")
    for period in np.flatnonzero((factors < 0) | (factors > _GREATEST_FACTOR))[:1]:
        raise InputError(
            f"load_profile[{period}] = {factors[period]:g}: expected a factor on demand, from 0 to "
            f"{_GREATEST_FACTOR:g}. Divide a list of MW by its peak."
        )
    return factors.tolist(), sources
