"""The Riemannian trust-region method (the paper's Algorithm 1), made safe at the boundary.

Near the cone's boundary the Riemannian gradient vanishes whether or not the point is optimal.
So ``minimise`` lifts its start off the boundary, approaches it again behind a fading barrier,
and stops only on a bound from the constrained problem's own optimality conditions.
"""

from __future__ import annotations

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.kernels import kernel, suited
from rtrakf_ros.core.linalg import (
    Matrix,
    Vector,
    dot,
    eigh,
    inverse,
    inverse_root,
    solve_definite,
    times,
)
from rtrakf_ros.core.solver.cost import Cost
from rtrakf_ros.core.solver.manifold import Manifold, Point

INITIAL_RADIUS = 2.0
MAX_RADIUS = 8.0
ACCEPTABLE_RATIO = 0.1
# In one iteration the barrier fades, and so an eigenvalue may shrink, by at most this factor.
FADE = 0.02
# After so many iterations behind one barrier, the point is creeping along the curved boundary.
# The barrier is raised again, and then fades more slowly.
PATIENCE = 12
# A quadratic model cannot be wrong within this radius, so only rounding can have shrunk it so far.
SMALLEST_RADIUS = 1e-6
# A step that is refused is tried again, a quarter as long, until there have been so many.
ATTEMPTS = 4


class Stop(str, Enum):
    """Why the solver stopped."""

    INTERIOR = "interior optimum"
    BOUNDARY = "boundary optimum"
    RADIUS = "trust radius reached"
    ITERATIONS = "iteration limit"
    DEFERRED = "not solved: waiting for update_period"


class Solution(NamedTuple):
    """The best point found, why the search ended, and how many iterations it took."""

    point: Point
    stop: Stop
    iterations: int


class Proposal(NamedTuple):
    """A tangent step, and whether it is the model's own minimum rather than cut by the radius."""

    step: Vector
    inside: bool


