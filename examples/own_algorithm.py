"""Your own distributed algorithm: NIDS, a gradient method that reaches the optimum with a fixed step.

Each round an agent takes a gradient step, corrects it by its last one, and averages with its neighbours:

    z <- z - x + (I + W) / 2 @ (2 x - x_before - step * (gradient - gradient_before)),    x <- project(z)

It suits smooth, well-conditioned problems, and crawls on `ev-charging`.

    devcg audit rendezvous --algorithm examples/own_algorithm.py:NIDS
"""

import devcg_env


def step_size(sequences):
    # From public data only. An agent whose report moved a step size could move its own payment.
    return 0.5 * sequences.step_scale / sequences.problem.curvature


class NIDS:
    def start(self, sequences):
        x = sequences.starting_point()  # [sequence, agent, n]
        return {"x": x, "z": x, "descended": x}

    def step(self, sequences, state):
        x = state["x"]
        descended = x - step_size(sequences) * sequences.gradient(x)
        message = x + descended - state["descended"]
        z = state["z"] - x + (message + sequences.mixing @ message) / 2
        return {"x": sequences.project(z), "z": z, "descended": descended}


if __name__ == "__main__":
    rounds = devcg_env.fewest_rounds(scenario="rendezvous", algorithm=NIDS(), tolerance=1e-6)
    print(f"NIDS comes within 1e-6 of the optimum in {rounds} rounds")
