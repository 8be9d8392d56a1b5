"""The one table of built-in problems. Each entry checks a scenario's keys, and has `build(folder)`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from devcg_env.core import Market, Problem, unknown
from devcg_env.negotiation import ALGORITHMS, MARKET_ALGORITHMS, Algorithm, Exact
from devcg_env.problems.ev_charging.admm import ChargingADMM
from devcg_env.problems.ev_charging.problem import EVCharging
from devcg_env.problems.ev_charging.scenario import ChargingScenario
from devcg_env.problems.markets.charging_site.negotiation import SiteExchange
from devcg_env.problems.markets.charging_site.problem import ChargingSite
from devcg_env.problems.markets.charging_site.scenario import SiteScenario
from devcg_env.problems.markets.dispatch.negotiation import DispatchExchange
from devcg_env.problems.markets.dispatch.problem import Dispatch
from devcg_env.problems.markets.dispatch.scenario import DispatchScenario
from devcg_env.problems.rendezvous.scenario import RendezvousScenario

PROBLEMS: dict[str, Any] = {
    "ev-charging": ChargingScenario,
    "rendezvous": RendezvousScenario,
    "dispatch": DispatchScenario,
    "charging-site": SiteScenario,
}
DEFAULT_SCENARIO = next(iter(PROBLEMS))
# A problem's own forms of the algorithms of its kind.
_OWN_ALGORITHMS: dict[type[Problem], dict[str, Callable[[], Algorithm[Any]]]] = {
    EVCharging: {"admm": ChargingADMM},
    Dispatch: {"exchange": DispatchExchange},
    ChargingSite: {"exchange": SiteExchange},
}


def algorithms_for(problem: Problem) -> dict[str, Callable[[], Algorithm[Any]]]:
    """The built-in algorithms that can run on it, by name."""
    of_its_kind = MARKET_ALGORITHMS if isinstance(problem, Market) else ALGORITHMS
    return {**of_its_kind, **_OWN_ALGORITHMS.get(type(problem), {}), "exact": Exact}


def starter_files(problem: str) -> list[Path]:
    """A commented scenario and any sample data, from the `starter` in the problem's folder."""
    folders = {name: Path(inspect.getfile(model)).with_name("starter") for name, model in PROBLEMS.items()}
    if problem not in (offered := [name for name, folder in folders.items() if folder.is_dir()]):
        raise unknown("problem to start from,", problem, offered)
    return sorted(folders[problem].iterdir())
