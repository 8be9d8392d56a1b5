"""What earlier releases wrote: folders that have no list of their files, and runs of `es` under other names.

Those releases do not change, so the file names here are spelled out and do not follow today's code.
"""

import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from devcg_env.core import FORMAT_VERSION
from devcg_env.scenarios import load_scenario
from training.records.replay import scenario_file
from training.storage import own_record


def _marked(folder: Path, pattern: str, *marks: str) -> Iterator[str]:
    """Yield the files that match `pattern` and have all these marks near their start."""
    for path in filter(Path.is_file, folder.glob(pattern)):
        with path.open("rb") as file:
            start = file.read(16_384)
        if all(mark.encode() in start for mark in marks):
            yield path.relative_to(folder).as_posix()


def _plots(folder: Path, *stems: str) -> list[str]:
    return [name for stem in stems for name in _marked(folder, f"{stem}.png", "Software\0Matplotlib")]


def _page(folder: Path, title: str) -> list[str]:
    return list(_marked(folder, "report.html", f"<title>{title}", ".certified"))


def _report(folder: Path, title: str, scenarios: list[Any]) -> Iterator[str]:
    yield from _page(folder, title) + _plots(folder, "gain-against-rounds", "trade-off")
    yield from _marked(folder, "results.csv", "\ufeffformat_version,scenario,")
    for name, scenario in {scenario_file(each): each for each in scenarios if isinstance(each, dict)}.items():
        with suppress(OSError, ValueError):
            if scenario.items() <= tomllib.loads((folder / name).read_text(encoding="utf-8")).items():
                yield name


def _run(folder: Path, record: dict[str, Any]) -> Iterator[str]:
    plan = record["plan"]
    yield from ("run.json", "checkpoint.zip", "result.json", "profile.json", "curve.csv")
    yield from ("progress.npz", *_marked(folder, "progress.csv", "format_version,seed,games,"))
    yield from _plots(folder, "curve", "progress", "negotiation", "policy-by-type", "episodes")
    yield from _marked(folder, "tensorboard/events.out.tfevents.*", "/exploring")
    if isinstance(record["settings"]["scenario"], dict):
        yield "scenario.toml"
    for seat in (
        [f"_{agent:d}" for agent in plan["agent"]]
        if plan["learners"] in ("independent", "simultaneous")
        else [""]
    ):
        yield f"policy{seat}.npz"
        if plan["attacker"] != "es":
            yield f"model{seat}.zip"
    for name, opponent in record["opponents"].items():
        if "policy" in opponent:
            yield f"opponent_{name.removeprefix('agent_')}.npz"


def _files(command: str, folder: Path) -> Iterator[str]:
    if command == "train" and (record := own_record(folder / "run.json", "plan", "opponents", "versions")):
        yield from _run(folder, current_run_record(record))
    elif command == "audit" and (record := own_record(folder / "audit.json", "results", "versions")):
        yield from ("audit.json", *_report(folder, "Audit of ", [record["settings"]["scenario"]]))
        for index, found in enumerate(record["results"]):
            for kind, profile in (("witness", found["witness"]), ("baseline", found["opponents"])):
                if (
                    own_record(folder / f"{kind}-{index}.json")
                    == {"format_version": FORMAT_VERSION} | profile
                ):
                    yield f"{kind}-{index}.json"
    elif command == "collude" and own_record(folder / "collusion.json", "myopic_index", "versions"):
        yield from ("collusion.json", *_page(folder, "Do learners collude under "))
        yield from _plots(folder, "learning-curves", "limit-cycles", "deviation")
    elif command == "reproduce" and own_record(folder / "claims.json", "claims", "experiments", "versions"):
        yield from ("claims.json", *_plots(folder, "schedules", "alpha-layers", "alpha-noise"))
        yield from _plots(folder, "malice", "more-rounds", "detection", "learners")
    elif command == "demo" and _page(folder, "What can "):
        scenarios = [load_scenario(name)[0].to_scenario() for name in ("ev-charging", "dispatch")]
        yield from _report(folder, "What can ", scenarios)
        yield from _plots(folder, "learners")
    elif command == "benchmark":
        # The report came before its record, so a run that was killed in between is known by its cells.
        cells = [
            cell for path in folder.glob("cells/*.json") if (cell := own_record(path, "request", "build"))
        ]
        if record := own_record(folder / "results.json", "suite", "results", "versions"):
            yield "results.json"
        rows = [row for row in cells + record.get("results", []) if "settings" in row]
        if rows:
            yield from _report(folder, "Benchmark: ", [row["settings"]["scenario"] for row in rows])
            yield from _marked(folder, "summary.csv", "\ufeffformat_version,conditions,figure,")
            yield from _marked(folder, "summary.tex", "% Made by devcg-env.")


def files_of(command: str, folder: Path) -> list[str]:
    """Return the files that a released `command` wrote in `folder`, going by its record and their content.

    A newer folder that was copied without its hidden list is known in the same way.
    """
    try:
        return [name for name in _files(command, folder) if (folder / name).is_file()]
    except (LookupError, TypeError, ValueError, AttributeError):
        return []  # A damaged record vouches for nothing.


def current_run_record(record: dict[str, Any]) -> dict[str, Any]:
    """Return a `run.json` as it is written today. Before `former_attacker`, `es` had the stock names."""
    attacker = record["plan"].get("attacker", "ppo")
    if "former_attacker" in record or attacker not in ("ppo", "sac", "td3"):
        return record
    return record | {"plan": record["plan"] | {"attacker": "es"}, "former_attacker": attacker}


def current_options(former_attacker: str | None, asked: dict[str, Any]) -> dict[str, Any]:
    """Return the options of a resumed run, so that the command that began it still continues it."""
    return (
        asked | {"attacker": "es"} if former_attacker and asked.get("attacker") == former_attacker else asked
    )


def judging_settings(former_attacker: str | None) -> dict[str, Any]:
    """Return the settings that change when a run is judged. Those releases played one game an episode."""
    return {"episode_length": 1} if former_attacker else {}
