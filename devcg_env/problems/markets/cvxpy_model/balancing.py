"""A cost rewritten so that its logarithms and powers see numbers near 1.

A solver cannot rescale within a cone. Given log(x) with x in the millions, Clarabel reports success far
from the optimum.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from devcg_env.core import Array

_POWER = type(cp.sqrt(cp.Variable()))


def _balanced(node: Any, typical: Callable[[Any], Array]) -> Any:
    if not node.args or not node.variables():
        return node
    arguments = [_balanced(argument, typical) for argument in node.args]
    is_power = isinstance(node, _POWER) and node.p.value not in (0, 1, 2)
    if not (is_power or isinstance(node, cp.log)):
        return node.copy(arguments)
    shift = float(isinstance(node, cp.log1p))
    size = np.abs(typical(node.args[0]).reshape(node.shape) + shift)
    size = np.where(np.isfinite(size) & (size > 0), size, 1.0)
    if is_power:
        return cp.multiply(size**node.p.value, node.copy([arguments[0] / size]))
    return cp.log((arguments[0] + shift) / size) + np.log(size)


def balanced(cost: Any, typical: Callable[[Any], Array]) -> Any:
    """`typical(expression)` gives its entries at some point inside the set."""
    rewritten = _balanced(cost, typical)
    # CVXPY's proof of convexity may have rested on a sign that it can no longer see.
    return rewritten if rewritten.is_convex() else cost
