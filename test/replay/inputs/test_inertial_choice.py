"""Which topics serve the inertial model, and that its own aids disturb no other choice."""

from contextlib import closing

import pytest

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.proposal import complete
from rtrakf_ros.replay.request import Request
from test.replay.recordings import START_NS, stamped, write_bag

TYPES = {
    "imu": "sensor_msgs/msg/Imu",
    "imu2": "sensor_msgs/msg/Imu",
    "mag": "sensor_msgs/msg/MagneticField",
    "point": "geometry_msgs/msg/PointStamped",
    "pose": "geometry_msgs/msg/PoseStamped",
}


def chosen(folder, present, asked="", **parameters):
    messages = [(f"/{name}", START_NS, stamped(TYPES[name], START_NS)) for name in present.split()]
    with closing(Bag(write_bag(folder / "bag", messages))) as bag:
        given, topics = complete(bag, Request(bag.path, folder, parameters, asked.split()), None)
    assert [given[key] for key in given if key.endswith(".topic")] == topics
    return " ".join(topic[1:] for topic in topics)


@pytest.mark.parametrize(
    ("present", "asked", "expected"),
    [
        ("imu point mag", "", "imu point"),
        ("imu mag", "", "imu"),
        ("imu point pose mag", "pose mag", "imu pose mag"),
        ("imu imu2 point", "point imu2", "imu2 point"),
        ("imu point", "imu", "imu"),
    ],
)
def test_the_imu_drives_and_the_rest_aid(tmp_path, present, asked, expected):
    assert chosen(tmp_path, present, asked, model="inertial") == expected


@pytest.mark.parametrize(
    ("present", "words"),
    [
        ("point", "needs an Imu"),
        ("imu imu2", "could be /imu, /imu2"),
        ("imu point pose", "several"),
    ],
)
def test_what_is_open_is_asked(tmp_path, present, words):
    with pytest.raises(ReplayError, match=words):
        chosen(tmp_path, present, model="inertial")


@pytest.mark.parametrize("lone", ["imu", "point"])
def test_a_magnetometer_is_no_rival_to_a_lone_sensor(tmp_path, lone):
    assert chosen(tmp_path, f"{lone} mag") == lone
