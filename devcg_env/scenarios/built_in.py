"""The one table of built-in problems. Each entry checks a scenario's keys, and has `build(folder)`."""

import inspect
from pathlib import Path
from typing import Any

from devcg_env.core import unknown
from devcg_env.problems.ev_charging.scenario import ChargingScenario
from devcg_env.problems.markets.charging_site.scenario import SiteScenario
from devcg_env.problems.markets.dispatch.scenario import DispatchScenario
from devcg_env.problems.rendezvous.scenario import RendezvousScenario

PROBLEMS: dict[str, Any] = {
    "ev-charging": ChargingScenario,
    "rendezvous": RendezvousScenario,
    "dispatch": DispatchScenario,
    "charging-site": SiteScenario,
}
DEFAULT_SCENARIO = next(iter(PROBLEMS))


def starter_files(problem: str) -> list[Path]:
    """A commented scenario and any sample data, from the `starter` in the problem's folder."""
    folders = {name: Path(inspect.getfile(model)).with_name("starter") for name, model in PROBLEMS.items()}
    if problem not in (offered := [name for name, folder in folders.items() if folder.is_dir()]):
        raise unknown("problem to start from,", problem, offered)
    return sorted(folders[problem].iterdir())
