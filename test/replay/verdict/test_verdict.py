"""Each kind of trouble is named, and following the advice cures it."""

import html
import math

import numpy as np
import pytest

from rtrakf_ros.replay.verdict import judge
from test.replay.recordings import (
    PERIOD_NS,
    START_NS,
    point,
    points,
    stamped,
    walk,
    write_bag,
    write_track,
)
from test.replay.running import replay


def track(folder, change=lambda stamp, true, seen: (stamp, true, seen), **options):
    return write_track(folder / "track.csv", [change(*row) for row in walk(600, **options)])


def mean_nis(result, sensor):
    return result.metrics["consistency"]["adaptive"][sensor]["mean_nis"]


def following_advice(folder, result, *arguments):
    return replay(folder, *arguments, *" ".join(result.flags).split())


def test_a_clean_run_needs_no_change(tmp_path):
    result = replay(tmp_path, track(tmp_path))
    assert (result.verdict["level"], result.verdict["changes"]) == ("good", [])
    assert mean_nis(result, "position") == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("variance", "level", "title"),
    [(1e-3, "bad", "The filter is overconfident"), (10, "check", "The filter is too cautious")],
)
def test_wrong_fixed_noise_shows_without_truth(tmp_path, variance, level, title):
    flags = ["--set", "estimator=none", "--set", f"sensors.position.R0={variance}"]
    result = replay(tmp_path, write_bag(tmp_path / "bag", points(300)), *flags)
    assert result.verdict["level"] == result.titles[title] == level


def test_truth_in_another_frame_is_recognised_and_aligned(tmp_path):
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    path = track(tmp_path, lambda t, true, seen: (t, turn @ true + [3, 4], seen))
    result = replay(tmp_path, path)
    assert (result.verdict["level"], result.flags) == ("bad", ["--align"])
    aligned = following_advice(tmp_path, result, path)
    assert aligned.errors["alignment"]["angle"] == pytest.approx(-math.atan2(0.6, 0.8), abs=0.005)
    assert aligned.errors["raw"]["rmse"] == pytest.approx(0.2 * math.sqrt(2), rel=0.1)
    assert aligned.verdict["level"] == "good"


def test_a_late_sensor_is_told_from_a_turned_frame(tmp_path):
    def eight(t):
        return 10 * np.array([math.sin(t / 8), math.sin(t / 4)])

    noise = np.random.default_rng(0).normal(0, 0.05, (600, 2))
    rows = [
        (START_NS + k * PERIOD_NS, eight(k / 10), eight(k / 10 - 0.4) + noise[k])
        for k in range(600)
    ]
    result = replay(tmp_path, write_track(tmp_path / "track.csv", rows))
    assert result.errors["if_delayed"]["delay"] == pytest.approx(0.4, abs=0.03)
    assert "s behind the truth" in result.printed


def test_a_slow_drift_is_covered_once_the_accuracy_is_stated(tmp_path):
    def drifting(stamp, true, seen):
        return stamp, true, seen + np.sin((stamp - START_NS) / 1e9 / np.array([2.5, 3.5]))

    path = track(tmp_path, drifting, sigma=0.05)
    result = replay(tmp_path, path)
    assert result.titles["The covariance is too small"] == "bad"
    cured = following_advice(tmp_path, result, path)
    assert cured.titles["The covariance covers the real error"] == "good"
    assert cured.errors["adaptive"]["rmse"] < 1.05 * result.errors["adaptive"]["rmse"]


def test_a_model_that_lags_is_replaced_by_one_that_does_better(tmp_path):
    arguments = track(tmp_path, sigma=0.1), "--set", "model=random_walk"
    result = replay(tmp_path, *arguments)
    assert "--set model=constant_velocity" in result.flags
    better = following_advice(tmp_path, result, *arguments)
    assert better.errors["adaptive"]["rmse"] < 0.8 * result.errors["adaptive"]["rmse"]


def test_a_sensor_that_smooths_does_not_get_a_richer_model(tmp_path):
    noise = np.random.default_rng(0).normal(0, 0.3, (602, 2))
    rows = [
        ("/p", t, point(t, *(true + noise[k : k + 3].mean(axis=0))))
        for k, (t, true, _) in enumerate(walk(600))
    ]
    result = replay(tmp_path, write_bag(tmp_path / "bag", rows))
    assert result.titles["The sensor's error is not white"] == "check"
    assert not result.flags


