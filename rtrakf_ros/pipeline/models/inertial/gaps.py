"""How the body moves while the IMU is silent, so that the other sensors can carry it on.

The angular rate is then a Gauss-Markov state that turns the body. How large it gets about each of
the world's axes, and for how long it lasts, the IMU has shown before.
"""

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE, about_z
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, POSITION, RATE, VELOCITY
from rtrakf_ros.pipeline.models.inertial.model import Step
from rtrakf_ros.pipeline.models.inertial.noise import RECENT, Scatter
from rtrakf_ros.pipeline.models.inertial.propagation import Move, Propagator
from rtrakf_ros.pipeline.models.inertial.strapdown import BIASES, GYRO_BIAS, attitude

SHORTEST, LONGEST = 0.2, 3.0
"""The limits of the time (s) that a rate lasts: from a gait's sway to a vehicle's bend."""
ROCKING, STEERING = np.array([0.05, 0.05, 0.0]), np.array([0.0, 0.0, 0.3])
"""What any body may do (rad/s), however calm it has been: briefly, and for long."""
LEAST_ACCELERATION = np.array([1.5, 1.5, 0.5])
"""The same along the axes (m/s²)."""
STEADY = 1.0
"""For how long (s) it keeps up an acceleration."""
SURPRISE = 1.5
"""A manoeuvre is so many times the RMS of the motion, which is mostly calm."""


class Gaps:
    """Steps without the IMU, and the noise of what it has missed."""

    def __init__(self, propagator: Propagator, scatter: Scatter, *, steers: bool) -> None:
        """A body that `steers` keeps its velocity in its own axes, and any other in the world's."""
        self._propagator, self._scatter, self._steers = propagator, scatter, steers

    def _rates(self, R: Matrix) -> tuple[Vector, Vector]:
        """Return the variance of the rate about each of the world's axes, and its time constant."""
        into_world, scatter = SURPRISE**2 * R * R, self._scatter
        whole = into_world.dot(scatter.lasting_power[3:]) + ROCKING**2 + STEERING**2
        slow = into_world.dot(scatter.slow_power[3:]) + STEERING**2
        return whole, np.clip(RECENT * slow / np.maximum(whole - slow, 1e-9), SHORTEST, LONGEST)

    def blind(self, x: Vector, dt: float, predicted: Vector, located: bool) -> Move:
        """Return a step with no noise but the biases'. The arguments are as for a driven one."""
        R = attitude(x)
        _, lasts = self._rates(R)
        kept = np.exp(-dt / lasts)
        turning = (R.T * (lasts * (1.0 - kept))).dot(R)
        turn, travels = turning.dot(x[RATE]), self._propagator.travels
        # It is the step of a body that turns so and feels no force, with the fall undone.
        felt = Step(dt * x[BIASES] + np.append(np.zeros(3), turn), x[GYRO_BIAS], dt, dt)
        moved, step = self._propagator.driven(felt, x, predicted, located)
        F = step.F
        F[:9, RATE] = F[:9, GYRO_BIAS].dot(turning) / -dt
        F[: RATE.stop, BIASES] = step.noise_input[: RATE.stop] = 0.0
        F[RATE, RATE] = (R.T * kept).dot(R)
        moved[RATE], moved[VELOCITY] = F[RATE, RATE].dot(x[RATE]), x[VELOCITY]
        if self._steers:
            swing = about_z(R[2].dot(turn))
            moved[VELOCITY] = swing.dot(x[VELOCITY])
            vx, vy, _ = moved[VELOCITY].tolist()
            change = (swing - np.eye(3)).dot(F[VELOCITY])
            change[:, RATE] += np.outer((-vy, vx, 0.0), R[2].dot(turning))
            F[VELOCITY] += change
            F[POSITION] += 0.5 * dt * travels[:, None] * change
        moved[POSITION] = x[POSITION] + 0.5 * dt * travels * (x[VELOCITY] + moved[VELOCITY])
        return moved, step._replace(drive=moved - F.dot(x))

    def add_unseen(
        self, step: ExtendedTransition, x: Vector, P: Matrix, start: float, end: float, held: bool
    ) -> None:
        """Add what may have happened from `start` to `end` seconds after samples went missing.

        Where the last sample is `held`, no state remembers how far the rate may be from it.
        """
        assert step.known is not None
        R = attitude(x)
        (rates, lasts), into_world = self._rates(R), R * R
        pushes = into_world.dot(SURPRISE**2 * self._scatter.lasting_power[:3])
        pushes = np.maximum(pushes, LEAST_ACCELERATION**2)
        gained = pushes * (end * min(end, STEADY) - start * min(start, STEADY))
        step.known[VELOCITY] += gained
        step.known[POSITION] += gained * step.dt**2 / 3 * self._propagator.travels
        first, last = (start / lasts, end / lasts) if held else (0.0 * lasts, step.dt / lasts)
        step.known[RATE] += (rates * -np.expm1(-2.0 * last)).dot(into_world)
        turned = rates * lasts**2 * np.maximum(_turned(last) - _turned(first), 0.0)
        room = np.maximum(UNKNOWN_ANGLE_VARIANCE - P.diagonal()[ATTITUDE], 0.0)
        step.known[ATTITUDE] += np.minimum(turned, room)


def _turned(times: Vector) -> Vector:
    """Return the variance of a unit Gauss-Markov process's integral over so many time constants."""
    variance: Vector = 2.0 * times + 4.0 * np.expm1(-times) - np.expm1(-2.0 * times)
    return variance
