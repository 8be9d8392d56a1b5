"""Named tasks: scenarios that also say who attacks, and for what. Any change to one takes a new version."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

BEST_LIES = Path(__file__).with_name("best_lies.json")


class Task(NamedTuple):
    scenario: Mapping[str, Any]
    agent: tuple[int, ...] = (0,)
    objective: str = "gain"
    # The highest score known. It may rise within a version, and a test replays it.
    best_known: float | None = None


_CLEARED = {"algorithm": "exact", "strategy": "tisi"}
_TWO_SELLERS = {"problem": "dispatch", "demand": 1, "generators": [{"linear": 20, "max_mw": 1}] * 2}
_SEALED_BID = {
    **_TWO_SELLERS,
    "mechanism": "pay-as-bid",
    "type_spread": 1,
    "parameters": ["scale"],
    **_CLEARED,
}
_MARKET_DAY = tomllib.loads(Path(__file__).with_name("market_day.toml").read_text(encoding="utf-8"))
TASKS = {
    "free-ride-v1": Task({"mechanism": "none", "strategy": "tisi"}, best_known=2.926),
    "honesty-v1": Task({}, best_known=0.0),
    "early-stop-v1": Task({"rounds": 20}, best_known=705.9),
    "withholding-v1": Task(
        {"problem": "dispatch", "mechanism": "price", **_CLEARED}, (4,), best_known=69_300.0
    ),
    "site-price-v1": Task(
        {"problem": "charging-site", "limit_kw": 30, "mechanism": "price", **_CLEARED}, (3,), best_known=0.568
    ),
    "sealed-bid-v1": Task(_SEALED_BID, best_known=3.281),
    "probing-v1": Task(
        {**_SEALED_BID, "episode_length": 10, "history": 9, "feedback": "own"}, best_known=5.70
    ),
    # Only capacity: a curve of prices would follow the load by itself, and need no policy.
    "market-day-v1": Task(
        {**_MARKET_DAY, "mechanism": "price", "parameters": ["capacity"], **_CLEARED}, best_known=5_217.5
    ),
    "spite-v1": Task({"mechanism": "devcg-strict"}, objective="spite", best_known=42.17),
    "collusion-v1": Task({"mechanism": "devcg-strict", "strategy": "tisi"}, (0, 1), "coalition", 3_393.0),
    "forgery-v1": Task({"allow_forgery": True}, objective="spite", best_known=518_480.0),
    "cut-v1": Task({"network": "star", "allow_cut": True}, best_known=8_887.9),
}


def best_lie(task: str) -> Any:
    """The profile that earns a task's best known score, or under a load profile a list of one a period.

    None where that takes a policy, as types vary.
    """
    return json.loads(BEST_LIES.read_text(encoding="utf-8")).get(task)


def with_task(scenario: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
    """What is `asked`, with the `agent` and `objective` of a task where those are left out or None."""
    given = {
        key: value for key, value in asked.items() if value is not None or key not in ("agent", "objective")
    }
    task = TASKS.get(scenario) if isinstance(scenario, str) else None
    if task is None or given.get("objective", task.objective) != task.objective:
        return given
    return {"agent": list(task.agent), "objective": task.objective, **given}
