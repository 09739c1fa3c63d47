"""Zero-velocity updates (ZUPT). A body at rest stays where it is, and its gyro reads its own bias.

Rest is detected by the wheels, or by an IMU's own scatter.
"""

import math
from collections import deque
from itertools import islice

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline.calibration.sensor import ROBOT_FLOOR, Sensor
from rtrakf_ros.pipeline.geometry import length
from rtrakf_ros.pipeline.measurements.plugins import Line
from rtrakf_ros.pipeline.messages.readers import Reading

STILL = 0.003
"""Wheels that read less (m/s and rad/s) stand. No robot is driven so slowly."""
SETTLING = 0.25
"""For so many seconds all must be still, so that a change of direction is no stop."""
CREEP = 1.0
"""Wheels read zero for up to so many seconds while the robot still creeps, or already does."""
SILENCE = 1.5
"""After so many seconds without a reading of the wheels, the robot may have set off."""
CLEAR = 4.0
"""A gyro that reads so many standard deviations from its bias is turning."""
STANDING = 1e-10
"""The variance of a robot's velocities at rest, which keeps P definite."""
QUIET = 4.0
"""At rest, a gyro's variance is taken to be at most so many times that of its latest readings."""
QUIET_READINGS = 20
SETTING_OFF = 0.2
"""How fast (m/s and rad/s) a robot may already be when its sensors first tell."""
MOST_WAITING = 10_000
REST_INTERVALS = 8
"""An IMU has to be quiet for so many of its intervals, of which the middle one then counts."""
QUIET_FORCE, QUIET_RATE = 0.1, 0.008
"""At rest, the means over an interval scatter by less (m/s² and rad/s), even with the engine on."""
_QUIET_MEANS = np.repeat([QUIET_FORCE, QUIET_RATE], 3)
SLOWEST_TURN, SLOWEST_DRIVE = math.radians(2), 0.2
"""A steady rate (rad/s) or speed (m/s) above this may be real motion."""


class ZeroVelocityUpdate:
    """Keeps a gyro's readings back until the rest has lasted for a margin before and after them.

    Any detector is late to see the end of a stop, and early to see its start.
    """

    def __init__(self, margin: float) -> None:
        self.at_rest = False
        self._margin, self._now, self._moved = margin, 0.0, 0.0
        self._waiting: dict[str, deque[tuple[float, Reading]]] = {}

    def _confirm(self, gyro: str, reading: Reading) -> Reading | None:
        """Take a reading, and return an earlier one that is sure to be the bias, if any."""
        waiting = self._waiting.setdefault(gyro, deque(maxlen=MOST_WAITING))
        while waiting and waiting[0][0] < self._moved + self._margin:
            waiting.popleft()
        waiting.append((self._now, reading))
        return None if waiting[0][0] > self._now - self._margin else waiting.popleft()[1]


