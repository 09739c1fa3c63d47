"""What a sensor measures. Each kind is one file in `kinds`, and serves every model.

`kind` has what a kind declares, and `measurement` is what all other rooms ask about a sensor.
It imports `settings`, `messages` and `timing`, and knows no motion model.
"""

from rtrakf_ros.pipeline.measurements.body import Body, Kinematics
from rtrakf_ros.pipeline.measurements.kind import Field, MeasurementKind, SensorModel, State
from rtrakf_ros.pipeline.measurements.measurement import Measurement, reference_of

__all__ = [
    "Body",
    "Field",
    "Kinematics",
    "Measurement",
    "MeasurementKind",
    "SensorModel",
    "State",
    "reference_of",
]
