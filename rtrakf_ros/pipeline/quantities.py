"""The names by which fields and states are matched, with their units and rough sizes."""

POSITION = ("x", "y", "z")
ORIENTATION = ("roll", "pitch", "yaw")
VELOCITY = ("vx", "vy", "vz")
ANGULAR_VELOCITY = ("roll_rate", "pitch_rate", "yaw_rate")
ACCELERATION = ("accel_x", "accel_y", "accel_z")
POSE = POSITION + ORIENTATION
TWIST = VELOCITY + ANGULAR_VELOCITY
MAX_VALUE = 1e15
"""No sensor reads more, in SI units. A larger value counts as missing."""

_UNIT_AND_SIGMA = {
    **dict.fromkeys(POSITION, ("m", 1.0)),
    **dict.fromkeys(ORIENTATION, ("rad", 0.1)),
    **dict.fromkeys(VELOCITY, ("m/s", 0.1)),
    **dict.fromkeys(ANGULAR_VELOCITY, ("rad/s", 0.05)),
    **dict.fromkeys(ACCELERATION, ("m/s²", 0.3)),
    "range": ("m", 0.3),
    **dict.fromkeys(("mag_x", "mag_y", "mag_z"), ("µT", 1.0)),
    "altitude": ("m", 0.5),
}
_DERIVED_UNITS = {
    **dict.fromkeys(("ax", "ay", "az", "range_accel"), "m/s²"),
    **dict.fromkeys(("roll_accel", "pitch_accel", "yaw_accel"), "rad/s²"),
    "position": "m",
    "range_rate": "m/s",
}


def unit(field: str) -> str:
    """Return a field's unit, or "" where only the user knows it."""
    return _UNIT_AND_SIGMA.get(field, ("", 1.0))[0] or _DERIVED_UNITS.get(field, "")


def density_unit(state: str) -> str:
    """Return the unit of the root of a density: how far the state wanders in one second."""
    return f"{unit(state)}/√s" if unit(state) else ""


def rough_sigma(field: str) -> float:
    """Return the standard deviation from which learning starts."""
    return _UNIT_AND_SIGMA.get(field, ("", 1.0))[1]


def derivative_name(axis: str, order: int) -> str:
    """Name an axis (order 0), its rate (1) or its acceleration (2): x, vx, ax; range_rate."""
    if axis in POSITION:
        return ("", "v", "a")[order] + axis
    return axis + ("", "_rate", "_accel")[order]


def bias_name(sensor: str, field: str) -> str:
    """Name the state that holds a sensor's offset in one field."""
    return f"{sensor}_{field}_bias"


def axis_of(field: str) -> str:
    """Name the axis that a field is, or is the rate of: x for x and for vx."""
    return field[1:] if field in VELOCITY else field.removesuffix("_rate")
