"""Tell when a robot is parked. It then stays where it is, and its gyro reads its own bias."""

import math
from collections import deque
from itertools import islice

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.planar.model import VX, YAW_RATE
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.sensors.probing import Line
from rtrakf_ros.pipeline.sensors.sensor import ROBOT_FLOOR

STILL = 0.003
"""Wheels that read less (m/s and rad/s) stand. No robot is driven so slowly."""
SETTLING = 0.25
"""For so many seconds all must be still, so that a change of direction is no stop."""
CREEP = 1.0
"""Wheels read zero for up to so many seconds while the robot still creeps, or already does."""
SILENCE = 1.5
"""After so many seconds without a word from the wheels, the robot may have set off."""
CLEAR = 4.0
"""A gyro that reads so many standard deviations from its bias is turning."""
STANDING = 1e-10
"""The variance of a parked robot's velocities, which keeps P definite."""
QUIET = 4.0
"""A parked gyro's variance is taken to be at most so many times that of its latest readings."""
QUIET_READINGS = 20
SETTING_OFF = 0.2
"""How fast (m/s and rad/s) a robot may already be when its sensors first tell."""
MOST_WAITING = 10_000


class Parking:
    """A robot stands while every sensor of its speed and its yaw rate says so."""

    def __init__(self) -> None:
        self.parked = self.wheels_stand = self._stood = False
        self._now = self._moved = 0.0
        self._unconfirmed: dict[str, deque[tuple[float, Reading]]] = {}
        self._still = {"vx": -math.inf, "yaw_rate": -math.inf}
        """When each was last read as zero."""
        self._moving: dict[str, float] = {}
        """The wheels whose latest reading was not zero, and when that was."""
        self._gyro_noise: dict[str, float] = {}
        self._learned: dict[str, float] = {}
        self._weights: dict[str, float] = {}

    def advance(self, dt: float) -> None:
        self._now += dt
        if dt:
            self._stood = self.parked

    def hear(self, sensor: Sensor, y: Vector, x: Vector, P: Matrix) -> None:
        """Take a reading into account, before the step that leads up to it."""
        now = self._now
        if speedometer := sensor.settings.speedometer:
            self._hear_wheels(sensor, y, speedometer)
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
        self.parked = now - self._moved > SETTLING

    def _hear_wheels(self, sensor: Sensor, y: Vector, speedometer: Line) -> None:
        read = dict(zip(sensor.measures, y.tolist(), strict=True))
        vx = (y.item(speedometer.row) - speedometer.zero) / speedometer.gain
        vy, rate = read.get("vy", 0.0), read.get("yaw_rate", math.nan)
        if not abs(vx) <= STILL or abs(vy) > STILL or abs(rate) > STILL:
            self._moving[sensor.name] = self._now
            return
        self._moving.pop(sensor.name, None)
        self._still["vx"] = self._now
        if not math.isnan(rate):
            self._still["yaw_rate"] = self._now

    def _turns(self, gyro: Sensor, y: Vector, x: Vector, P: Matrix) -> bool:
        row, standing = gyro.measures.index("yaw_rate"), x.copy()
        standing[VX : YAW_RATE + 1] = 0.0
        expected, H = gyro.expect(standing)
        bias = H[row, YAW_RATE + 1 :]
        spread = bias.dot(P[YAW_RATE + 1 :, YAW_RATE + 1 :]).dot(bias)
        variance = spread + self._gyro_noise.get(gyro.name, 0.0)
        return not (y[row] - expected[row]) ** 2 <= CLEAR**2 * variance

    def confirmed(self, sensor: Sensor, reading: Reading) -> Reading | None:
        """Return a gyro's earlier reading, if the robot stood well before and after it."""
        if "yaw_rate" not in sensor.measures or sensor.settings.speedometer:
            return reading
        waiting = self._unconfirmed.setdefault(sensor.name, deque(maxlen=MOST_WAITING))
        while waiting and waiting[0][0] < self._moved + CREEP:
            waiting.popleft()
        waiting.append((self._now, reading))
        if waiting[0][0] > self._now - CREEP:
            return None
        self._weigh(sensor, [y for _, (y, _) in islice(waiting, QUIET_READINGS)])
        return waiting.popleft()[1]

    def weight(self, sensor: Sensor) -> float:
        """Most of a gyro's noise is vibration, so at rest it shows its bias far more clearly."""
        return self._weights.get(sensor.name, 1.0) if self.parked else 1.0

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
            transition.known[[VX, YAW_RATE]] += SETTING_OFF**2

    @staticmethod
    def hold(transition: ExtendedTransition) -> ExtendedTransition:
        """Change a transition so that the robot stands, and nothing is learned of its motion."""
        F, loading, drive, _, known = transition
        assert drive is not None
        own = YAW_RATE + 1
        F[:own, :own] = loading[:own] = drive[:own] = 0.0
        F[range(VX), range(VX)] = 1.0
        known = 0.0 * drive if known is None else known
        known[VX:own] = STANDING
        return transition._replace(known=known)
