"""Each input of the parameters gets the topic that was meant for it."""

from contextlib import closing

import pytest

from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.routes import find_routes
from test.replay.recordings import START_NS, point, write_bag


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("others", "asked", "expected"),
    [
        ([], [], {"odom": "/odom", "lidar/odom": "/lidar/odom"}),
        ([], ["/lidar/odom"], {"odom": "/odom", "lidar/odom": "/lidar/odom"}),
        ([], [], {"odom": "/bot/odom", "lidar/odom": "/bot/lidar/odom"}),
        ([], ["/bot/lidar/odom"], {"odom": "/bot/odom", "lidar/odom": "/bot/lidar/odom"}),
        (["/gps/odom"], [], {"odom": "/odom", "gps/fix": "/gps/fix"}),
        (["/lidar/imu"], ["odom:=/lidar/odom"], {"odom": "/lidar/odom", "imu": "/imu"}),
        (["/a/odom", "/imu"], ["/b/odom"], {"odom": "/b/odom", "imu": "/b/imu"}),
        ([], [], {"odom": "/odom", "gps/fix": "/fix"}),
        ([], [], {"odom": None, "lidar/odom": "/lidar/odom"}),
    ],
)
def test_the_exact_name_wins_and_the_fallbacks_stay(tmp_path, others, asked, expected, order):
    inputs = dict.fromkeys(list(expected)[::order], "geometry_msgs/msg/PointStamped")
    expected = {name: topic for name, topic in expected.items() if topic}
    sent = [(topic, START_NS, point(START_NS, 0.0, 0.0)) for topic in [*expected.values(), *others]]
    with closing(Bag(write_bag(tmp_path / "bag", sent))) as bag:
        assert find_routes(bag, inputs, asked) == expected
