"""It starts with no help, says what it does not know, and finds its way back."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.pipeline.smoothing import smooth
from test.pipeline.running import assert_sound, messages

from .flying import (
    HERTZ,
    POSITION,
    START,
    Flight,
    Path,
    Road,
    fly,
    late,
    merged,
    misses,
    starts,
)


def test_from_any_attitude_it_converges_learns_the_noise_and_knows_its_error():
    runs = [starts.start(seed, seconds=60) for seed in range(4)]
    assert max(run.position for run in runs) < 0.05
    assert max(run.attitude for run in runs) < np.radians(6)  # The yaw is observable to 2°.
    assert 0.7 < np.mean([run.nees for run in runs]) < 1.3
    assert np.mean([run.noise for run in runs], axis=0) == pytest.approx([1, 1, 1], abs=0.3)


@pytest.mark.parametrize(
    ("path", "sigma"),
    [(Path(1, sway=12, velocity=(40, 10, 0)), 0.05), (Path(0), 0.001)],
    ids=["fast and violent", "a millimetre"],
)
def test_it_starts_in_motion(path, sigma):
    flight = Flight(path, 25)
    pipeline, outputs = fly(POSITION, flight.imu(), flight.positions(10, sigma))
    assert np.less(misses(flight, outputs), (2 * sigma + 0.002, 1, 3)).all()
    assert not pipeline.events


@pytest.mark.parametrize("path", [Path(1, rest=99), Road(bend=0)], ids=["at rest", "on a straight"])
def test_until_the_yaw_shows_the_covariance_and_the_status_say_so(path):
    flight = Flight(path, 15)
    pipeline, outputs = fly(POSITION, flight.imu(HERTZ), flight.positions(2))
    assert min(output.P[5, 5] for output in outputs) > 1
    assert "heading is not known" in pipeline.status(messages.ns(START + 15))[0].message
    assert misses(flight, outputs)[1] < 2


@pytest.mark.parametrize(
    "path", [Path(2, rest=99), Path(3, sway=0.5, tumble=1.5)], ids=["rest", "tumble"]
)
def test_an_imu_alone_gives_the_tilt_and_claims_no_more(path):
    flight = Flight(path, 40)
    pipeline, outputs = fly({}, flight.imu(HERTZ, noise=(0.005, 0.001), bias=(0.03, 0.02)))
    assert misses(flight, outputs)[1] < 1
    assert outputs[-1].x[:3] == pytest.approx(0, abs=1e-6)
    assert (outputs[-1].P.diagonal()[[0, 1, 2, 5, 6]] > 3).all()
    assert not pipeline.estimate.warnings


def test_at_rest_it_learns_the_gyros_bias_about_the_vertical():
    flight = Flight(Path(0, rest=99, attitude=Rotation.identity()), 20)
    rows = flight.imu(
        HERTZ, noise=(0.005, 0.001), bias=(0, 0), spoil=lambda felt, _: felt + 0.02 * np.eye(6)[5]
    )
    assert fly({}, rows)[1][-1].x[17] == pytest.approx(0.02, abs=0.002)


@pytest.mark.parametrize("silent", ["imu", "position"])
def test_it_recovers_from_a_silence(silent):
    flight = Flight(Path(4), 60)
    rows = merged(flight.imu(HERTZ), flight.positions())
    _, outputs = fly(POSITION, [row for row in rows if row[1] != silent or not 12 < row[0] < 20])
    assert_sound(outputs)
    assert np.less(misses(flight, outputs), (0.08, 1, 4)).all()
    meanwhile = [output for output in outputs if 13 < output.stamp_ns / 1e9 - START < 20]
    sigma = np.sqrt([output.P.diagonal()[:3] for output in meanwhile])
    assert (np.abs(flight.errors(meanwhile)[0]) < 4 * sigma).all()


def test_it_waits_for_a_first_position_and_keeps_the_tilt_meanwhile():
    flight = Flight(Path(5, sway=0.5), 12)
    pipeline, outputs = fly(POSITION, flight.imu(HERTZ))
    assert pipeline.flow.awaits == "position"
    assert misses(flight, outputs)[1] < 3
    flight = Flight(Path(5), 50)
    outputs = fly(POSITION, flight.imu(HERTZ), [row for row in flight.positions() if row[0] > 12])[
        1
    ]
    assert np.less(misses(flight, outputs), (0.08, 1, 5)).all()


def test_samples_that_are_missing_or_absurd_do_no_harm():
    def spoil(felt, _):
        felt[200, 0], felt[300, 4], felt[400], felt[410, 2] = np.nan, 1e12, np.inf, -1e6
        return felt

    flight = Flight(Path(6), 25)
    pipeline, outputs = fly(POSITION, flight.imu(HERTZ, spoil=spoil), flight.positions())
    assert np.less(misses(flight, outputs), (0.08, 1, 4)).all()
    assert pipeline.counts["imu"]["unusable"] == 1


def test_a_given_pose_is_the_start_and_set_pose_keeps_the_tilt():
    flight = Flight(Path(0, rest=99, attitude=Rotation.from_euler("xyz", [0.3, -0.2, 1.0])), 3)
    x0 = [1, 2, 3, 0.3, -0.2, 1.0]
    pipeline, outputs = fly({"twist": "TwistStamped"}, flight.imu(HERTZ), flight.twists(), x0=x0)
    assert outputs[-1].x[:6] == pytest.approx(x0, abs=0.1)
    pipeline.set_pose(messages.pose(0, 7, 8, yaw=-2))
    moved = pipeline.flow.forecast(outputs[-1].stamp_ns + 1)
    assert moved.x[:6] == pytest.approx([7, 8, 3, 0.3, -0.2, -2], abs=0.1)


def test_a_second_pass_knows_the_attitude_from_the_first_sample():
    flight = Flight(Path(7, rest=3), 25)
    rows = merged(flight.imu(HERTZ), flight.positions())
    first, filtered = fly(POSITION, rows)

    def play(pipeline):
        for t, topic, message in rows:
            pipeline.push(topic, message, messages.ns(START + t))
        pipeline.flush()

    position, attitude = flight.errors(list(smooth(first, play)))
    assert np.degrees(np.abs(attitude).max()) < 4
    assert np.std(position) < 0.6 * np.std(flight.errors(late(filtered))[0])


def test_a_position_that_is_withheld_does_not_stop_the_search_for_the_heading():
    flight = Flight(Path(1, rest=9), 8)
    positions = flight.positions()
    for _, _, message in positions[25:]:
        message.point.x = message.point.y = message.point.z = 50.0
    pipeline, outputs = fly(POSITION, flight.imu(HERTZ), positions)
    assert pipeline.flow.awaits == "heading"
    assert [fault.kind for fault in pipeline.faults()] == ["placeholder"]
    assert misses(flight, outputs)[0] < 2.0


def test_a_second_pass_of_dead_reckoning_starts_along_the_same_x_axis():
    flight = Flight(Road(course=0.0, speed=2.0, bend=0), 20)
    rows = merged(flight.imu(HERTZ, bias=(0.05, 0.005)), flight.twists())
    first, _ = fly({"twist": "TwistStamped"}, [])

    def play(pipeline):
        for t, topic, message in rows:
            pipeline.push(topic, message, messages.ns(START + t))

    start = next(smooth(first, play))
    assert abs(start.x[5]) < 0.005
    assert start.P[5, 5] < 0.01**2
