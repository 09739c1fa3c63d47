"""The filter of a motion model with named sensors: an EKF, of which a linear model is a case."""

import copy
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import DivergenceError, Estimate, ExtendedTransition, Matrix, SlowError, Vector
from rtrakf_ros.pipeline.calibration.priors import MEASURED_MOUNT
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.flow import Flow, Source
from rtrakf_ros.pipeline.frames.poses import ForeignPose
from rtrakf_ros.pipeline.fusion.assembly import Assembly
from rtrakf_ros.pipeline.fusion.tuning import TypicalNoise, tuned
from rtrakf_ros.pipeline.integrity.detector import FaultDetector
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, Noted, Reading, require_fix
from rtrakf_ros.pipeline.models.run import ModelRun, moved
from rtrakf_ros.pipeline.outputs import Calibration, DeferredOutput, Output, Revision, revised
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.parameter_file import Tuned
from rtrakf_ros.pipeline.startup.alignment import Alignment
from rtrakf_ros.pipeline.startup.situation import Situation
from rtrakf_ros.pipeline.system.pairing import CONTROL
from rtrakf_ros.pipeline.timing.clock import SECOND, Sample

LONGEST_GAP = 30 * 86_400 * SECOND
"""After so long a silence the state starts afresh."""
MOST_LAPS = 100


