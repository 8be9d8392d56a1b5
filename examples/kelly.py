"""Kelly's bandwidth sharing: three users with log utilities share a link of capacity 1.

At the clearing price a user gains by understating its weight. Under VCG payments none can.
"""

import cvxpy as cp

import devcg_env
import training

agents, rates = {}, []
for name, value in {"video": 3.0, "voice": 2.0, "mail": 1.0}.items():
    rate, weight = cp.Variable(name="rate"), cp.Parameter(name="weight", pos=True, value=value)
    agents[name] = cp.Problem(cp.Maximize(weight * cp.log(rate)), [rate <= 1])
    rates.append(rate)
market = devcg_env.cvxpy_market(agents, shared=[sum(rates) <= 1], penalty=1000)

if __name__ == "__main__":
    for mechanism in ("price", "vcg"):
        options = {"mechanism": mechanism, "algorithm": "exact", "attacker": "cma", "steps": 300}
        (finding,) = training.audit(market, agent="video", measures=False, **options).results
        print(f"{mechanism}: {finding.verdict}. {finding.summary}")
