"""`rtrakf import`, and replays of what it writes."""

import math

import numpy as np
import pytest
import yaml

from rtrakf_ros.pipeline import Settings, load_parameter_file
from test.pipeline.frames import robots
from test.pipeline.running import ROOT, messages
from test.replay.recordings import write_bag
from test.replay.running import replay, rtrakf

ORDER = "x y z roll pitch yaw vx vy vz roll_rate pitch_rate yaw_rate ax ay az"


def source(name, topic, fields, **more):
    config = [field in fields.split() for field in ORDER.split()]
    return {name: topic, f"{name}_config": config} | {f"{name}_{k}": v for k, v in more.items()}


WHEELS = source("odom0", "odom", "vx vy yaw_rate")
GYRO = source("imu0", "imu/data", "yaw_rate")
COMPASS = source("imu0", "imu/data", "yaw yaw_rate")
GPS = source("odom1", "odometry/gps", "x y")
FLAT = {"two_d_mode": True}
HUSKY_REACH = 144.6  # m from its first fix to its farthest


def ekf_file(folder, name="ekf.yaml", **nodes):
    file = folder / name
    file.write_text(yaml.safe_dump({k: {"ros__parameters": v} for k, v in nodes.items()}))
    return file


class Imported:
    def __init__(self, *files, flags=()):
        self.file = files[0].with_name("ours.yaml")
        status, printed, complaint = rtrakf("import", *files, "--out", self.file, *flags)
        assert (status, complaint) == (0, "")
        self.printed = " ".join(printed.split())
        self.settings = self.of(None)
        self.sensors = {sensor.name: sensor for sensor in self.settings.sensors}
        self.fields = {name: " ".join(sensor.fields) for name, sensor in self.sensors.items()}

    def of(self, node):
        return Settings.from_parameters(load_parameter_file(self.file, node))


def imported(folder, **parameters):
    return Imported(ekf_file(folder, ekf_node=parameters))


def bag_of(folder, rows, static_at=robots.START):
    rows = [*rows, (static_at, "tf_static", robots.tf(*robots.TREE))]
    rows.sort(key=lambda row: row[0])
    return write_bag(folder / "bag", [(f"/{topic}", messages.ns(t), m) for t, topic, m in rows])


def errors(result, **options):
    rows = result.rows
    return robots.errors(rows["t"], rows["x"], rows["y"], rows["yaw"], **options)


def test_the_stock_file_finds_a_mast_and_an_upside_down_imu_in_the_bag(tmp_path):
    bag = bag_of(tmp_path, robots.drive(60), static_at=robots.START + 20)
    stock = ROOT / "config/wheels_imu_gnss.yaml"
    result = replay(tmp_path, bag, "--params", stock, "--set", f"datum={robots.DATUM}")
    assert errors(result)[0].max() < 0.1
    assert "The mount of gnss is [-0.6767, 1.0231, 0.9574," in str(result.metrics)


def test_wheels_and_a_gyro_replay_with_no_edit(tmp_path):
    ours = imported(tmp_path, **FLAT, **WHEELS, **GYRO)
    assert ours.sensors["odom0"].only_at_rest == ("yaw_rate",)
    bag = bag_of(tmp_path, robots.drive(30, skid=1.2))
    distances, angles = errors(replay(tmp_path, bag, "--params", ours.file), from_the_start=True)
    assert distances.max() < 0.6  # 2% of the path
    assert angles.max() < 0.05


def test_yaw_offset_and_the_declination_are_added(tmp_path):
    navsat = {"yaw_offset": math.pi / 2, "magnetic_declination_radians": 0.3}
    navsat |= {"wait_for_datum": True, "datum": [*robots.DATUM[:2], 0.0]}
    in_map = {**FLAT, **WHEELS, **GPS, **COMPASS, "world_frame": "map"}
    ours = Imported(ekf_file(tmp_path, ekf=in_map, navsat_transform=navsat))
    bag = bag_of(tmp_path, robots.drive(20, compass_zero=math.pi / 2 + 0.3))
    result = replay(tmp_path, bag, "--params", ours.file)
    assert result.rows["yaw"][3] == pytest.approx(2.2, abs=0.05)  # before driving can show it
    distances, angles = errors(result)
    assert distances.max() < 0.15
    assert angles.max() < 0.05


def test_a_file_for_the_husky_replays_its_bag_with_no_edit(tmp_path, data_dir):
    wheels = source("odom0", "husky_velocity_controller/odom", "vx vy vz yaw_rate")
    imu = source(
        "imu0", "imu/data", "roll pitch yaw roll_rate pitch_rate yaw_rate", differential=True
    )
    ours = imported(tmp_path, **FLAT, **wheels, **imu, **GPS)
    result = replay(tmp_path, data_dir / "bags/husky_gps_odom_imu.bag", "--params", ours.file)
    counts = result.metrics["counts"]
    assert "divergence" not in counts["events"]
    for name, recorded in (("gnss", 989), ("odom0", 3952), ("imu0", 11_865)):
        assert counts["sources"][name]["used"] > 0.95 * recorded
    farthest = np.linalg.norm(result.positions, axis=1).max()
    assert farthest == pytest.approx(HUSKY_REACH, rel=0.05)


