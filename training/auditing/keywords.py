"""What each option of an audit means, as editors and `help()` show it. `request.py` checks the values."""

from typing import Any, Literal

from devcg_env.scenarios import GameSettings


class AuditOptions(GameSettings, total=False):
    agent: Any
    """Whom to audit: one agent or a list, by name or index. By default each in turn."""
    attacker: Any
    """Who attacks: a name such as "cma", "es" or "ppo", your own, a policy as `score` takes it, or a list. By
    default a portfolio. A policy's `model.zip` is a pickle."""
    objective: Literal["gain", "spite", "coalition"]
    """What attackers want: a lone agent's "gain" (default), harm to the others out of "spite", or the joint
    gain of a "coalition" of the named agents."""
    coalitions: int | None
    """Audit every coalition of this size among the named agents, or among all. 2 gives a matrix of pairs."""
    loss_limit: float | None
    """The own loss that a spiteful agent accepts. By default half the default `epsilon`."""
    opponents: Any
    """What the other agents report: "truthful" (default), "sampled" random lies, a profile, a policy for all,
    a profile whose entries may be policies, or a list of those."""
    witnesses: Any
    """Known lies to try and polish too: a profile or a list."""
    samples: int
    """How many sets of opponents are "sampled". Default 3."""
    draws: int
    """How many fresh games judge a lie, where types or the filter's start are random. Default 100."""
    steps: int | None
    """How many games each attacker may play. By default, fewer the more a game costs."""
    measures: bool
    """Whether to measure spite, a coalition and the rates of fines too. Default True, but for assertions."""
    seed: int
    """Fixes every random choice. Default 0."""
