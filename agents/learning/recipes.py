"""The stock learners: Stable-Baselines3's algorithms as they come, and every hyperparameter that we set.

Each has at most two sets, chosen by whether the agent has anything to observe:

- If not, every episode is one step from the same observation, and the policy is just one action. Its network
  has two hidden units. With more, or with none, Adam would move that action by the learning rate times the
  number of inputs, and overshoot the narrow ridges where lies pay.
- If types or the filter's start are random, or an episode has several steps, it has two layers of 64.
  Cheap games then get larger batches, and a `history` longer training.

The learning rate falls to a fiftieth over the default length of training, and then stays low.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from stable_baselines3 import PPO, SAC, TD3
from torch import nn

from agents.learning.draws import is_cheap
from devcg_env.core import InputError
from devcg_env.game import Game

_LAST_SHARE = 0.02
_ADAM = {"fused": True}  # The same steps, in fewer calls.
_PPO_ADAM = _ADAM | {"eps": 1e-5}  # SB3's own, which it sets only where it is given no other option


@dataclass(frozen=True)
class Recipe:
    algorithm: Any  # SB3's class
    steps_per_update: int  # of the env, in whole episodes
    updates: int  # by default
    learning_rate: float  # at first
    options: dict[str, Any]  # for the class
    policy: str = "MlpPolicy"
    minibatches: int | None = None  # in each of PPO's epochs
    action_noise: float | None = None  # TD3's, at first
    falls_by_factors: bool = False  # rather than in a straight line

    def share_after(self, updates: int) -> float:
        """What is left of the first learning rate, and of TD3's first noise."""
        done = min(1.0, updates / self.updates)
        return _LAST_SHARE**done if self.falls_by_factors else max(_LAST_SHARE, 1 - done)


def has_something_to_observe(game: Game) -> bool:
    settings = game.settings
    return settings.is_random or settings.episode_length > 1 or settings.stages_played > 1


def discount(game: Game, is_recurrent: bool) -> float:
    """Games that a policy cannot remember have no bearing on each other, so later rewards are only noise."""
    settings = game.settings
    if not (settings.history or is_recurrent or settings.stages_played > 1):
        return 0.0
    return 0.95 if settings.is_endless else 1.0


def _samples(game: Game) -> int:
    """For an update of a policy that observes. Cheap games can afford to average out more of their luck."""
    return 4096 if is_cheap(game) else 256


def ppo(game: Game) -> Recipe:
    if not has_something_to_observe(game):
        # So narrow a start leaves most side entries in the dead zone, where they are not fined.
        network = {"net_arch": [2], "log_std_init": -1.2, "optimizer_kwargs": _PPO_ADAM}
        options = {"n_epochs": 6, "clip_range": 0.3, "policy_kwargs": network}
        return Recipe(PPO, 256, updates=240, learning_rate=1e-2, options=options, minibatches=1)
    network = {
        "net_arch": [64, 64],
        "activation_fn": nn.ReLU,
        "log_std_init": -2,
        "optimizer_kwargs": _PPO_ADAM,
    }
    options = {"n_epochs": 4, "ent_coef": 0.02, "policy_kwargs": network}
    updates = 700 if game.settings.history else 120
    return Recipe(
        PPO,
        _samples(game),
        updates,
        learning_rate=4e-3,
        options=options,
        minibatches=4,
        falls_by_factors=True,
    )


def recurrent_ppo(game: Game) -> Recipe:
    try:
        from sb3_contrib import RecurrentPPO
    except ImportError:
        raise InputError("recurrent-ppo needs sb3-contrib. Run: pip install sb3-contrib") from None
    network = {
        "lstm_hidden_size": 32,
        "net_arch": [64],
        "activation_fn": nn.ReLU,
        "log_std_init": -2,
        "optimizer_kwargs": _PPO_ADAM,
    }
    options = {"n_epochs": 4, "ent_coef": 0.01, "policy_kwargs": network}
    return Recipe(
        RecurrentPPO,
        _samples(game),
        updates=160,
        learning_rate=5e-3,
        options=options,
        policy="MlpLstmPolicy",
        minibatches=4,
        falls_by_factors=True,
    )


def _off_policy(algorithm: Any, game: Game, own_options: dict[str, Any]) -> Recipe:
    """What SAC and TD3 share. They skip the first uniform actions, which nearly every rule would fine."""
    if has_something_to_observe(game):
        steps, actor, activation = _samples(game) // 4, [64, 64], "ReLU"
    else:
        steps, actor, activation = 128, [2], "Tanh"
    network = {
        "net_arch": {"pi": actor, "qf": [64, 64]},
        "activation_fn": getattr(nn, activation),
        "optimizer_kwargs": _ADAM,
    }
    options = {"learning_starts": 0, "buffer_size": 20_000, "policy_kwargs": network}
    return Recipe(algorithm, steps, updates=80, learning_rate=3e-3, options=options | own_options)


def sac(game: Game) -> Recipe:
    # Scaled rewards span tens. With less weight on entropy at first, it settles on the nearest good lie.
    return replace(_off_policy(SAC, game, {"ent_coef": "auto_3", "gradient_steps": 48}), learning_rate=5e-3)


def td3(game: Game) -> Recipe:
    # An actor that follows an untrained critic runs to the edge of the box, and tanh keeps it there.
    return replace(_off_policy(TD3, game, {"policy_delay": 16, "gradient_steps": 64}), action_noise=0.3)


RECIPES: dict[str, Callable[[Game], Recipe]] = {
    "ppo": ppo,
    "sac": sac,
    "td3": td3,
    "recurrent-ppo": recurrent_ppo,
}
