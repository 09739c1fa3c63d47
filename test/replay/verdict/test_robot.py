"""The verdict leads with what to mend on the robot, and names a foreign clock or height."""

import math
import re

import pytest

from rtrakf_ros.pipeline import LocalFrame
from rtrakf_ros.replay.inputs.bags.writer import fill
from test.replay.recordings import walk
from test.replay.running import refusal, replay
from test.replay.survey.robots import bag_of, changed, stamp_of, topics, true_poses


@pytest.mark.parametrize("fused", [True, False])
def test_a_compass_that_is_far_off_is_in_the_headline_and_floors_are_not(tmp_path, fused):
    courses = {stamp: course for stamp, _, course in true_poses()}
    imu = [row for row in changed("/imu/data", "/imu") if stamp_of(row[2]) in courses]
    for _, _, message in imu:
        half = (courses[stamp_of(message)] + math.radians(165)) / 2
        fill(message.orientation, (0, 0, math.sin(half), math.cos(half)))
        message.orientation_covariance[0] = 0
    bag = bag_of(tmp_path, imu, topics("/odom"), changed("/ground_truth", "/fix"))
    flags = [f"--set=sensors.imu.{key}=yaw yaw_rate" for key in ("fields", "bias")]
    result = replay(tmp_path, bag, *flags * fused)
    degrees = re.search(r"imu is (\d+)° off", result.verdict["headline"])[1]
    assert int(degrees) == pytest.approx(165, abs=3)
    assert any("east reads zero" in change["advice"] for change in result.verdict["changes"])
    assert result.metrics["noise"]["wheels"]["at_floor"][1]
    assert "for wheels vy" not in (result.folder / "report.html").read_text()


def write(path, *, true, late=0, higher=0.0, px4=False):
    lines = ["timestamp,time_utc_usec,lat,lon,alt" if px4 else "time,lat,lon,alt"]
    for k, (stamp, exact, seen) in enumerate(walk(400)):
        x, y = exact if true else seen
        place = LocalFrame(47, 8, 500).to_geodetic(
            x, y, higher + (0 if true else seen[0] - exact[0])
        )
        time = f"{10**8 + k * 10**5},{stamp // 1000}" if px4 else stamp + late * 10**9
        lines.append(",".join(map(str, [time, *place])))
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.fixture
def fixes(tmp_path):
    return write(tmp_path / "fixes.csv", true=False)


@pytest.mark.parametrize("late", [18, -18])
def test_a_truth_in_gps_time_is_named_and_the_flag_mends_it(tmp_path, fixes, late):
    arguments = fixes, "--truth", write(tmp_path / "truth.csv", true=True, late=late)
    result = replay(tmp_path, *arguments)
    assert "stamped in GPS time" in result.printed
    assert result.flags == [f"--truth-offset {-late}"]
    assert replay(tmp_path, *arguments, *result.flags[0].split()).verdict["level"] == "good"


@pytest.mark.parametrize("late", [7200, -315_964_782])
def test_a_truth_at_other_times_gets_its_offset(tmp_path, fixes, late):
    truth = write(tmp_path / "truth.csv", true=True, late=late)
    assert f"--truth-offset {-late}" in refusal(tmp_path, fixes, "--truth", truth)


def test_px4_as_the_truth_brings_its_utc(tmp_path, fixes):
    truth = write(tmp_path / "truth.csv", true=True, px4=True)
    assert replay(tmp_path, fixes, "--truth", truth).errors["adaptive"]["rmse"] < 0.2


def test_heights_from_two_zeros_are_not_called_consistent(tmp_path, fixes):
    truth = write(tmp_path / "truth.csv", true=True, higher=47.0)
    result = replay(tmp_path, fixes, "--truth", truth)
    assert "The height is off by 47.0 m" in result.verdict["headline"]
    assert "sea level" in result.printed
