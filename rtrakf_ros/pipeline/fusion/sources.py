"""The topic and the reader of each sensor, and of the command."""

from dataclasses import replace

from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.flow import Source
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.messages.readers import (
    JOINT_TYPE,
    ODOMETRY_TYPE,
    Context,
    Reader,
    WheelReader,
    full_type_name,
    make_reader,
)
from rtrakf_ros.pipeline.messages.twist_watch import TwistWatch
from rtrakf_ros.pipeline.models.blueprint import Blueprint
from rtrakf_ros.pipeline.sensors.differential import DifferentialReader
from rtrakf_ros.pipeline.sensors.kinds import Description, has_wheels
from rtrakf_ros.pipeline.sensors.measurements import mount_of
from rtrakf_ros.pipeline.settings import SensorSettings, Settings
from rtrakf_ros.pipeline.system.pairing import CONTROL


def sensor_source(
    given: SensorSettings, settings: Description, blueprint: Blueprint, context: Context
) -> Source:
    """`given` has the fields as the user named them, which for wheels are the joints."""
    assert settings.topic
    assert settings.type
    angles = mount_of(settings)[1]
    context = replace(context, rotation=rotation_from_angles(*angles) if any(angles) else None)
    try:
        if has_wheels(given):
            reader = _wheel_reader(given, settings.type)
        elif settings.differential:
            in_body = blueprint.body_velocity
            reader = DifferentialReader(settings.type, settings.fields, context, in_body=in_body)
        else:
            reader = blueprint.reader(settings, context)
            if settings.type == ODOMETRY_TYPE and "vx" in settings.fields:
                reader = TwistWatch(reader)
    except SettingsError as error:
        raise SettingsError(f"sensors.{settings.name}: {error}") from None
    frame_id = settings.frame_id and settings.frame_id.lstrip("/")
    return Source(
        settings.name, settings.topic, settings.type, reader,
        settings.name, settings.fields, frame_id, settings.timeout, settings.only_at_rest,
    )  # fmt: skip


def command_sources(settings: Settings) -> list[Source]:
    """Return the velocity command, if there is one."""
    if not settings.control_topic:
        return []
    type_name = full_type_name(settings.control_type)
    reader = make_reader(type_name, ("vx", "vy", "yaw_rate"))
    return [Source(CONTROL, settings.control_topic, type_name, reader)]


def _wheel_reader(given: SensorSettings, type_name: str) -> Reader:
    radius, separation, joints = given.wheel_radius, given.wheel_separation, given.fields
    if type_name != JOINT_TYPE or not (radius and separation and joints) or len(joints) % 2:
        raise SettingsError(
            "wheels need type JointState, wheel_radius, wheel_separation, and as fields the left "
            "joints and then as many right ones"
        )
    return WheelReader(joints, radius, separation)
