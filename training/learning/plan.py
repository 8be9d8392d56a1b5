"""What a run is asked, beside the game's settings and the opponents."""

from typing import Annotated, Any, Literal

from pydantic import Field

from agents.target import DEFAULT_LOSS_LIMIT, Target
from devcg_env.core import InputError, Model, NonNegative, Whole
from devcg_env.game import Game
from training.auditing.request import listed


class Plan(Model):
    attacker: Literal["ppo", "sac", "td3"] = "ppo"
    agent: Any = None
    objective: Literal["gain", "spite", "coalition"] = "gain"
    loss_limit: NonNegative = DEFAULT_LOSS_LIMIT
    learners: Literal["one", "independent", "self-play"] = "one"
    steps: Annotated[Whole, Field(ge=1)] | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0

    def seated(self, game: Game) -> "Plan":
        """With `agent` as the list of the indices that learn."""
        problem, is_coalition = game.problem, self.objective == "coalition"
        if is_coalition and self.learners != "one":
            raise InputError(f"A coalition is one learner, so it cannot use learners {self.learners!r}.")
        everybody = list(range(problem.agents))
        default = everybody[: 1 + is_coalition] if self.learners == "one" else everybody
        agents = [problem.agent_index(agent) for agent in listed(self.agent)] or default
        if len(set(agents)) < len(agents):
            raise InputError(f"agent names one agent twice: {self.agent!r}.")
        if len(agents) > 1 and self.learners == "one" and not is_coalition:
            raise InputError(
                "Several agents need the objective 'coalition', or learners 'independent' or 'self-play'."
            )
        return self.model_copy(update={"agent": agents})

    def targets(self, game: Game, opponents: dict[int, Any], policies: dict[int, Any]) -> list[Target]:
        """One for each seat that decides alone, facing the other learners' `policies` and the opponents."""
        groups = [self.agent] if self.learners == "one" else [[agent] for agent in self.agent]
        return [
            Target(
                game,
                group,
                self.objective,
                self.loss_limit,
                opponents | {agent: policy for agent, policy in policies.items() if agent not in group},
            )
            for group in groups
        ]

    def policy_files(self) -> list[str]:
        """One for each learner."""
        return (
            [f"policy_{agent}.npz" for agent in self.agent]
            if self.learners == "independent"
            else ["policy.npz"]
        )

    def by_seat(self, policies: list[Any]) -> dict[int, Any]:
        """From one policy for each learner."""
        return {agent: policies[index % len(policies)] for index, agent in enumerate(self.agent)}