def test_topics_fields_frames_and_robot_localizations_defaults(tmp_path):
    ours = imported(
        tmp_path, **FLAT, **WHEELS,
        **source("imu0", "/imu", "x roll yaw_rate ax"),
        **source("pose0", "amcl_pose", "x y z yaw"),
        **source("twist0", "flow", "vx vy"),
        world_frame="map", base_link_frame="base_footprint", use_sim_time=True,
        use_control=True, stamped_control=True, control_timeout=0.2,
    )  # fmt: skip
    assert ours.fields == {
        "odom0": "vx vy yaw_rate", "imu0": "yaw_rate", "pose0": "x y yaw", "twist0": "vx vy"
    }  # fmt: skip
    assert (ours.sensors["imu0"].topic, ours.sensors["twist0"].type) == (
        "/imu",
        "TwistWithCovarianceStamped",
    )
    settings = ours.settings
    assert (settings.model, settings.frequency, settings.publish_tf) == ("planar", 30, True)
    assert (settings.world_frame, settings.odom_frame) == ("map", "odom")
    assert (settings.base_frame, settings.control_type) == ("base_footprint", "twiststamped")
    assert load_parameter_file(ours.file)["use_sim_time"] is True
    for account in ("(x): the message has no", "(roll): two_d_mode", "(accel_x): the planar"):
        assert f"imu0_config {account}" in ours.printed


def test_every_setting_without_a_counterpart_is_listed_with_its_reason(tmp_path):
    ours = imported(
        tmp_path, **FLAT, **WHEELS, **source("odom2", "gap", "vx"), **source("imu0", "imu", ""),
        process_noise_covariance=[0.1] * 225, odom0_twist_rejection_threshold=2.0, frequenzy=5,
    )  # fmt: skip
    assert list(ours.sensors) == ["odom0"]
    for account in (
        "process_noise_covariance: the noise is learned",
        "odom0_twist_rejection_threshold: one outlier gate",
        "odom2: robot_localization stops at the first number",
        "imu0: none of its fields",
        "frequenzy: ",
    ):
        assert account in ours.printed
        assert account in ours.file.read_text()


@pytest.mark.parametrize("flag", ["differential", "relative"])
def test_a_pose_that_counts_from_elsewhere_is_fused_by_its_changes(tmp_path, flag):
    wheels = source("odom0", "odom", "x y yaw", **{flag: True})
    ours = imported(tmp_path, **FLAT, **wheels, **source("imu0", "imu/data", "yaw", **{flag: True}))
    assert (ours.fields["odom0"], ours.sensors["odom0"].differential) == ("x y yaw", True)
    result = replay(tmp_path, bag_of(tmp_path, robots.drive(10)), "--params", ours.file)
    distances, angles = errors(result, from_the_start=True)
    assert distances.max() < 0.6
    assert angles.max() < 0.1


def test_the_wheels_pose_does_not_compete_with_gnss(tmp_path):
    ours = imported(tmp_path, **FLAT, **source("odom0", "odom", "x y yaw vx yaw_rate"), **GPS)
    assert ours.fields == {"odom0": "vx yaw_rate", "gnss": "x y"}
    assert "odom0_config (x y yaw)" in ours.printed


def test_without_two_d_mode_the_first_accelerometer_drives_the_inertial_model(tmp_path):
    raw = {"remove_gravitational_acceleration": True}
    second = source("imu1", "chip", "roll pitch yaw_rate ax ay az", **raw)
    ours = imported(tmp_path, **WHEELS, **GYRO, **second, **GPS)
    assert ours.settings.model == "inertial"
    assert ours.fields == {
        "odom0": "vx vy yaw_rate", "gnss": "x y z",
        "imu0": "yaw_rate", "imu1": "", "imu1_orientation": "roll pitch",
    }  # fmt: skip


@pytest.mark.parametrize(
    ("inputs", "model"), [(WHEELS, "planar"), (source("pose0", "p", "x y z"), "constant_velocity")]
)
def test_without_an_imu_another_model_is_chosen(tmp_path, inputs, model):
    assert imported(tmp_path, **inputs).settings.model == model


@pytest.mark.parametrize(
    ("mask", "model", "fields"),
    [
        ("yaw_rate ax", "planar", "yaw_rate"),
        ("pitch_rate", "planar", "yaw_rate"),
        ("roll pitch yaw_rate", "spatial", "roll pitch yaw_rate"),
        ("roll pitch yaw_rate ax ay az", "spatial", "roll pitch yaw_rate"),
    ],
)
def test_the_model_is_the_one_that_the_masks_mean(tmp_path, mask, model, fields):
    ours = imported(tmp_path, **WHEELS, **source("imu0", "imu/data", mask))
    assert (ours.settings.model, ours.fields["imu0"]) == (model, fields)


