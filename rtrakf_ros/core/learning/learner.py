"""What the noise estimators have in common."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rtrakf_ros.core.gate import Ruling
from rtrakf_ros.core.kalman import Innovation, correct
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Matrix, Vector, eigh, inverse, overwrite, plus
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.solver.manifold import Point
from rtrakf_ros.core.solver.trust_region import Stop
from rtrakf_ros.core.steps import AnyTransition, Reading

# A variance that a new floor overtakes starts above it by this share.
CLEARANCE = 0.1


@dataclass(slots=True)
class Knowledge:
    """A snapshot of what has been learned. Its arrays are replaced, never changed.

    Attributes:
        theta: The estimate, with its trailing 1.
        information: What the data alone say about coordinates v, where dθ = frame · dv.
        frame: None where v is θ itself.
        least_squares: The J and h of a free-running estimate, where there is one.
        scatter: The covariance of the summed scores, where the information is not that already.
        margin: What the uncertainty of θ adds to the state's covariance.

    """

    theta: Vector
    information: Matrix
    frame: Matrix | None = None
    least_squares: tuple[Matrix, Vector] | None = None
    scatter: Matrix | None = None
    margin: Matrix | None = None


@kernel
def _on_floor(theta: Vector, floor: Vector) -> Vector:
    """Return their sum, with the trailing 1."""
    whole = np.empty(len(theta) + 1)
    overwrite(whole[:-1], plus(theta, floor))
    whole[-1] = 1.0
    return whole


class Learner:
    """Learns nothing: the plain Kalman filter, and the base of the real estimators.

    In each step the engine calls ``predict`` if time has passed. Then, for a measurement that is
    no outlier, it calls ``anticipate``, ``learn`` unless adaptation is frozen, and ``correct``.
    """

    shares_the_filter = True
    """Whether it has to hear all that the published filter does."""

    def __init__(self, noise: NoiseModel) -> None:
        """Start at the guess."""
        self._noise = noise
        self._manifold = noise.manifold
        self._point = noise.manifold.origin()
        d = noise.dimension
        self.theta = np.append(self._point.theta[:d], 1.0)
        self._J = np.zeros((d, d))
        self._floor, self._is_floored = np.zeros(d), False
        """θ is this and a point of the manifold."""

    def _move_to(self, point: Point) -> None:
        self._point = point
        self._adopt(point.theta)

    def _adopt(self, theta: Vector) -> None:
        self.theta = _on_floor(theta, self._floor)

    def set_floor(self, floor: Vector) -> None:
        """Keep θ above these entries from now on. It moves only where it is near or under them."""
        manifold = self._manifold
        point = manifold.point(self.theta[:-1] - self._floor) or self._point
        rise = inverse(point.jacobian).dot(floor - self._floor)
        shares, axes = eigh(manifold.matrix(rise))
        self._floor, self._is_floored = floor, True
        left = np.maximum(1.0 - shares, CLEARANCE * shares)
        self._move_to(manifold.stretch(point, np.sqrt(left), axes))

    def expect(self, unknowns: slice, usual: Vector, least: Vector, most: Vector) -> None:
        """Move some scalar unknowns as their usual values move, and keep them within bounds."""

    def shift(self, step: Vector) -> None:
        """Take a step in the tangent frame that is known to be right, and keep the information."""

    def knowledge(self) -> Knowledge:
        """Return a snapshot that later steps leave alone."""
        return Knowledge(self.theta, self._J)

    def checkpoint(self) -> Any:
        """Return what `rewind` needs."""

    def rewind(self, checkpoint: Any) -> None:
        """Go back to what had been learned at a checkpoint."""

    def undo_rises(self, checkpoint: Any) -> None:
        """Let no variance be larger than it was at a checkpoint."""

    def restart(self) -> None:
        """Forget the state's past, as after a jump in it. The noise stays."""

    def predict(self, transition: AnyTransition) -> None:
        """Follow a transition."""

    def explains(self, innovation: Innovation) -> bool:
        """Return whether a measurement that did not pass the gate is sound all the same."""
        return False

    def anticipate(self, reading: Reading, x: Vector, P: Matrix) -> None:
        """Take note of a measurement, and of the prediction that it meets."""
        self.observe(reading)

    def observe(self, reading: Reading) -> None:
        """Take note of a measurement."""

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Update θ and say why the solver stopped, or return None if there was nothing to learn.

        ``limit`` is the largest squared whitened innovation that passes the gate.
        """
        return None

    def revision(self) -> Matrix | None:
        """Return what a new θ adds to the predicted covariance for the past, if anything."""
        return None

    def overrule(self, ruling: Ruling, overshoot: float) -> None:
        """Take note that the measurement is not taken in plainly."""

    def correct(
        self, x: Vector, P: Matrix, H: Matrix, innovation: Innovation
    ) -> tuple[Vector, Matrix]:
        """Return the Kalman update, which a learner may have to follow."""
        return correct(x, P, H, innovation)
