"""The built-in kinds of measurement. A new one is a file here, and an entry in KINDS."""

from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.measurements.kinds.angular_rate import AngularRate
from rtrakf_ros.pipeline.measurements.kinds.joints import Joints
from rtrakf_ros.pipeline.measurements.kinds.magnetic_field import MagneticField
from rtrakf_ros.pipeline.measurements.kinds.orientation import Orientation
from rtrakf_ros.pipeline.measurements.kinds.position import Position
from rtrakf_ros.pipeline.measurements.kinds.pressure import Pressure
from rtrakf_ros.pipeline.measurements.kinds.range import Range
from rtrakf_ros.pipeline.measurements.kinds.specific_force import SpecificForce
from rtrakf_ros.pipeline.measurements.kinds.velocity import Velocity
from rtrakf_ros.pipeline.measurements.kinds.wheels import Wheels

KINDS: tuple[type[BuiltIn], ...] = (
    Position, Orientation, Velocity, AngularRate, SpecificForce, Range, MagneticField,
    Pressure, Joints, Wheels,
)  # fmt: skip
"""In the order in which a message lists their fields."""
