"""What Stable-Baselines3's PPO learns in 30,000 steps: the figures of docs/environment.md.

python benchmarks/plain_ppo.py [recipe] [all-agents] [v1] [v0]
"""

import sys
import time
from typing import Any

import gymnasium
import torch
from stable_baselines3 import PPO

from agents import AttackerVecEnv

STEPS, SEEDS, FRESH_DRAWS = 30_000, (0, 1, 2), 100_000
V1: dict[str, Any] = {"reward": "scaled", "dead_zone": 0.5}
SCALE_ONLY = {"algorithm": "exact", "strategy": "tisi", "parameters": ["scale"]}
TWO_SELLERS = {"problem": "dispatch", "demand": 1, "generators": [{"linear": 20, "max_mw": 1}] * 2}
FOUR_SELLERS = {"problem": "dispatch", "demand": 100, "generators": [{"quadratic": 0.1, "max_mw": 200}] * 4}
GAMES: dict[str, dict[str, Any]] = {
    "default": {},
    "20 rounds": {"rounds": 20},
    "pay-as-bid": {"scenario": TWO_SELLERS, "mechanism": "pay-as-bid", "type_spread": 1, **SCALE_ONLY},
}


def recipe(env: AttackerVecEnv, seed: int, log_std: float) -> PPO:
    narrow = {"log_std_init": log_std}
    return PPO("MlpPolicy", env, 1e-3, n_steps=8, batch_size=128, policy_kwargs=narrow, seed=seed)


def mean_gain(model: PPO, settings: dict[str, Any]) -> float:
    env = AttackerVecEnv(FRESH_DRAWS if "type_spread" in settings else 1, **settings | {"reward": "gain"})
    env.seed(max(SEEDS) + 1)
    return float(env.step(model.predict(env.reset(), deterministic=True)[0])[1].mean())


def one_learner(setup: str) -> None:
    for name, game in GAMES.items():
        settings = game if setup == "v0" else game | V1
        for seed in SEEDS if setup == "recipe" else SEEDS[:1]:
            began = time.process_time()
            if setup == "recipe":
                model = recipe(AttackerVecEnv(64, **settings), seed, -1.5)
            else:
                model = PPO("MlpPolicy", gymnasium.make(f"DeVCG-Attacker-{setup}", **game), seed=seed)
            model.learn(STEPS)
            took = time.process_time() - began
            print(f"{setup}, {name}, seed {seed}: gain {mean_gain(model, settings):.5g}, {took:.0f} CPU s")


def all_agents() -> None:
    for seed in SEEDS:
        game: dict[str, Any] = {"scenario": FOUR_SELLERS, "mechanism": "price", **SCALE_ONLY, **V1}
        env = AttackerVecEnv(16, agent=range(4), **game)
        actions = recipe(env, seed, -3).learn(STEPS).predict(env.reset(), deterministic=True)[0]
        print(f"four sellers, seed {seed}: scales {(100 ** actions[:4, 0]).round(3)}")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for setup in sys.argv[1:] or ("recipe", "all-agents", "v1", "v0"):
        all_agents() if setup == "all-agents" else one_learner(setup)
