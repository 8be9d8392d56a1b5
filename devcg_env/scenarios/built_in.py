"""The one table of built-in problems. Each entry checks a scenario's keys, and has `build(folder)`."""

import sys
from pathlib import Path
from typing import Any

from devcg_env.problems.ev_charging.scenario import ChargingScenario
from devcg_env.problems.markets.dispatch.scenario import DispatchScenario
from devcg_env.problems.rendezvous.scenario import RendezvousScenario

PROBLEMS: dict[str, Any] = {
    "ev-charging": ChargingScenario,
    "rendezvous": RendezvousScenario,
    "dispatch": DispatchScenario,
}
DEFAULT_SCENARIO = next(iter(PROBLEMS))


def starter_files(problem: str) -> list[Path]:
    """A commented scenario and its sample data, if the problem's folder has a `starter`."""
    return sorted(Path(str(sys.modules[PROBLEMS[problem].__module__].__file__)).parent.glob("starter/*"))
