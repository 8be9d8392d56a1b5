"""`nash_conv`: how far anybody's policies are from an equilibrium."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from agents.target import Target
from devcg_env.core import Array, InputError, Progress, generator, part_of
from devcg_env.envs import Episodes, Player, bind, is_policy, repeatable
from devcg_env.game import Draws, Game, by_agent, read_profile
from training.learning.opponents import load_opponents
from training.learning.replies import fresh_draws, reply_gain
from training.progress import progress_bar


class _Seated:
    """Whatever the envs take as an opponent, as a policy for batches."""

    def __init__(self, policy: Any, name: str) -> None:
        if not (is_policy(policy) or isinstance(policy, Mapping | str)):
            raise InputError(
                f"The policy of {name} must be a function from an observation to an action, a run, a script "
                f"or a profile's entry, not {type(policy).__name__}."
            )
        self.policy, self.name = repeatable(policy), name
        self._last: tuple[Array, Array] | None = None

    def bind(self, episodes: Episodes, agent: int) -> Callable[[Array], Array]:
        act = bind(self.policy, episodes, agent)
        if isinstance(self.policy, Player) or not callable(self.policy):
            return act
        return partial(self._sparingly, act)

    def _sparingly(self, act: Callable[[Array], Array], observations: Array) -> Array:
        """Users' functions take one observation at a time, and a search repeats most of them."""
        if self._last is None or not np.array_equal(self._last[0], observations):
            distinct, row_of = np.unique(observations, axis=0, return_inverse=True)
            actions = act(distinct)
            if not np.allclose(act(distinct[:1]), actions[:1], atol=1e-6):
                raise InputError(
                    f"The policy of {self.name} gave two actions for one observation. "
                    "It must be deterministic, as SB3's is with `deterministic=True`."
                )
            self._last = observations, actions[row_of]
        return self._last[1]


def _play(target: Target, policy: Any, draws: Draws) -> Array:
    if policy is None:
        return np.zeros((len(draws.types), target.size))
    return target.roll_out(lambda episodes: policy.bind(episodes, target.agents[0]), draws)


def regrets(
    targets: list[Target], policies: dict[int, Any], draws: Draws, seed: int, progress: Progress
) -> dict[str, Any]:
    """Each target is one agent against the others' `policies`. An agent without one is truthful."""
    game = targets[0].game
    plays = [partial(_play, target, policies.get(target.agents[0])) for target in targets]
    played = game.play(targets[0].reports(plays[0](draws), draws), draws)
    truthful, agents = game.truthful(draws), {}
    for index, (target, play) in enumerate(zip(targets, plays, strict=True)):
        (agent,), report = target.agents, part_of(progress, index, len(targets))
        agents[game.problem.names[agent]] = {
            "payoff": float(played.payoff[:, agent].mean()),
            "truthful_payoff": float(truthful.payoff[:, agent].mean()),
            "fined": float((played.fine[:, agent] > 0).mean()),
            "best_response_gain": reply_gain(target, play, draws, seed, report),
        }
    return with_total(agents, targets[0])


def with_total(agents: dict[str, Any], target: Target) -> dict[str, Any]:
    """The agents' figures, the sum of their regrets, and its unit. All want what the `target` does."""
    return {
        "agents": agents,
        "nash_conv": sum(each["best_response_gain"] for each in agents.values()),
        "regret_in": target.scorer.in_words(),
    }


def nash_conv(policies: Any, *, seed: int = 0, progress: bool = False, **settings: Any) -> dict[str, Any]:
    """What each agent gains by the best reply found to the others' policies, and the sum, `nash_conv`.

    A reply may depend on the agent's own type. It comes from a search, so each gain is a lower bound.
    Gains are in what the agents want: their payoff, and with the setting `spite` also the others' loss.
    The result's `regret_in` says which.

    Args:
        policies: One for all seats, a list with one for each, or a dict by agent whose gaps are truthful.
            Each is a deterministic function from an observation to an action, or any opponent of `train`.
        seed: Fixes the draws and the search.
        progress: Whether to show a progress bar.
        **settings: The game's, with its `scenario`.
    """
    generator(seed)
    game = Game(**settings)
    everybody = range(game.problem.agents)
    if isinstance(policies, list | tuple):
        if len(policies) != len(everybody):
            raise InputError(f"policies lists {len(policies)}, but the game has {len(everybody)} agents.")
        policies = dict(enumerate(policies))
    if isinstance(policies, Mapping):
        policies = by_agent(game.problem, read_profile(policies), "policies")
    seats = {
        agent: _Seated(policy, game.problem.names[agent])
        for agent, policy in load_opponents(policies, game, []).items()
    }
    targets = [
        Target(
            game,
            [agent],
            opponents={other: each for other, each in seats.items() if other != agent},
            spite=game.settings.spite,
        )
        for agent in everybody
    ]
    draws = fresh_draws(game, int(seed or 0))
    with progress_bar("Searching for replies", progress) as report:
        return regrets(targets, seats, draws, int(seed or 0), report) | {"draws": len(draws.types)}
