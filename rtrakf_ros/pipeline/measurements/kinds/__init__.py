"""The built-in kinds of measurement. A new one is a file here, and an entry in a list below."""

from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.measurements.kinds.angular_rate import AngularRate
from rtrakf_ros.pipeline.measurements.kinds.joints import Joints
from rtrakf_ros.pipeline.measurements.kinds.landmark import Landmark
from rtrakf_ros.pipeline.measurements.kinds.magnetic_field import MagneticField
from rtrakf_ros.pipeline.measurements.kinds.orientation import Orientation
from rtrakf_ros.pipeline.measurements.kinds.own_frame import OwnFrame
from rtrakf_ros.pipeline.measurements.kinds.position import Position
from rtrakf_ros.pipeline.measurements.kinds.pressure import Depth, Pressure
from rtrakf_ros.pipeline.measurements.kinds.range import Beacons, Range
from rtrakf_ros.pipeline.measurements.kinds.specific_force import SpecificForce
from rtrakf_ros.pipeline.measurements.kinds.steering import Steering
from rtrakf_ros.pipeline.measurements.kinds.velocity import MediumVelocity, Velocity
from rtrakf_ros.pipeline.measurements.kinds.wheels import Wheels

KINDS: tuple[type[BuiltIn], ...] = (
    Position, Orientation, Velocity, AngularRate, SpecificForce, Range, MagneticField,
    Pressure, Joints,
)  # fmt: skip
"""Those that a field's name selects, in the order in which a message lists their fields."""
BY_PARAMETER: dict[type[BuiltIn], str] = {
    Steering: "wheelbase",
    Wheels: "wheel_radius",
    Landmark: "landmarks",
    Beacons: "beacons",
    Depth: "water_density",
    OwnFrame: "reference",
    MediumVelocity: "reference",
}
"""Those that take a whole sensor, with the parameter that asks for each. The first one wins."""
