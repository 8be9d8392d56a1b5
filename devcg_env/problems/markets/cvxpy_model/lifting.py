"""A cost rewritten so that its solver data are affine in its parameters (CVXPY's DPP), to compile once.

Each formula of parameters alone, such as `1 / size`, becomes a new parameter: a slot. Where a slot
multiplies something that holds slots too, as in `weight * square(x - ideal)`, a new variable stands in.
"""

from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression


def sign_of(expression: Any) -> dict[str, Any]:
    """As the arguments that give a new leaf the same."""
    return {"nonneg": True} if expression.is_nonneg() else {"nonpos": expression.is_nonpos()}


class Lifted:
    """The rewritten `cost`, with the `constraints` that tie each stand-in to what it stands for."""

    def __init__(self, cost: Any) -> None:
        self.slots: list[Any] = []
        self.formulas: list[Any] = []  # what each slot stands for
        self.constraints: list[Any] = []
        self.cost = self._lift(cost)

    def _lift(self, node: Any) -> Any:
        if not node.parameters():
            return node
        if not node.variables():
            self.formulas.append(node)
            self.slots.append(cp.Parameter(node.shape, **sign_of(node)))
            return self.slots[-1]
        if isinstance(node, DivExpression) and node.args[1].parameters():
            return self._lift(cp.multiply(1 / node.args[1], node.args[0]))
        arguments = [self._lift(argument) for argument in node.args]
        if isinstance(node, MulExpression) and all(argument.parameters() for argument in arguments):
            arguments = [self._without_slots(each) if each.variables() else each for each in arguments]
        return node.copy(arguments)

    def _without_slots(self, node: Any) -> Any:
        if not node.parameters():
            return node
        # Going inside keeps a square a square, and so the problem a QP.
        if not node.is_affine() and all(each.variables() or not each.parameters() for each in node.args):
            return node.copy([self._without_slots(argument) for argument in node.args])
        stand_in = cp.Variable(node.shape, **sign_of(node))
        if node.is_affine():
            self.constraints.append(stand_in == node)
        elif node.is_convex():
            self.constraints.append(node <= stand_in)
        else:
            self.constraints.append(stand_in <= node)
        return stand_in