def test_a_field_that_never_changes_does_not_dilute_the_nis(tmp_path):
    result = replay(tmp_path, track(tmp_path, lambda t, *xy: (t, *(p * [1, 0] for p in xy))))
    assert mean_nis(result, "position") == pytest.approx(1, abs=0.2)


def test_a_slow_start_is_told_from_lasting_caution(tmp_path):
    metrics = replay(tmp_path, write_bag(tmp_path / "bag", points(600))).metrics
    check = metrics["consistency"]["adaptive"]["position"]
    for later, title in (True, "started too cautious"), (False, "is too cautious"):
        check.update(mean_nis=0.1, nis_ok=False, nis_ok_later=later)
        verdict = judge(metrics)
        assert verdict["findings"][0]["title"] == f"The filter {title}"
        assert ("tuned.yaml" in verdict["changes"][0]["advice"]) == later


def test_an_imu_that_is_upside_down_is_named(tmp_path):
    messages = [("/imu", t, stamped("sensor_msgs/msg/Imu", t)) for t, _, _ in walk(50)]
    for _, _, message in messages:
        message.linear_acceleration.z = -9.8
    bag = write_bag(tmp_path / "bag", messages)
    result = replay(tmp_path, bag, "--set", "model=planar")
    assert result.titles["The set-up of imu looks wrong"] == "check"
    assert "-z axis points up" in result.printed


def test_the_sensor_that_is_outvoted_is_named(tmp_path):
    pairs = zip(walk(300, sigma=0.05), walk(300, sigma=5, seed=1), strict=True)
    rows = [
        (topic, t, point(t, *seen))
        for pair in pairs
        for topic, (t, _, seen) in zip(("/a", "/b"), pair, strict=True)
    ]
    result = replay(tmp_path, write_bag(tmp_path / "bag", rows), "--topic", "a", "--topic", "b")
    assert result.titles["The x of b is all but ignored"] == "check"


def test_dropped_rows_are_counted_by_reason(tmp_path):
    path = track(tmp_path)
    lines = path.read_text().splitlines()
    lines[10:610:20] = [line.replace(",", ",about ", 1) for line in lines[10:610:20]]
    path.write_text("\n".join([*lines, lines[-1]]) + "\n")
    result = replay(tmp_path, path)
    counts = result.metrics["counts"]["sources"]["position"]
    assert counts["dropped"] == {"not_a_number": 30, "duplicate": 1}
    assert counts["used"] + counts["outliers"] == len(result.rows) == 570
    assert result.titles["Samples were dropped"] == "check"


def test_two_objects_in_one_table_are_not_passed(tmp_path):
    rows = [(t, true, seen + offset) for t, true, seen in walk(150) for offset in (0, 5)]
    result = replay(tmp_path, write_track(tmp_path / "tags.csv", rows))
    assert result.titles["Stamps repeat"] == "check"


@pytest.mark.parametrize(
    "rows",
    ["0,1,2", "0,1,2\n0.1,1,2\n0.2,1,2", "0,1e14,0\n0.1,-1e14,1e-300\n0.2,1e308,0", "0,1,\n0.1,,2"],
)
def test_next_to_nothing_still_gives_a_report_that_says_so(tmp_path, rows):
    (tmp_path / "a.csv").write_text("t,x,y,true_x,true_y\n" + f"{rows}\n".replace("\n", ",0,0\n"))
    result = replay(tmp_path, tmp_path / "a.csv")
    assert result.titles["The recording is short"] == "check"
    assert "nan" not in (result.folder / "report.html").read_text().partition("</style>")[2]


def test_caution_at_the_start_is_no_warning(tmp_path):
    metrics = replay(tmp_path, write_bag(tmp_path / "bag", points(600))).metrics
    metrics["consistency"]["adaptive"]["position"].update(mean_nis=0.5, nis_ok=False)
    assert judge(metrics)["level"] == "good"


def test_a_fault_has_the_same_words_in_the_terminal_the_metrics_and_the_report(tmp_path):
    rows = [*walk(300, sigma=0.02)]
    rows[150:200] = [(t, true, np.zeros(2)) for t, true, _ in rows[150:200]]
    result = replay(tmp_path, write_track(tmp_path / "track.csv", rows))
    (fault,) = result.metrics["faults"]
    assert (fault["kind"], fault["start"], fault["end"]) == ("placeholder", 15.0, 20.0)
    assert result.titles[fault["title"]] == "check"
    assert "Samples were dropped" not in result.titles
    page = html.unescape((result.folder / "report.html").read_text())
    for words in fault["text"], fault["advice"]:
        assert words in result.printed
        assert words in page
