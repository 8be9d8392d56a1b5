"""A battery and a factory share a 10 kW connection.

At the clearing price, the battery gains by holding back. Under VCG payments it cannot.
"""

import cvxpy as cp
import numpy as np

import devcg_env
import training

tariff, wanted = np.array([1.0, 1.0, 3.0, 3.0]), np.array([4.0, 6.0, 16.0, 14.0])
power, load = cp.Variable(4, name="power", bounds=[-5, 5]), cp.Variable(4, name="load", bounds=[0, 20])
wear = cp.Parameter(name="wear", nonneg=True, value=0.1)
urgency = cp.Parameter(name="urgency", nonneg=True, value=1.0)
stored = cp.cumsum(power)  # Positive power charges it.
agents = {
    "battery": cp.Problem(cp.Minimize(wear * cp.sum_squares(power)), [stored >= 0, stored <= 8]),
    "factory": cp.Problem(cp.Minimize(urgency * cp.sum_squares(load - wanted))),
}
drawn = power + load
market = devcg_env.cvxpy_market(agents, [drawn <= 10], penalty=1000, public_cost=tariff @ drawn)

if __name__ == "__main__":
    for mechanism, algorithm in (("price", "exact"), ("devcg", "exchange")):
        options = {"mechanism": mechanism, "algorithm": algorithm, "rounds": 100, "measures": False}
        (finding,) = training.audit(market, agent="battery", attacker="cma", steps=300, **options).results
        print(f"{mechanism}: {finding.verdict}. {finding.summary}")