class RestByImu(ZeroVelocityUpdate):
    """A body is at rest while its IMU is quiet. Time counts in intervals."""

    def __init__(self) -> None:
        super().__init__(REST_INTERVALS // 2 - 1)
        self._means: deque[Vector] = deque(maxlen=REST_INTERVALS)

    def add(self, mean: Vector) -> None:
        """Take the mean of the accelerometer and the gyro over an interval."""
        self._means.append(mean)
        self._now += 1

    def interrupt(self) -> None:
        """Take note that the IMU has missed some time."""
        self._means.clear()

    def gyro_bias(self, speed: float, estimated: Vector, white: Vector) -> Reading | None:
        """Decide on rest, given the estimated speed and bias. Return a reading of the bias.

        `white` has the variances that the IMU's white noise gives to the means.
        """
        means = self._means
        self.at_rest = (
            len(means) == REST_INTERVALS
            and speed <= SLOWEST_DRIVE
            and length(means[-1][3:] - estimated) <= SLOWEST_TURN
        )
        if self.at_rest:
            scatter = np.array(means).var(axis=0, ddof=1)
            self.at_rest = bool((scatter < np.maximum(_QUIET_MEANS**2, QUIET * white)).all())
        if not self.at_rest:  # The next window of intervals may be quiet as a whole.
            self._moved = self._now + 1 - 2 * self._margin
            return None
        reading = self._confirm("", (means[-1][3:], None))
        return reading and (reading[0], np.diag(np.maximum(scatter, white)[3:]))


class RestByWheels(ZeroVelocityUpdate):
    """A robot is at rest while every sensor of its speed and its yaw rate says so."""

    def __init__(self, twist: slice) -> None:
        """`twist` has the states from vx to the yaw rate. Those before them are the pose."""
        super().__init__(CREEP)
        self._twist = twist
        self.wheels_stand = self._stood = False
        self._still = {"vx": -math.inf, "yaw_rate": -math.inf}
        """When each was last read as zero."""
        self._moving: dict[str, float] = {}
        """The wheels whose latest reading was not zero, and when that was."""
        self._rolled = -math.inf
        """When any wheels last read more than zero."""
        self._gyro_noise: dict[str, float] = {}
        self._learned: dict[str, float] = {}
        self._weights: dict[str, float] = {}

    def advance(self, dt: float) -> None:
        self._now += dt
        if dt:
            self._stood = self.at_rest

    def detect(self, sensor: Sensor, y: Vector, x: Vector, P: Matrix) -> None:
        """Take a reading into account, before the step that leads up to it."""
        now = self._now
        if speedometer := sensor.measurement.speedometer:
            self._note_wheels(sensor, y, speedometer)
        lately = now - SILENCE
        self.wheels_stand = stand = (
            self._still["vx"] >= lately > max(self._moving.values(), default=-math.inf)
        )
        if stand and not speedometer and "yaw_rate" in sensor.measures:
            if self._turns(sensor, y, x, P):
                self._moved = now
            else:
                self._still["yaw_rate"] = now
        if not stand or now - self._still["yaw_rate"] > SILENCE:
            self._moved = now
        # A coarse encoder reads zero between two counts, and may fall silent just then.
        self.at_rest = min(now - self._moved, self._still["vx"] - self._rolled) > SETTLING

    def _note_wheels(self, sensor: Sensor, y: Vector, speedometer: Line) -> None:
        read = dict(zip(sensor.measures, y.tolist(), strict=True))
        vx = (y.item(speedometer.row) - speedometer.zero) / speedometer.gain
        vy, rate = read.get("vy", 0.0), read.get("yaw_rate", math.nan)
        if not abs(vx) <= STILL or abs(vy) > STILL or abs(rate) > STILL:
            self._moving[sensor.name] = self._rolled = self._now
            return
        self._moving.pop(sensor.name, None)
        self._still["vx"] = self._now
        if not math.isnan(rate):
            self._still["yaw_rate"] = self._now

    def _turns(self, gyro: Sensor, y: Vector, x: Vector, P: Matrix) -> bool:
        row, standing = gyro.measures.index("yaw_rate"), x.copy()
        standing[self._twist], end = 0.0, self._twist.stop
        expected, H = gyro.expect(standing)
        bias = H[row, end:]
        spread = bias.dot(P[end:, end:]).dot(bias)
        variance = spread + self._gyro_noise.get(gyro.name, 0.0)
        return not (y[row] - expected[row]) ** 2 <= CLEAR**2 * variance

    def confirmed(self, sensor: Sensor, reading: Reading) -> Reading | None:
        """Return a gyro's earlier reading, if the robot stood well before and after it."""
        if "yaw_rate" not in sensor.measures or sensor.measurement.speedometer:
            return reading
        if earlier := self._confirm(sensor.name, reading):
            later = islice(self._waiting[sensor.name], QUIET_READINGS - 1)
            self._weigh(sensor, [earlier[0], *(y for _, (y, _) in later)])
        return earlier

    def weight(self, sensor: Sensor) -> float:
        """Most of a gyro's noise is vibration, so at rest it shows its bias far more clearly."""
        return self._weights.get(sensor.name, 1.0) if self.at_rest else 1.0

    def _weigh(self, gyro: Sensor, readings: list[Vector]) -> None:
        if len(readings) == QUIET_READINGS and len(gyro.fields) == 1:
            rates = [float(y[0]) for y in readings]
            mean = sum(rates) / len(rates)
            scatter = sum((rate - mean) ** 2 for rate in rates) / len(rates) + ROBOT_FLOOR
            self._weights[gyro.name] = max(1.0, self._learned[gyro.name] / (QUIET * scatter))

    def note(self, sensor: Sensor, estimate: Estimate) -> None:
        """Keep a gyro's noise at hand while the wheels stand."""
        if "yaw_rate" in sensor.measures:
            row = sensor.measures.index("yaw_rate")
            self._gyro_noise[sensor.name] = noise = float(estimate.R[row, row])
            weight = 1.0 if math.isnan(estimate.nis) else self.weight(sensor)
            self._learned[sensor.name] = noise * weight

    def release(self, transition: ExtendedTransition) -> None:
        """Add to a step's variances that the robot has just set off, if it has."""
        if self._stood:
            assert transition.known is not None
            transition.known[[self._twist.start, self._twist.stop - 1]] += SETTING_OFF**2

    def hold(self, transition: ExtendedTransition) -> ExtendedTransition:
        """Change a transition so that the robot stands, and nothing is learned of its motion."""
        F, loading, drive, _, known = transition
        assert drive is not None
        pose, own = range(self._twist.start), self._twist.stop
        F[:own, :own] = loading[:own] = drive[:own] = 0.0
        F[pose, pose] = 1.0
        known = 0.0 * drive if known is None else known
        known[self._twist] = STANDING
        return transition._replace(known=known)
