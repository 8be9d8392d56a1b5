"""`cvxpy_market`, which imports CVXPY only when it is called."""

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any

from devcg_env.core import InputError, Problem


def cvxpy_market(
    agents: Mapping[str, Any],
    shared: Sequence[Any] = (),
    penalty: float | None = None,
    public_cost: Any = None,
    *,
    spans: Mapping[str, float] | None = None,
) -> Problem:
    """A scenario from a CVXPY model, which is copied and never changed.

    Examples:
        >>> import cvxpy as cp, devcg_env
        >>> x, y = cp.Variable(bounds=[0, 1]), cp.Variable(bounds=[0, 1])
        >>> bidders = {"high": cp.Problem(cp.Maximize(5 * x)), "low": cp.Problem(cp.Maximize(3 * y))}
        >>> auction = cvxpy_market(bidders, shared=[x + y <= 1], penalty=100)
        >>> round(devcg_env.play(scenario=auction, mechanism="vcg").agents["high"].payment, 6)
        3.0

    Args:
        agents: A `cp.Problem` for each name. Its objective is the agent's cost, or its utility under
            `Maximize`. Its constraints are its own set, and its objective's parameters its private types.
        shared: The constraints that join several agents' variables.
        penalty: What the operator bears for each unit by which a shared constraint is missed.
        public_cost: A convex expression: the operator's own cost.
        spans: By name, how far a parameter without a declared sign can be misreported.
    """
    if missing := [name for name in ("cvxpy", "clarabel") if find_spec(name) is None]:
        raise InputError(
            f'cvxpy_market needs {missing[0]}. In the checkout of devcg-env, run: pip install -e ".[cvxpy]"'
        )
    from devcg_env.problems.markets.cvxpy_model.market import CvxpyMarket
    from devcg_env.problems.markets.cvxpy_model.reading import read_model

    return CvxpyMarket(read_model(agents, shared, penalty, public_cost), spans or {})
