"""On the paper's system, R_W decides whether the method as printed converges in 10,000 steps."""

from collections import deque
from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.printed_error import PrintedRegression, fitted_weights
from benchmarks.systems import PAPER
from test.core.learning.literal_paper import LiteralPaper

TRUTH = PAPER.unknowns(PAPER.Q, PAPER.R)


def standard_errors(regression, R_W=None):
    return np.sqrt(regression.covariances(PAPER.Q, PAPER.R, R_W)[-1].diagonal())


def test_the_calculated_error_is_the_scatter_of_the_papers_least_squares():
    steps, m, runs = 24, 3, 4000
    fast = replace(PAPER, matrices=lambda k: PAPER.matrices(137 * k), G=None, _cache=[])
    F, H = zip(*map(fast.matrices, range(steps)), strict=True)
    paper = LiteralPaper(F, np.zeros((steps, 2, 1)), H, np.zeros((steps, 1)), None, m, 1)
    paper.y = np.zeros((steps, 1))
    D = np.array([paper.D_and_b(k)[0] for k in range(m + 1, steps)])
    regression = PrintedRegression(fast, steps)
    assert_allclose(np.sort(regression.D, axis=1), np.sort(D, axis=1), atol=1e-9)

    y = np.array([fast.simulate(seed, steps).y for seed in range(runs)])
    Z = np.array(
        [sum(paper.A(k, i) @ y[:, k - i].T for i in range(m + 1)) for k in range(m, steps)]
    )
    now, before = Z[1:], Z[:-1]
    b = [now[:, i] * now[:, j] for i, j in ((0, 0), (0, 1), (1, 1))]
    b += [now[:, i] * before[:, j] for j in range(2) for i in range(2)]
    fits = np.linalg.lstsq(D.reshape(-1, 4), np.stack(b, axis=1).reshape(-1, runs), rcond=None)[0]
    assert_allclose(fits.std(axis=1), standard_errors(regression), rtol=0.1)


def test_it_converges_with_the_residuals_own_covariance_and_cannot_with_the_identity():
    regression, R_W = PrintedRegression(PAPER, PAPER.steps), fitted_weights(PAPER)
    assert standard_errors(regression)[0] > 2 * TRUTH[0]
    sigma = standard_errors(regression, R_W)
    assert (sigma < 4 * np.array(PAPER.bound)).all()
    kalman = PAPER.make_filter(weighting="identity", min_eigenvalue=0.1, residual_covariance=R_W)
    (last,) = deque(PAPER.estimates(kalman, PAPER.simulate(0)), maxlen=1)
    assert (np.abs(PAPER.unknowns(last.Q, last.R) - TRUTH) < 3 * sigma).all()
