"""A user's kind, with its own message and its own state, is served as the built-in ones are."""

import functools
import inspect
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.pipeline import Field, MeasurementKind, Pipeline, Settings, SettingsError, State
from rtrakf_ros.pipeline.smoothing import smooth
from test.pipeline.models.inertial.flying import HERTZ, MOUNT, START, Flight, Path, merged, times_of
from test.pipeline.running import ROOT, build, feed, messages

from . import own_models, pseudoranges
from .pseudoranges import CLOCK, SIGMA, Pseudoranges, readings

MODELS = ("planar", "inertial")
UWB = {"type": "Pseudoranges", "model": f"{pseudoranges.__name__}:Pseudoranges"}
LEVER, DELAY = (0.4, -0.3, 0.0, 0.0, 0.0, 0.0), 0.15


class Floor:
    """A robot that weaves over the floor, at changing speed, and faces where it drives."""

    def _place(self, t):
        along = t + 1.2 * np.sin(0.6 * t)
        return np.column_stack([3 + 8 * np.sin(along / 6), 4 * np.sin(along / 3) - 2, 0 * t])

    def pose(self, t):
        x, y, _ = (self._place(t + 0.01) - self._place(t - 0.01)).T
        return self._place(t), Rotation.from_rotvec(np.outer(np.arctan2(y, x), [0, 0, 1]))


def message(t, metres, frame=""):
    return SimpleNamespace(header=messages.header(t, frame), metres=metres)


def recording(model, seconds, spoil=lambda t, y: None, **errors):
    """Return the true motion, the other sensors' parameters, and rows of time, topic, message."""
    if model == "planar":
        flight, others = (
            Flight(Floor(), seconds),
            {"twist": {"type": "TwistStamped", "fields": "vx yaw_rate"}},
        )
        motion = flight.twists(sigma=0.01)
    else:
        flight, others = Flight(Path(1), seconds), {"imu": "Imu"}
        motion = flight.imu(HERTZ)
    t, y = readings(flight, **errors)
    spoil(t, y)
    own = [(s, "uwb", message(START + s, metres)) for s, metres in zip(t, y, strict=True)]
    return flight, others, merged(motion, own)


def error(flight, outputs, since=0.0):
    t = times_of(outputs)
    miss = np.array([output.x[:2] for output in outputs]) - flight.truth(t)[0][:, :2]
    return np.sqrt((miss[t > since] ** 2).sum(axis=1).mean())


@functools.cache
def late_and_off_centre(model):
    flight, others, rows = recording(model, 50, mount=LEVER, delay=DELAY)
    pipeline = build({**others, "uwb": UWB}, model=model)
    return flight, pipeline, feed(pipeline, rows)


@pytest.mark.parametrize("model", MODELS)
def test_it_places_the_body_and_its_state_and_noise_are_learned(model):
    flight, pipeline, outputs = late_and_off_centre(model)
    assert ("uwb", "acme_msgs/msg/Pseudoranges") in pipeline.inputs
    assert error(flight, outputs, since=25) < 0.1
    assert outputs[-1].x[pipeline.state_names.index("uwb_clock")] == pytest.approx(CLOCK, abs=0.1)
    assert np.sqrt(pipeline.estimate.noise["uwb"].value.diagonal()) == pytest.approx(SIGMA, rel=0.3)
    assert pipeline.faults() == []


@pytest.mark.parametrize("model", MODELS)
def test_its_delay_and_mount_are_calibrated(model):
    pipeline = late_and_off_centre(model)[1]
    found = {c.name: c.value for c in pipeline.calibration() if c.sensor == "uwb" and c.determined}
    assert found["delay"] == pytest.approx(DELAY, abs=0.05)
    assert (found["mount_x"], found["mount_y"]) == pytest.approx(LEVER[:2], abs=0.1)
    again = Pipeline(Settings.from_parameters(pipeline.tuned_parameters()))
    start = {c.name: c.value for c in again.calibration() if c.sensor == "uwb"}
    assert {name: start[name] for name in found} == pytest.approx(found)


