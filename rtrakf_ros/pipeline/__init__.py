"""From messages to estimates, with no ROS: the door, and what all of its rooms share.

It imports the core.
"""

from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.frames.georeference import Fix
from rtrakf_ros.pipeline.ledger import Fault
from rtrakf_ros.pipeline.measurements import Body, Field, MeasurementKind, SensorModel, State
from rtrakf_ros.pipeline.measurements.reading import MESSAGE_TYPES, make_reader
from rtrakf_ros.pipeline.messages.arrays import (
    decode_plain,
    decode_stamped,
    encode_stamped,
    plain_layout,
    stamp_ns,
)
from rtrakf_ros.pipeline.messages.geodesy import LocalFrame
from rtrakf_ros.pipeline.models.base import MotionModel
from rtrakf_ros.pipeline.outputs import Input, Odometry, Output, Status, Transform
from rtrakf_ros.pipeline.pipeline import Pipeline
from rtrakf_ros.pipeline.settings import Settings, declarations
from rtrakf_ros.pipeline.settings.declaration import Declaration
from rtrakf_ros.pipeline.settings.parameter_file import (
    format_parameter_file,
    load_parameter_file,
    write_parameter_file,
)

__all__ = [
    "MESSAGE_TYPES",
    "Body",
    "Declaration",
    "Fault",
    "Field",
    "Fix",
    "Input",
    "LocalFrame",
    "MeasurementKind",
    "MessageError",
    "MotionModel",
    "Odometry",
    "Output",
    "Pipeline",
    "SensorModel",
    "Settings",
    "SettingsError",
    "State",
    "Status",
    "Transform",
    "declarations",
    "decode_plain",
    "decode_stamped",
    "encode_stamped",
    "format_parameter_file",
    "load_parameter_file",
    "make_reader",
    "plain_layout",
    "stamp_ns",
    "write_parameter_file",
]
