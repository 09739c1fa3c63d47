"""A robot finds its sensors' delays, scales, offsets and mounts, and keeps them in tuned.yaml."""

import numpy as np
import pytest

from rtrakf_ros.pipeline import SettingsError, format_parameter_file, load_parameter_file
from test.pipeline.integrity.drive import BEACONS, STEP, Drive, laps
from test.pipeline.running import build

ROBOT = "wheels gyro tag"
LEVER = 0.5 + 0.2j


def found(result):
    return {(c.sensor, c.name): c for c in result.pipeline.calibration()}


def assert_found(entry, truth, within):
    assert entry.determined
    assert entry.value == pytest.approx(truth, abs=min(within, 4 * entry.sigma))


def late(drive, sensor, delay):
    drive[sensor].stamp += delay
    drive[sensor].arrival += delay


def miscalibrated(seconds=100, seed=0):
    drive = Drive(ROBOT, laps(seconds), seed)
    drive["wheels"]["vx"][:] *= 1.05
    drive["gyro"]["yaw_rate"][:] *= 0.98
    swung = LEVER * np.exp(1j * drive.at("yaw", drive["tag"].t))
    drive["tag"]["x"][:] += swung.real
    drive["tag"]["y"][:] += swung.imag
    late(drive, "tag", 0.25)
    return drive


@pytest.fixture(scope="module")
def calibrated():
    return miscalibrated().run()


def test_scales_delay_and_mount_are_found_together_with_no_setting(calibrated):
    constants = found(calibrated)
    assert_found(constants["wheels", "scale_vx"], 1.05, 0.01)
    assert_found(constants["tag", "delay"], 0.25, 0.08)
    assert_found(constants["tag", "mount_x"], LEVER.real, 0.08)
    assert_found(constants["tag", "mount_y"], LEVER.imag, 0.08)
    assert constants["gyro", "scale_yaw_rate"].value == pytest.approx(0.98, abs=0.01)
    span = calibrated.over(60)
    assert span.position < 0.15
    assert span.covered > 0.95


def test_the_published_states_are_those_of_the_parameters(calibrated):
    names = ("x", "y", "yaw", "vx", "vy", "yaw_rate", "gyro_yaw_rate_bias")
    last = calibrated.outputs[-1]
    assert calibrated.pipeline.state_names == names
    assert last.x.shape == last.estimate.x.shape == (7,)
    assert last.P.shape == last.estimate.P.shape == last.estimate.Q.shape == (7, 7)


def test_a_run_from_the_tuned_file_is_right_from_its_start(calibrated, tmp_path):
    text = format_parameter_file(calibrated.pipeline.tuned_parameters())
    assert "delay ± " in text
    assert "scale_vx ± " in text
    (tmp_path / "tuned.yaml").write_text(text, encoding="utf-8")
    tuned = load_parameter_file(tmp_path / "tuned.yaml")
    assert miscalibrated(20, seed=1).run(**tuned).over(8).position < 0.2
    assert miscalibrated(20, seed=1).run().over(8).position > 0.3


def test_calibrate_none_holds_the_given_values():
    given = {"tag.delay": 0.25, "tag.mount": [0.5, 0.2, 0], "wheels.scale": [1.05, 1]}
    given |= {"gyro.scale": 0.98} | {f"{name}.calibrate": "none" for name in ROBOT.split()}
    result = miscalibrated(30).run(**{f"sensors.{key}": value for key, value in given.items()})
    assert list(found(result)) == [("gyro", "bias_yaw_rate")]
    assert result.over(10).position < 0.12


def test_what_the_motion_does_not_show_stays_at_its_prior():
    result = Drive(ROBOT, [(30, 0, 0)]).run(x0=[0, 0, 0, 0, 0, 0])
    constants = found(result)
    for key, given in ((("wheels", "scale_vx"), 1), (("tag", "delay"), 0)):
        assert not constants[key].determined
        assert constants[key].value == pytest.approx(given, abs=0.01)
    assert {"sensors.tag.delay", "sensors.wheels.scale"}.isdisjoint(
        result.pipeline.tuned_parameters()
    )