class SensorFlow(Flow):
    """Takes one step for each measurement, from the stamp of the one before."""

    def __init__(self, settings: Settings, model_name: str, ledger: Ledger) -> None:
        self.parts = parts = Assembly(settings, model_name)
        self.model_name, self.state_names = model_name, parts.state_names
        self.sources, self.engine = parts.sources, parts.engine
        self.noise_units = parts.setup.noise_units()
        for name, sensor in parts.sensors.items():
            self.noise_units.setdefault(name, sensor.units)
        self._motion = parts.parts.motion
        self._by_name = {source.name: source for source in self.sources}
        self._settings, self._ledger = settings, ledger
        self.detector = FaultDetector(parts.parts, parts.setup, ledger, self._recover)
        self._typical = TypicalNoise()
        self._frame_complaints: dict[str, str] = {}
        self._misplaced: set[str] = set()
        """The sensors whose poses were fused before their transform came."""
        self._hindsights: Iterator[Any] = iter(())
        self._laps: list[ModelRun] = []
        """The first run after each start of the clock, for a later pass to learn from."""
        self.restart()

    def restart(self) -> None:
        self._last_forecast = -1
        self.reset(next(self._hindsights, None))
        if len(self._laps) < MOST_LAPS:
            self._laps.append(self._run)

    def reset(self, hindsight: Any = None) -> None:
        self._begin_run(hindsight)
        self.detector.begin(self._run)
        self._command: Vector | None = None
        self._command_ends = 0
        self._previous: dict[str, tuple[int, bytes]] = {}

    def _recover(self) -> None:
        """Find the state anew, and keep what is known of the sensors."""
        self._begin_run(None)
        self.detector.follow(self._run)

    def _begin_run(self, hindsight: Any) -> None:
        self._run = self.parts.setup.begin(self.parts.parts, hindsight)
        self._motion.restart()
        self._alignment = self._aligned()
        for sensor in self.parts.sensors.values():
            if sensor.slow:
                sensor.slow.restart()
        self.parts.lasting.refresh()
        self.estimate = self.engine.step(None, None)
        self._stamp: int | None = None

    @property
    def awaits(self) -> str | None:
        """What of the pose is not known yet: "position", "heading" or nothing."""
        return self._run.awaits

    @property
    def run(self) -> ModelRun:
        return self._run

    @property
    def stamp(self) -> int | None:
        """That of the engine's state; None before the first measurement."""
        return self._stamp

    def _aligned(self) -> Alignment:
        parts, is_driven = self.parts.parts, bool(self.parts.setup.driver)
        situation = Situation(
            self._run, parts.state_names, parts.sensors, parts.prior[1].diagonal(),
            settings=self._settings, is_driven=is_driven,
        )  # fmt: skip
        return Alignment(situation, parts.sensors, self.parts.drifts, self._no_step)

    def inherit(self, earlier: Flow) -> None:
        assert isinstance(earlier, SensorFlow)
        super().inherit(earlier)
        self._hindsights, self._laps = iter([lap.hindsight for lap in earlier._laps]), []
        self.restart()

    def calibration(self) -> list[Calibration]:
        state = self.engine.x, self.engine.P, self._run.lag
        unproven = self._run.proof.unproven(*state)
        sensors = self.parts.sensors.values()
        found = [entry for sensor in sensors for entry in sensor.calibration(*state, unproven)]
        return found + [e for drift in self.parts.drifts.values() for e in drift.report(*state[:2])]

    def slow_errors(self) -> Mapping[str, SlowError]:
        noise = {name: block.value for name, block in self.estimate.noise.items()}
        terms = {name: s.slow for name, s in self.parts.sensors.items() if s.slow}
        return {
            **self.estimate.slow_errors,
            **{n: t.summary(t.multiples(noise)) for n, t in terms.items()},
        }

    def tuned_parameters(self) -> Tuned:
        noise = self._typical.of_the_run(self.estimate)
        return tuned(self.parts.sensors, noise, self.noise_units, self.calibration())

    def express(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        n = self._run.reads
        return self._run.express(x[:n], P[:n, :n])

    def mount(self, name: str, mount: Sequence[float]) -> None:
        """Put a sensor at x, y, z, roll, pitch and yaw on the base, or raise SettingsError."""
        before = self.parts.sensors[name].measurement
        self._by_name[name] = self.parts.mount(name, mount)
        is_moved = math.dist(before.lever, mount[:3]) > MEASURED_MOUNT
        if is_moved and before.has_track and self._ledger.counts[name]["used"]:
            self.detector.restart()  # The heading was found from a track that is not the base's.

    def complaints(self, source: str) -> Iterator[str]:
        if complaint := self._frame_complaints.get(source):
            yield complaint
        yield from self.detector.complaints(source)

    def read(self, source: Source, message: Any) -> Any:
        source = self._by_name[source.name]  # Its reader changes with its mount.
        if isinstance(message, ForeignPose):
            return self._read_foreign(source, message)
        if source.type_name != FIX_TYPE or self.parts.datum.frame:
            read = source.reader.read(message)
            reading = self.check(source.name, *read)
            return functools.partial(read.in_turn, reading) if isinstance(read, Noted) else reading
        # The origin is the first fix by stamp, which need not be the first to arrive.
        require_fix(message)
        return functools.partial(super().read, source, message)

    def _read_foreign(self, source: Source, foreign: ForeignPose) -> Any:
        message, transform, is_measured, self._frame_complaints[source.name], restarts = foreign
        # A velocity in the robot's own axes is the same whatever frame its poses are in.
        if transform and (is_measured or not self.parts.setup.body_velocity):
            message = transform.applied(message)
        if restarts:
            self._misplaced.add(source.name)
        reading = self.read(source, message)
        if source.name not in self._misplaced:
            return reading
        self._misplaced.remove(source.name)
        # The poses in the old frame that still wait for their turn go first.
        return functools.partial(self._start_afresh, source.name, reading)

    def _start_afresh(self, sensor: str, reading: Reading) -> Reading:
        self._ledger.event("reset", f"The frame of {sensor} became known. The state was reset.")
        self.reset()
        return reading

    def check(self, source: str, values: Any, covariance: Matrix | None) -> Any:
        if source != CONTROL:
            return self.parts.sensors[source].check(values, covariance)
        if not (np.abs(values) <= MAX_VALUE).all():
            raise MessageError(f"the command is {values.tolist()}", "not_finite")
        return values

    def check_sample(self, source: str, values: Vector, covariance: Matrix | None) -> Any:
        sensor = self.parts.sensors[source].measurement
        if len(sensor.landmarks) > 1 or len(sensor.beacons) > len(sensor.fields):
            raise MessageError(
                "numbers alone do not say which landmark or beacon was seen; give each a sensor of "
                "its own, or replay the messages"
            )
        return self.check(source, values, covariance)

    def take(self, sample: Sample, now: int) -> list[Output]:
        stamp, source, _, content, stamped = sample
        if self._stamp is not None and stamp - self._stamp > LONGEST_GAP:
            self._ledger.event("clock_jump", "The stamps jumped far ahead. The state was reset.")
            self.reset()
        try:
            if callable(content):
                content = content()
            if source != CONTROL:
                if stamped:
                    self._refuse_duplicate(stamp, source, content)
                if self.withholds and self.withholds(source, stamp):
                    self._pass_over(stamp, self.parts.sensors[source], content)
                    return []
            try:
                return self._use(stamp, source, content)
            except DivergenceError as error:
                self._ledger.event("divergence", f"The filter diverged and was reset: {error}")
                self.reset()
                return self._use(stamp, source, content)
        except (DivergenceError, MessageError) as error:
            self._ledger.drop(source, getattr(error, "reason", "diverged"), str(error))
            return []

    def _refuse_duplicate(self, stamp: int, source: str, reading: Reading) -> None:
        identity = stamp, reading[0].tobytes()
        if self._previous.get(source) == identity:
            raise MessageError("the same stamp and values came twice", "duplicate")
        self._previous[source] = identity

    def _use(self, stamp: int, source: str, content: Any) -> list[Output]:
        if self._command is not None and stamp > self._command_ends:
            self._coast(self._command_ends)
            self._command = None
        if source != CONTROL:
            return [self._measure(stamp, self.parts.sensors[source], content)]
        self._coast(stamp)
        self._command = content
        self._command_ends = stamp + round(self._settings.control_timeout * SECOND)
        self._ledger.counts[CONTROL]["used"] += 1
        return []

    def _transition(self, stamp: int, command: Vector | None) -> ExtendedTransition | None:
        if self._stamp is None or (elapsed := stamp - self._stamp) <= 0:
            return None
        dt = (elapsed if elapsed < LONGEST_GAP else LONGEST_GAP) / SECOND
        return self.detector.motion(self._run.transition(dt, command), stamp)

    def _coast(self, stamp: int) -> None:
        transition = self._transition(stamp, self._command)
        if transition is not None:
            self._motion.tie_scales(transition, self.engine.x)
            self.estimate = self.engine.step(transition, None)
            self._arrive(stamp, transition)

    def _arrive(self, stamp: int, transition: ExtendedTransition | None) -> None:
        self._stamp = stamp
        self._run.arrive(transition.dt if transition else 0.0)
        self.detector.arrive(stamp, transition)

    def _no_step(self) -> ExtendedTransition:
        n = len(self.engine.x)
        return ExtendedTransition(
            np.eye(n), 0 * self.parts.noise_input, np.zeros(n), 0.0, np.zeros(n)
        )

    def _measure(self, stamp: int, sensor: Sensor, reading: Reading) -> Output:
        reading = self.detector.screen(sensor, stamp, reading)
        engine, run = self.engine, self._run
        if not self._alignment.is_idle:
            reading = self._alignment.prepare(sensor, stamp, reading, self._coast)
        seen = run.prepare(sensor, stamp, reading, self._coast)
        transition = self._transition(stamp, self._command)
        if seen is None:
            if transition:
                self._motion.tie_scales(transition, self.engine.x)
            estimate = engine.step(transition, sensor.nothing)
        else:
            if sensor.slow:
                transition = transition or self._no_step()
                sensor.slow.advance(transition, stamp / SECOND, sensor.claim(seen))
                self.parts.lasting.refresh()
            if drift := self.parts.drifts.get(sensor.name):
                transition = transition or self._no_step()
                drift.advance(transition, engine.x, seen[0], stamp / SECOND)
            estimate = self._observe(stamp, sensor, seen, transition)
        self.estimate = estimate
        self._arrive(stamp, transition)
        self._ledger.counts[sensor.name]["outlier" if estimate.outlier else "used"] += 1
        x, P = estimate.whole if run.reads > len(estimate.x) else (estimate.x, estimate.P)
        navigation = not self._settings.frequency
        output = DeferredOutput(stamp, x, P, estimate, sensor.name, reading[0], navigation)
        output.revisions = self._revisions(stamp, x, P)
        if self.on_output:
            self.on_output(output)
        self.detector.note(sensor, estimate)
        run.conclude(sensor, estimate)
        if not self._alignment.is_idle:
            self._alignment.conclude(sensor, reading[0], estimate)
        return output

    def _observe(
        self, stamp: int, sensor: Sensor, seen: Reading, transition: ExtendedTransition | None
    ) -> Estimate:
        engine, run = self.engine, self._run
        x = engine.x
        if transition:
            x = self._motion.take(transition, x)
        else:
            self._motion.tie_anew(sensor.constants.scale.values(), x)
        if self.adapting and sensor.follower and seen[1] is not None:
            sensor.follower.follow(engine, seen[1])
            # Until the pose is known, a linearisation errs by more than a precise sensor does.
            if sensor.follower.lowers_guess and not run.awaits:
                sensor.follower.lower_guess(engine)
        observation = sensor.observation(seen, x, run.weight(sensor))
        if sensor.constants.scale:
            observation = run.relinearise(sensor, observation, x)
        engine.adapting = self.adapting and run.may_learn(sensor) and self.detector.may_learn()
        decide = self.detector.judge(sensor, stamp, observation)
        estimate = engine.step(transition, observation, decide, sensor.counts(seen[0]))
        if sensor.slow:
            sensor.slow.note_scatter(estimate.R, seen[0])
        if not run.at_rest:
            self._typical.offer(estimate)
        return estimate

    def _pass_over(self, stamp: int, sensor: Sensor, reading: Reading) -> None:
        is_relative = (
            sensor.name == self.parts.setup.driver or sensor.measurement.reference == "own"
        )
        if not self.on_withheld or is_relative or self.awaits:
            return
        transition = self._transition(stamp, self._command) or self._no_step()
        if sensor.slow:  # Its slow error moves on too, but only for this comparison.
            copy.deepcopy(sensor.slow).advance(transition, stamp / SECOND, sensor.claim(reading))
        if predicted := self._predicted(stamp, transition):
            self.on_withheld(stamp, sensor.observation(reading, predicted[0]), *predicted)

    def _revisions(self, stamp: int, x: Vector, P: Matrix) -> list[Revision]:
        own, inflation = self._run.revisions(x, P), self.detector.inflation
        return own + self.parts.lasting.revisions + inflation.revisions(stamp)

    def forecast(self, stamp: int) -> Output | None:
        """Predict the state at a stamp, changing nothing. None before the first measurement."""
        if self._stamp is None:
            return None
        stamp = max(stamp, self._stamp)  # A sensor's clock may be a little ahead.
        if stamp <= self._last_forecast or not (predicted := self._predicted(stamp)):
            return None
        self._last_forecast = stamp
        return self.prediction(stamp, *predicted)

    def prediction(self, stamp: int, x: Vector, P: Matrix) -> Output:
        """Return the output for a state that has been carried on from the engine's."""
        n = self._run.reads
        x, P = x[:n], P[:n, :n]
        x, P = revised(x, P, self._revisions(stamp, x, P))
        return Output(stamp, x, P, self.estimate, None, None, True)

    def _predicted(
        self, stamp: int, transition: ExtendedTransition | None = None
    ) -> tuple[Vector, Matrix] | None:
        command = self._command if stamp <= self._command_ends else None
        try:
            transition = transition or self._transition(stamp, command) or self._no_step()
            moved(self.engine.x, transition)
            return self.engine.forecast(transition)
        except DivergenceError:  # The next measurement will report it.
            return None

    def place(self, states: Sequence[int], values: Vector, covariance: Matrix) -> None:
        """Set some states by hand."""
        self._run.place(states, values, covariance)
        self._alignment.note_set_pose()
        self.detector.follow(self._run, placed=True)
