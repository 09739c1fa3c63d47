"""With no parameters, each kind of message gets a model that follows it."""

import numpy as np
import pytest

from rtrakf_ros import AdaptiveFilter
from rtrakf_ros.replay.inputs.bags import channel
from rtrakf_ros.replay.outputs.bag import plain_array, stamped_array
from test.replay.recordings import (
    PERIOD_NS,
    ROS1,
    ROS2,
    START_NS,
    build,
    point,
    points,
    stamped,
    walk,
    write_bag,
    write_ros1_bag,
)
from test.replay.running import refusal, replay, rms_distance, rtrakf

WALK = list(walk(200))
TRUE = np.array([true for _, true, _ in WALK])
METRES_PER_DEGREE = (111_319.49, 110_574.28)  # East and north, at the equator.


def located(type_name, stamp, xy):
    has_header = "header" in dict(ROS2.fielddefs[type_name][1])
    message = inner = stamped(type_name, stamp) if has_header else build(type_name)
    for layer in "pose", "pose", "position", "point":
        inner = getattr(inner, layer, inner)
    inner.x, inner.y = xy
    return message


def fix(stamp, xy, status=0):
    east, north = np.divide(xy, METRES_PER_DEGREE)
    message = stamped("sensor_msgs/msg/NavSatFix", stamp, latitude=north, longitude=30 + east)
    message.status.status = status
    return message


def bag_of(folder, topic, make):
    return write_bag(folder / "bag", [(topic, t, make(t, seen)) for t, _, seen in WALK])


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    result = replay(folder, write_bag(folder / "bag", points(200)))
    assert rms_distance(result.positions[50:], TRUE[50:]) < 0.2  # Raw: 0.28.
    return result


@pytest.mark.parametrize(
    "name",
    [
        *(f"geometry_msgs/msg/{name}" for name in ("Point", "Pose", "PoseStamped")),
        *(f"geometry_msgs/msg/PoseWithCovariance{form}" for form in ("", "Stamped")),
        "nav_msgs/msg/Odometry",
    ],
)
def test_every_message_with_a_position_gives_the_same_track(tmp_path, reference, name):
    result = replay(tmp_path, bag_of(tmp_path, "/where", lambda t, xy: located(name, t, xy)))
    np.testing.assert_array_equal(result.positions, reference.positions)
    assert ("Bag time was used" in result.printed) == (not name.endswith(("Stamped", "Odometry")))


def test_a_ros1_bag_gives_the_same_track(tmp_path, reference):
    result = replay(tmp_path, write_ros1_bag(tmp_path / "old.bag", points(200, store=ROS1)))
    np.testing.assert_array_equal(result.positions, reference.positions)


@pytest.mark.parametrize(("offset", "first"), [(5 * 10**9 - START_NS, 5.0), (None, 1.7e9)])
def test_header_stamps_are_used_unless_they_are_zero(tmp_path, reference, offset, first):
    bag = bag_of(tmp_path, "/p", lambda t, xy: point(t + offset if offset else 0, *xy))
    result = replay(tmp_path, bag)
    assert result.rows["t"][0] == first
    np.testing.assert_array_equal(result.positions, reference.positions)
    assert ("Bag time was used" in result.titles) == (offset is None)


def test_fixes_become_east_and_north_of_the_first_good_one(tmp_path, reference):
    messages = [("/fix", START_NS - 1, fix(START_NS - 1, (500, 500), status=-1))]
    messages += [("/fix", t, fix(t, seen)) for t, _, seen in WALK]
    result = replay(tmp_path, write_bag(tmp_path / "bag", messages))
    np.testing.assert_allclose(result.positions + WALK[0][2], reference.positions, atol=1e-3)
    assert result.metrics["counts"]["sources"]["fix"]["dropped"] == {"no_fix": 1}


def test_latitudes_in_a_table_and_its_truth_share_an_origin(tmp_path, reference):
    rows = [
        f"{t},{a.latitude},{a.longitude},{b.latitude},{b.longitude}\n"
        for t, a, b in ((t, fix(t, seen), fix(t, true)) for t, true, seen in WALK)
    ]
    (tmp_path / "fix.csv").write_text("".join(["stamp,lat,lon,true_lat,true_lon\n", *rows]))
    rmse = replay(tmp_path, tmp_path / "fix.csv").errors["adaptive"]["rmse"]
    assert rmse == pytest.approx(rms_distance(reference.positions, TRUE), abs=1e-3)