def freeze(t, y):
    y[(t > 20) & (t < 25)] = y[t > 20][0]


def reflect(t, y):
    y[(t > 20) & (t < 22), 1] += 4.0


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("spoil", "kind"), [(freeze, "frozen"), (reflect, "jump")])
def test_its_faults_are_named_and_kept_out(model, spoil, kind):
    flight, others, rows = recording(model, 30, spoil)
    pipeline = build({**others, "uwb": UWB}, model=model)
    outputs = feed(pipeline, rows)
    (fault,) = pipeline.faults()
    assert (fault.sensor, fault.kind) == ("uwb", kind)
    assert fault.seconds[0] == pytest.approx(20, abs=0.5)
    assert error(flight, outputs, since=18) < 0.4


class Trusted(Pseudoranges):
    faults = ()


def test_a_fault_that_it_does_not_declare_is_not_looked_for():
    _, others, rows = recording("planar", 26, freeze)
    pipeline = build({**others, "uwb": UWB | {"model": f"{__name__}:Trusted"}}, model="planar")
    feed(pipeline, rows)
    assert not [fault for fault in pipeline.faults() if fault.sensor == "uwb"]


@pytest.mark.parametrize("model", MODELS)
def test_it_is_smoothed(model):
    flight, others, rows = recording(model, 20)
    filtered = feed(build({**others, "uwb": UWB}, model=model), rows)
    first = build({**others, "uwb": UWB}, model=model)
    smoothed = list(smooth(first, lambda pipeline: feed(pipeline, rows)))
    assert error(flight, smoothed, since=1) < 0.8 * error(flight, filtered, since=1)
    assert smoothed[20].x[first.state_names.index("uwb_clock")] == pytest.approx(CLOCK, abs=0.15)


class Log(MeasurementKind):
    """A speed log with one beam, along the sensor's x axis."""

    message_types = ("acme_msgs/msg/Log",)
    fields = (Field("x", "m/s", sigma=0.05, scale_sigma=0.1, noise_limits=(0.03, 1.0)),)
    faults = ("frozen",)

    def read(self, message):
        return [message.speed], [[0.0]]

    def measure(self, body, states):
        return body.velocity[:1]


LOG = {"type": "Log", "model": f"{__name__}:Log"}


def test_a_kind_is_given_its_own_frame_and_its_names_mean_nothing():
    mount = [0.0, 0.5, 0.0, 0.0, 0.0, np.pi / 3]
    pipeline = build({"log": LOG | {"mount": mount}}, model="planar")
    sensor, x = pipeline.flow.parts.sensors["log"], np.array([7.0, 8.0, 1.0, 2.0, 0.0, 0.4])
    expected, H = sensor.expect(x)
    assert expected == pytest.approx([0.5 * (2.0 - 0.4 * 0.5)])
    assert H[0] == pytest.approx([0, 0, 0, 0.5, np.sqrt(0.75), -0.25], abs=1e-6)
    assert pipeline.sensor_quantities["log"] == ("",)
    assert pipeline.estimate.P[0, 0] < 1e-6  # Nothing places it, so it starts at its own origin.


def test_a_kind_gets_its_velocity_in_its_own_axes_from_a_model_in_the_worlds():
    pose = {"type": "PoseStamped", "fields": "x y yaw"}
    flow = build({"log": LOG, "pose": pose}, model="constant_velocity").flow
    north = np.array([0.0, 0.0, np.pi / 2, 0.0, 3.0, 0.0, 0.0])  # The last is the scale's error.
    assert flow.parts.sensors["log"].expect(north)[0] == pytest.approx([3.0])


