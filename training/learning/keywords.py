"""What each option of training means, as editors and `help()` show it. `plan.py` checks the values."""

from typing import Any, Literal

from devcg_env.scenarios import GameSettings


class TrainingOptions(GameSettings, total=False):
    attacker: Literal["ppo", "sac", "td3", "recurrent-ppo", "es"]
    """Who learns: Stable-Baselines3's "ppo" (default), "sac" or "td3", sb3-contrib's "recurrent-ppo", or the
    evolution strategy "es"."""
    agent: Any
    """Whose seat: one agent or a list, by name or index. By default the task's, the first, or for many
    learners all."""
    objective: Literal["gain", "spite", "coalition"]
    """What it wants: its own "gain" (default), harm to the others out of "spite", or the joint gain of a
    "coalition" of the named agents."""
    loss_limit: float | None
    """The own loss that a spiteful agent accepts. Default 0.05, or in proportion to the stakes."""
    learners: Literal["one", "independent", "self-play"]
    """Whether "one" learns (default), each seat has an "independent" learner, or all share a policy in
    "self-play"."""
    start: Any
    """The lie that learners begin with: a profile, or one entry for them all. By default near the truth."""
    steps: int | None
    """How many games each learner plays. The default depends on the learner and the game."""
    seed: int
    """Fixes every random choice. Default 0."""
