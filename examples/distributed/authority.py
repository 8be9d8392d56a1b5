"""Starts one process for each file in costs/, listens to them negotiate, and writes the log.

    python examples/distributed/authority.py log.npz --cheat agent_0
    devcg settle log.npz

It never opens those files, and does not import devcg_env. The costs are those of the scenario `rendezvous`.
"""

import argparse
import itertools
import multiprocessing
from pathlib import Path

import agent
import numpy as np

COST_FILES = sorted(Path(__file__).with_name("costs").glob("*.json"))
NAMES = [path.stem for path in COST_FILES]
EVERYBODY = list(range(len(NAMES)))
# Sequence 0 has everybody, and sequence j + 1 leaves out agent j.
SEQUENCES = [EVERYBODY, *([k for k in EVERYBODY if k != j] for j in EVERYBODY)]
WINDOW = 5  # The gradient filter reads the last five steps.


def neighbours(k, members):
    """On a ring of the members."""
    place = members.index(k)
    return sorted({members[place - 1], members[(place + 1) % len(members)]} - {k})


def start_agents(rounds, first_reported, cheat):
    """The processes, and a pipe to each. What they tell each other never passes through here."""
    context = multiprocessing.get_context("spawn")  # A new interpreter, which inherits no memory.
    ends, processes, pipes = {}, [], []
    for a, b in itertools.combinations(EVERYBODY, 2):
        ends[a, b], ends[b, a] = context.Pipe()
    for k, cost_file in enumerate(COST_FILES):
        ours, theirs = context.Pipe()
        links = [[ends[k, other] for other in neighbours(k, each)] for each in SEQUENCES if k in each]
        arguments = (cost_file, links, theirs, rounds, first_reported, NAMES[k] == cheat)
        processes.append(context.Process(target=agent.run, args=arguments, daemon=True))
        processes[-1].start()
        pipes.append(ours)
        theirs.close()  # So that a read fails, and does not hang, if the agent dies.
    return processes, pipes


def listen(pipes, steps):
    """The entries of an absent agent stay NaN, which `devcg settle` ignores."""
    reports = np.full((2, steps, len(SEQUENCES), len(NAMES), agent.WIDTH), np.nan)
    states, gradients = reports
    budgets = np.full((len(SEQUENCES), len(NAMES)), np.nan)
    for sequence, members in enumerate(SEQUENCES):
        for step, k in itertools.product(range(steps), members):
            reports[:, step, sequence, k] = agent.receive(pipes[k]).reshape(2, -1)
        outcome = np.median(states[-1, sequence, members], axis=0)
        for k in members:
            agent.send(pipes[k], outcome)
            (budgets[sequence, k],) = agent.receive(pipes[k])
    return {"states": states, "gradients": gradients, "budgets": budgets}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Negotiate over pipes, and write a log.")
    parser.add_argument("log", help="the .npz file to write")
    parser.add_argument("--rounds", type=int, default=300)
    parser.add_argument("--cheat", choices=NAMES, help="who lies in the side sequences")
    asked = parser.parse_args()

    steps = min(WINDOW, asked.rounds + 1)
    processes, pipes = start_agents(asked.rounds, asked.rounds + 1 - steps, asked.cheat)
    heard = listen(pipes, steps)
    for process in processes:
        process.join()
    np.savez(asked.log, format_version=1, rounds=asked.rounds, **heard)
