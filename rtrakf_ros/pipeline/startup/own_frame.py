"""Lay a sensor's own frame on the world: at the start, and anew when that frame jumps or restarts.

An orientation gives the frame's angles. Its scale, and the heading where nothing else gives that,
come from laying its track on that of the other sensors.
"""

import cmath
import math
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.core.gate import threshold
from rtrakf_ros.core.kalman import Innovation, correct, innovate
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.frame_drift import FrameDrift
from rtrakf_ros.pipeline.geometry import angles_from_rotation, length, rotation_from_angles
from rtrakf_ros.pipeline.measurements.kinds.own_frame import JITTER, METRIC_SCALE
from rtrakf_ros.pipeline.startup.seeding import fitted, replaced
from rtrakf_ros.pipeline.startup.situation import FOUND, Situation
from rtrakf_ros.pipeline.startup.wahba import UP, Pair, best_rotation
from rtrakf_ros.pipeline.timing.clock import SECOND

JUMP = 1.0 - 1e-7
"""The share of sound readings that are too near their prediction to be taken for a jump."""
SUDDEN = 9.0
"""A jump's squared innovation is also so many times that of the reading before."""
AGREEMENT = 0.3
"""After a jump two innovations differ by less than this share of each. In a turn they grow."""
RESTART = 0.1
"""A jump that leaves less than this share of the distance from the origin is a restart."""
LEVEL_SIGMA, CLOSURE_SIGMA = 0.1, 0.05
"""How far a frame may be from level, and how far a loop closure may turn it (rad)."""
CAMERA_TILT = 0.5
"""How far from level a camera may look when its frame begins (rad)."""
ANY_SCALE = 0.5
"""The relative error of a scale that `calibrate` asks for, and that only an IMU can show."""
DECISIVE, PLAUSIBLE = 0.05, 2.0
"""A scale that is known to within this share is taken to be the given one, unless it is more than
so many standard deviations from that."""
STRAYED = 2.5
"""A scale that has changed by this factor is beyond what was linearised, and is sought anew."""
ALIGNED, SETTLED = 0.2, 0.1
"""The relative error at which two tracks are laid together; and with an IMU, which is slow."""
SETTING_OFF = 0.3
"""After so many metres a bare position shows which way the robot faces."""
MOST_PAIRS = 50


