"""A named sensor: what it measures, what it should read in a state, its noise and its calibration.

It imports `settings` and `messages`, and knows no motion model.
"""

from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.sensors.sensor import (
    ABSENT_VARIANCE,
    BIAS_DRIFT,
    ROBOT_FLOOR,
    Sensor,
)

__all__ = ["ABSENT_VARIANCE", "BIAS_DRIFT", "MAX_VALUE", "ROBOT_FLOOR", "Sensor"]
