"""A row is one finding as plain data, with the settings and the request that it came from."""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from devcg_env.core import is_json_text, is_reference, label
from devcg_env.scenarios import DEFAULT_SCENARIO
from training.auditing.replay import built_in_name, replay_command, scenario_file
from training.auditing.request import listed
from training.terminal import number

Row = dict[str, Any]
Key = TypeVar("Key", bound=Hashable)

# From the gravest to the best. A group of rows takes its gravest verdict.
VERDICTS = ("failed", "violated", "inconclusive", "certified")
# Each problem has its own.
_RANGES = ("type_range", "scale_range", "offset_range", "tilt_range", "side_blocks", "capacity_range")
_SHOWN_IF_VARIED = (
    *("algorithm", "network", "strategy", "parameters", "filter_start", "type_spread", "stages"),
    *("allow_quit", "step_scale", *_RANGES, "tilt_basis", "dead_zone", "all_quit_charge"),
)


def scenario_name(given: Any, resolved: Any = None) -> str:
    if is_reference(given):
        return str(given)
    if isinstance(given, str | os.PathLike) and not is_json_text(given):
        return Path(given).as_posix()
    if isinstance(resolved, dict):
        return built_in_name(resolved) or scenario_file(resolved)
    return DEFAULT_SCENARIO if given is None else "inline" if isinstance(given, dict | str) else label(given)


def _attackers(asked: Any) -> str:
    return "+".join(map(label, listed(asked))) or "portfolio"


def result_rows(results: list[Row], settings: Row, request: Row, scenario: Any) -> list[Row]:
    context = {
        "scenario": scenario_name(scenario, settings["scenario"]),
        "attackers": _attackers(request["attacker"]),
        "seed": request["seed"],
        "settings": settings,
    }
    return [
        result
        | context
        | {
            "replay": replay_command(
                settings, result["witness"], result["opponents"], result["witness_seed"], True
            )
        }
        for result in results
    ]


def failed_row(point: Row, error: str) -> Row:
    asked = {key: str(value) for key, value in point.items() if key != "scenario"}
    return {
        "verdict": "failed",
        "error": error,
        "scenario": scenario_name(point.get("scenario")),
        "asked": asked,
    }


def describe_failure(row: Row) -> str:
    asked = ", ".join(f"{key} = {value}" for key, value in row["asked"].items())
    return f"{row['scenario']}, {asked}: {row['error']}"


def finished(rows: Iterable[Row]) -> list[Row]:
    return [row for row in rows if row["verdict"] != "failed"]


def grouped(rows: Iterable[Row], key: Callable[[Row], Key]) -> dict[Key, list[Row]]:
    groups: dict[Key, list[Row]] = defaultdict(list)
    for row in rows:
        groups[key(row)].append(row)
    return dict(groups)


def greatest_by(pairs: Iterable[tuple[Key, float]]) -> dict[Key, float]:
    greatest: dict[Key, float] = {}
    for key, value in pairs:
        greatest[key] = max(value, greatest.get(key, value))
    return greatest


def gravest(rows: Iterable[Row]) -> str:
    return min((row["verdict"] for row in rows), key=VERDICTS.index)


def achieved(row: Row) -> float:
    """What the row's attackers were after."""
    return row["harm"] if row["objective"] == "spite" else row["gain_found"]


def worst_of(rows: Iterable[Row]) -> Row:
    """A figure without end is worse than any other."""
    return max(rows, key=lambda row: (bool(row["grows_with_range"]), achieved(row)))


def greatest_bound(rows: Iterable[Row]) -> float | None:
    bounds = [row["gain_bound"] for row in rows]
    return None if None in bounds else max(bounds)


def condition_namer(rows: list[Row]) -> Callable[[Row], str]:
    """Names a row's conditions, apart from mechanism and rounds, by how they differ from the usual ones."""

    def facts(row: Row) -> dict[str, str]:
        settings = {key: row["settings"][key] for key in _SHOWN_IF_VARIED}
        opponents = "lying" if row["opponents"] else "truthful"
        asked = {"opponents": opponents, "epsilon": row["epsilon"], "loss_limit": row["loss_limit"]}
        return {key: str(value) for key, value in (settings | asked).items()}

    usual = {
        scenario: facts(rows[0]) | {key: facts(own[0])[key] for key in _RANGES}
        for scenario, own in grouped(rows, lambda row: row["scenario"]).items()
    }

    def name(row: Row) -> str:
        unusual = (
            f"{key} {value}" for key, value in facts(row).items() if value != usual[row["scenario"]][key]
        )
        return ", ".join([row["scenario"], *unusual])

    return name


def share(value: float | None) -> str:
    return "-" if value is None else f"{value:.0%}" if value in (0, 1) else f"{value:.1%}"


def figure(row: Row) -> str:
    """What the row's attackers reached, unless that is only the end of a range."""
    if row["grows_with_range"]:
        return "grows with range"
    return number(achieved(row)) + " (grows with penalty)" * bool(row["grows_with_penalty"])


def relative(row: Row) -> str:
    """The gain as a share of the truthful payment."""
    gain = None if row["grows_with_range"] or row["objective"] == "spite" else row["relative_gain"]
    return "-" if gain is None else f"{gain:,.0%}" if abs(gain) >= 0.1 or not gain else f"{100 * gain:.2g}%"


MEASURE_COLUMNS: dict[str, tuple[str, Callable[[Any], str]]] = {
    "spite_harm": ("harm by spite", number),
    "coalition_gain": ("coalition gain", number),
    "detection_rate": ("lies fined", share),
    "honest_fine_rate": ("honest fined", share),
}


def measure_cells(measures: Row) -> list[str]:
    return [shown(measures[name]) for name, (_, shown) in MEASURE_COLUMNS.items()]


def describe_statistics(statistics: Row) -> str:
    mean, worst = ("{:.5g} to {:.5g}".format(*statistics[key]) for key in ("mean_interval", "worst_interval"))
    return (
        f"Over {statistics['draws']} fresh draws the unpolished attack's mean gain is "
        f"{statistics['mean']:.5g} (95% interval {mean}), and its worst {statistics['worst']:.5g} "
        f"(95th percentile: {worst})."
    )
