"""Federated ridge regression whose data holders may lie: your own problem, in plain NumPy.

Four clinics fit one linear model x. Each wants it to suit its own patients:

    cost_i(x) = stake_i * (mean of (features_i @ x - labels_i - bias_i)^2 + RIDGE * |x|^2)

A clinic can overstate its stake, or shift its labels by a bias, to pull the model its way.

    devcg check examples/federated_ridge.py:FederatedRidge
    devcg audit examples/federated_ridge.py:FederatedRidge --rounds 60
"""

import numpy as np

import devcg_env

RIDGE = 0.1
PATIENTS, COEFFICIENTS = 40, 4


class FederatedRidge:
    vectorized = True  # x is [point, coefficient], and each of `types` is [point]

    def __init__(self):
        self.names = ["north", "east", "south", "west"]
        self.types = {"stake": [1.0, 2.0, 0.5, 1.5], "bias": [0.0, 0.0, 0.0, 0.0]}
        self.spans = {"bias": 5.0}  # signed, and misreported by up to 5; the stake is positive
        self.lower, self.upper = np.full(COEFFICIENTS, -3.0), np.full(COEFFICIENTS, 3.0)

        # Synthetic patients. The clinics' best models differ, or nobody would have a reason to lie.
        random = np.random.default_rng(0)
        self.features = random.normal(size=(4, PATIENTS, COEFFICIENTS))
        self.features[..., 0] = 1  # the intercept
        models = random.normal(size=COEFFICIENTS) + 0.7 * random.normal(size=(4, COEFFICIENTS))
        self.labels = np.einsum("apc,ac->ap", self.features, models) + 0.3 * random.normal(size=(4, PATIENTS))

    def errors(self, agent, x, types):
        # Unlike `@`, einsum rounds each point alike in any batch, so a game replays to the last digit.
        predictions = np.einsum("kc,pc->kp", x, self.features[agent])
        return predictions - self.labels[agent] - types["bias"][:, None]

    def cost(self, agent, x, types):
        return types["stake"] * ((self.errors(agent, x, types) ** 2).mean(1) + RIDGE * (x**2).sum(1))

    def subgradient(self, agent, x, types):
        fit = np.einsum("kp,pc->kc", self.errors(agent, x, types), self.features[agent]) / PATIENTS
        return 2 * types["stake"][:, None] * (fit + RIDGE * x)

    def project(self, x):
        return x.clip(self.lower, self.upper)


if __name__ == "__main__":
    lie = {"north": {"social": {"stake": 5.0}}}
    for mechanism in ("none", "devcg-g"):
        result = devcg_env.play(lie, scenario=FederatedRidge(), mechanism=mechanism)
        print(f"{mechanism}: north gains {result.agents['north'].gain:+.3f} by overstating its stake")
