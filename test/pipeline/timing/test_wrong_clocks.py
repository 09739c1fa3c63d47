"""One sensor's clock never resets the filter, nor shuts the others out."""

import numpy as np
import pytest

from test.pipeline.integrity.drive import Drive, laps, ns
from test.pipeline.running import build


def robot(seconds=14):
    return Drive("wheels gyro tag", laps(seconds))


def assert_carried_on(result, *sound):
    assert not result.pipeline.events["clock_jump"]
    assert result.over(8).position < 0.3
    for name in sound:
        assert result.pipeline.counts[name]["late"] <= 3


@pytest.mark.parametrize("sensor", ["wheels", "tag"])
@pytest.mark.parametrize("offset", [0.5, 3, -3, -4990, 1.7e9])
def test_a_steady_offset_is_named_with_its_size_and_the_sensor_is_used(sensor, offset):
    drive = robot()
    drive[sensor].stamp += offset
    result = drive.run()
    assert_carried_on(result, *drive.logs)
    fault = result.only(sensor, "clock")
    size = f"{abs(offset):.2f} s" if abs(offset) < 1e5 else "another epoch, 1,700,000,000 s"
    assert f"{size} {'ahead of' if offset > 0 else 'behind'}" in fault.text
    assert result.pipeline.counts[sensor]["used"] > 0.85 * len(drive[sensor].t)


@pytest.mark.parametrize("offset", [3, -3])
def test_in_simulated_time_the_majority_tells_the_time(offset):
    drive = robot()
    drive["wheels"].stamp += offset
    result = drive.run(clock=1e6)
    assert_carried_on(result, "gyro", "tag")
    result.only("wheels", "clock")


def test_the_nodes_clock_outweighs_a_majority():
    drive = robot()
    drive["wheels"].stamp += 3
    drive["gyro"].stamp += 3
    result = drive.run()
    assert_carried_on(result, "tag")
    assert result.named == {("wheels", "clock"), ("gyro", "clock")}


def test_a_wrong_clock_that_was_alone_at_first_is_still_the_one_named():
    drive = Drive("wheels tag", laps(14))
    drive["wheels"].stamp += 30
    drive["tag"].silence(0, 4)
    result = drive.run()
    assert "30.00 s ahead" in result.only("wheels", "clock").text
    assert result.pipeline.counts["tag"]["used"] > 40
    assert not result.pipeline.events["clock_jump"]


@pytest.mark.parametrize("sensor", ["gyro", "tag"])
@pytest.mark.parametrize(("offset", "end"), [(-2, 6.65), (60, 6.65), (-5, 10), (5, 10)])
def test_a_clock_that_is_wrong_for_a_while_is_taken_back(sensor, offset, end):
    drive = robot()
    drive[sensor].stamp += offset * drive[sensor].during(6, end)
    result = drive.run()
    assert_carried_on(result, "wheels")
    (fault,) = [fault for fault in result.faults if fault.kind == "clock"]
    assert (fault.sensor, fault.ongoing) == (sensor, False)
    assert fault.seconds == pytest.approx((6, end), abs=0.3)


def test_a_clock_that_stands_and_one_that_drifts_are_timed_by_their_arrivals():
    drive = robot(30)
    drive["gyro"].stamp[:] = -100
    drive["tag"].stamp *= 1.03
    result = drive.run()
    assert result.named == {("gyro", "clock"), ("tag", "clock")}
    assert "same stamp" in result.faults[0].text
    assert result.over(20).position < 0.3


def test_a_backlog_is_no_wrong_clock():
    drive = robot()
    drive["tag"].arrival[drive["tag"].during(5, 9)] = 9.0
    result = drive.run()
    assert not result.pipeline.events["clock_jump"]
    assert ("tag", "clock") not in result.named


def test_a_lone_sensor_is_not_reset_by_a_burst_of_old_stamps():
    drive = Drive("tag", laps(14))
    drive["tag"].stamp -= 4 * drive["tag"].during(6, 7)
    result = drive.run()
    assert not result.pipeline.events["clock_jump"]
    assert "5 stamps in a row" in result.only("tag", "clock").text


def test_a_bag_with_one_wrong_clock_still_loops():
    pipeline, outputs = build({"a": "PointStamped", "b": "PointStamped"}), []
    for k, t in enumerate(np.tile(np.arange(100) / 10, 2)):
        outputs += pipeline.push_sample("a", ns(t), [t, 0], None, ns(k / 10))
        outputs += pipeline.push_sample("b", ns(t + 3), [t, 0], None, ns(k / 10))
    assert pipeline.events["clock_jump"] == 1
    assert pipeline.counts["a"]["used"] + pipeline.counts["a"]["outlier"] >= 198
    assert pipeline.counts["b"]["used"] > 170
    assert outputs[-1].x[0] == pytest.approx(9.8, abs=0.2)


@pytest.mark.parametrize("tenths", [(0, 1, 12, 13), (0, 1, 12, 13, 14), (0, 1, 300, 301, 302)])
def test_a_gap_that_arrives_in_one_burst_loses_nothing(tenths):
    pipeline, outputs = build({"p": "PointStamped"}), []
    for k, tenth in enumerate(tenths):
        outputs += pipeline.push_sample("p", ns(tenth / 10), [1, 2], None, ns(k / 1000))
    outputs += [output for k in range(1, 150) for output in pipeline.tick(ns(k / 50))]
    assert [output.stamp_ns for output in outputs] == [ns(tenth / 10) for tenth in tenths]
