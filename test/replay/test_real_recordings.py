"""Other people's recordings, replayed as they come."""

import numpy as np
import pytest

from test.replay.running import replay, rms_distance, rtrakf


@pytest.mark.parametrize(
    ("name", "raw"),
    [
        ("uwb_outdoor_a", 1.026),
        ("uwb_outdoor_b", 0.651),
        ("uwb_100hz", 0.177),
        ("uwb_labyrinth", 0.190),
        ("gnss_urban", 31.88),
    ],
)
def test_every_track_replays_with_no_flag(tmp_path, data_dir, name, raw):
    path = data_dir / "tracks" / f"{name}.csv"
    result, table = replay(tmp_path, path), np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(result.rows["t"], table[:, 0])
    settled = len(table) // 10
    rmse = rms_distance(result.positions[settled:], table[settled:, 3:])
    assert result.errors["adaptive"]["rmse_settled"] == pytest.approx(rmse)
    assert result.errors["raw"]["rmse_settled"] == pytest.approx(raw, rel=3e-3)
    assert rmse < 1.03 * raw


def test_the_files_as_saved_score_as_the_track_made_from_them(tmp_path, data_dir):
    saved = data_dir / "as_saved"
    files = saved / "LS.csv", "--truth", saved / "trajectory.csv"
    errors = replay(tmp_path, *files).errors
    clean = replay(tmp_path, data_dir / "tracks" / "uwb_outdoor_b.csv").errors
    assert errors["raw"]["rmse"] == pytest.approx(clean["raw"]["rmse"], rel=1e-4)
    # Only the file as saved has a height, which shares the outlier gate.
    assert errors["adaptive"]["rmse"] == pytest.approx(clean["adaptive"]["rmse"], rel=0.05)
    level = replay(tmp_path, *files, "--set", "sensors.position.fields=x y").errors
    assert level["adaptive"]["rmse"] == pytest.approx(clean["adaptive"]["rmse"], rel=1e-4)


def test_a_rostopic_export_of_fixes_gives_its_authors_trajectory(tmp_path, data_dir):
    saved = data_dir / "as_saved"
    result = replay(tmp_path, saved / "gnss.csv", "--truth", saved / "trajectory.csv", "--align")
    assert len(result.rows) == 1481
    assert result.errors["adaptive"]["rmse"] < 0.25  # Theirs is moved from the antenna to the tag.


def test_wheel_odometry_follows_motion_capture_once_aligned(tmp_path, data_dir):
    bag = data_dir / "bags" / "turtlebot_uwb_db3"
    flags = "--topic", "turtle01/odom", "--truth", "turtlebot01_cap/pose"
    assert "--align" in replay(tmp_path, bag, *flags).flags
    assert replay(tmp_path, bag, *flags, "--align").errors["adaptive"]["rmse"] < 0.1


@pytest.mark.parametrize("name", ["talker_mcap", "talker_sqlite3"])
def test_a_folder_that_rosbags_reads_as_empty_shows_its_messages(data_dir, name):
    status, printed, _ = rtrakf("info", data_dir / "bags" / "containers" / name)
    assert (status, printed.splitlines()[0].endswith(" 20 messages")) == (0, True)
