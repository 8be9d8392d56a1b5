"""Two lots and three bidders under VCG: no lone lie pays, yet two losers win by colluding.

Worth 60 each, lots A and B go to the bidder who values the pair at 200. If the losers bid 200 or more
each, they win and pay nothing. After R. Weber's notes on the VCG mechanism.
"""

import cvxpy as cp

import devcg_env
import training

agents, shares = {}, {}
for name, value in {"A": 60.0, "B": 60.0, "both": 200.0}.items():
    shares[name] = share = cp.Variable(name="share", bounds=[0, 1])
    agents[name] = cp.Problem(cp.Maximize(cp.Parameter(name="bid", nonneg=True, value=value) * share))
lots = [shares["A"] + shares["both"] <= 1, shares["B"] + shares["both"] <= 1]
market = devcg_env.cvxpy_market(agents, shared=lots, penalty=10_000)

if __name__ == "__main__":
    options = {"mechanism": "vcg", "strategy": "tisi", "parameters": ["bid"], "measures": False}
    for objective in ("gain", "coalition"):
        audit = training.audit(market, agent=["A", "B"], objective=objective, steps=300, **options)
        for finding in audit.results:
            print(f"{finding.agent}: {finding.verdict}. {finding.summary}")
