"""Your own distributed algorithm: dual decomposition, for a market.

Each round the agents give their best replies to the prices, and the operator moves the prices by what it
would rather have. For shared limits `A x <= b` with duals d, prices are `-A.T @ d`, and this is projected
dual ascent. It needs strictly convex costs: a linear cost's best reply jumps between its limits,
and nearly flat ones, as on a charging site, take many thousands of rounds.

    devcg play examples/kelly.py:market --algorithm examples/dual_decomposition.py:DualDecomposition
"""

from pathlib import Path

import devcg_env


class DualDecomposition:
    def start(self, sequences):
        x = sequences.starting_point()  # [sequence, agent, width]
        return self.step(sequences, {"prices": 0 * x})

    def step(self, sequences, state):
        # From public data only. An agent whose report moved a step size could move its own payment.
        step = 0.5 * sequences.step_scale * sequences.problem.curvature
        x = sequences.best_reply(state["prices"])
        wanted = sequences.operator_prox(x - state["prices"] / step, step)
        return {"x": x, "prices": state["prices"] + step * (wanted - x)}


if __name__ == "__main__":
    kelly = f"{Path(__file__).with_name('kelly.py')}:market"
    rounds = devcg_env.fewest_rounds(scenario=kelly, algorithm=DualDecomposition(), tolerance=1e-3)
    print(f"Dual decomposition comes within 1e-3 of the optimum in {rounds} rounds")
