"""The `devcg play` command that replays a witness. It needs none of the scenario's data files."""

import hashlib
import json
import shlex
from collections.abc import Mapping
from typing import Any

from devcg_env.scenarios import PROBLEMS, Settings, load_scenario
from training.storage import PLUGGABLE

# The other settings shape actions and rewards, which a profile does not go through.
_AFFECTS_PLAY = ("network", "filter_start", "all_quit_charge", "type_spread", "step_scale", "period")


def _compact(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, separators=(",", ":"))


def built_in_name(scenario: Any) -> str | None:
    return next((name for name in PROBLEMS if load_scenario(name)[0].to_scenario() == scenario), None)


def scenario_file(scenario: Mapping[str, Any]) -> str:
    """Named after its content, so that it never replaces another."""
    return f"scenario-{hashlib.sha256(_compact(scenario).encode()).hexdigest()[:10]}.toml"


def replay_command(
    settings: Mapping[str, Any],
    witness: Mapping[str, Any],
    baseline: Mapping[str, Any],
    seed: int,
    in_folder: bool,
) -> str | None:
    """For `stored_settings`. `in_folder`: the command runs where `scenario_file` has been written."""
    scenario = settings["scenario"]
    if any(str(settings[key]).startswith("<") for key in PLUGGABLE):
        return None
    if isinstance(scenario, dict):
        scenario = built_in_name(scenario) or (scenario_file(scenario) if in_folder else _compact(scenario))
    flags = {key: settings[key] for key in ("mechanism", "algorithm", "rounds")}
    flags |= {
        key: settings.get(key)
        for key in _AFFECTS_PLAY
        if settings.get(key) != Settings.model_fields[key].default
    }
    flags["mechanism_options"] = settings.get("mechanism_options") or None
    flags |= {"seed": seed or None, "profile": witness, "baseline": baseline or None}
    words = ["devcg", "play", scenario]
    for key, value in flags.items():
        if value is not None:
            words += ["--" + key.replace("_", "-"), _compact(value)]
    return shlex.join(words)
