"""The one door through which the node and replay reach the filter."""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core import Estimate, SlowError, Vector
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.flow import Flow, Source
from rtrakf_ros.pipeline.frames.broadcast import Broadcast
from rtrakf_ros.pipeline.frames.georeference import Fix, Georeference, frame_at
from rtrakf_ros.pipeline.frames.navigation import Navigation
from rtrakf_ros.pipeline.frames.reception import Reception
from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC, TF_TOPIC, TF_TYPE
from rtrakf_ros.pipeline.fusion.defaults import model_name
from rtrakf_ros.pipeline.fusion.sensor_flow import SensorFlow
from rtrakf_ros.pipeline.intake import Intake
from rtrakf_ros.pipeline.integrity.diagnostics import Finding, Health
from rtrakf_ros.pipeline.ledger import Fault, Ledger
from rtrakf_ros.pipeline.messages.arrays import stamp_ns as to_ns
from rtrakf_ros.pipeline.messages.geodesy import LocalFrame
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE
from rtrakf_ros.pipeline.outputs import (
    ERROR,
    WARN,
    Calibration,
    Input,
    Odometry,
    Output,
    Status,
    Transform,
)
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.spelling import as_identifier
from rtrakf_ros.pipeline.system.pairing import CONTROL
from rtrakf_ros.pipeline.system.plant import Plant
from rtrakf_ros.pipeline.system.system_flow import MatrixFlow
from rtrakf_ros.pipeline.timing.clock import Cadence

_AWAITED = {
    "position": "The position is not known yet.",
    "heading": "The heading is not known yet: drive a few metres, or publish set_pose.",
}


