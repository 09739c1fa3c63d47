"""Latitudes, longitudes and headings to and from the world frame, against pymap3d."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtrakf_ros.pipeline import LocalFrame, MessageError, SettingsError
from test.pipeline.running import build, feed, messages

from .robots import DATUM, START, TREE, drive, pymap3d, tf

METRES = st.floats(-2e4, 2e4)


def fix_at(t, east, north, up=0.0, **more):
    place = map(float, pymap3d.enu2geodetic(east, north, up, *DATUM))
    return t, "gnss", messages.fix(t, *place, **more)


@given(st.floats(-90, 90), st.floats(-180, 180), METRES, METRES, st.floats(-1e3, 9e3))
def test_a_point_goes_back_to_its_place(latitude, longitude, x, y, z):
    place = LocalFrame(latitude, longitude, 100.0).to_geodetic(x, y, z)
    back = pymap3d.geodetic2enu(*place, latitude, longitude, 100)
    assert back == pytest.approx((x, y, z), abs=1e-4)


def test_a_ground_robots_waypoint_is_where_its_fix_would_be_whatever_altitude_it_has():
    pipeline = build({"gnss": "NavSatFix"}, datum=[*DATUM[:2], 0])
    _, _, far = row = fix_at(1, 3000, 4000)
    (output,) = feed(pipeline, [row])
    waypoint = pipeline.earth.to_world(far.latitude, far.longitude, 0.0)
    assert waypoint == pytest.approx([*output.x[:2], 0], abs=0.01)
    fix = pipeline.fix(output)
    assert fix[1:3] == pytest.approx((far.latitude, far.longitude), abs=1e-7)
    assert (fix.frame, fix.altitude) == ("base_link", far.altitude)


def test_with_a_height_the_altitude_counts():
    earth = build({"gnss": "NavSatFix"}, datum=DATUM, dimensions=3).earth
    place = pymap3d.enu2geodetic(30, 40, 50, *DATUM)
    assert earth.to_world(*place) == pytest.approx([30, 40, 50], abs=1e-5)
    assert earth.to_earth([30, 40, 50]) == pytest.approx(place, abs=1e-7)


def test_nothing_is_converted_without_a_datum_or_off_the_earth():
    pipeline = build({"gnss": "NavSatFix", "odom": "Odometry"})
    assert pipeline.fix(feed(pipeline, [(1, "odom", messages.odometry(1, 0, 0))])[0]) is None
    with pytest.raises(MessageError, match="no datum yet"):
        pipeline.earth.to_world(1, 2, 0)
    feed(pipeline, [fix_at(2, 0, 0)])
    for refused in (
        lambda: pipeline.earth.to_world(91, 0, 0),
        lambda: pipeline.earth.to_earth([math.nan, 0, 0]),
        lambda: pipeline.set_datum(math.nan, 0, 0),
    ):
        with pytest.raises(MessageError):
            refused()
    assert pipeline.datum.origin == pytest.approx(DATUM)


def test_a_new_datum_holds_from_the_next_fix_on():
    pipeline = build({"gnss": "NavSatFix"}, datum=DATUM, max_delay=5)
    assert pipeline.push(*fix_at(1, 10, 0)[1:], messages.ns(1)) == []
    elsewhere = pymap3d.enu2geodetic(10, -100, 0, *DATUM)
    (waiting,) = pipeline.set_datum(*elsewhere, yaw=math.pi / 2)
    assert waiting.x[:2] == pytest.approx([10, 0], abs=0.01)
    assert feed(pipeline, [fix_at(2, 10, 0)])[0].x[:2] == pytest.approx([100, 0], abs=0.01)


def test_a_turned_world_turns_the_compass_and_the_covariance_with_the_fixes():
    sensors = {"gnss": {"type": "NavSatFix", "covariance": "floor"}}
    sensors["imu"] = {"type": "Imu", "fields": "yaw"}
    pipeline = build(sensors, datum=DATUM, datum_yaw=math.pi / 2)
    rows = [(1, "imu", messages.imu(1, 0, yaw=2.0)), fix_at(1.1, 3, 4, variance=[100, 1, 1])]
    output = feed(pipeline, rows)[-1]
    assert output.x[:3] == pytest.approx([4, -3, 2 - math.pi / 2], abs=0.01)
    assert output.P[1, 1] > 10 * output.P[0, 0]
    east, north, _ = pipeline.fix(output).covariance.diagonal()
    assert (east, north) == pytest.approx((output.P[1, 1], output.P[0, 0]))


def test_yaw_offset_is_added_to_the_heading_of_an_imu_in_any_mount():
    imu = {"type": "Imu", "topic": "imu/data", "fields": "yaw", "yaw_offset": math.pi / 2}
    rows = [(START, "/tf_static", tf(*TREE)), drive(0.05, compass_zero=math.pi / 2)[0]]
    before = np.array([*vars(rows[1][2].orientation).values()][:4])
    assert feed(build({"imu": imu}), rows)[0].y == pytest.approx([2.2], abs=0.03)
    assert [*vars(rows[1][2].orientation).values()][:4] == before.tolist()


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [({"datum_yaw": 1}, "needs a datum"), ({"sensors.gnss.yaw_offset": 1}, "is for an Imu")],
)
def test_a_turn_that_would_be_ignored_is_refused(parameters, complaint):
    with pytest.raises(SettingsError, match=complaint):
        build({"gnss": "NavSatFix"}, **parameters)
