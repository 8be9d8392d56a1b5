"""One agent of a really distributed negotiation. It does not import devcg_env.

The agents pick a meeting point in a box. Only this process opens its file, which holds its cost,
`weight / 2 * |x - target|^2`. Its neighbours hear its iterates. The authority hears its last iterates with
the gradients there, and its budgets. Messages are raw float64s.
"""

import json

import numpy as np

LOWER, UPPER, WIDTH = -5.0, 5.0, 2
RHO = 0.4


def send(pipe, numbers):
    pipe.send_bytes(np.asarray(numbers, float).tobytes())


def receive(pipe):
    return np.frombuffer(pipe.recv_bytes())


def negotiate(weight, target, neighbours, authority, rounds, first_reported):
    """One sequence of consensus ADMM, with a pipe to each of the `neighbours`."""
    x, dual, degree = np.zeros(WIDTH), np.zeros(WIDTH), len(neighbours)
    for now in range(rounds + 1):
        if now > 0:
            for pipe in neighbours:
                send(pipe, x)
            heard = sum(receive(pipe) for pipe in neighbours)
            dual += RHO * (degree * x - heard)
            pull = weight * target + RHO * ((degree + 1) * x + heard) - dual
            x = np.clip(pull / (weight + RHO * (2 * degree + 1)), LOWER, UPPER)
        if now >= first_reported:
            send(authority, [x, weight * (x - target)])
    outcome = receive(authority)
    send(authority, weight / 2 * ((outcome - target) ** 2).sum())


def run(cost_file, sequences, authority, rounds, first_reported, cheats):
    """`sequences` holds the pipes to its neighbours in each sequence that it is in, the social one first."""
    cost = json.loads(cost_file.read_text())
    for index, neighbours in enumerate(sequences):
        # The cheat cares a third as much in the side sequences, which raises the others' payments.
        weight = cost["weight"] / 3 if cheats and index > 0 else cost["weight"]
        negotiate(weight, np.array(cost["target"]), neighbours, authority, rounds, first_reported)