class Pipeline:
    """Messages in, estimates out. Bad input is counted and never raises.

    Stamps and times of arrival are in nanoseconds. The two need not be on the same clock.

    Attributes:
        inputs: The topics to `push`.
        state_names: The states in their order, biases last.
        sensor_fields: The fields of each sensor, by the name of its noise block.
        sensor_quantities: The same for what each field measures, or "" where that is undeclared.
        control_size: The length of u with your own matrices; otherwise 0.
        noise_units: The blocks worth showing, with the unit of each axis's standard deviation.
        driver: The sensor that drives the model and so has no innovations, if there is one.
        has_pose: Whether there is odometry to publish.
        uses_static_frames: Whether to `push` /tf_static too, which is latched unlike `inputs`.
        earth: Converts to and from latitude and longitude; None without a NavSatFix or a datum.
        tick_period: Seconds between calls of `tick`.
        counts: For each source, "received", "used" and the drops by reason.
        events: How often there was a "clock_jump", "divergence", "pairing_timeout",
            "delay_raised", "reset", "set_pose", "datum", or a source that is "unstamped".
        unstamped: For each source, how many messages were stamped with their time of arrival.

    """

    def __init__(self, settings: Settings) -> None:
        """Build the filter, or raise SettingsError."""
        self.settings = settings
        self.model_name = name = model_name(settings)
        self._ledger = ledger = Ledger()
        self._fusion = None if name == "matrices" else SensorFlow(settings, name, ledger)
        self._flow: Flow = self._fusion or MatrixFlow(settings, ledger)
        flow = self._flow
        flow.adapting = settings.adapt
        self._intake = Intake(settings, flow, ledger)
        self._health = Health(flow, ledger)
        self._newest: Output | None = None
        self.state_names, self.noise_units = flow.state_names, flow.noise_units
        self.sensor_fields = {s.block: s.fields for s in flow.sources if s.block}
        sensors = self._fusion.parts.setup.sensors if self._fusion else []
        self.sensor_quantities = self.sensor_fields | {s.name: s.measures for s in sensors}
        self.control_size = 0 if self._fusion else Plant(settings).m
        self._by_block = {s.block: s for s in flow.sources if s.block}
        self._by_topic = _by_topic(flow.sources)
        self._landmarks = {name for sensor in sensors for name in sensor.landmarks}
        self._shared_by_frame = {s.topic for s in flow.sources if s.frame_id is not None}
        self.inputs = [Input(topic, on[0].type_name) for topic, on in self._by_topic.items()]
        self.counts: Mapping[str, Counter[str]] = ledger.counts
        self.events, self.unstamped = ledger.events, self._intake.unstamped

        self.driver = self._fusion.parts.setup.driver if self._fusion else None
        self.has_pose = self._fusion is not None and "x" in self.state_names
        if not self.has_pose and (settings.publish_tf or settings.frequency):
            raise SettingsError("publish_tf and frequency need sensors and a model with a position")
        self._reception: Reception | None = None
        self._navigation: Navigation | None = None
        self._broadcast: Broadcast | None = None
        self.earth: Georeference | None = None
        self.uses_static_frames = False
        if self._fusion:
            self._connect_frames(self._fusion)
        self._cadence = Cadence(settings.frequency, self._intake.clock)
        self.tick_period = self._cadence.tick_period

    def _connect_frames(self, fusion: SensorFlow) -> None:
        settings, datum = self.settings, fusion.parts.datum
        self._reception = reception = Reception(
            settings, fusion.parts.setup.sensors, datum, fusion.mount
        )
        self.uses_static_frames = bool(
            reception.mounts.sensors or reception.poses.sensors or settings.publish_tf
        )
        if not self.has_pose:
            return
        body_frame = fusion.parts.setup.body_velocity
        self._navigation = Navigation(settings, self.state_names, body_frame=body_frame)
        self._broadcast = Broadcast(settings, reception.tree, self._navigation)
        if self._broadcast.corrects_odom:
            reception.on_odometry = self._broadcast.hear_odometry
        if settings.publish_tf and TF_TOPIC not in self._by_topic:
            self.inputs.append(Input(TF_TOPIC, TF_TYPE))
        if datum.frame or any(source.type_name == FIX_TYPE for source in fusion.sources):
            self.earth = Georeference(settings, datum, has_height="z" in self.state_names)

    @property
    def flow(self) -> Flow:
        """The filter behind the door, for those that need its engine, such as the smoother."""
        return self._flow

    @property
    def on_drop(self) -> Callable[[str, str, str], None] | None:
        """Called with the source, the reason and an explanation."""
        return self._ledger.on_drop

    @on_drop.setter
    def on_drop(self, listener: Callable[[str, str, str], None] | None) -> None:
        self._ledger.on_drop = listener

    @property
    def on_event(self) -> Callable[[str, str], None] | None:
        """Called with the name of an event and a sentence about it."""
        return self._ledger.on_event

    @on_event.setter
    def on_event(self, listener: Callable[[str, str], None] | None) -> None:
        self._ledger.on_event = listener

    @property
    def adapting(self) -> bool:
        """Whether the noise is being learned. May be switched at any time."""
        return self._flow.adapting

    @adapting.setter
    def adapting(self, adapting: bool) -> None:
        self._flow.adapting = adapting

    @property
    def estimate(self) -> Estimate:
        """The latest step; before the first, the prior and the guesses."""
        return self._flow.estimate

    @property
    def datum(self) -> LocalFrame | None:
        """The origin of NavSatFix positions, once there is one."""
        return self._fusion.parts.datum.frame if self._fusion else None

    def predict_the_present(self) -> None:
        """Carry what is for `navigation` through the readings that wait, from now on.

        The first `tick` does this too. Until then all outputs are fused ones, as suits a recording.
        """
        if self._fusion and self.has_pose and not self._intake.predictor:
            self._intake.start_predicting(self._fusion)

    def push(self, topic: str, message: Any, received_ns: int) -> list[Output]:
        """Take a message from one of `inputs`. Return the estimates that are now complete.

        Each measurement gives one, in its turn. After `predict_the_present`, and without a
        `frequency`, it also gives a prediction at once, while a reading of the motion has to wait.
        """
        self._intake.clock.advance(received_ns)
        reception = self._reception
        if topic not in self._by_topic:
            if topic == STATIC_TOPIC and reception:
                reception.hear_static(message)
                return []
            if topic == TF_TOPIC and self._broadcast:
                self._broadcast.hear_transforms(message)
                return self._collect()
        if self._by_topic[topic][0].type_name == TF_TYPE:
            self._hear_transforms(topic, message, received_ns)
        else:
            self._hear(topic, message, received_ns)
        return self._collect()

    def _hear_transforms(self, topic: str, message: Any, received_ns: int) -> None:
        """Of all that is on /tf, a sensor's messages are the transforms to its landmarks."""
        if topic == TF_TOPIC and self._broadcast and self.settings.publish_tf:
            self._broadcast.hear_transforms(message)
        for entry in message.transforms:
            if as_identifier(entry.child_frame_id) in self._landmarks:
                self._hear(topic, entry, received_ns)

    def _hear(self, topic: str, message: Any, received_ns: int) -> None:
        reception, header = self._reception, getattr(message, "header", None)
        stamp = None if header is None else to_ns(header.stamp)
        sources = self._by_topic[topic]
        if header is not None and topic in self._shared_by_frame:
            sources = self._claimants(topic, header)
        for source in sources:
            own = reception.receive(source, message) if reception else message
            try:
                content = self._flow.read(source, own)
            except MessageError as error:
                self._ledger.drop(source.name, error.reason, str(error))
            else:
                self._intake.add_message(source.name, stamp, content, received_ns)
            self._heard(source.name)

    def push_sample(
        self,
        sensor: str,
        stamp_ns: int,
        values: ArrayLike,
        covariance: ArrayLike | None = None,
        received_ns: int | None = None,
    ) -> list[Output]:
        """Take the numbers of one of `sensor_fields`, as a table has them; NaN is missing."""
        source = self._by_block[sensor]
        self._intake.clock.advance(received_ns)
        y, p = _numbers(values), len(source.fields)
        declared = None if covariance is None else np.array(covariance, dtype=np.float64, ndmin=2)
        try:
            if y.shape != (p,) or (declared is not None and declared.shape != (p, p)):
                raise MessageError(f"expected {p} values, and {p}×{p} for a covariance")
            content = self._flow.check_sample(source.name, y, declared)
        except MessageError as error:
            self._ledger.drop(source.name, error.reason, str(error))
        else:
            self._intake.add(source.name, stamp_ns, content)
        self._heard(source.name)
        return self._collect()

    def push_control(
        self, stamp_ns: int, u: ArrayLike, received_ns: int | None = None
    ) -> list[Output]:
        """Take the control of your own matrices as numbers. It acts after its stamp."""
        if not self.control_size:
            raise SettingsError("the model has no control; set G, B or control_size")
        self._intake.clock.advance(received_ns)
        values = np.array(u, dtype=np.float64, ndmin=1)
        try:
            if values.shape != (self.control_size,):
                raise MessageError(f"u has {values.size} entries, expected {self.control_size}")
            content = self._flow.check(CONTROL, {"u": values}, None)
        except MessageError as error:
            self._ledger.drop(CONTROL, error.reason, str(error))
        else:
            self._intake.add(CONTROL, stamp_ns, content)
        self._heard(CONTROL)
        return self._collect()

    def drop(self, topic: str, reason: str, detail: str) -> None:
        """Count a message that the caller had to give up on, such as under overload."""
        for source in self._by_topic.get(topic, [])[:1]:
            self._heard(source.name)
            self._ledger.drop(source.name, reason, detail)

    def tick(self, now_ns: int) -> list[Output]:
        """Let time pass: end waits that are over, and predict if the fixed rate is due.

        A prediction that is not for `navigation` is there to keep TF fresh.
        """
        self.predict_the_present()
        self._intake.clock.advance(now_ns)
        outputs, stamp = self._collect(), self._cadence.due(now_ns)
        for_tf = stamp is None and self._is_tf_stale(now_ns)
        stamp = now_ns if for_tf else stamp
        predictor = self._intake.predictor
        if predictor and stamp is not None and (forecast := predictor.forecast(stamp)):
            outputs.append(forecast._replace(navigation=False) if for_tf else forecast)
        return outputs

    def _is_tf_stale(self, now_ns: int) -> bool:
        """Stamps on another clock than the listeners' are never fresh, whatever we do."""
        if not (self._broadcast and self.settings.publish_tf):
            return False
        return self._intake.clock.as_stamp(now_ns) == now_ns and self._broadcast.is_stale(now_ns)

    def flush(self) -> list[Output]:
        """Finish with everything that is still held, as at the end of a recording."""
        if self._broadcast:
            self._broadcast.stop_waiting()
        return self._collect(flush=True)

    def reset(self) -> None:
        """Forget the state and keep the learned noise."""
        self._flow.reset()
        self._ledger.event("reset", "The state was reset; the learned noise stays.")

    def set_pose(self, message: Any) -> None:
        """Move to a PoseWithCovarianceStamped in `world_frame`, or raise MessageError."""
        if not (self._fusion and self._navigation):
            raise MessageError("this model has no pose")
        self._fusion.place(*self._navigation.read_pose(message))
        self._ledger.event("set_pose", "The pose was set.")

    def set_datum(
        self, latitude: float, longitude: float, altitude: float, yaw: float = 0.0
    ) -> list[Output]:
        """Move `world_frame` on the Earth, or raise MessageError. The state starts afresh there.

        Returns the estimates of the measurements that still waited, which are in the old frame.
        """
        if not (self._fusion and self.earth):
            raise MessageError("there is no NavSatFix sensor")
        old, new = self.datum, frame_at(latitude, longitude, altitude, yaw)
        if old and (old.origin, old.yaw) == (new.origin, new.yaw):
            return []
        outputs = self._collect(flush=True)
        self._fusion.parts.datum.frame = new
        if any(source.type_name == FIX_TYPE for source in self._fusion.sources):
            self._fusion.reset()
        self._ledger.event("datum", "The datum is now {:.8f} {:.8f} {:.3f}.".format(*new.origin))
        return outputs

    def odometry(self, output: Output) -> Odometry:
        """Express an output as odometry. Needs `has_pose`."""
        assert self._navigation
        assert self._broadcast
        height = self._broadcast.height() if self.settings.publish_tf else 0.0
        return self._navigation.odometry(output, height)

    def transform(self, output: Output) -> Transform | None:
        """Return the transform to broadcast, or None: for a repeated stamp, or see `status`."""
        assert self._broadcast
        return self._broadcast.transform(output)

    def fix(self, output: Output) -> Fix | None:
        """Express an output as a NavSatFix, once the position on the Earth is known."""
        if not (self._fusion and self.earth) or self._fusion.awaits == "position":
            return None
        try:
            return self.earth.fix(self.odometry(output))
        except MessageError:
            return None

    def status(self, now_ns: int) -> list[Status]:
        """Return the status of the filter, and then of each source."""
        self._intake.clock.advance(now_ns)
        findings: list[Finding] = []
        if not now_ns:
            findings.append((ERROR, "use_sim_time is set, but nothing is published on /clock."))
        if self._fusion and self._fusion.awaits:
            findings.append((WARN, _AWAITED[self._fusion.awaits]))
        if self._fusion and (trouble := self._fusion.run.trouble()):
            findings.append((ERROR, trouble))
        if self._broadcast and self._broadcast.obstacle:
            findings.append((WARN, self._broadcast.obstacle))
        values = {"waiting": str(self._intake.waiting), "max_delay": f"{self._intake.max_delay:g}"}
        if math.isfinite(radius := self.protection_level()):
            values["protection_level"] = f"{radius:.4g}"
        if self.datum:
            values["datum"] = "{:.8f} {:.8f} {:.3f}".format(*self.datum.origin)
        statuses = self._health.report(self._intake.clock.elapsed, findings, values)
        return list(map(self._reception.mounts.annotate, statuses)) if self._reception else statuses

    def frame_notes(self) -> list[str]:
        """Say which mounts came from /tf_static, which frames it lacks, and why TF is not sent."""
        reception = self._reception
        notes = reception.mounts.notes() + reception.poses.notes() if reception else []
        if self._broadcast and self._broadcast.obstacle:
            notes.append(self._broadcast.obstacle)
        return notes

    def faults(self) -> list[Fault]:
        """Return what is or was wrong with each sensor: when, what was done, and what to do."""
        return self._health.faults()

    def protection_level(self, output: Output | None = None) -> float:
        """Return a radius (m) that holds the true x and y with 99.9%, even if one sensor is wrong.

        It is around an output that has just been returned, or else the newest that was fused.
        NaN without a position.
        """
        output = output or self._newest
        if not (self._fusion and output):
            return math.nan
        return self._fusion.detector.inflation.protection_level(output.P)

    def complaints(self) -> dict[str, str]:
        """Return, by sensor, what seems wrong with its set-up and what to change."""
        found = {s.name: " ".join(self._health.complaints(s)) for s in self._flow.sources}
        return {name: text for name, text in found.items() if text}

    def calibration(self) -> list[Calibration]:
        """Return each sensor's delay, scale, mount and bias, as far as they are being estimated."""
        return self._flow.calibration()

    def slow_errors(self) -> Mapping[str, SlowError]:
        """Return the error that is not white, for each sensor that may have some."""
        return self._flow.slow_errors()

    def tuned_parameters(self) -> dict[str, object]:
        """Return the given parameters, with the learned noise as the first guess."""
        parameters = self._flow.tuned_parameters()  # It carries the error bars too.
        for name, value in {**self.settings.given, "model": self.model_name}.items():
            parameters.setdefault(name, value)
        if self._fusion is None:
            parameters["state_size"] = len(self.state_names)
            parameters["measurement_size"] = len(self.sensor_fields["R"])
        return parameters

    def _claimants(self, topic: str, header: Any) -> list[Source]:
        frame = header.frame_id.lstrip("/")
        sources = [source for source in self._by_topic[topic] if source.frame_id in (None, frame)]
        if not sources:
            self._ledger.unclaimed[topic] += 1
            self._ledger.unclaimed_frames[topic] = frame
        return sources

    def _heard(self, source: str) -> None:
        self._ledger.counts[source]["received"] += 1
        self._health.pulses[source].arrivals.append(self._intake.clock.elapsed)

    def _collect(self, *, flush: bool = False) -> list[Output]:
        outputs = self._intake.collect(flush=flush)
        for output in outputs:
            self._health.estimates[output.sensor or ""] = output.estimate
            self._newest = output
        predictor = self._intake.predictor
        if predictor and not self.settings.frequency:
            outputs += predictor.answers(self._intake.max_delay)
        return outputs


def _by_topic(sources: list[Source]) -> dict[str, list[Source]]:
    by_topic: dict[str, list[Source]] = {}
    for source in sources:
        first, *_ = sharing = by_topic.setdefault(source.topic, [source])
        if first.type_name != source.type_name:
            raise SettingsError(
                f"{first.name} and {source.name} read '{source.topic}' as different types"
            )
        if first is not source:
            sharing.append(source)
    return by_topic


def _numbers(values: ArrayLike) -> Vector:
    """Return a copy, with NaN where a masked array has a gap."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    return np.array(values, dtype=np.float64, ndmin=1)