def ranging(stamp, distance, frame=""):
    message = stamped("sensor_msgs/msg/Range", stamp, range=distance, max_range=100.0)
    message.header.frame_id = frame
    return message


def test_a_range_is_filtered_as_a_signal(tmp_path):
    result = replay(tmp_path, bag_of(tmp_path, "/sonar", lambda t, xy: ranging(t, xy[0] + 20)))
    assert np.std(result.rows["range"][50:] - TRUE[50:, 0]) < 0.14
    assert result.sigma("sonar") == pytest.approx([0.2], rel=0.25)
    assert not (result.folder / "trajectory.tum").exists()


def test_ranges_to_two_beacons_are_not_taken_for_one_signal(tmp_path):
    def alternating(t, _):
        return ranging(t, *((3.0, "a") if t // PERIOD_NS % 2 else (9.0, "b")))

    bag = bag_of(tmp_path, "/uwb", alternating)
    flags = refusal(tmp_path, bag).partition("as in ")[2].split()
    assert replay(tmp_path, bag, *flags).rows["range"] == pytest.approx([9.0] * 100)


def test_joints_that_move_are_filtered_even_if_they_start_late(tmp_path, monkeypatch):
    monkeypatch.setattr("rtrakf_ros.replay.inputs.proposal._SAMPLE", 20)

    def joints(t, xy):
        late = max(t - START_NS - 15 * 10**9, 0) / 1e9
        names, positions = ["elbow", "bolted", "wrist"], np.array([xy[0], 1.0, late])
        return stamped("sensor_msgs/msg/JointState", t, name=names, position=positions)

    result = replay(tmp_path, bag_of(tmp_path, "/joint_states", joints))
    assert result.metrics["states"] == ["elbow", "wrist", "elbow_rate", "wrist_rate"]
    assert np.std(result.rows["elbow"][50:] - TRUE[50:, 0]) < 0.14
    assert result.rows["wrist"][-1] == pytest.approx(4.9, abs=0.1)


def test_the_nodes_own_topics_give_the_estimates_of_the_python_call(tmp_path):
    rng, messages, expected = np.random.default_rng(1), [], []
    api = AdaptiveFilter(x0=np.zeros(2), P0=np.eye(2), Q0=np.eye(2), R0=np.eye(1))
    G, u = np.array([[1.0], [0.5]]), np.zeros(1)
    for k in range(150):
        stamp, y = START_NS + k * PERIOD_NS, rng.normal(size=1)
        F, H = np.array([[0.8, 0.1 * np.sin(k)], [0, 0.5]]), np.array([[1.0, np.cos(k)]])
        expected.append(api.step(y, F=F, H=H, G=G, u=u).x)
        u = rng.normal(size=1)
        arrays = {"measurement": {"y": y}, "system": {"F": F, "G": G, "H": H}, "control": {"u": u}}
        for late, topic in enumerate(rng.permutation(list(arrays))):
            messages.append((f"/bot/{topic}", stamp + late, stamped_array(stamp, arrays[topic])))
    rows = replay(tmp_path, write_bag(tmp_path / "bag", messages)).rows
    np.testing.assert_allclose(np.column_stack([rows["x0"], rows["x1"]]), expected, atol=1e-9)


def test_plain_arrays_run_through_the_users_matrices(tmp_path):
    bag = bag_of(tmp_path, "/gauge", lambda t, xy: plain_array(xy[:1]))
    (tmp_path / "cart.yaml").write_text(
        "/**:\n  ros__parameters:\n    input_format: plain\n    state_names: [x, v]\n"
        "    F: [[1, 0.1], [0, 1]]\n    H: [[1, 0]]\n    noise_input: [[0.005], [0.1]]\n"
        "    P0: 100\n    estimator: innovations\n"
    )
    result = replay(tmp_path, bag, "--params", tmp_path / "cart.yaml", "--topic", "/gauge")
    assert np.std(result.rows["x"][50:] - TRUE[50:, 0]) < 0.14


def test_several_topics_are_fused_or_can_be_chosen(tmp_path, reference):
    other = [("/b", t + 1, point(t + 1, *seen)) for t, _, seen in walk(200, sigma=0.6, seed=1)]
    bag = write_bag(tmp_path / "bag", sorted(points(200, "/a") + other, key=lambda m: m[1]))
    open_choice = refusal(tmp_path, bag, "--set", "model=random_walk")
    assert "/a (PointStamped), /b (PointStamped); choose with --topic" in open_choice
    chosen = replay(tmp_path, bag, "--topic", "a")
    np.testing.assert_array_equal(chosen.positions, reference.positions)
    fused = replay(tmp_path, bag, "--topic", "/a", "--topic", "/b")
    assert len(fused.rows) == 400
    np.testing.assert_array_equal(replay(tmp_path, bag).positions, fused.positions)
    assert [*fused.sigma("a"), *fused.sigma("b")] == pytest.approx([0.2, 0.2, 0.6, 0.6], rel=0.25)


def test_with_wheels_and_a_gyro_the_gyro_measures_the_turns(tmp_path):
    rng, messages = np.random.default_rng(0), []
    for k, (t, _, _) in enumerate(WALK):
        wheels, imu = stamped("nav_msgs/msg/Odometry", t), stamped("sensor_msgs/msg/Imu", t)
        turn = 0.2 * (k >= 100)
        wheels.twist.twist.linear.x, wheels.twist.twist.angular.z = 5 * turn, 1.5 * turn  # Skids.
        imu.angular_velocity.z = turn + 0.02 + rng.normal(0, 0.005)
        messages += [("/odom", t, wheels), ("/imu/data", t, imu)]
    bag = write_bag(tmp_path / "bag", messages)
    rows = replay(tmp_path, bag, "--topic", "odom", "--topic", "imu/data").rows
    assert rows["yaw"][-1] == pytest.approx(2.0, abs=0.1)


def test_images_are_never_decoded(tmp_path, monkeypatch):
    image = stamped("sensor_msgs/msg/Image", START_NS, data=np.zeros(1000, "u1"))
    bag = write_bag(tmp_path / "bag", [("/camera", START_NS, image), *points(20)])
    decoded, stores = set(), channel._typestores
    monkeypatch.setattr(channel, "_typestores", lambda c: decoded.add(c.topic) or stores(c))
    replay(tmp_path, bag)
    assert "/camera" in rtrakf("info", bag)[1]
    assert decoded == {"/position"}


def test_info_shows_rates_and_gaps(tmp_path):
    messages = points(200)
    status, printed, _ = rtrakf("info", write_bag(tmp_path / "bag", messages[:50] + messages[70:]))
    assert status == 0
    assert "/position PointStamped 180 19.9 s 8.99 Hz 1 2.10 s yes" in " ".join(printed.split())


@pytest.fixture
def rover(tmp_path):
    sent = [("/ublox/fix", t, fix(t, seen)) for t, _, seen in WALK[:30]]
    for topic, kind in ("/wheels", "nav_msgs/msg/Odometry"), ("/bno", "sensor_msgs/msg/Imu"):
        sent += [(topic, t, stamped(kind, t)) for t, _, _ in WALK[:30]]
    return write_bag(tmp_path / "rover", sorted(sent, key=lambda row: row[1]))


def test_info_suggests_fusing_the_sensors_of_a_robot(rover):
    assert "--topic /ublox/fix --topic /wheels --topic /bno" in rtrakf("info", rover)[1]


def test_a_sensor_under_another_name_gets_a_remedy_and_no_word_on_its_noise(tmp_path, rover):
    lost = ["--set", "sensors.gps.type=NavSatFix", "--set", "sensors.wheels.type=Odometry"]
    verdict = replay(tmp_path, rover, *lost).verdict
    assert any("--topic" in change["advice"] for change in verdict["changes"])
    assert "R gps" not in str(verdict["findings"])
    assert "Nothing of gps" not in replay(tmp_path, rover, *lost, "--topic", "/ublox/fix").printed
