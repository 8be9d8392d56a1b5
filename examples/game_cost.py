"""What a game of your own problem costs in CPU time, before you audit it with thousands.

python examples/game_cost.py examples/federated_ridge.py:FederatedRidge
"""

import argparse
import time

import numpy as np

import devcg_env


def seconds_per_game(problem, rounds, games):
    """Under the default settings, with agent 0 lying at random in every sequence, as in an audit."""
    env = devcg_env.batch_env(games, scenario=problem, rounds=rounds)
    env.reset(seed=0)
    actions = np.zeros((games, env.num_agents, *env.single_action_space.shape))
    actions[:, 0] = np.random.default_rng(0).uniform(-1, 1, actions[:, 0].shape)
    start = time.process_time()
    env.step(actions)
    return (time.process_time() - start) / games


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", metavar="FILE.py:NAME")
    parser.add_argument("--rounds", type=int, default=60)
    parser.add_argument("--games", type=int, default=32, help="games in a batch")
    arguments = parser.parse_args()
    seconds_per_game(arguments.problem, 1, 1)  # loads the compiled filter
    for games in (1, arguments.games):
        seconds = seconds_per_game(arguments.problem, arguments.rounds, games)
        print(f"{1000 * seconds:.1f} ms a game in a batch of {games}")
