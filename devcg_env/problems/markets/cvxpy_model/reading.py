"""A user's CVXPY objects, checked and copied, so that neither side's later changes reach the other."""

import reprlib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, Zero

from devcg_env.core import Array, InputError, InputWarning, agent_names, finite_array
from devcg_env.problems.markets.cvxpy_model.lifting import sign_of

_RESERVED = ("scale", "tilt", "capacity", "offset")
_SIGNS = ("nonneg", "pos", "nonpos", "neg")
# Atoms that hide a model of their own, or that CVXPY compiles only for complex numbers: what to do
# instead, by the name of their class.
_REFUSED_ATOMS = {
    "indicator": "write the indicator in {} as constraints",
    "perspective": "write the perspective in {} with other atoms, such as quad_over_lin or rel_entr",
    "SuppFuncAtom": "write the suppfunc in {} with other atoms, such as norm or max",
    "PartialProblem": "write the partial_optimize in {} with variables and constraints of an agent",
    "real": "leave real out of {}, as all numbers here are real",
    "imag": "leave imag out of {}, as all numbers here are real",
}


class Limit(NamedTuple):
    """`excess <= 0`, or `excess == 0`."""

    excess: Any
    is_equality: bool

    @property
    def constraint(self) -> Any:
        return self.excess == 0 if self.is_equality else self.excess <= 0

    @property
    def violation(self) -> Any:
        return cp.abs(self.excess) if self.is_equality else cp.pos(self.excess)


class AgentModel(NamedTuple):
    name: str
    variables: list[Any]
    parameters: list[Any]  # the private ones
    types: Array  # their entries
    cost: Any
    limits: list[Limit]
    domain: list[Limit]  # where the cost is defined


class Model(NamedTuple):
    agents: list[AgentModel]
    shared: list[Limit]
    penalty: float
    public_cost: Any

    @property
    def operators_cost(self) -> Any:
        return sum((self.penalty * cp.sum(limit.violation) for limit in self.shared), self.public_cost)


def _attributes(leaf: Any, allowed: Iterable[str]) -> list[str]:
    """Those that the leaf has beyond the `allowed`, such as `integer`."""
    given = [key for key, value in leaf.attributes.items() if value is not None and value is not False]
    return [key for key in given if key not in allowed]


def _value(parameter: Any, where: str) -> Array:
    if parameter.value is None:
        raise InputError(
            f"{where}: the parameter {parameter.name()} has no value. Set its true one, with `value=`."
        )
    return finite_array(parameter.value, f"{where}: the parameter {parameter.name()}")


def _refuse_atoms(node: Any, whole: Any, where: str) -> None:
    if advice := _REFUSED_ATOMS.get(type(node).__name__):
        raise InputError(f"{where}: {advice.format(_shown(whole))}.")
    for argument in node.args:
        _refuse_atoms(argument, whole, where)


def _copied(expression: Any, copies: dict[int, Any], where: str) -> Any:
    """With `copies` for its leaves. Any other parameter is public, and becomes a constant."""
    _refuse_atoms(expression, expression, where)
    public = {id(each): cp.Constant(_value(each, where)) for each in expression.parameters()}
    for constant in expression.constants():
        entries = constant.value.data if hasattr(constant.value, "nnz") else constant.value
        if np.iscomplexobj(entries) or np.isnan(entries).any():
            raise InputError(f"{where}: a constant in {_shown(expression)} is NaN or complex.")
    copy = expression.tree_copy(public | copies)
    if inside := [each for each in copy.parameters() if id(each) in public]:
        raise InputError(
            f"{where}: the parameter {inside[0].name()} is an exponent or a threshold, which cannot vary. "
            "Write its value as a plain number."
        )
    return copy


def _shown(item: Any) -> str:
    text = " ".join(str(item).split())
    return text if len(text) <= 80 else f"{text[:77]}..."


def _limit(constraint: Any, copies: dict[int, Any], where: str) -> Limit:
    if isinstance(constraint, Inequality | Equality | Zero):
        excess = constraint.expr
    elif isinstance(constraint, NonNeg):
        excess = -constraint.expr
    elif isinstance(constraint, SOC):
        bound, vectors = constraint.args
        excess = cp.norm(vectors, 2, axis=constraint.axis if vectors.ndim > 1 else None) - bound
    else:
        raise InputError(f"{where}: write {_shown(constraint)} as a CVXPY constraint with <=, >= or ==.")
    limit = Limit(_copied(excess, copies, where), isinstance(constraint, Equality | Zero))
    if not limit.constraint.is_dcp():
        raise InputError(
            f"{where}: the constraint {_shown(constraint)} is not convex by CVXPY's rules (DCP). "
            "Write it as convex <= concave, or as affine == affine."
        )
    return limit


def _variable(original: Any, where: str) -> Any:
    if other := _attributes(original, (*_SIGNS, "bounds")):
        is_discrete = other[0] in ("boolean", "integer")
        fault = "not convex. Relax it to an interval" if is_discrete else "not supported. Use a plain one"
        raise InputError(f"{where}: the variable {original.name()} is {other[0]}, which is {fault}.")
    return cp.Variable(original.shape, name=original.name(), **sign_of(original))


