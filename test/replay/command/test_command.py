"""Refusals, earlier results, interruptions, and several recordings at once."""

import csv
import os
import signal
import subprocess
import time

import pytest

from rtrakf_ros.replay.command.signals import unwrapped_interrupts
from test.replay.recordings import START_NS, build, points, walk, write_bag, write_track
from test.replay.running import AS_A_PROCESS, Result, refusal, replay, rtrakf


@pytest.fixture
def bag(tmp_path):
    return write_bag(tmp_path / "bag", points(20))


def test_a_missing_file_is_named(tmp_path):
    assert "absent.csv: no such file" in refusal(tmp_path, tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--topic", "/positon"], "did you mean '/position'"),
        (["--topic", "/gps"], "use one of /position (PointStamped)"),
        (["--truth", "absent.csv"], "--truth absent.csv: no such file"),
        (["--params", "absent.yaml"], "absent.yaml"),
        (["--set", "modle=planar"], "did you mean 'model'"),
        (["--set", "sensors.position.type=Imu"], "expect Imu on position"),
        (["--align"], "--align needs truth"),
        (["--jobs", "0"], "expected 1 to"),
        (["--columns", "w=1"], "w is no role"),
    ],
)
def test_a_wrong_flag_gets_one_line(tmp_path, bag, flags, cause):
    assert cause in refusal(tmp_path, bag, *flags)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_an_empty_bag_gets_one_line(tmp_path, storage):
    assert "the bag is empty" in refusal(tmp_path, write_bag(tmp_path / "bag", [], storage))


@pytest.mark.parametrize("start", [b"", b"\x89MCAP0\r\n", b"SQLite format 3\0", b"#ROSBAG V2.0\n"])
@pytest.mark.parametrize("suffix", [".mcap", ".db3", ".bag"])
def test_a_corrupt_bag_gets_one_line(tmp_path, start, suffix):
    path = tmp_path / f"run{suffix}"
    path.write_bytes(start + bytes(range(7, 256)) * 20)
    assert "corrupt" in refusal(tmp_path, path)


def test_a_bag_without_a_sensor_says_what_it_has(tmp_path):
    chatter = [("/chatter", START_NS, build("std_msgs/msg/String"))]
    assert "/chatter (String)" in refusal(tmp_path, write_bag(tmp_path / "bag", chatter))


def test_truth_on_another_clock_is_refused(tmp_path, bag):
    (tmp_path / "truth.csv").write_text("t,x,y\n0,1,2\n0.1,1,2\n")
    assert "put both on one clock" in refusal(tmp_path, bag, "--truth", tmp_path / "truth.csv")


def test_earlier_results_are_replaced_only_when_asked_and_other_files_never(tmp_path, bag):
    out = replay(tmp_path, write_track(tmp_path / "track.csv", walk(30))).folder
    (out / "notes.txt").write_text("mine")
    before = {file: file.read_bytes() for file in out.iterdir()}
    for arguments, cause in (
        ([bag], "pass --overwrite"),
        ([out / "estimates.csv", "--overwrite"], "would replace"),
        ([bag, "--overwrite", "--topic", "/gps"], "no topic"),
    ):
        status, _, complaint = rtrakf("replay", *arguments, "--out", out)
        assert (status, cause in complaint) == (2, True)
        assert {file: file.read_bytes() for file in out.iterdir()} == before
    assert rtrakf("replay", bag, "--out", out, "--overwrite")[0] == 0
    assert len(Result(out).rows) == 20
    assert (out / "notes.txt").read_text() == "mine"
    assert not (out / "trajectory_truth.tum").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_run_leaves_no_result(tmp_path, number):
    track, out = write_track(tmp_path / "track.csv", walk(20_000)), tmp_path / "out"
    with subprocess.Popen(
        [*AS_A_PROCESS, "replay", track, "--out", out], stderr=subprocess.PIPE
    ) as process:
        deadline = time.monotonic() + 60
        while not any(file.stat().st_size for file in tmp_path.glob(".*/estimates.csv")):
            assert process.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.01)
        process.send_signal(number)
        assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode != 0
    assert not out.exists()
    assert number == signal.SIGKILL or list(tmp_path.iterdir()) == [track]


@pytest.mark.parametrize(
    ("cause", "raised"),
    [(KeyboardInterrupt, KeyboardInterrupt), (SystemExit, SystemExit), (MemoryError, SystemError)],
)
def test_a_signal_within_a_compiled_call_is_still_an_interrupt(cause, raised):
    inner = SystemError()
    inner.__cause__ = cause()
    with pytest.raises(raised), unwrapped_interrupts():
        raise SystemError from inner


def test_a_terminal_gets_a_progress_bar_and_no_ros_is_loaded(tmp_path, bag):
    termios = pytest.importorskip("termios")
    fcntl = pytest.importorskip("fcntl")
    screen, terminal = os.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, bytes([24, 0, 80, 0, 0, 0, 0, 0]))
    script = (
        "import sys; from rtrakf_ros.replay.command.cli import main; "
        "sys.exit(main(sys.argv[1:]) or 'rclpy' in sys.modules)"
    )
    command = [AS_A_PROCESS[0], "-c", script, "replay", bag, "--out", tmp_path / "out"]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=terminal, check=True, timeout=60)
    os.set_blocking(screen, False)
    assert b"0%|" in os.read(screen, 10_000)
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_bad_recording_does_not_stop_the_others(tmp_path, jobs):
    for day in "monday", "friday":
        (tmp_path / day).mkdir()
    good = [
        write_track(tmp_path / day / "run.csv", walk(count))
        for day, count in (("monday", 120), ("friday", 150))
    ]
    (tmp_path / "=bad.csv").write_text("nothing")
    out = tmp_path / "out"
    status, printed, complaint = rtrakf(
        "replay", good[0], tmp_path / "=bad.csv", good[1], "--out", out, "--jobs", jobs
    )
    assert (status, complaint.count("\n")) == (2, 1)
    rows = list(csv.DictReader((out / "summary.csv").read_text().splitlines()))
    assert [row["recording"] for row in rows] == ["monday_run", "'=bad", "friday_run"]
    assert [row["estimates"] for row in rows] == ["120", "", "150"]
    assert [line.split()[0] for line in printed.splitlines()[1:4]] == [
        "monday_run",
        "=bad",
        "friday_run",
    ]
    alone = replay(tmp_path, good[1])
    assert float(rows[2]["rmse"]) == alone.errors["adaptive"]["rmse"]
    assert Result(out / "friday_run").metrics == alone.metrics
