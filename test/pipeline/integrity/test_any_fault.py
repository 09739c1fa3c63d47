"""One random fault on one of three sensors, or none; and the same faults on the inertial model."""

import numpy as np
import pytest

from benchmarks.inertial.flight import START, Flight, Path, merged
from test.pipeline.integrity.drive import Drive, laps
from test.pipeline.running import assert_sound, build, statuses

ROBOTS = ("wheels gyro gnss", "wheels gyro tag", "odometer compass map")
SIZES = {"x": 8, "y": 8, "yaw": 1.0, "vx": 1.5, "yaw_rate": 0.6}


def spoil(log, kind, rng):
    start = rng.uniform(15, 22)
    end, field = start + rng.uniform(2, 10), rng.choice([*log.values])
    during, sign = log.during(start, end), rng.choice([-1, 1])
    if kind == "clock":
        log.stamp += sign * 10 ** rng.uniform(0.1, 3.5) * (during if rng.random() < 0.5 else 1)
    elif kind == "frozen":
        log.freeze(start, end)
    elif kind == "zero":
        for values in log.values.values():
            values[during] = 0
    elif kind == "jump":
        log[field][during] += sign * rng.uniform(0.4, 1) * SIZES[field]
    elif kind == "reversed":
        log[field][during] *= -1
    else:
        log.silence(start, end)
    return start


KINDS = ("clock", "frozen", "zero", "jump", "reversed", "silence")


def spoiled(seed):
    rng = np.random.default_rng(seed)
    drive = Drive(rng.choice(ROBOTS), laps(38), seed)
    sensor, kind = rng.choice([*drive.logs]), KINDS[seed % len(KINDS)]
    return drive, sensor, kind, spoil(drive[sensor], kind, rng)


@pytest.mark.parametrize("seed", range(18))
def test_no_other_sensor_is_blamed_and_the_error_is_covered_and_passes(seed):
    drive, sensor, _, start = spoiled(seed)
    result = drive.run()
    assert_sound(result.outputs[::10])
    for fault in result.faults:
        assert fault.sensor == sensor or (fault.kind == "conflict" and sensor in fault.text)
    assert result.over(start).covered > 0.9
    assert result.over(36).position < 0.6
    assert not result.pipeline.events["clock_jump"] + result.pipeline.events["divergence"]


@pytest.mark.parametrize(
    "sensors", [*ROBOTS, "odometer b0 b1 b2 b3", "gyro gnss", "tag camera", "wheels gyro"]
)
def test_nothing_is_found_where_nothing_is_wrong(sensors):
    result = Drive(sensors, laps(40), seed=5).run()
    assert not result.faults
    assert result.over(10).covered > 0.95


def test_diagnostics_tell_a_fault_in_the_same_words_and_fall_silent_after_it():
    def status(seconds):
        drive = Drive("wheels gyro tag", laps(seconds))
        drive["tag"].freeze(8, 12)
        result = drive.run(clock=-4000)  # Onto the clock of `statuses`.
        return result.faults[0], statuses(result.pipeline, seconds)

    fault, during = status(11)
    assert str(fault) in during["tag"].message
    assert fault.title in during["filter"].message
    fault, after = status(25)
    assert fault.title not in after["tag"].message
    assert after["tag"].values["last_fault"] == str(fault)


def frozen(rows, start, end):
    """Let the messages of some time be the first of them again, with their own stamps."""
    first, *others = (message for t, _, message in rows if start <= t < end)
    for message in others:
        vars(message).update({k: v for k, v in vars(first).items() if k != "header"})


def leapt(rows, start, end):
    for t, _, message in rows:
        message.point.x += 5 * (start <= t < end)


def early(rows, *_):
    for _, _, message in rows:
        message.header.stamp.sec += 3


def silent(rows, start, end):
    rows[:] = [row for row in rows if not start <= row[0] < end]


@pytest.mark.parametrize(
    ("sensor", "fault", "kind"),
    [
        ("position", frozen, "frozen"),
        ("imu", frozen, "frozen"),
        ("position", leapt, "jump"),
        ("imu", early, "clock"),
        ("imu", silent, "silence"),
    ],
)
def test_the_inertial_model_has_the_same_fault_detection(sensor, fault, kind):
    flight = Flight(Path(1, rest=1), 26)
    rows = {"imu": flight.imu(hertz=25), "position": flight.positions()}
    fault(rows[sensor], 16, 20)
    pipeline, outputs = build({"imu": "Imu", "position": "PointStamped"}, model="inertial"), []
    for t, topic, message in merged(*rows.values()):
        outputs += pipeline.push(topic, message, round((START + t) * 1e9))
    assert [(found.sensor, found.kind) for found in pipeline.faults()] == [(sensor, kind)]
    outputs = [output for output in outputs if output.stamp_ns > (START + 16) * 1e9]
    error, sigma = flight.errors(outputs)[0], np.sqrt([out.P.diagonal()[:3] for out in outputs])
    assert (np.abs(error) < 3 * sigma).all(axis=1).mean() > 0.9
    assert np.abs(error[-30:]).max() < 0.3


def test_a_robot_that_reverses_and_turns_on_the_spot_is_no_fault():
    legs = [(3, 0, 0), *[(6, 0.6, 0), (4, 0, 0.8), (6, -0.5, 0.1), (2, 0, 0), (5, 0.8, -0.5)] * 2]
    assert not Drive("wheels gyro compass gnss map", legs).run().faults


def test_a_slice_of_the_faulty_fleet_keeps_within_its_protection_level():
    faults = pytest.importorskip("benchmarks.fleet.faults")
    trials = [faults.faulty("on the plane", number) for number in range(500, 506)]
    assert np.mean([trial.protected for trial in trials]) > 0.95
    assert sum(trial.unrecovered for trial in trials) <= 1
    assert sum(trial.misattributed for trial in trials) <= 2
