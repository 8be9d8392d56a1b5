"""Each of CVXPY's convex atoms works in a cost, or is refused by name when the market is built."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from scipy import sparse

from devcg_env import InputError, cvxpy_market, play
from devcg_env.core import Functions

M = cp.Variable((2, 3), name="M", bounds=[0.5, 3])
v, s = cp.Variable(3, name="v", bounds=[0.5, 3]), cp.Variable(name="s", nonneg=True)
HIDDEN = cp.Variable(3)
TABLE = np.array([[1.0, -2.0, 0.5], [3.0, 0.25, -1.0]])
DEFINITE = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 0.5], [0.0, 0.5, 1.0]])


def definite():
    return cp.diag(v) + s * DEFINITE


# Functions, since older versions of CVXPY lack some of these.
COSTS = {
    "abs": lambda: cp.sum(cp.abs(M - TABLE)),
    "bmat": lambda: cp.norm(cp.bmat([[M], [2 * M - TABLE]]), "fro"),
    "broadcast_to": lambda: cp.norm1(cp.broadcast_to(v, (2, 3)) - M),
    "concatenate": lambda: cp.max(cp.concatenate([M, 2 * M - TABLE], axis=1)),
    "convolve": lambda: cp.norm1(cp.convolve(np.array([1.0, -2.0]), v)),
    "cummax": lambda: cp.sum(cp.cummax(v)),
    "cummax of a matrix": lambda: cp.sum(cp.cummax(M, axis=1)),
    "cumsum": lambda: cp.norm1(cp.cumsum(M, axis=1) - 3),
    "cvar": lambda: cp.cvar(v, 0.5),
    "diff": lambda: cp.norm1(cp.diff(M, axis=1)),
    "dotsort": lambda: cp.dotsort(v, np.array([3.0, 1.0])),
    "einsum": lambda: cp.norm1(cp.einsum("ij,ij->i", TABLE, M)),
    "entr": lambda: -cp.sum(cp.entr(M)),
    "exp": lambda: cp.sum(cp.exp(cp.multiply(TABLE / 3, M))),
    "geo_mean": lambda: -cp.geo_mean(v, [1, 2, 3]),
    "geo_mean by power cones": lambda: -cp.geo_mean(v, [1, 2, 3], approx=False),
    "harmonic_mean": lambda: -cp.harmonic_mean(v),
    "huber": lambda: cp.sum(cp.huber(M - TABLE, 0.7)),
    "index": lambda: cp.norm1(M[[0, 1], [2, 0]] - v[::2]) + cp.max(M.T[1]),
    "inv_pos": lambda: cp.sum(cp.inv_pos(M)),
    "inv_prod": lambda: cp.inv_prod(v),
    "kl_div": lambda: cp.sum(cp.kl_div(v, M[0])),
    "kron": lambda: cp.norm1(cp.kron(TABLE, M) - 1),
    "lambda_max": lambda: cp.lambda_max(definite()),
    "lambda_min": lambda: -cp.lambda_min(definite()),
    "lambda_sum_largest": lambda: cp.lambda_sum_largest(definite(), 2),
    "log": lambda: -cp.sum(cp.log(M)) - cp.sum(cp.log1p(v)),
    "log_det": lambda: -cp.log_det(definite()),
    "log_normcdf": lambda: -cp.sum(cp.log_normcdf(v - 2)),
    "log_sum_exp": lambda: cp.sum(cp.log_sum_exp(M, axis=0)),
    "loggamma": lambda: cp.sum(cp.loggamma(v)),
    "logistic": lambda: cp.sum(cp.logistic(M - TABLE)),
    "matrix_frac": lambda: cp.matrix_frac(M[0], definite()),
    "max": lambda: cp.sum(cp.max(M, axis=0)) - cp.sum(cp.min(M, axis=1)),
    "maximum": lambda: cp.sum(cp.maximum(M, s, 1.0)) - cp.sum(cp.minimum(v, M[1])),
    "mixed_norm": lambda: cp.mixed_norm(M - TABLE, 2, 1),
    "norm_inf": lambda: cp.norm_inf(v - 1),
    "normNuc": lambda: cp.normNuc(M),
    "outer": lambda: cp.norm1(cp.outer(np.array([1.0, 2.0]), v) - M),
    "partial_trace": lambda: cp.norm1(cp.partial_trace(cp.kron(np.eye(2), definite()), (2, 3), 0) - 2),
    "pnorm": lambda: cp.pnorm(v - 1, 3) - cp.pnorm(M[0], 0.5),
    "power": lambda: cp.sum(cp.power(M, 1.7)) + cp.sum(cp.power(v, 4)) - cp.sqrt(s),
    "power by power cones": lambda: cp.sum(cp.power(M, 1.7, approx=False)),
    "power of an odd exponent": lambda: cp.sum(cp.power(v, np.pi / 2)),
    "ptp": lambda: cp.ptp(M),
    "quad_form": lambda: cp.quad_form(v - 1, DEFINITE),
    "quad_form, sparse": lambda: cp.quad_form(v, sparse.csc_matrix(DEFINITE)) + cp.abs(s - 1),
    "quad_form, sparse array": lambda: cp.quad_form(v - 1, sparse.csc_array(DEFINITE)),
    "quad_over_lin": lambda: cp.quad_over_lin(M - TABLE, s),
    "rel_entr": lambda: cp.sum(cp.rel_entr(v, M[0])),
    "reshape": lambda: cp.norm1(cp.reshape(M, (3, 2), order="C") - TABLE.T),
    "scalene": lambda: cp.sum(cp.scalene(M - 1, 2, 3)),
    "sigma_max": lambda: cp.sigma_max(M - TABLE),
    "sparse products": lambda: cp.norm1(
        sparse.csr_array(TABLE) @ v + cp.multiply(sparse.csr_array(TABLE), M)[:, 0]
    ),
    "sparse sums": lambda: cp.sum(cp.maximum(M - sparse.csr_array(TABLE), sparse.csr_array(TABLE))),
    "std": lambda: cp.std(M) + cp.var(v) + cp.mean(v),
    "sum_largest": lambda: cp.sum_largest(M, 2) - cp.sum_smallest(v, 2),
    "sum_squares": lambda: cp.sum_squares(M - TABLE),
    "tr_inv": lambda: cp.tr_inv(definite()),
    "trace": lambda: cp.abs(cp.trace(TABLE.T @ M)) + cp.norm1(cp.upper_tri(TABLE.T @ M)),
    "tv": lambda: cp.tv(M) + cp.tv(v),
    "xexp": lambda: cp.xexp(s),
    "von_neumann_entr": lambda: -cp.von_neumann_entr(definite()),
    "quantum_rel_entr": lambda: cp.quantum_rel_entr(cp.diag(v[:2]), np.eye(2)),
}
VERSION = tuple(map(int, cp.__version__.split(".")[:2]))
FAULTY_BEFORE = {"concatenate": (1, 7), "sparse products": (1, 7), "quantum_rel_entr": (1, 9)}
REFUSED = {
    "perspective": lambda: cp.perspective(cp.sum_squares(v), s),
    "real": lambda: cp.norm1(cp.real(v)),
    "imag": lambda: cp.norm1(cp.imag(v)),
    "suppfunc": lambda: cp.suppfunc(HIDDEN, [cp.norm(HIDDEN) <= 1])(v),
    "partial_optimize": lambda: partial_optimize(cp.Problem(cp.Minimize(cp.norm1(v - HIDDEN))), [HIDDEN]),
}


def problem_with(cost):
    """A private weight on the cost, against a pull on every variable."""
    try:
        weighted = cp.Parameter(name="weight", nonneg=True, value=1.5) * cost()
    except (AttributeError, TypeError):
        pytest.skip("This version of CVXPY cannot write that cost.")
    M.value = v.value = s.value = None
    pull = cp.sum(cp.multiply(TABLE, M)) + np.array([1.0, -2.0, 3.0]) @ v + s
    return cp.Problem(cp.Minimize(weighted - pull), [s >= 0.5, s <= 3])


@pytest.mark.filterwarnings(
    "ignore:.*CPP backend", "ignore:.*being approximated", "ignore::scipy.sparse.SparseEfficiencyWarning"
)
@pytest.mark.parametrize("atom", COSTS)
def test_an_atom_has_cvxpys_optimum_and_true_subgradients(atom):
    if FAULTY_BEFORE.get(atom, VERSION) > VERSION:
        pytest.skip("This version of CVXPY cannot solve that cost itself.")
    problem = problem_with(COSTS[atom])
    market = cvxpy_market({"al": problem})
    least = problem.solve(cp.CLARABEL, ignore_dpp=True)
    assert play(scenario=market, mechanism="vcg").social_cost == pytest.approx(least, abs=1e-5)

    random = np.random.default_rng(0)
    # Where all entries are equal, most kinks meet.
    points = np.vstack([random.uniform(0.6, 2.9, (2, market.size)), np.ones(market.size)])[:, None]
    truth = Functions.true(np.tile(market.types, (3, 1, 1)), market.width)
    values, slopes = market.values(truth, points), market.gradients(truth, points[:, :, None])[:, :, 0]
    for move in random.uniform(-0.02, 0.02, (8, *points.shape)):
        for sign in (1, -1):
            tangent = values + sign * (slopes * move).sum(-1)
            assert (market.values(truth, points + sign * move) >= tangent - 1e-5).all()


@pytest.mark.parametrize("atom", REFUSED)
def test_other_atoms_are_refused_by_name(atom):
    with pytest.raises(InputError, match=f"agent al: (write the|leave) {atom} "):
        cvxpy_market({"al": problem_with(REFUSED[atom])})


@pytest.mark.parametrize("atom", [cp.sqrt, cp.entr, lambda x: cp.power(x, 0.1), lambda x: -cp.norm(x)])
def test_there_is_a_slope_at_the_edge_of_a_domain(atom):
    x = cp.Variable(2, bounds=[0, 4])
    market = cvxpy_market({"al": cp.Problem(cp.Maximize(cp.sum(atom(x))))})
    truth = Functions.true(np.tile(market.types, (3, 1, 1)), market.width)
    points = np.array([[0.0, 0.0], [0.0, 2.0], [1e-9, 1e-4]])[:, None]
    slopes = market.gradients(truth, points[:, :, None])[:, :, 0]
    tangent = market.values(truth, points) + 0.5 * slopes.sum(-1)
    assert np.isfinite(slopes).all() and (market.values(truth, points + 0.5) >= tangent - 1e-4).all()


def test_an_atom_whose_two_forms_differ_is_named(monkeypatch):
    monkeypatch.setattr(cp.logistic, "numeric", lambda self, values: np.logaddexp(0.1, values[0]))
    with pytest.raises(InputError, match=r"agent al: as CVXPY .* compiles its cost.*logistic"):
        cvxpy_market({"al": problem_with(COSTS["logistic"])})


def test_a_wrong_gradient_is_not_used(monkeypatch):
    monkeypatch.setattr(cp.exp, "_grad", lambda self, values: [sparse.eye(self.size, format="csc")])
    market = cvxpy_market({"al": cp.Problem(cp.Minimize(cp.sum(cp.exp(v))))})
    point = np.array([1.0, 2.0, 2.5])
    slope = market.gradients(Functions.true(market.types[None], 3), point[None, None, None])
    assert slope.ravel() == pytest.approx(np.exp(point), rel=1e-4)
