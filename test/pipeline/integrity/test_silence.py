"""In a silence the pose does not drive on, and the covariance covers whatever the robot does."""

import pytest

from test.pipeline.integrity.drive import LAP, Drive, laps

STOPS = [(3, 0, 0), (8, 1, 0.1), (12, 0, 0)]


@pytest.mark.parametrize("silent", ["wheels", "wheels gyro"])
@pytest.mark.parametrize(("legs", "most"), [(STOPS, 1.0), (laps(23), 10.0)])
def test_a_speed_that_falls_silent_goes_to_zero(silent, legs, most):
    drive = Drive("wheels gyro", legs)
    for sensor in silent.split():
        drive[sensor].silence(11, 20)
    result = drive.run()
    assert result.named == {(sensor, "silence") for sensor in silent.split()}
    assert result.faults[0].seconds == pytest.approx((11, 20), abs=0.2)
    assert result.over(11).position < most
    assert result.over(11).covered == 1


def test_a_gyro_that_falls_silent_in_a_turn_does_not_turn_the_robot_on():
    drive = Drive("speed gyro", [(3, 0, 0), (3, 1, 0.5), (12, 1, 0)])
    drive["gyro"].silence(6)
    result = drive.run()
    assert result.only("gyro", "silence").ongoing
    assert result.over(6).heading < 25
    assert result.over(6).covered == 1


@pytest.mark.parametrize("sensor", ["wheels", "gyro", "gnss"])
def test_the_others_carry_on_through_one_sensors_silence(sensor):
    drive = Drive("wheels gyro gnss", laps(30))
    drive[sensor].silence(18, 26)
    result = drive.run()
    assert "carried on" in result.only(sensor, "silence").text
    assert result.over(18).position < 0.6


def test_a_localiser_that_pauses_while_the_robot_stands_is_no_fault():
    drive = Drive("wheels gyro map", [*laps(9), (10, 0, 0), LAP[0]])
    drive["map"].silence(10, 19.2)
    assert not drive.run().faults


@pytest.mark.parametrize("seed", range(2))
def test_a_coarse_encoder_that_falls_silent_between_two_counts_has_not_stopped(seed):
    """On a straight, where no gyro denies the stop. Rest would hold the speed at zero."""
    drive = Drive("wheels gyro tag", [(3, 0, 0), (27, 1, 0)], seed)
    last = drive["wheels"].during(19.9, 20)
    drive["wheels"]["vx"][last] = drive["wheels"]["yaw_rate"][last] = 0.0
    drive["wheels"].silence(20, 26)
    result = drive.run()
    assert result.state("vx")[(result.t > 21) & (result.t < 21.5)].min() > 0.1
    assert result.over(20).position < 1.0


def test_a_receiver_has_no_such_reason_to_pause():
    drive = Drive("wheels gyro gnss", [*laps(9), (10, 0, 0), LAP[0]])
    drive["gnss"].silence(11, 18)
    assert drive.run().named == {("gnss", "silence")}