@pytest.mark.parametrize("is_stuck", [False, True])
def test_a_kind_of_the_motion_may_read_zero_at_rest_but_not_stick(is_stuck):
    def stick(name, t, y):
        return [1.234] if is_stuck and name == "log" and 27 < t < 33 else y

    log = own_models.Device(LOG, lambda x: x[3:4], 0.03, is_exact_at_rest=True)
    devices = {"wheels": own_models.WHEELS, "fixes": own_models.FIXES, "log": log}
    faults = own_models.drive(devices, spoil=stick)[0].faults()
    assert [fault.sensor for fault in faults] == ["log"] * is_stuck


def test_a_declared_scale_is_learned_and_the_noise_stays_within_its_limits():
    flight = Flight(Path(1), 30)
    rows = [
        (t, "log", SimpleNamespace(header=m.header, speed=1.1 * m.twist.linear.x))
        for t, _, m in flight.twists(sigma=0.005, mount=MOUNT)
    ]
    sensors = {"imu": "Imu", "pose": "PoseStamped", "log": LOG | {"mount": list(MOUNT)}}
    pipeline = build(sensors, model="inertial")
    feed(pipeline, merged(flight.imu(HERTZ), flight.poses(), rows))
    (scale,) = (c for c in pipeline.calibration() if c.sensor == "log")
    assert (scale.name, scale.value) == ("scale_x", pytest.approx(1.1, abs=0.02))
    assert np.sqrt(pipeline.estimate.noise["log"].value[0, 0]) == pytest.approx(0.03, rel=0.2)


def test_bad_messages_are_counted_and_values_beyond_the_limits_are_missing():
    pipeline = build({"uwb": UWB})
    bodies = message(1, [60.0] * 4), SimpleNamespace(), message(2, [60, 60, 60, 60, 999])
    (output,) = feed(pipeline, [(k, "uwb", body) for k, body in enumerate(bodies)])
    assert pipeline.counts["uwb"]["model_error"] == 2
    assert np.isnan(output.y).tolist() == [False] * 4 + [True]


class InTheWorld(Pseudoranges):
    frame = "world"


def test_the_frame_of_its_header_gives_its_mount_or_is_checked():
    place = SimpleNamespace(translation=messages.vector(0.4), rotation=messages.quaternion(0))
    link = SimpleNamespace(
        header=messages.header(0, "base_link"), child_frame_id="tag", transform=place
    )
    mounted, placed = (
        build({"uwb": own}, model="planar", world_frame="map")
        for own in (UWB, UWB | {"model": f"{__name__}:InTheWorld"})
    )
    for pipeline in mounted, placed:
        pipeline.push("/tf_static", SimpleNamespace(transforms=[link]), 1)
    feed(mounted, [(1, "uwb", message(1, [60.0] * 5, "tag"))])
    feed(placed, [(1, "uwb", message(1, [60.0] * 5, "hall"))])
    assert "[0.4, 0, 0, 0, 0, 0]" in mounted.frame_notes()[0]
    assert "in the frame 'hall'" in placed.complaints()["uwb"]


class Typeless(Log):
    message_types = "acme_msgs/msg/Log"


class Named(Log):
    fields = ("x",)


class Certain(Log):
    states = (State("current", 0.0),)


class Moody(Log):
    faults = ("sulks",)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"model": f"{__name__}:Typeless"}, "Typeless needs a list of message_types"),
        ({"model": f"{__name__}:Named"}, "a list of Field"),
        ({"model": f"{__name__}:Certain"}, "a list of State"),
        ({"model": f"{__name__}:Moody"}, "some of frozen, jump"),
        ({"type": "Imu"}, "sensors.log.type: .* use one of Log"),
        ({"fields": "y"}, "sensors.log.fields: Log has no 'y'"),
        ({"differential": True}, "no `differential`"),
    ],
)
def test_a_declaration_that_cannot_work_is_refused(given, complaint):
    with pytest.raises(SettingsError, match=complaint):
        build({"log": LOG | given}, model="planar")


def test_the_manual_shows_this_kind():
    assert inspect.getsource(Pseudoranges) in (ROOT / "docs" / "sensors.md").read_text("utf-8")