class FrameStart:
    """Withholds a sensor's positions until its frame is aligned, and each jump for one reading."""

    def __init__(
        self, drift: FrameDrift, situation: Situation, no_step: Callable[[], ExtendedTransition]
    ) -> None:
        self._drift, self._situation, self._no_step = drift, situation, no_step
        self._sensor, self._frame, self._engine = drift.sensor, drift.frame, situation.run.engine
        self._state = dict(zip((s.name for s in self._frame.states), drift.states, strict=True))
        self._places = [row for row, name in enumerate(self._sensor.fields) if name in q.POSITION]
        levelled = any(one.gives("roll") for one in situation.sensors) or situation.is_driven
        self._gives_the_tilt = "roll" in self._sensor.fields and not levelled
        self._has_height = any(one.gives("z") for one in situation.sensors)
        self._track = Track()
        self._suspect: Innovation | None = None
        self._set_off_from: Vector | None = None
        self._is_provisional = self._is_metric = False
        self._unrest, self._unit = 0.0, self._frame.states[-1].initial
        self.is_waiting = True
        """Whether the frame has yet to be compared with another sensor's track."""

    def unsettle(self) -> None:
        """The world's heading has been set, which a bare position cannot follow by itself."""
        self._drift.restart()
        self.is_waiting |= not self._frame.has_heading
        self._track, self._set_off_from, self._is_provisional = Track(), None, False

    def admit(self, stamp: int, y: Vector) -> Vector:
        drift, now = self._drift, stamp / SECOND
        if np.isnan(y).any():
            return y * math.nan
        if drift.last is None:
            self._begin(y, now)
        used = y.copy()
        if self.is_waiting and not self._follows(stamp, y):
            # A search for the heading would take the frame's yaw for known, and so for the answer.
            used[slice(None) if self._situation.is_searching else self._places] = math.nan
        if np.isnan(used).all():
            return used
        assert drift.last is not None
        if np.isnan(drift.last[0]) and not np.isnan(used[self._places[0]]):
            self._anchor(y, now)
        drift.plan(self._engine.x, used, now)
        if self._is_sound(used):
            return used
        if self._suspect is None:
            self._rejoin(y, now)
            if self.is_waiting and not self._is_provisional:
                used[self._places] = math.nan
            drift.plan(self._engine.x, used, now)
            return used
        return y * math.nan

    def conclude(self, y: Vector, estimate: Estimate) -> None:
        self._drift.conclude(self._engine.x, y)
        if not 1 / STRAYED < self._engine.x[self._state["unit"]] / self._unit < STRAYED:
            self._set("unit", self._unit, METRIC_SCALE * self._unit)
            self.unsettle()
            self.is_waiting, self._is_metric = True, False
        if not (self.is_waiting or self._is_metric or self._frame.learns_scale):
            self._test_the_scale()

    def _begin(self, y: Vector, now: float) -> None:
        situation, pose = self._situation, self._drift.pose(y)
        if situation.run.awaits == "heading" and not situation.is_anchored:
            situation.place({"yaw": (situation.shown()[0][5], 1e-3)})
        if self._gives_the_tilt and self.is_waiting:
            sigma = LEVEL_SIGMA if situation.is_anchored else 1e-3
            situation.place({"roll": (pose[3], sigma), "pitch": (pose[4], sigma)})
        if self._frame.learns_scale and not situation.measures_distance:
            given = self._frame.states[-1].initial
            self._set("unit", given, ANY_SCALE * given)
        self._anchor(y, now)

    def _set(self, name: str, value: float, sigma: float) -> None:
        x, state = self._engine.x.copy(), self._state[name]
        x[state] = value
        self._engine.reset_state(x, replaced(self._engine.P, [state], np.array([[sigma**2]])))

    def _anchor(self, y: Vector, now: float) -> None:
        """Fit the frame to a reading, loosely, so that the reading then counts and only once."""
        sensor, engine = self._sensor, self._engine
        states = [self._state[name] for name in sensor.fields if name in self._state]
        rows = [row for row, name in enumerate(sensor.fields) if name in self._state]
        x, angles = engine.x.copy(), [n for n in q.ORIENTATION if n in sensor.fields]
        if len(angles) == 3:  # From far off, Gauss-Newton would not find them.
            turning = [self._state[name] for name in angles if name in self._state]
            x[turning] = 0.0
            sensor.placement.aim(y * math.nan)
            own, read = (self._drift.pose(values)[3:] for values in (sensor.expect(x)[0], y))
            turn = rotation_from_angles(*own).dot(rotation_from_angles(*read).T)
            x[turning] = angles_from_rotation(turn)[-len(turning) :]
        sensor.placement.aim(y)
        x = fitted(sensor, y, x, rows, states)
        H, T = sensor.expect(x)[1][rows], np.eye(len(x))
        T[states] = -np.linalg.lstsq(H[:, states], H, rcond=None)[0]
        P = T.dot(replaced(engine.P, states, np.eye(len(states)))).dot(T.T)
        engine.reset_state(x, 0.5 * (P + P.T))
        self._drift.begin(x, y, now)
        self._suspect = None

    def _is_sound(self, y: Vector) -> bool:
        """Judge a reading. If it is unsound and no `_suspect` is left, the frame has jumped."""
        engine, transition = self._engine, self._no_step()
        self._drift.write(transition, engine.x)
        x, P = engine.forecast(transition)
        observation, rows = self._sensor.observation((y, None), x), np.flatnonzero(~np.isnan(y))
        H, R = observation.H[rows], engine.sensor_noise(observation)[np.ix_(rows, rows)]
        innovation = innovate(observation.y[rows] - H.dot(x), P, H, R)
        first, self._suspect = self._suspect, None
        if self._is_restart(y) and length(self._drift.pose(y)[:3]) < JITTER[0]:
            return False
        if innovation.squared > threshold(JUMP, len(rows)) + SUDDEN * self._unrest:
            if first is None or first.entries != innovation.entries:
                self._suspect = innovation
                return False
            change = innovation.W.dot(innovation.e - first.e)
            if change.dot(change) < AGREEMENT**2 * innovation.squared:
                return False
        self._unrest = innovation.squared
        return True

    def _is_restart(self, y: Vector) -> bool:
        assert self._drift.last is not None
        before, now = length(self._drift.last[:3]), length(self._drift.pose(y)[:3])
        return now < RESTART * before and before > 1.0

    def _rejoin(self, y: Vector, now: float) -> None:
        """After a restart the frame may be turned any way, and a lone camera has another scale."""
        ratio = self._engine.x[self._state["unit"]] / self._frame.states[-1].initial
        is_metric = self._is_metric or abs(ratio - 1.0) < PLAUSIBLE * DECISIVE
        if self._is_restart(y) and not (is_metric and self._frame.has_heading):
            self.is_waiting, self._is_metric = True, False
            self._is_provisional &= self._frame.has_heading
            self._set_off_from = None
        elif not self._frame.has_heading:
            yaw = self._state["yaw"]
            sigma = math.hypot(math.sqrt(self._engine.P[yaw, yaw]), CLOSURE_SIGMA)
            self._set("yaw", self._engine.x[yaw], sigma)
        self._track = Track()
        self._anchor(y, now)

    def _follows(self, stamp: int, y: Vector) -> bool:
        """Compare the track with the other sensors'. Where none has one, take it as it comes."""
        situation, pose = self._situation, self._drift.pose(y)
        shown, sigmas = situation.shown()
        lever = self._sensor.measurement.lever
        if is_reckoned := situation.has_speed(stamp) and situation.has_heading:
            place = situation.reckoned + rotation_from_angles(*shown[3:6]).dot(lever)
            sigma = 2 * JITTER[0]
        elif situation.has_track(stamp):
            place, sigma = shown[:3], max(*sigmas[:2], 2 * JITTER[0]) + math.hypot(*lever)
        else:
            return not situation.has_speed(stamp) and self._leads(pose, shown)
        self._is_provisional = False
        states = self._engine.x[self._drift.states]
        states[-2] = 0.0
        level = self._frame.placed(states)[1].dot(pose[:3])
        found = self._track.add(level, place, sigma, is_reckoned)
        if found is None or found[1] > (SETTLED if situation.is_driven else ALIGNED):
            return False
        (size, angle), error = cmath.polar(found[0]), found[1]
        if not self._frame.has_heading:
            self._set("yaw", angle, math.hypot(error, min(sigmas[5], FOUND) * is_reckoned))
        elif self._gives_the_tilt and self._has_height and not is_reckoned:
            size = self._tilt_by_the_track(self._frame.placed(states)[1], pose, sigma)
        elif not situation.has_heading:
            situation.face(angle + pose[5], error)
        if not (situation.measures_speed or situation.is_driven):
            situation.loosen_velocity()  # It lags behind a coarse track, which is not the scale's.
        given = self._frame.states[-1].initial
        if self._frame.learns_scale is not False:
            self._unit = given if abs(math.log(size / given)) < error else size
            self._set("unit", self._unit, error * self._unit)
        self._anchor(y, stamp / SECOND)
        self.is_waiting, self._track = False, Track()
        return True

    def _tilt_by_the_track(self, level: Matrix, pose: Vector, sigma: float) -> float:
        """Set the whole attitude, of which nothing else knows the tilt. Return the track's size."""
        owns, knowns = (side - side.mean(axis=0) for side in self._track.sides())
        size = float(np.linalg.norm(knowns) / np.linalg.norm(owns))
        spread = sigma * math.sqrt(len(owns)) / 2
        points = [Pair(size * own, known, spread) for own, known in zip(owns, knowns, strict=True)]
        tilt = CAMERA_TILT if self._frame.is_a_cameras else LEVEL_SIGMA
        turn = best_rotation(points, [Pair(UP, UP, tilt)])[0]
        angles = angles_from_rotation(turn.dot(level).dot(rotation_from_angles(*pose[3:])))
        self._situation.face(angles[2], max(tilt, FOUND))
        self._situation.place({"roll": (angles[0], tilt), "pitch": (angles[1], tilt)})
        return size

    def _leads(self, pose: Vector, shown: Vector) -> bool:
        """With nothing to compare, a bare position is taken to set off forwards."""
        situation = self._situation
        if not (self._is_provisional or self._frame.has_heading) and "yaw" in situation.names:
            start = self._set_off_from = pose if self._set_off_from is None else self._set_off_from
            step = complex(*(pose - start)[:2]) * self._engine.x[self._state["unit"]]
            if abs(step) < SETTING_OFF:
                return False
            self._set("yaw", shown[5] - cmath.phase(step), FOUND)
            way = cmath.rect(abs(step), shown[5])
            if not situation.measures_distance and not situation.is_driven:
                sigma = FOUND * SETTING_OFF
                situation.place(
                    {"x": (shown[0] + way.real, sigma), "y": (shown[1] + way.imag, sigma)}
                )
            self._drift.last = np.full(6, math.nan)
        self._is_provisional = True
        self._is_metric = self._is_metric or not situation.measures_distance
        self.is_waiting = situation.measures_distance
        return True

    def _test_the_scale(self) -> None:
        """Most scales are as given. That prior comes late, once the others have had their say."""
        x, P, state = self._engine.x, self._engine.P, self._state["unit"]
        given = self._frame.states[-1].initial
        if P[state, state] > (DECISIVE * given) ** 2:
            return
        H, R = np.eye(len(x))[[state]], np.array([[(METRIC_SCALE * given) ** 2]])
        innovation = innovate(np.array([given - x[state]]), P, H, R)
        if innovation.squared < PLAUSIBLE**2:
            self._is_metric = True
            self._engine.reset_state(*correct(x, P, H, innovation))