def test_a_compass_that_counts_from_elsewhere_gives_way_to_the_track(tmp_path):
    navsat = {"wait_for_datum": True, "datum": [*robots.DATUM[:2], 0.0]}
    in_map = {**FLAT, **WHEELS, **GPS, **COMPASS, "world_frame": "map"}
    ours = Imported(ekf_file(tmp_path, ekf=in_map, navsat_transform=navsat))
    bag = bag_of(tmp_path, robots.drive(8, compass_zero=1.8))
    assert errors(replay(tmp_path, bag, "--params", ours.file))[1][-50:].max() < 0.1


def test_two_filters_and_navsat_transform_become_two_nodes_in_one_file(tmp_path):
    local = {**FLAT, **WHEELS, **COMPASS}
    filters = ekf_file(tmp_path, a_odom=local, b_map={**local, **GPS, "world_frame": "map"})
    navsat = {"wait_for_datum": True, "datum": [47.0, 8.0, 0.5], "yaw_offset": 1.0}
    files = filters, ekf_file(tmp_path, "navsat.yaml", navsat_transform=navsat)
    ours = Imported(*files, flags=["--fix-topic", "/fix"])
    in_map, in_odom = ours.of("/robot/rtrakf"), ours.of("/robot/rtrakf_odom")
    assert (in_map.world_frame, in_map.odometry_topic) == ("map", "odometry/global")
    assert (in_odom.world_frame, in_odom.odometry_topic) == ("odom", "odometry/local")
    assert (in_map.datum.tolist(), in_map.datum_yaw) == ([47, 8], 0.5)
    assert (ours.sensors["gnss"].topic, ours.sensors["imu0"].yaw_offset) == ("/fix", 1)
    assert [sensor.yaw_offset for sensor in in_odom.sensors] == [0, 0]
    assert "filters:=rtrakf,rtrakf_odom" in ours.printed
    alone = Imported(*files, flags=["--node", "a_odom", "--overwrite"])
    assert alone.settings.world_frame == "odom"


def test_a_datum_that_navsat_transform_ignored_is_ignored(tmp_path):
    navsat = {"wait_for_datum": False, "datum": [55.9, -3.2, 0.0]}
    ours = Imported(ekf_file(tmp_path, ekf={**FLAT, **WHEELS, **GPS}, navsat=navsat))
    assert ours.settings.datum is None
    assert "datum: wait_for_datum is off" in ours.printed


BODY = "two_d_mode: True\nfrequency: 5\nfrequency: 2e1\nodom0: odom\nodom0_config: " + str(
    WHEELS["odom0_config"]
)


def nested(*keys):
    lines = [f"{'  ' * depth}{key}:" for depth, key in enumerate(keys)]
    return "\n".join(lines + ["  " * len(keys) + line for line in BODY.splitlines()]) + "\n"


@pytest.mark.parametrize(
    "data",
    [
        BODY.encode(),
        nested("ekf_se").encode(),
        nested("/**", "ros__parameters").replace("\n", "\r\n").encode("utf-16"),
        nested("/**", "ekf", "ros__parameters").encode("utf-8-sig"),
        (nested("ekf", "ros__parameters") + "amcl:\n  ros__parameters: {alpha1: 0.2}").encode(),
    ],
    ids=["ROS 1", "ROS 1 with a name", "from Windows", "any namespace", "beside Nav2"],
)
def test_each_layout_gives_the_same(tmp_path, data):
    (tmp_path / "ekf.yaml").write_bytes(data)
    ours = Imported(tmp_path / "ekf.yaml")
    assert (ours.fields, ours.settings.frequency) == ({"odom0": "vx vy yaw_rate"}, 20)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a: [1", "line 1: not valid YAML"),
        ("just words", "expected robot_localization's parameters"),
        ("yaw_offset: 1.0", "name the filter's file too"),
        ("odom0: odom\nodom0_config: [true, false]", "expected 15 true or false, got 2 values"),
        ("odom0: odom", "no _config has a field"),
        (BODY + "\npublish_tf: perhaps", "publish_tf: expected true or false"),
        (BODY + "\nbase_link_frame: odom", "base_frame: must differ"),
    ],
)
def test_a_faulty_file_gets_one_line_and_nothing_is_written(tmp_path, text, complaint):
    (file := tmp_path / "ekf.yaml").write_text(text)
    status, printed, said = rtrakf("import", file, "--out", tmp_path / "ours.yaml")
    assert (status, printed, said.count("\n")) == (2, "", 1)
    assert complaint in said
    assert list(tmp_path.iterdir()) == [file]


def test_it_replaces_a_file_only_if_asked_to_and_never_its_input(tmp_path):
    (file := tmp_path / "ekf.yaml").write_text(BODY)
    (out := tmp_path / "ours.yaml").write_text("mine")
    assert "add --overwrite" in rtrakf("import", file, "--out", out)[2]
    assert "is the file to import" in rtrakf("import", file, "--out", file, "--overwrite")[2]
    assert (file.read_text(), out.read_text()) == (BODY, "mine")
