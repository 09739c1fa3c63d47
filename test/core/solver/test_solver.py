"""The geometry against finite differences, and the solver against cvxpy."""

from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm, sqrtm

from benchmarks.problems import Problem
from benchmarks.systems import MEHRA
from rtrakf_ros.core.solver.chart import Chart
from rtrakf_ros.core.solver.cost import Cost
from rtrakf_ros.core.solver.trust_region import Stop, descend, minimise, truncated_cg

SIZES = [(2, 1), (3, 2), (1, 1, 1), (4, 1, 2)]


def random_point(rng, manifold):
    point = manifold.origin()
    for _ in range(2):
        point = manifold.exp(point, 0.5 * rng.standard_normal(manifold.dimension))
    return point


def cvxpy_minimum(problem):
    cvxpy = pytest.importorskip("cvxpy")
    blocks = [cvxpy.Variable((size, size), PSD=True) for size in problem.sizes]
    theta = cvxpy.hstack(
        [
            X[i, j] * (1.0 if i == j else np.sqrt(2))
            for X in blocks
            for j in range(X.shape[0])
            for i in range(j, X.shape[0])
        ]
    )
    residual = cvxpy.norm(problem.D @ theta - problem.b)
    return 0.5 * cvxpy.Problem(cvxpy.Minimize(residual)).solve(solver="CLARABEL") ** 2


@pytest.mark.parametrize("sizes", SIZES)
def test_the_exponential_map_is_the_affine_invariant_geodesic(sizes):
    rng = np.random.default_rng(0)
    manifold = Problem(rng, sizes, boundary=False).manifold
    point, step = random_point(rng, manifold), rng.standard_normal(manifold.dimension)
    X, V = manifold.matrix(point.theta), manifold.matrix(point.jacobian @ step)
    root = sqrtm(X)
    inner = np.linalg.solve(root, np.linalg.solve(root, V).T)
    assert_allclose(
        manifold.matrix(manifold.exp(point, step).theta), root @ expm(inner) @ root, atol=1e-9
    )
    assert np.trace(inner @ inner) == pytest.approx(step @ step)


@pytest.mark.parametrize("barrier", [0.0, 30.0])
@pytest.mark.parametrize("sizes", SIZES)
def test_gradient_and_hessian_along_geodesics(sizes, barrier):
    rng = np.random.default_rng(1)
    problem = Problem(rng, sizes, boundary=True)
    manifold = problem.manifold
    point = random_point(rng, manifold)
    gradient, hessian = problem.cost._replace(barrier=barrier).derivatives(manifold, point)

    def cost(step):
        theta = manifold.exp(point, step).theta
        return problem.value(theta) - barrier * np.linalg.slogdet(manifold.matrix(theta))[1]

    assert_allclose(hessian, hessian.T, atol=1e-8)
    for step in 1e-4 * rng.standard_normal((10, manifold.dimension)):
        ahead, here, behind = cost(step), cost(0 * step), cost(-step)
        assert (ahead - behind) / 2 == pytest.approx(gradient @ step, rel=1e-4)
        assert ahead - 2 * here + behind == pytest.approx(step @ hessian @ step, rel=1e-3)


@pytest.mark.parametrize("sizes", SIZES)
def test_it_matches_cvxpy_from_each_previous_solution(sizes):
    rng = np.random.default_rng(2)
    point = None
    for boundary in [True, False, True, True, False, False] * 2:
        problem = Problem(rng, sizes, boundary=boundary)
        point, stop, _ = minimise(
            problem.manifold, problem.cost, point or problem.manifold.origin()
        )
        assert stop is (Stop.BOUNDARY if boundary else Stop.INTERIOR)
        assert problem.value(point.theta) == pytest.approx(cvxpy_minimum(problem), rel=1e-4)
        assert np.linalg.svd(point.S, compute_uv=False)[-1] > 0


def test_the_work_is_bounded_and_a_cut_search_says_so():
    problem = Problem(np.random.default_rng(3), (4, 2), boundary=True)
    start = problem.manifold.origin()
    point, stop, iterations = minimise(problem.manifold, problem.cost, start, max_iterations=3)
    assert (stop, iterations) == (Stop.ITERATIONS, 3)
    assert problem.value(point.theta) < problem.value(start.theta)


def test_truncated_cg_ends_at_the_newton_step_or_at_the_radius():
    gradient, hessian = np.array([1.0, -2.0, 0.5]), np.diag([1.0, 4.0, 9.0]) + 0.5
    step, inside = truncated_cg(gradient, hessian, radius=10.0)
    assert inside
    assert_allclose(step, -np.linalg.solve(hessian, gradient))
    for curvature in (hessian, -hessian):
        step, inside = truncated_cg(gradient, curvature, radius=0.3)
        assert not inside
        assert np.linalg.norm(step) == pytest.approx(0.3)
        assert gradient @ step + 0.5 * step @ curvature @ step < 0


def test_the_chart_gives_the_solvers_optimum_nearby_and_none_further_off():
    problem = Problem(np.random.default_rng(4), (3, 1), boundary=True)
    manifold, (J, h, _) = problem.manifold, problem.cost

    def solve(h):
        point = manifold.origin()
        for _ in range(200):
            point = descend(manifold, Cost(J, h, 5.0), point, radius=2.0).point
        return point

    chart = Chart(solve(h), 5.0)
    assert_allclose(chart.optimum(J, h, -0.02 * h), solve(1.02 * h).theta, rtol=1e-3, atol=1e-5)
    assert chart.optimum(J, -h, 0 * h) is None


@pytest.mark.parametrize("seed", [0, 1])
def test_a_solve_that_rounding_ends_is_no_iteration_limit(seed):
    """Mehra's costs are some 1e10 times what the constraint adds to them."""
    estimates = MEHRA.estimates(MEHRA.make_filter(weighting="identity"), MEHRA.simulate(seed, 300))
    stops = Counter(estimate.stop_reason for estimate in estimates)
    assert stops["boundary optimum"] > 20
    assert stops["iteration limit"] == 0
