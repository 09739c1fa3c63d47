"""Other people's recordings, each with its own parameter file and the defaults."""

import pytest

recordings = pytest.importorskip("benchmarks.inertial.recordings")


@pytest.mark.parametrize(
    ("name", "metres", "tilt"),
    [
        ("broad_27", 0.073, 1.0),
        ("nano_circle", 0.12, 4.0),
        ("rtk_drive_a", 0.052, None),
        ("rtk_walk", 0.08, None),
        ("isas_walk1", 0.21, 1.5),
    ],
)
def test_position_and_tilt(data_dir, name, metres, tilt):
    found = recordings.score(data_dir, name)
    assert found.position <= metres
    assert tilt is None or found.tilt <= tilt


@pytest.mark.parametrize(("name", "metres"), [("icub", 0.045), ("plane", 1.2), ("kingston", 3.2)])
def test_legs_a_disturbed_magnetometer_and_a_city(data_dir, name, metres):
    found = recordings.score(data_dir, name)
    assert found.horizontal <= metres
    assert found.metrics["errors"]["adaptive"]["overconfidence"] <= 4 or name in recordings.LATE
    assert name != "icub" or found.yaw <= 1.5
    named = {fault["sensor"] for fault in found.metrics["faults"]}
    assert named == ({"mag"} if name == "plane" else set())


def test_a_receivers_delay_is_learned(data_dir):
    assert recordings.score(data_dir, "comma_ublox").horizontal <= 0.8
    assert (
        recordings.score(data_dir, "comma_ublox", "--set", "sensors.gnss.calibrate=none").horizontal
        > 1.3
    )
