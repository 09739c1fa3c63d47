"""Agreement with the paper as printed, and with a textbook Kalman filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rtrakf_ros import AdaptiveFilter
from test.core.learning.literal_paper import LiteralPaper, recursive_least_squares, vech

STEPS = 45
EPSILON = 0.1


def random_system(seed, n, p, m, lags, *, varying=True):
    rng = np.random.default_rng(seed)
    draws = STEPS if varying else 1
    F = [0.9 * np.linalg.qr(rng.standard_normal((n, n)))[0] for _ in range(draws)] * STEPS
    H = [rng.standard_normal((p, n)) for _ in range(draws)] * STEPS
    G, u = rng.standard_normal((STEPS, n, 2)), rng.standard_normal((STEPS, 2))
    x, y = 10 * rng.standard_normal(n), []
    for k in range(STEPS):
        y.append(H[k] @ x + rng.standard_normal(p))
        x = F[k] @ x + G[k] @ u[k] + 1.5 * rng.standard_normal(n)
    return LiteralPaper(F, G, H, u, y, m, lags)


def step(kalman, paper, k):
    if k == 0:
        return kalman.step(paper.y[0], H=paper.H[0])
    F, G, u = paper.F[k - 1], paper.G[k - 1], paper.u[k - 1]
    return kalman.step(paper.y[k], F=F, H=paper.H[k], G=G, u=u)


def assert_optimal_over_the_floor(paper, theta, target, Psi):
    """Check the optimality conditions of min ‖θ − target‖² in Ψ⁻¹, with Q and R above ε."""
    slope = np.linalg.solve(Psi, theta - target)
    cost = 0.5 * slope @ (theta - target)
    for X, entries in zip(paper.split(theta), paper.split(slope), strict=True):
        multiplier = 0.5 * (entries + np.diag(entries.diagonal()))
        slack = X - EPSILON * np.eye(len(X))
        assert np.linalg.eigvalsh(slack)[0] > 0
        assert np.linalg.eigvalsh(multiplier)[0] > -1e-2 * np.abs(slope).max()
        assert abs(np.trace(multiplier @ slack)) < 1e-3 * cost


@pytest.mark.parametrize(
    ("n", "p", "m", "lags", "varying"),
    [(2, 1, 3, 1, True), (3, 2, 4, 2, True), (2, 2, 2, 0, True), (2, 2, 3, 3, False)],
)
def test_each_step_is_the_papers(n, p, m, lags, varying):
    paper = random_system(n + m, n, p, m, lags, varying=varying)
    x, P, Q, R = np.zeros(n), 100 * np.eye(n), 2 * np.eye(n), np.eye(p)
    theta = free = np.concatenate([vech(Q), vech(R)])
    Psi = np.diag(np.linspace(1.0, 3.0, len(theta)))
    R_W = np.diag(np.linspace(2.0, 5.0, n * (n + 1) // 2 + lags * n * n))
    kalman = AdaptiveFilter(
        x0=x, P0=P, Q0=Q, R0=R, weighting="identity", window=m, lags=lags,
        min_eigenvalue=EPSILON, residual_covariance=R_W, initial_theta_covariance=Psi,
    )  # fmt: skip
    stops = set()
    for k in range(STEPS):
        estimate = step(kalman, paper, k)
        ours = np.concatenate([vech(estimate.Q), vech(estimate.R)])
        if k >= m + lags:
            D, b = paper.D_and_b(k)
            free, _ = recursive_least_squares(free, Psi, D, b, R_W)
            theta, Psi = recursive_least_squares(theta, Psi, D, b, R_W)
            stops.add(estimate.stop_reason)
            if min(np.linalg.eigvalsh(X)[0] for X in paper.split(theta)) <= EPSILON:
                assert_optimal_over_the_floor(paper, ours, theta, Psi)
                theta = ours
        assert_allclose(ours, theta, rtol=1e-6, atol=1e-7)
        baseline = np.concatenate([vech(X) for X in estimate.unconstrained.values()])
        assert_allclose(baseline, free, rtol=1e-6, atol=1e-7)
        x, P = paper.kalman(k, x, P, *paper.split(theta))
        assert_allclose(estimate.x, x, rtol=1e-6, atol=1e-7)
        assert_allclose(estimate.P, P, rtol=1e-6, atol=1e-7)
    assert "interior optimum" in stops
    assert "iteration limit" not in stops


def test_without_an_estimator_it_is_filterpy():
    peer = pytest.importorskip("filterpy.kalman").KalmanFilter(dim_x=3, dim_z=2)
    paper = random_system(0, 3, 2, 3, 1)
    peer.x, peer.Q, peer.R = np.ones(3), np.eye(3) + 0.4, np.eye(2) - 0.3
    kalman = AdaptiveFilter(x0=peer.x, P0=peer.P, Q0=peer.Q, R0=peer.R, estimator="none")
    for k in range(STEPS):
        if k:
            peer.predict(u=paper.u[k - 1], B=paper.G[k - 1], F=paper.F[k - 1])
        peer.update(paper.y[k], H=paper.H[k])
        estimate = step(kalman, paper, k)
        assert_allclose(estimate.x, peer.x, rtol=0, atol=1e-9)
        assert_allclose(estimate.P, peer.P, rtol=0, atol=1e-9)
