"""What is wrong with a model is said with the agent's name and the fix."""

import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from devcg_env import InputError, InputWarning, cvxpy_market, play
from devcg_env.problems.markets.cvxpy_model.formula import Formula

x, y = cp.Variable(name="x"), cp.Variable(name="y", bounds=[0, 1])
v, BOX = cp.Variable(2, name="v"), [x >= 0, x <= 1]
BO = cp.Problem(cp.Maximize(y))


def w(**options):
    return cp.Parameter(**{"name": "w", "value": 1.0} | options)


def least(cost, constraints=BOX):
    return cp.Problem(cp.Minimize(cost), constraints)


FAULTY_AGENTS = {
    "not convex.*Minimize a convex": least(cp.sqrt(x)),
    "sign of w.*nonneg=True": least(w() * cp.square(x)),
    "constraint .* is not convex": least(x, [*BOX, cp.square(x) == 1]),
    "is boolean.*Relax": least(cp.Variable(boolean=True)),
    "and bo share the variable y.*of its own": least(x + y),
    "unbounded, as x has no upper limit.*x <= 100": least(x, [x >= 0]),
    "unbounded, as v has no lower limit": least(cp.sum(v), [cp.sum(v) == 1, v[0] <= 1]),
    "no point meets": least(x, [x >= 2, x <= 1]),
    "no point meets all": least(v[0], [v >= 0, v <= 1, cp.sum(v) >= 3]),
    "parameter w has no value.*value=": least(w(value=None) * x),
    "parameter top has no value": least(x, [x >= 0, x <= cp.Parameter(name="top")]),
    "cannot name a parameter 'scale'": least(w(name="scale") * x),
    "two parameters with one name": least(w() * x + w()),
    "is an exponent": least(cp.power(x, w(value=2.0, nonneg=True))),
    "attribute `PSD`": least(
        cp.quad_form(v, cp.Parameter((2, 2), PSD=True, value=np.eye(2))), [cp.abs(v) <= 1]
    ),
    "its cost is not finite": least(x / w(value=0.0)),
    "not finite all over its set": least(-cp.log(x - w(value=0.9))),
    "is NaN": least(x, [x >= 0, x <= np.nan]),
    "has no variable": least(1, []),
    "must be a cp.Problem": cp.Minimize(x),
}


@pytest.mark.parametrize("words", FAULTY_AGENTS)
def test_a_faulty_agent_is_named(words):
    with pytest.raises(InputError, match=f"al.*{words}"):
        cvxpy_market({"al": FAULTY_AGENTS[words], "bo": BO})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"agents": [BO]}, "agents must be a dict"),
        ({"agents": {}}, "has 0 agents"),
        ({"shared": [y <= 1]}, "penalty must be one positive number"),
        ({"shared": y <= 1, "penalty": 1}, "shared must be a list"),
        ({"shared": [True], "penalty": 1}, r"shared\[0\]: write True as a CVXPY constraint"),
        ({"shared": [x + y <= 1], "penalty": 1}, r"shared\[0\]: no agent owns the variable x"),
        ({"shared": [cp.square(y) >= 1], "penalty": 1}, r"shared\[0\].*not convex"),
        ({"public_cost": cp.sqrt(y)}, "public_cost must be one number, convex"),
        ({"public_cost": -cp.log(y)}, "must be finite"),
        ({"spans": {"w": 1}}, "Unknown parameter without a sign, 'w'"),
        ({"agents": {"al": least(w() * x)}, "spans": {"w": 0}}, "one positive number"),
        ({"agents": {"al": least(w() * x), "bo": least(w(pos=True) * y, [])}}, "unsigned for the agent al"),
    ],
)
def test_other_faults(arguments, words):
    with pytest.raises(InputError, match=words):
        cvxpy_market(**{"agents": {"bo": BO}} | arguments)


def test_a_low_penalty_and_a_private_limit_are_warned_of():
    with pytest.warns(InputWarning, match=r"misses shared\[0\] by 0.75"):
        cvxpy_market({"bo": BO}, [y <= 0.25], penalty=0.5)
    need = w(name="need")
    with pytest.warns(InputWarning, match="need is in its constraints too"):
        market = cvxpy_market({"al": least(cp.square(x - need), [x >= 0, x <= need])})
    assert play({"al": {"social": {"need": 5}}}, scenario=market, mechanism="vcg").outcome == pytest.approx(
        [1]
    )


def test_unnamed_parameters_are_named_alike_in_every_run():
    market = cvxpy_market({"al": least(cp.Parameter(value=2.0) * x)}, spans={"type_0": 7})
    assert (market.type_names, market.spans.tolist()) == (("type_0",), [7])


def test_formulas_agree_with_cvxpy():
    matrix, vector, weights = cp.Variable((2, 3)), cp.Variable(3), cp.Parameter(3)
    expressions = [
        matrix @ np.arange(3.0),
        weights @ vector,
        cp.multiply(weights, vector) / 2 - 1,
        cp.cumsum(matrix, axis=1).T[1:],
        cp.hstack([vector[0], 2.0, cp.sum(matrix, axis=0)]),
        cp.maximum(matrix, 0.3) + cp.huber(vector[1]),
        cp.norm(matrix, 2, axis=0) + cp.log_sum_exp(vector) + cp.quad_form(vector, np.eye(3)),
        cp.vec(matrix, order="F"),
    ]
    points = np.random.default_rng(0).normal(size=(3, 12))
    for point, entries in zip(points, Formula(expressions, [matrix, vector, weights])(points), strict=True):
        matrix.value, vector.value, weights.value = point[:6].reshape(2, 3), point[6:9], point[9:]
        assert entries == pytest.approx(np.concatenate([np.ravel(each.value) for each in expressions]))


def test_the_package_works_without_cvxpy_and_names_the_extra():
    code = "import sys; sys.modules['cvxpy'] = None; import devcg_env; devcg_env.cvxpy_market({})"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (
        'cvxpy_market needs cvxpy. In the checkout of devcg-env, run: pip install -e ".[cvxpy]"' in run.stderr
    )


def test_an_indicator_is_named():
    x = cp.Variable(bounds=[0, 9])
    with pytest.raises(InputError, match=r"agent a: write the indicator"):
        cvxpy_market({"a": cp.Problem(cp.Minimize(x**2 + cp.transforms.indicator([x <= 2])))})
