"""The time of a warm-started trust-region solve, beside pymanopt's to the same cost."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import pymanopt

from benchmarks.problems import Problem
from rtrakf_ros.core.linalg import Matrix, Vector
from rtrakf_ros.core.solver.trust_region import minimise

SIZES = (3, 2)
SAME_COST = 1e-6
# pymanopt cannot leave the boundary, so its start is lifted off it by this much.
LIFT = 0.01
PEER_ITERATIONS = 200


class _Reached(Exception):
    """Ends pymanopt's search as soon as it has matched our cost."""


def _pymanopt_seconds(problem: Problem, start: Vector, goal: float) -> tuple[float, bool]:
    """Return how long pymanopt takes, with exact derivatives, and whether it got there."""
    J, h, _ = problem.cost
    cones = pymanopt.manifolds.Product(
        [pymanopt.manifolds.SymmetricPositiveDefinite(size) for size in problem.sizes]
    )
    units = np.eye(len(h))
    basis = np.array([np.concatenate([X.ravel() for X in problem.blocks(e)]) for e in units])
    J, h, split = basis.T @ J @ basis, h @ basis, SIZES[0] ** 2
    constant = 0.5 * float(problem.b @ problem.b)

    def flat(Q: Matrix, R: Matrix) -> Vector:
        return np.concatenate((Q.ravel(), R.ravel()))

    def blocks(entries: Vector) -> list[Matrix]:
        return [entries[:split].reshape(SIZES[0], -1), entries[split:].reshape(SIZES[1], -1)]

    @pymanopt.function.numpy(cones)
    def cost(Q: Matrix, R: Matrix) -> Any:
        entries = flat(Q, R)
        value = entries.dot(0.5 * J.dot(entries) - h) + constant
        if value <= goal:
            raise _Reached
        return value

    @pymanopt.function.numpy(cones)
    def gradient(Q: Matrix, R: Matrix) -> Any:
        return blocks(J.dot(flat(Q, R)) - h)

    @pymanopt.function.numpy(cones)
    def hessian(Q: Matrix, R: Matrix, dQ: Matrix, dR: Matrix) -> Any:
        return blocks(J.dot(flat(dQ, dR)))

    task = pymanopt.Problem(cones, cost, euclidean_gradient=gradient, euclidean_hessian=hessian)
    solver = pymanopt.optimizers.TrustRegions(verbosity=0, max_iterations=PEER_ITERATIONS)
    point, began = problem.blocks(start), time.thread_time()
    try:
        solver.run(task, initial_point=point)
    except _Reached:
        return time.thread_time() - began, True
    except np.linalg.LinAlgError:
        pass
    return time.thread_time() - began, False


def race(seed: int, *, boundary: bool) -> tuple[float, float, bool]:
    """Solve a problem, move its data a little as one more step would, and time both solvers.

    Returns our seconds, pymanopt's, and whether pymanopt reached our cost.
    """
    rng = np.random.default_rng(seed)
    problem = Problem(rng, SIZES, boundary=boundary)
    manifold = problem.manifold
    start = minimise(manifold, problem.cost, manifold.origin()).point
    problem.b = problem.b * (1.0 + 0.05 * rng.standard_normal(len(problem.b)))
    cost, began = problem.cost, time.thread_time()
    solution = minimise(manifold, cost, start)
    seconds = time.thread_time() - began
    goal = problem.value(solution.point.theta) * (1.0 + SAME_COST)
    lifted = start.theta + boundary * LIFT * manifold.unit
    return seconds, *_pymanopt_seconds(problem, lifted, goal)
