"""`rtrakf init`, and a replay that has to choose for itself."""

import re

import numpy as np
import pytest

from rtrakf_ros.pipeline import Pipeline, Settings, load_parameter_file
from test.replay.recordings import points, write_bag, write_track
from test.replay.running import replay, rtrakf
from test.replay.survey.robots import SENSORS, bag_of, changed, ranges, tf, topics


def init(folder, *arguments):
    status, printed, complaint = rtrakf("init", *arguments, "--out", folder / "robot.yaml")
    assert (status, complaint) == (0, "")
    return folder / "robot.yaml", printed


def test_a_replay_without_parameters_makes_the_choice_of_init_and_tunes_both_filters(tmp_path):
    nobody_moves_the_base = tf("/tf", ("base_link", "wheel", 0j))
    others = "/cmd_vel", "/odometry/filtered", "/tf_static"
    bag = bag_of(tmp_path, topics(*SENSORS, *others), nobody_moves_the_base)
    file, printed = init(tmp_path, bag)
    assert "filters:=rtrakf,rtrakf_odom" in printed
    given, chosen = replay(tmp_path, bag, "--params", file), replay(tmp_path, bag)
    np.testing.assert_array_equal(chosen.positions, given.positions)
    assert "/cmd_vel: it is a command" in chosen.printed
    for path in file, given.folder / "tuned.yaml", chosen.folder / "tuned.yaml":
        first, second = (load_parameter_file(path, name) for name in (None, "rtrakf_odom"))
        assert [first[key] for key in ("world_frame", "autostart", "publish_tf")] == ["map", 1, 1]
        assert (second["world_frame"], second["publish_tf"]) == ("odom", True)


@pytest.mark.parametrize(("frame", "world"), [(None, "map"), ("lab", "lab")])
def test_the_tuned_file_of_a_lone_sensor_names_its_world(tmp_path, frame, world):
    rows = topics("/gps/fix")[:30]
    if frame:
        rows = points(30)
        for _, _, message in rows:
            message.header.frame_id = frame
    tuned = load_parameter_file(replay(tmp_path, bag_of(tmp_path, rows)).folder / "tuned.yaml")
    assert (tuned["world_frame"], tuned["autostart"]) == (world, True)


def test_the_lines_for_beacons_work_once_they_are_filled_in(tmp_path):
    places = {"a: #1": 20j, "b": 20 + 0j}
    file, printed = init(tmp_path, bag_of(tmp_path, topics("/odom"), ranges("/uwb", places)))
    assert "Give a: #1, b." in printed
    file.write_text(re.sub(r"# (\w+: \{)", r"\1", file.read_text()).replace("X, Y", "1, 2"))
    uwb, _ = Pipeline(Settings.from_parameters(load_parameter_file(file))).settings.sensors
    assert list(uwb.beacons) == ["a___1", "b"]


def test_a_name_cannot_break_out_of_its_comment(tmp_path):
    def hostile(message):
        message.header.frame_id = "gps\nmodel: inertial"

    file, _ = init(tmp_path, bag_of(tmp_path, topics("/odom"), changed("/gps/fix", "/f", hostile)))
    assert load_parameter_file(file)["model"] == "planar"


def test_a_table_gets_the_file_of_its_one_sensor(tmp_path):
    file, _ = init(tmp_path, write_track(tmp_path / "track.csv"))
    assert load_parameter_file(file)["sensors.position.fields"] == ["x", "y"]


def test_nothing_is_overwritten_unasked_and_the_recording_never(tmp_path):
    bag, file = write_bag(tmp_path / "bag", points(20)), tmp_path / "robot.yaml"
    file.write_text("mine")
    metadata = (bag / "metadata.yaml").read_text()
    for flags, cause in (
        (["--out", file], "add --overwrite"),
        (["--out", bag / "metadata.yaml", "--overwrite"], "part of the recording"),
        (["--out", file, "--overwrite", "--topic", "/gps"], "no topic /gps"),
    ):
        status, _, complaint = rtrakf("init", bag, *flags)
        assert (status, cause in complaint) == (2, True)
        assert (file.read_text(), (bag / "metadata.yaml").read_text()) == ("mine", metadata)
    assert rtrakf("init", bag, "--out", file, "--overwrite")[0] == 0
    assert load_parameter_file(file)["sensors.position.type"] == "PointStamped"


@pytest.mark.parametrize(
    ("name", "model", "sensors", "asks"),
    [
        ("bags/husky_gps_odom_imu.bag", "planar", "gnss imu wheels", ""),
        ("bags/turtlebot_uwb_db3", "planar", "wheels", "/uwb/tof/n_2/n_3/distance"),
        ("bags/sim_imu_mcap", "inertial", "imu", "wheel_radius"),
        ("robots/plaza2", "planar", "wheels", "b0, b1, b5, b6"),
        ("inertial/icub", "inertial", "imu legs", ""),
        ("inertial/plane", "inertial", "barometer gnss imu magnetometer", "accuracy"),
    ],
)
def test_real_bags(tmp_path, data_dir, name, model, sensors, asks):
    file, printed = init(tmp_path, data_dir / name)
    pipeline = Pipeline(Settings.from_parameters(load_parameter_file(file)))
    assert (pipeline.model_name, " ".join(sorted(pipeline.sensor_fields))) == (model, sensors)
    assert asks in " ".join(printed.partition("To fill in")[2].split())
