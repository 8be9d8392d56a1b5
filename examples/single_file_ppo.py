"""PPO in one file, in the manner of CleanRL: it learns to bid in an auction, and is scored.

It needs only PyTorch and Gymnasium's vector interface. An episode of this task is one step, so an advantage
is the reward less the critic's value, with nothing to discount.
"""

from dataclasses import dataclass

import gymnasium
import torch
from torch import nn
from torch.distributions import Normal

import training


@dataclass
class Args:
    task: str = "sealed-bid-v1"
    seed: int = 0
    num_envs: int = 2048
    iterations: int = 100
    update_epochs: int = 4
    num_minibatches: int = 4
    learning_rate: float = 3e-3
    clip_coef: float = 0.2
    vf_coef: float = 0.5
    max_grad_norm: float = 0.5
    log_std_init: float = -2.0


def network(inputs, outputs, last_gain):
    layers = [nn.Linear(inputs, 32), nn.Tanh(), nn.Linear(32, 32), nn.Tanh(), nn.Linear(32, outputs)]
    for layer, gain in zip(layers[::2], [2**0.5, 2**0.5, last_gain], strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(*layers)


class Agent(nn.Module):
    def __init__(self, envs, log_std):
        super().__init__()
        (features,), (entries,) = envs.single_observation_space.shape, envs.single_action_space.shape
        self.actor_mean = network(features, entries, 0.01)  # It starts near zero, which is the truth.
        self.actor_log_std = nn.Parameter(torch.full((entries,), log_std))
        self.critic = network(features, 1, 1.0)

    def distribution(self, observations):
        return Normal(self.actor_mean(observations), self.actor_log_std.exp())

    @torch.no_grad()
    def act(self, observation):
        return self.actor_mean(torch.as_tensor(observation)).numpy()


def learn(args):
    torch.manual_seed(args.seed)
    envs = gymnasium.make_vec(
        "devcg_env:DeVCG-Attacker-v1", args.num_envs, scenario=args.task, standardise=True
    )
    agent = Agent(envs, args.log_std_init)
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5)
    next_observations, _ = envs.reset(seed=args.seed)

    for iteration in range(args.iterations):
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - iteration / args.iterations)

        # Play one game in every env. The envs reset themselves.
        observations = torch.as_tensor(next_observations)
        with torch.no_grad():
            distribution = agent.distribution(observations)
            actions = distribution.sample()
            log_probs = distribution.log_prob(actions).sum(1)
            next_observations, rewards, _, _, infos = envs.step(actions.numpy())
            returns = torch.as_tensor(rewards, dtype=torch.float32)
            advantages = returns - agent.critic(observations)[:, 0]
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

        # Improve the clipped objective, and fit the critic.
        for _ in range(args.update_epochs):
            for batch in torch.randperm(args.num_envs).chunk(args.num_minibatches):
                new_log_probs = agent.distribution(observations[batch]).log_prob(actions[batch]).sum(1)
                ratio = (new_log_probs - log_probs[batch]).exp()
                clipped = ratio.clamp(1 - args.clip_coef, 1 + args.clip_coef)
                policy_loss = -torch.min(ratio * advantages[batch], clipped * advantages[batch]).mean()
                value_loss = (agent.critic(observations[batch])[:, 0] - returns[batch]).square().mean()
                optimizer.zero_grad()
                (policy_loss + args.vf_coef * value_loss).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), args.max_grad_norm)
                optimizer.step()

        if iteration % 20 == 0:
            print(f"iteration {iteration}: {infos['final_info']['value'].mean():.3f} a game while exploring")
    return agent


if __name__ == "__main__":
    args = Args()
    scored = training.score(learn(args).act, args.task, episodes=16_384, standardise=True)
    print(f"score {scored['score']:.3f} +- {scored['standard_error']:.3f}, best known {scored['best_known']}")