@pytest.mark.parametrize("start", [0, 2])
def test_accelerations_alone_say_nothing_of_a_scale(start):
    legs = [(1.5, speed, 0) for speed in (0, 2, 0.3, 1.5, -1) * 5]
    drive = Drive("gyro wheels", legs)
    drive["wheels"].silence(0, start)
    scale = found(drive.run())["wheels", "scale_vx"]
    assert (scale.value, scale.sigma) == pytest.approx((1, 0.03), abs=0.001)


def test_ranges_share_a_scale_and_each_has_an_offset():
    drive = Drive("wheels gyro " + " ".join(BEACONS), laps(90))
    offsets = dict(zip(BEACONS, (0.3, -0.2, 0.0, 0.1), strict=True))
    for name, offset in offsets.items():
        drive[name]["range"][:] = 1.06 * drive[name]["range"] + offset
    result = drive.run()
    assert_found(found(result)["b2", "scale_range"], 1.06, 0.005)
    assert found(result)["b0", "bias_range"].value == pytest.approx(offsets["b0"], abs=0.15)
    assert result.over(45).position < 0.3


def test_a_given_delay_of_the_wheels_is_taken_off_their_stamps():
    drive = Drive("odometer", laps(12))
    prompt = drive.run()
    late(drive, "odometer", 0.3)
    corrected = drive.run(**{"sensors.odometer.delay": 0.3})
    assert corrected.t == pytest.approx(prompt.t, abs=1e-6)
    assert corrected.state("x") == pytest.approx(prompt.state("x"), abs=1e-6)


@pytest.mark.parametrize(
    ("own", "complaint"),
    [
        ({"calibrate": "dealy"}, "calibrate: cannot learn 'dealy'; did you mean 'delay'"),
        ({"calibrate": "none delay"}, "calibrate: cannot learn 'none'"),
        ({"calibrate": "delay"}, "calibrate: a delay shows only"),
        ({"scale": 1.1}, "scale: one number is for speeds"),
        ({"scale": [1, 0]}, "scale: a scale cannot be zero"),
        ({"offset": [1, 2, 3]}, "offset: expected 2 numbers"),
    ],
)
def test_a_calibration_that_cannot_be_is_refused_by_name(own, complaint):
    with pytest.raises(SettingsError, match=f"sensors.p.{complaint}"):
        build({"p": {"type": "PointStamped", **own}})


def test_the_tuned_noise_is_not_that_of_a_rest_at_the_end():
    result = Drive("tag", [*laps(100), (150, 0, 0)]).run()
    last = result.pipeline.estimate.noise["Q"].value.diagonal()
    moving = result.outputs[int(np.searchsorted(result.t, 95))].estimate.noise["Q"].value.diagonal()
    tuned = np.array(result.pipeline.tuned_parameters()["Q0"])
    assert (last < moving / 4).all()
    assert np.log(tuned) == pytest.approx(np.log(moving), abs=np.log(3))


def test_tyres_that_slide_in_a_bend_do_not_pass_for_a_mount():
    """The course lags the heading by 0.1 s. At 6 m/s, that is like an antenna 0.6 m back."""
    legs = [(3, 0, 0), *[(5, 6, 0), (5, 3, 0.5), (4, 8, -0.3)] * 5]
    drive = Drive(ROBOT, legs)
    truth, t = drive.truth, drive["tag"].t
    steps = STEP * truth["vx"] * np.exp(1j * (truth["yaw"] - 0.1 * truth["yaw_rate"]))
    for axis, slid in ("x", np.cumsum(steps).real), ("y", np.cumsum(steps).imag):
        drive["tag"][axis][:] += np.interp(t, drive.t, slid - truth[axis])
        truth[axis] = slid
    result = drive.run()
    assert not found(result)["tag", "mount_x"].determined
    assert result.over(40).position < 0.25
