"""A user's kind in the real node, on a type of message that the package does not know."""

import pytest
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Joy

from rtrakf_ros.node.messages import stamp
from rtrakf_ros.pipeline import write_parameter_file
from test.pipeline.measurements import pseudoranges
from test.pipeline.running import parameters

flight = pytest.importorskip("benchmarks.inertial.flight")


def test_the_node_subscribes_to_its_type_and_fuses_it(rig, tmp_path):
    own = {"type": "Joy", "model": f"{pseudoranges.__name__}:OnAJoystick"}
    write_parameter_file(
        tmp_path / "own.yaml", parameters({"uwb": own}, dimensions=3, autostart=True)
    )
    node = rig.start(tmp_path / "own.yaml")
    filtered, publisher = node.record("odometry/filtered", Odometry), node.publisher("uwb", Joy)
    body = flight.Flight(flight.Path(1), 6)
    times, readings = pseudoranges.readings(body)
    for t, metres in zip(times, readings, strict=True):
        message = Joy(axes=metres.tolist())
        message.header.stamp = stamp(round((flight.START + t) * 1e9))
        publisher.publish(message)
    rig.until(lambda: len(filtered) == len(times))
    place = filtered[-1].pose.pose.position
    assert [place.x, place.y, place.z] == pytest.approx(body.truth(times[-1:])[0][0], abs=0.2)
    node.diagnostics(lambda report: "sigma_r4" in [entry.key for entry in report["uwb"].values])
