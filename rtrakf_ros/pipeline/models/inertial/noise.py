"""What an IMU's own samples say of its noise, whatever the filter believes.

High differences of the samples cancel the motion and leave the noise. That scatter is where the
learned noise starts, what it follows when the vibration changes, and what bounds it. Otherwise the
IMU takes the blame for every other sensor's error, most of all on the axes that nothing observes.
"""

import numpy as np

from rtrakf_ros.core import Engine, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import WritableMatrix, plus
from rtrakf_ros.pipeline.timing.clock import SECOND

BLOCK = 0.04
"""Samples are averaged over so long (s). Faster vibration cancels in the integrals too."""
ORDER = 4
"""Of the differences. They leave a hundredth of a motion of 2 Hz."""
RECENT, LASTING = 1.0, 30.0
"""The scatter is averaged over both these times (s)."""
FEWEST = 10
"""No average is of fewer differences."""
CHANGE = 3.0
"""Where the two variances differ by this factor, the vibration has changed."""
QUIETEST = np.repeat([1e-3, 1e-4], 3)
"""A MEMS data sheet's densities. Below them, the model's own errors count for more."""
SCALE_ERROR = 0.003
"""The share of the motion that an IMU gets wrong for a second, by its scale, axes and timing."""
ABOVE, BELOW = 10.0, 4.0
"""By these factors a learned density may be above the scatter, and below the usual one."""
SIBLINGS = 4.0
"""The three axes are of one make: none exceeds its usual density this much more than the others."""

_RECENT, _LASTING, _AGE, _MEAN, _POWER, _LASTING_POWER, _SLOW, _SLOW_POWER = range(8)


class Scatter:
    """Follows the white noise of each axis, and the power of the motion."""

    def __init__(self) -> None:
        self._averages = np.zeros((8, 6))
        self._blocks = np.zeros((ORDER + 1, 7))
        """The latest means, each with its time."""
        self._differences = 0
        self.interrupt()

    def interrupt(self) -> None:
        """Let no difference span a gap."""
        self._sum: Vector = np.zeros(6)
        self._samples = self._stamps = self._filled = 0
        self._start: int | None = None

    def add(self, stamp: int, reading: Vector, period: float) -> None:
        self._start = stamp if self._start is None else self._start
        self._sum = plus(self._sum, reading) if self._samples else reading
        self._samples += 1
        self._stamps += stamp - self._start
        size = self._samples
        if (size + 0.5) * period >= BLOCK:
            time, self._samples, self._stamps = self._stamps / size / SECOND, 0, 0
            self._filled += 1
            count = (self._differences + 1) * (self._filled > ORDER)
            self._differences += _take_block(
                self._averages, self._blocks, self._sum / size, time, size * period, count
            )

    @property
    def is_known(self) -> bool:
        return self._differences >= FEWEST

    @property
    def white(self) -> Vector:
        """The squared density of each axis."""
        white: Vector = np.maximum(self._averages[_LASTING], QUIETEST**2)
        return white

    @property
    def power(self) -> Vector:
        """The mean square of late: of the specific force about its mean, and of the rate."""
        power: Vector = self._averages[_POWER]
        return power

    @property
    def lasting_power(self) -> Vector:
        """The same over a longer time."""
        power: Vector = self._averages[_LASTING_POWER]
        return power

    @property
    def slow_power(self) -> Vector:
        """The part of that which passes a low-pass filter with the time constant RECENT."""
        power: Vector = self._averages[_SLOW_POWER]
        return power


@kernel
def _take_block(
    averages: WritableMatrix, blocks: WritableMatrix, mean: Vector, time: float, dt: float,
    count: int,
) -> bool:  # fmt: skip
    """Shift a block in, and average its difference as the `count`th, unless that is 0.

    The differences are divided ones, so that lost samples do not let the motion through.
    """
    for k in range(ORDER):
        blocks[k] = blocks[k + 1]
    for axis in range(6):
        blocks[ORDER, axis] = mean[axis]
    blocks[ORDER, 6] = time
    weights, norm = np.ones(ORDER + 1), 0.0
    for i in range(ORDER + 1):
        for j in range(ORDER + 1):
            apart = blocks[i, 6] - blocks[j, 6] if i != j else 1.0
            if count == 0 or apart == 0.0:
                return False
            weights[i] /= apart
        norm += weights[i] ** 2
    fast = max(1.0 / count, min(dt / RECENT, 1.0 / FEWEST))
    slow = max(1.0 / count, dt / LASTING)
    for axis in range(6):
        difference = 0.0
        for i in range(ORDER + 1):
            difference += weights[i] * blocks[i, axis]
        square = difference**2 / norm * dt
        recent = averages[_RECENT, axis] + fast * (square - averages[_RECENT, axis])
        age = min(averages[_AGE, axis] + dt, LASTING)
        lasting = averages[_LASTING, axis] + dt / age * (square - averages[_LASTING, axis])
        if not lasting / CHANGE <= recent <= lasting * CHANGE:
            lasting, age = recent, dt / fast
        averages[_RECENT, axis], averages[_LASTING, axis] = recent, lasting
        averages[_AGE, axis] = age
        if axis < 3:
            averages[_MEAN, axis] += slow * (mean[axis] - averages[_MEAN, axis])
        motion = mean[axis] - averages[_MEAN, axis]
        averages[_POWER, axis] += fast * (motion**2 - averages[_POWER, axis])
        averages[_LASTING_POWER, axis] += slow * (motion**2 - averages[_LASTING_POWER, axis])
        averages[_SLOW, axis] += fast * (motion - averages[_SLOW, axis])
        averages[_SLOW_POWER, axis] += slow * (
            averages[_SLOW, axis] ** 2 - averages[_SLOW_POWER, axis]
        )
    return True


class ImuNoise:
    """Tells the engine what to expect of the IMU's block."""

    def __init__(self, name: str, typical: Vector, given: Vector | None) -> None:
        """Variances that are `given` do not follow the scatter, but are bounded by it all the same.

        `typical` has those of a real body in motion. Scatter beyond them is mostly true motion.
        """
        self._name, self._typical, self._given = name, typical, given
        self._usual = typical if given is None else given

    def steer(self, engine: Engine, scatter: Scatter, *, is_wheeled: bool) -> None:
        """Wheels teach only the accelerometer's level axes. The third follows, if it shakes."""
        shown = scatter.white + SCALE_ERROR**2 * scatter.power.reshape(2, 3).sum(axis=1).repeat(3)
        ratios = engine.noise_of(self._name).diagonal() / self._usual
        excess = np.sort(ratios.reshape(2, 3))[:, 1].repeat(3)
        likely = np.minimum(shown, self._typical)
        usual = self._usual = likely if self._given is None else self._given
        least = likely / BELOW**2
        if is_wheeled:
            least[:3] = np.maximum(least, np.minimum(shown, excess * usual))[:3]
        most = np.minimum(ABOVE**2 * shown, SIBLINGS**2 * np.maximum(excess, 1.0) * usual)
        engine.expect_noise(self._name, usual, least, np.maximum(most, np.maximum(usual, least)))
