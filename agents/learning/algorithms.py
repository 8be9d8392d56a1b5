"""PPO, SAC and TD3 as SB3 has them, with settings for episodes of one game.

Networks are small because a step of the optimiser costs as much as twenty games.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise
from torch import nn

from devcg_env.core import Array

_OFF_POLICY_NOISE = 0.4


@dataclass(frozen=True)
class Algorithm:
    model: Any  # SB3's class
    options: Callable[[int, int, int], dict[str, Any]]  # from the games of a lesson, stages and entries
    actor: Callable[[Any], list[nn.Module]]  # the modules of the deterministic policy, in order
    games_per_lesson: int
    default_steps: int
    noise: float  # the exploration's standard deviation, in units of the window's radius
    squashed: bool
    # The share of the actor's mean move that is kept. A critic fitted to one batch overshoots.
    stride: float
    zoom: float  # how fast the window's radius adapts; too fast, and it closes before the policy arrives

    def _layers(self, model: Any) -> list[nn.Linear]:
        return [module for module in self.actor(model) if isinstance(module, nn.Linear)]

    def weights(self, model: Any) -> tuple[Array, ...]:
        """The actor's, as a `Policy` holds them."""
        stacked = (torch.vstack([layer.weight.T, layer.bias]) for layer in self._layers(model))
        return tuple(each.detach().numpy().astype(float) for each in stacked)

    @torch.no_grad()
    def begin_lesson(self, model: Any) -> None:
        """Back to the window's middle and the standard noise. The window holds what has been learned."""
        for parameter in self._layers(model)[-1].parameters():
            parameter.zero_()
        if isinstance(model, PPO):
            model.policy.log_std.zero_()
            return
        model.replay_buffer.reset()
        if isinstance(model, SAC):
            log_std: Any = model.actor.log_std
            log_std.weight.zero_()
            log_std.bias.fill_(np.log(1.2 * _OFF_POLICY_NOISE))


def _network(**adam: float) -> dict[str, Any]:
    return {"activation_fn": nn.ReLU, "optimizer_kwargs": {"fused": True, **adam}}


def _ppo(games: int, stages: int, entries: int) -> dict[str, Any]:
    return {
        "n_steps": stages,
        "batch_size": games * stages,
        "n_epochs": 6,
        "learning_rate": 0.01,
        "clip_range": 0.5,
        "gae_lambda": 1.0,
        # SB3 sets this eps only where it is given no other option for Adam.
        "policy_kwargs": {"net_arch": {"pi": [32], "vf": []}, **_network(eps=1e-5)},
    }


def _off_policy(games: int, stages: int) -> dict[str, Any]:
    """Rewards and actions hold only within a lesson, so the replay buffer holds one."""
    return {
        "buffer_size": games * stages,
        "learning_starts": 0,
        "train_freq": stages,
        "n_steps": stages,
        "batch_size": 128,
        "learning_rate": 0.005,
        "policy_kwargs": {"net_arch": {"pi": [32], "qf": [64, 64]}, "n_critics": 1, **_network()},
    }


def _sac(games: int, stages: int, entries: int) -> dict[str, Any]:
    return _off_policy(games, stages) | {"gradient_steps": 16, "ent_coef": 0.02}


def _td3(games: int, stages: int, entries: int) -> dict[str, Any]:
    noise = NormalActionNoise(np.zeros(entries), np.full(entries, _OFF_POLICY_NOISE))
    return _off_policy(games, stages) | {"gradient_steps": 24, "action_noise": noise}


_OFF_POLICY: dict[str, Any] = {
    "games_per_lesson": 192,
    "default_steps": 10_000,
    "noise": _OFF_POLICY_NOISE,
    "squashed": True,
    "stride": 0.35,
    "zoom": 1.0,
}
ALGORITHMS = {
    "ppo": Algorithm(
        PPO,
        _ppo,
        lambda model: [*model.policy.mlp_extractor.policy_net, model.policy.action_net],
        games_per_lesson=128,
        default_steps=10_000,
        noise=1.0,
        squashed=False,
        stride=1.0,
        zoom=0.6,
    ),
    "sac": Algorithm(SAC, _sac, lambda model: [*model.actor.latent_pi, model.actor.mu], **_OFF_POLICY),
    "td3": Algorithm(TD3, _td3, lambda model: list(model.actor.mu), **_OFF_POLICY),
}
