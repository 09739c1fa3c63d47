"""What follows from the hypotheses: undoing, recovering, continuity, the protection level."""

import numpy as np
import pytest

from rtrakf_ros.core.kalman import correct, innovate
from rtrakf_ros.pipeline.integrity.signatures import INNOVATION, Signatures
from test.pipeline.integrity.drive import START, Drive, laps
from test.pipeline.running import build, messages, statuses


def test_a_signature_is_the_difference_between_two_filters_of_which_one_gets_the_fault():
    rng, offset = np.random.default_rng(0), np.array([0.7, -0.2])
    signatures = Signatures(3, [False, False])
    signatures.scored[:] = True
    sound, spoiled, P, R, total = np.zeros(3), np.zeros(3), np.eye(3), np.diag([0.3, 0.1]), 0.0
    for _ in range(5):
        F, H, y = (
            np.eye(3) + 0.2 * rng.normal(size=(3, 3)),
            rng.normal(size=(2, 3)),
            rng.normal(size=2),
        )
        sound, spoiled, before = F @ sound, F @ spoiled, F @ P @ F.T + 0.1 * np.eye(3)
        e, bad = y - H @ sound, y + offset - H @ spoiled
        total += (bad - e) / np.sqrt(np.diag(H @ before @ H.T + R))
        sound, _ = correct(sound, before, H, innovate(e, before, H, R))
        spoiled, P = correct(spoiled, before, H, innovate(bad, before, H, R))
        signatures.predict(F)
        signatures.update(0, y, bad, H, P, R, 0.0)
    columns = [signatures.column(0), signatures.column(1)]
    assert signatures.errors[:, columns] @ offset == pytest.approx(sound - spoiled)
    assert signatures.sums[:, :INNOVATION][:, columns] @ offset == pytest.approx(total)


def digging(seed):
    """The robot is stuck for 8 s while its wheels spin on."""
    drive = Drive("wheels gyro tag", [*laps(23), (9, 0, 0), (6, 1, 0)], seed)
    spinning = drive["wheels"].during(23, 31)
    drive["wheels"]["vx"][spinning] = np.random.default_rng(seed).normal(0.7, 0.02, spinning.sum())
    return drive


@pytest.mark.parametrize("seed", range(2))
def test_wheels_that_dig_in_are_named_and_leave_no_trace_in_their_scale(seed):
    result = digging(seed).run()
    assert result.only("wheels", "disturbance").seconds == pytest.approx((23, 31), abs=1.2)
    assert result.over(23).position < 0.5
    (scale,) = [c for c in result.pipeline.calibration() if c.name == "scale_vx"]
    assert scale.value == pytest.approx(1, abs=0.02)


def test_two_faults_at_once_are_both_named():
    drive = Drive("wheels gyro compass tag camera", laps(34))
    drive["compass"]["yaw"][drive["compass"].during(20, 29)] += 0.8
    drive["camera"]["x"][drive["camera"].during(20.5, 28)] += 3
    result = drive.run()
    assert result.named == {("compass", "jump"), ("camera", "jump")}
    assert result.over(20).position < 0.4


def test_a_pose_that_is_set_wrongly_is_put_right_and_no_sensor_is_blamed():
    drive = Drive("wheels gyro gnss", laps(36))
    click = messages.pose(START + 20, drive.at("x", 20) + 25, 0, drive.at("yaw", 20) + 2)
    click.header.frame_id = "map"
    drive.clicks.append((20, click))
    result = drive.run(world_frame="map")
    assert result.over(20.2, 21).position > 20
    assert result.over(32).position < 0.5
    assert result.over(32).heading < 15
    assert (result.faults, result.pipeline.events["lost"]) == ([], 1)


def test_odom_stays_continuous_while_a_fault_is_undone():
    drive = Drive("wheels gyro", laps(30))
    drive["gyro"]["yaw_rate"][drive["gyro"].during(16, 26)] += 0.8
    result = drive.run()
    assert result.named == {("gyro", "disturbance")}
    assert result.over(16, 19).heading > 30
    assert result.over(26).heading < 15
    assert np.abs(np.diff(np.unwrap(result.state("yaw")))).max() < 0.12
    assert np.hypot(np.diff(result.state("x")), np.diff(result.state("y"))).max() < 0.15


def test_the_protection_level_holds_the_truth_through_a_fault_and_is_tight_without_one():
    drive = Drive("wheels gyro tag", laps(36))
    drive["tag"]["y"][drive["tag"].during(20, 30)] += 6
    result = drive.run(clock=-4000)  # Onto the clock of `statuses`.
    errors, settled = np.hypot(*result.errors[:, :2].T), result.t > 10
    assert errors[settled].max() > 5
    assert np.mean(errors[settled] <= result.radii[settled]) > 0.995
    assert np.median(result.radii[settled & (result.t < 20)]) < 0.5
    shown = statuses(result.pipeline, 36)["filter"].values["protection_level"]
    assert float(shown) == pytest.approx(result.radii[-1], rel=1e-3)


def test_there_is_no_protection_level_without_a_position():
    pipeline = build({"arm": {"type": "JointState", "fields": "a"}})
    assert pipeline.push_sample("arm", 10**9, [0.0])
    assert np.isnan(pipeline.protection_level())
    assert "protection_level" not in statuses(pipeline, 1)["filter"].values


def test_spikes_are_no_fault():
    drive, rng = Drive("wheels gyro gnss", laps(40)), np.random.default_rng(1)
    for log in drive.logs.values():
        for values in log.values.values():
            values += (rng.random(len(values)) < 0.01) * (log.t > 5) * rng.normal(0, 3, len(values))
    assert not drive.run().faults
