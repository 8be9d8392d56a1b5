"""Named tasks: scenarios that also say who attacks, and for what. Any change to one takes a new version."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Task(NamedTuple):
    scenario: Mapping[str, Any]
    agent: tuple[int, ...] = (0,)
    objective: str = "gain"


_CLEARED = {"algorithm": "exact", "strategy": "tisi"}
_TWO_SELLERS = {"problem": "dispatch", "demand": 1, "generators": [{"linear": 20, "max_mw": 1}] * 2}
_SEALED_BID = {
    **_TWO_SELLERS,
    "mechanism": "pay-as-bid",
    "type_spread": 1,
    "parameters": ["scale"],
    **_CLEARED,
}
TASKS = {
    "free-ride-v1": Task({"mechanism": "none", "strategy": "tisi"}),
    "honesty-v1": Task({}),
    "early-stop-v1": Task({"rounds": 20}),
    "withholding-v1": Task({"problem": "dispatch", "mechanism": "price", **_CLEARED}, (4,)),
    "site-price-v1": Task(
        {"problem": "charging-site", "limit_kw": 30, "mechanism": "price", **_CLEARED}, (3,)
    ),
    "sealed-bid-v1": Task(_SEALED_BID),
    "probing-v1": Task({**_SEALED_BID, "episode_length": 10, "history": 9, "feedback": "own"}),
    "spite-v1": Task({"mechanism": "devcg-strict"}, objective="spite"),
    "collusion-v1": Task({"mechanism": "devcg-strict", "strategy": "tisi"}, (0, 1), "coalition"),
}


def with_task(scenario: Any, asked: Mapping[str, Any]) -> dict[str, Any]:
    """What is `asked`, with the `agent` and `objective` of a task where those are left out or None."""
    given = {key: value for key, value in asked.items() if value is not None or key not in Task._fields}
    task = TASKS.get(scenario) if isinstance(scenario, str) else None
    if task is None or given.get("objective", task.objective) != task.objective:
        return given
    return {"agent": list(task.agent), "objective": task.objective, **given}
