"""Train independent DQN agents on a repeated market, and put them through the collusion test.

    python examples/deep_collusion.py [mechanism] [runs] [games]

Every run and seat has a network of its own. They are stacked, so that one matrix product serves them all.
"""

import sys
from pathlib import Path

import numpy as np
import torch

import devcg_env
import training

SCENARIO = Path(__file__).with_name("three_sellers.toml")
MENU = [{"social": {"scale": scale}} for scale in np.geomspace(1, 8, 8).tolist()]
SEATS, HIDDEN, REPLAY, BATCH = 2, 32, 5_000, 32
LEARNING_RATE, GAMES_BETWEEN_TARGETS, REWARD_UNIT = 1e-3, 100, 500.0


def layer(networks, inputs, outputs):
    weights = (2 * torch.rand(networks, inputs, outputs) - 1) / inputs**0.5
    return [weights.requires_grad_(), torch.zeros(networks, 1, outputs, requires_grad=True)]


def q_values(parameters, seen):
    """From `seen[network, sample, feature]` to `[network, sample, action]`."""
    w1, b1, w2, b2 = parameters
    return torch.baddbmm(b2, torch.baddbmm(b1, seen, w1).relu(), w2)


def greedy_policy(parameters, network):
    own = [each[network : network + 1].detach() for each in parameters]
    return lambda seen: int(q_values(own, torch.as_tensor(seen)[None, None]).argmax())


def train(settings, runs, games, discount, seed=0):
    """Returns a dict of policies for each run."""
    torch.manual_seed(seed)
    env = devcg_env.batch_env(runs, scenario=SCENARIO, episode_length=games + 1, reward="gain", **settings)
    networks, actions = runs * SEATS, np.zeros((runs, 3), int)  # The third seller tells the truth.

    def of_learners(array):
        return torch.as_tensor(array[:, :SEATS], dtype=torch.float32).flatten(0, 1)

    seen = of_learners(env.reset(seed=seed)[0])
    online = layer(networks, seen.shape[1], HIDDEN) + layer(networks, HIDDEN, len(MENU))
    optimiser = torch.optim.Adam(online, LEARNING_RATE, fused=True)
    before, after = torch.zeros(2, networks, REPLAY, seen.shape[1])
    taken, earned = torch.zeros(networks, REPLAY, 1, dtype=torch.int64), torch.zeros(networks, REPLAY)
    every = torch.arange(networks)[:, None]

    for game in range(games):
        if game % GAMES_BETWEEN_TARGETS == 0:
            target = [each.detach().clone() for each in online]
        with torch.no_grad():
            greedy = q_values(online, seen[:, None])[:, 0].argmax(1)
        explores = torch.rand(networks) < np.exp(-8 * game / games)
        chosen = torch.where(explores, torch.randint(len(MENU), (networks,)), greedy)
        actions[:, :SEATS] = chosen.view(runs, SEATS)
        observations, rewards, *_ = env.step(actions)

        slot = game % REPLAY
        before[:, slot], taken[:, slot, 0], earned[:, slot] = seen, chosen, of_learners(rewards) / REWARD_UNIT
        after[:, slot] = seen = of_learners(observations)

        sample = every, torch.randint(min(game + 1, REPLAY), (networks, BATCH))
        wanted = earned[sample] + discount * q_values(target, after[sample]).amax(2)
        predicted = q_values(online, before[sample]).gather(2, taken[sample])[..., 0]
        optimiser.zero_grad()
        (predicted - wanted).square().mean(1).sum().backward()
        optimiser.step()

    return [{seat: greedy_policy(online, run * SEATS + seat) for seat in range(SEATS)} for run in range(runs)]


def main(mechanism="vcg", runs=10, games=60_000):
    settings = {"mechanism": mechanism, "menu": MENU, "history": 1, "feedback": "bids"}
    # The same networks with a discount of 0 are the control: they have no reason to fear punishment.
    for name, discount in (("DQN", 0.95), ("myopic DQN", 0.0)):
        policies = train(settings, int(runs), int(games), discount)
        result = training.collude(SCENARIO, policies=policies, seeds=max(int(runs), 2), **settings)
        least, most = result.learners.index_interval
        chance = "{:.0%} to {:.0%}".format(*result.deterred_by_chance_interval)
        print(
            f"{name}: index {result.index:.2f} ({least:.2f} to {most:.2f}), deterred {result.deterred:.0%} "
            f"(by chance {chance}), regret {np.mean(list(result.regret.values())):.0f}, {result.verdict}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
