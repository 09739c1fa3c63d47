"""What navsat_transform knew: the datum, and where the compass has its zero."""

from typing import NamedTuple

from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.migration.section import Section
from rtrakf_ros.replay.migration.sensors import Sensors


class _Datum(NamedTuple):
    latitude: float
    longitude: float
    heading: float


def georeference(navsat: Section, sensors: Sensors) -> dict[str, object]:
    """Return the datum's parameters, and correct each compass among the sensors."""
    keys = ("yaw_offset", "magnetic_declination_radians")
    angles = {key: navsat.take(key, "float", 0.0) for key in keys}
    offset: float = wrap(sum(angles.values()))
    compasses = [sensor for sensor in sensors.values() if _is_compass(sensor)]
    for sensor in compasses:
        sensor["bias"] = ["yaw"]  # Many count from elsewhere, so the track has to bear it out.
        if offset:
            sensor["yaw_offset"] = round(offset, 9)
    for key, angle in angles.items():
        if angle and not compasses:
            navsat.drop(key, "no compass is fused: the heading is found while driving")

    datum = _datum(navsat)
    if datum is None:
        navsat.advice.append("The world's origin is the first fix, and its x axis points east.")
        return {}
    if offset:
        navsat.advice.append(
            "navsat_transform also turned the map by yaw_offset and the declination. Here it is "
            f"not; to keep a map made that way, set datum_yaw: {datum.heading + offset:.6f}."
        )
    parameters: dict[str, object] = {"datum": [datum.latitude, datum.longitude]}
    return parameters | ({"datum_yaw": wrap(datum.heading)} if datum.heading else {})


def _is_compass(sensor: dict[str, object]) -> bool:
    fields = sensor.get("fields")
    has_yaw = sensor["type"] == "Imu" and isinstance(fields, list) and "yaw" in fields
    return has_yaw and "bias" not in sensor and "differential" not in sensor


def _datum(navsat: Section) -> _Datum | None:
    """Its third number is a heading, where ours is an altitude. ROS 1 had frames after that."""
    given = navsat.values.get("datum")
    if not navsat.take("wait_for_datum", "bool", False):
        if given is not None:
            navsat.drop("datum", "wait_for_datum is off, so navsat_transform ignored it too")
        return None
    if not given:
        navsat.drop("wait_for_datum", "the first fix is the datum until the service sets another")
        return None
    if isinstance(given, list):
        navsat.values["datum"] = given[:3]
    numbers = navsat.take("datum", "matrix").ravel().tolist()
    if len(numbers) not in (2, 3):
        raise ReplayError(f"{navsat.name}: datum: expected latitude, longitude and heading")
    return _Datum(*[*numbers, 0.0][:3])