class Track:
    """Pairs of places in the sensor's frame and in the world."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Vector, Vector]] = deque(maxlen=MOST_PAIRS)
        self._guide: object = None

    def sides(self) -> Any:
        return np.swapaxes(self._pairs, 0, 1)

    def add(
        self, own: Vector, known: Vector, sigma: float, guide: object
    ) -> tuple[complex, float] | None:
        """Return the complex factor from the one plane to the other, with its relative error.

        The errors of a filtered track last, so more pairs along the same way count for no more.
        """
        pairs = self._pairs
        if guide != self._guide:
            pairs.clear()
        self._guide = guide
        if pairs and length(known - pairs[-1][1]) < sigma / 3:
            return None
        pairs.append((own, known))
        owns, knowns = (side - side.mean() for side in self.sides().dot([1, 1j, 0]))
        if len(pairs) < 4 or not np.abs(owns).max() > 0:
            return None
        factor = complex(np.vdot(owns, knowns) / np.vdot(owns, owns))
        misfit, spread = float(np.std(knowns - factor * owns)), float(np.std(factor * owns))
        if misfit > 3 * sigma + 0.2 * spread:  # One of the two has jumped.
            pairs.clear()
        error = math.hypot(sigma, misfit) / (2 * spread + 1e-12)
        return (factor, error) if pairs else None