def propose(gradient: Vector, hessian: Matrix, radius: float) -> Proposal:
    """Minimise the quadratic model within the trust radius."""
    # Inside the radius, conjugate gradients end at the Newton step; a factorisation is quicker.
    newton = suited(newton_step, len(gradient) ** 3 // 6)(gradient, hessian, radius)
    return truncated_cg(gradient, hessian, radius) if newton is None else Proposal(newton, True)


@kernel
def newton_step(gradient: Vector, hessian: Matrix, radius: float) -> Vector | None:
    """Return the model's minimum, if it has one within the radius."""
    step = solve_definite(hessian, times(-1.0, gradient))
    return step if step is not None and dot(step, step) <= radius * radius else None


def truncated_cg(gradient: Vector, hessian: Matrix, radius: float) -> Proposal:
    """Run Steihaug-Toint conjugate gradients up to the radius or to negative curvature."""
    step = np.zeros(len(gradient))
    residual, direction = gradient, -gradient
    squared = float(residual.dot(residual))
    negligible = 1e-24 * squared
    for _ in range(2 * len(gradient)):
        if not squared > negligible:
            break
        bent = hessian.dot(direction)
        curvature = float(direction.dot(bent))
        reach = _distance_to_radius(step, direction, radius)
        if curvature * reach <= squared:
            return Proposal(step + reach * direction, inside=False)
        length = squared / curvature
        step = step + length * direction
        residual = residual + length * bent
        previous, squared = squared, float(residual.dot(residual))
        direction = (squared / previous) * direction - residual
    return Proposal(step, inside=True)


def _distance_to_radius(step: Vector, direction: Vector, radius: float) -> float:
    along, length = float(step.dot(direction)), float(direction.dot(direction))
    room = max(radius * radius - float(step.dot(step)), 0.0)
    return (math.sqrt(along * along + length * room) - along) / length


class _Iterate(NamedTuple):
    point: Point
    radius: float
    # What the model promised for this iteration's step; infinite where the radius cut it short.
    promised: float


def _iterate(manifold: Manifold, cost: Cost, point: Point, radius: float) -> _Iterate:
    """Take one trust-region iteration: propose, verify, and resize the region."""
    gradient, hessian = cost.derivatives(manifold, point)
    step, inside = propose(gradient, hessian, radius)
    promised = -float(step.dot(gradient + 0.5 * hessian.dot(step)))
    if not promised > 0.0:
        return _Iterate(point, radius, 0.0)
    candidate, achieved = _best_move(manifold, cost, point, step, promised)
    ratio = achieved / promised
    if not ratio >= 0.25:
        radius = 0.25 * math.sqrt(step.dot(step))
    elif ratio > 0.75 and not inside:
        radius = min(2.0 * radius, MAX_RADIUS)
    accepted = ratio > ACCEPTABLE_RATIO
    return _Iterate(candidate if accepted else point, radius, promised if inside else math.inf)


def _best_move(
    manifold: Manifold, cost: Cost, point: Point, step: Vector, promised: float
) -> tuple[Point, float]:
    """Return the exponential map of log(I + V) or of V, and the decrease that it achieves.

    The first lands on the straight line in θ, along which the cost is exactly quadratic. It
    follows a narrow valley, and shrinks an eigenvalue fiftyfold where Exp(V) manages e-fold.
    """
    values, axes = eigh(manifold.matrix(step))

    def move(logarithms: Vector) -> tuple[Point, float]:
        target = manifold.stretch(point, np.exp(0.5 * logarithms), axes)
        rise = cost.change(point.theta, target.theta)
        return target, cost.barrier * sum(logarithms.tolist()) - rise

    straight = move(np.log1p(np.maximum(values, 0.5 * FADE - 1.0)))
    if straight[1] > 0.75 * promised:
        return straight
    return max(straight, move(values), key=lambda outcome: outcome[1])


def descend(manifold: Manifold, cost: Cost, start: Point, radius: float) -> Solution:
    """Take one step within the radius, on a cost whose barrier keeps the optimum inside the cone.

    A recursive estimator's cost changes with each measurement, so the next step goes on from here.
    """
    for iteration in range(1, ATTEMPTS + 1):
        point, radius, promised = _iterate(manifold, cost, start, radius)
        if point is not start or not promised:
            return Solution(point, Stop.INTERIOR if promised < math.inf else Stop.RADIUS, iteration)
    return Solution(start, Stop.ITERATIONS, ATTEMPTS)


def minimise(
    manifold: Manifold,
    cost: Cost,
    start: Point,
    *,
    tolerance: float = 1e-6,
    max_iterations: int = 100,
) -> Solution:
    """Minimise a convex quadratic cost over the closed cone, from any start.

    ``tolerance`` bounds the remaining error, relative to what the constraint adds to the cost.
    """
    free = solve_definite(cost.J, cost.h)
    if free is None:
        root = inverse_root(cost.J)
        free = root.dot(cost.h.dot(root))
    feasible = manifold.point(free)
    if feasible is not None:
        return Solution(feasible, Stop.INTERIOR, 0)

    barrier = cost.change(free, start.theta) / manifold.size
    point, radius = _lift(manifold, cost, start, barrier), INITIAL_RADIUS
    fade, since = FADE, 0
    for iteration in range(1, max_iterations + 1):
        point, radius, promised = _iterate(manifold, cost._replace(barrier=barrier), point, radius)
        stalled = radius < SMALLEST_RADIUS
        if promised > 2.0 * manifold.size * barrier and not stalled:
            if iteration - since >= PATIENCE:
                barrier, fade, since = barrier / fade, math.sqrt(fade), iteration
                point, radius = _lift(manifold, cost, point, barrier), INITIAL_RADIUS
            continue
        added = cost.change(free, point.theta)
        allowed, since = tolerance * added, iteration
        # The bound magnifies rounding, so where that has ended the search it is met less closely.
        provable = math.sqrt(tolerance) * added if stalled else allowed
        if manifold.size * barrier <= allowed and duality_gap(manifold, cost, point) <= provable:
            return Solution(point, Stop.BOUNDARY, iteration)
        faded = max(fade * barrier, 0.25 * allowed / manifold.size)
        if faded < 0.5 * barrier:  # A new problem, which the old one's radius need not limit.
            radius = max(radius, INITIAL_RADIUS)
        barrier = faded
    best = point if cost.change(start.theta, point.theta) <= 0.0 else start
    return Solution(best, Stop.ITERATIONS, max_iterations)


def _lift(manifold: Manifold, cost: Cost, point: Point, price: float) -> Point:
    """Raise each diagonal entry by as much as adds about ``price`` to the cost."""
    rise = np.sqrt(max(price, 0.0) / cost.J.diagonal()) + 1e-9 * point.theta
    return manifold.point(point.theta + rise * manifold.unit) or point


def duality_gap(manifold: Manifold, cost: Cost, point: Point) -> float:
    """Bound from above how far the quadratic cost at this point lies over its minimum on the cone.

    For any multiplier Λ ⪰ 0 the excess is at most tr(ΛZ) + ½ rᵀJ⁻¹r with r = ∇f − Λ. Here Λ is
    the positive part of ∇f, so a point that the data call back from the boundary cannot pass.
    """
    T = point.jacobian
    values, axes = eigh(manifold.matrix(cost.slope(point.theta).dot(T)))
    pull = manifold.coordinates((axes * np.minimum(values, 0.0)).dot(axes.T))
    residual = pull.dot(inverse(T))
    weighted = solve_definite(cost.J, residual)
    if weighted is None:
        return math.inf
    return float(np.maximum(values, 0.0).sum() + 0.5 * residual.dot(weighted))
