"""How far wheels and gyros slip, as physics bounds it.

A receiver's error wanders, and so does dead reckoning. Likelihood alone cannot say which one moved,
and left free it blames the robot.
"""

from typing import NamedTuple


class Slip(NamedTuple):
    """Standard deviations after one metre of driving, at 1 m/s."""

    least: float
    usual: float
    most: float


POSITION = Slip(0.01, 0.03, 0.1)
"""In metres: from tyres on asphalt to skid steering on grass."""
GYRO_HEADING = Slip(0.0003, 0.002, 0.005)
"""In radians: what slopes and vibration do to a gyro."""
WHEEL_HEADING = Slip(0.0003, 0.005, 0.1)
"""In radians, where only wheels measure the turns."""


def slips(*, has_gyro: bool) -> dict[str, Slip]:
    """Return the bounds by the names of the noise axes."""
    return {"position": POSITION, "yaw": GYRO_HEADING if has_gyro else WHEEL_HEADING}