def _parameter(original: Any, index: int, where: str) -> Any:
    # CVXPY's own names hold a counter, which would differ when a stored profile is replayed.
    name = f"type_{index}" if original.name() == f"param{original.id}" else original.name()
    if name in _RESERVED or not name.isprintable() or not name:
        raise InputError(f"{where}: profiles cannot name a parameter {name!r}. Choose another name.")
    if other := _attributes(original, _SIGNS):
        raise InputError(
            f"{where}: lies about {name} could break its attribute `{other[0]}`. A private parameter may "
            "only have a sign. For a matrix, use a private weight on a constant one, or sum_squares(F @ x)."
        )
    return cp.Parameter(original.shape, name=name, **{key: bool(original.attributes[key]) for key in _SIGNS})


def _agent(name: str, problem: Any, copies: dict[int, Any]) -> AgentModel:
    """It adds its variables to `copies`."""
    where = f"The agent {name}"
    originals, private = problem.variables(), problem.objective.parameters()
    if not originals:
        raise InputError(f"{where} has no variable. Give it one, or move its cost to public_cost.")
    copies |= {id(each): _variable(each, where) for each in originals}
    values = [_value(each, where).ravel() for each in private]
    parameters = [_parameter(each, index, where) for index, each in enumerate(private)]
    if len({each.name() for each in parameters}) < len(parameters):
        raise InputError(f"{where} has two parameters with one name. Give each its own.")
    objective = problem.objective.expr
    with_types = copies | dict(zip(map(id, private), parameters, strict=True))
    cost = _copied(-objective if isinstance(problem.objective, cp.Maximize) else objective, with_types, where)
    if not cost.is_convex():
        unsigned = [each.name() for each in parameters if not (each.is_nonneg() or each.is_nonpos())]
        raise InputError(
            f"{where}: {_shown(problem.objective)} is not convex by CVXPY's rules (DCP). Minimize a convex "
            "cost, or Maximize a concave utility."
            + (f" If that rests on the sign of {unsigned[0]}, declare it: nonneg=True." if unsigned else "")
        )
    constraints = [*problem.constraints, *(each for variable in originals for each in variable.domain)]
    limits = [_limit(each, copies, where) for each in constraints]
    in_constraints = {id(parameter) for each in constraints for parameter in each.parameters()}
    for parameter in (each for each in private if id(each) in in_constraints):
        message = (
            f"{where}: {parameter.name()} is in its constraints too. Those are public, so there it keeps "
            "its value whatever is drawn or reported."
        )
        warnings.warn(message, InputWarning, stacklevel=5)
    domain = [Limit(each.expr, False) for each in cost.domain if isinstance(each, Inequality)]
    domain = [each for each in domain if each.excess.variables()]
    limits += [each for each in domain if not each.excess.parameters() and each.excess.is_convex()]
    variables = [copies[id(each)] for each in originals]
    return AgentModel(name, variables, parameters, np.concatenate([[], *values]), cost, limits, domain)


def _owners(agents: Any) -> dict[int, str]:
    """Each variable's agent, by the variable's id."""
    if not isinstance(agents, Mapping) or not all(isinstance(name, str) and name for name in agents):
        raise InputError(f"agents must be a dict from each name to a cp.Problem, not {reprlib.repr(agents)}.")
    owners: dict[int, str] = {}
    for name in agent_names(list(agents), "agents"):
        if not isinstance(agents[name], cp.Problem):
            raise InputError(
                f"The agent {name} must be a cp.Problem(objective, constraints), not {_shown(agents[name])}."
            )
        for variable in agents[name].variables():
            if owners.setdefault(id(variable), name) != name:
                raise InputError(
                    f"The agents {owners[id(variable)]} and {name} share the variable {variable.name()}. "
                    "Give each a cp.Variable of its own, not a slice of one, and couple them in `shared`."
                )
    return owners


def _require_owned(item: Any, owners: dict[int, str], where: str) -> None:
    for variable in item.variables() if hasattr(item, "variables") else ():
        if id(variable) not in owners:
            raise InputError(
                f"{where}: no agent owns the variable {variable.name()}. Put it in an agent's problem, or "
                "write it in terms of the agents' variables."
            )


def _public_cost(given: Any, copies: dict[int, Any]) -> Any:
    if not isinstance(given, cp.Expression):
        given = cp.Constant(finite_array(0.0 if given is None else given, "public_cost, if no expression,"))
    cost = _copied(given, copies, "public_cost")
    if cost.size != 1 or not cost.is_convex():
        raise InputError(f"public_cost must be one number, convex by CVXPY's rules, not {_shown(given)}.")
    return cp.sum(cost)


def read_model(agents: Any, shared: Any, penalty: Any, public_cost: Any) -> Model:
    owners, copies = _owners(agents), dict[int, Any]()
    models = [_agent(name, problem, copies) for name, problem in agents.items()]
    if not isinstance(shared, list | tuple):
        raise InputError(f"shared must be a list of constraints, not {_shown(shared)}.")
    limits = []
    for index, constraint in enumerate(shared):
        _require_owned(constraint, owners, f"shared[{index}]")
        limits.append(_limit(constraint, copies, f"shared[{index}]"))
    price = finite_array(0.0 if penalty is None else penalty, "penalty")
    if price.shape or price < 0 or (limits and price == 0):
        raise InputError(
            f"penalty must be one positive number, not {reprlib.repr(penalty)}. It is the cost of missing a "
            "shared constraint by one unit: set it above any price that you expect."
        )
    _require_owned(public_cost, owners, "public_cost")
    return Model(models, limits, float(price), _public_cost(public_cost, copies))
