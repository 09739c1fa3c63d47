"""What the values of topics say, by themselves and of each other. The plane is complex: x + iy."""

from __future__ import annotations

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.messages.checks import GRAVITY
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, ODOMETRY_TYPE
from rtrakf_ros.pipeline.quantities import ACCELERATION, ANGULAR_VELOCITY
from rtrakf_ros.replay.survey import names
from rtrakf_ros.replay.survey.scene import Stream

Plane = NDArray[np.complex128]

WINDOW = 2.0
"""Velocities are compared over so many seconds: long beside a latency, short beside a turn."""
_CRAWL = 0.03  # m/s, below which a robot may as well stand
_UNDER_WAY = 0.2  # m/s, from which a track has a course
_LEVEL = 0.005  # m/s of vertical motion. Wheels that follow an IMU's tilt report less.
_LEAST_WINDOWS = 3
_LEAST_PAIRS = 50  # With so many, chance correlates two noises by 0.2.
_SHARED = 0.6  # A first-order filter of any gain keeps a correlation of 0.87 with its input.
_COPIED = 0.95  # For positions, whose differences hold some of the true motion too.
_WAY, _GNSS_WANDER = 1.0, 20.0  # m, by which a sensor has to move to prove that the robot did
_LEADS = np.arange(-0.5, 1.01, 0.05)  # s
_SURE_HEADING = math.radians(2)
_MOTOR_LAG = 0.1  # s


class Alignment(NamedTuple):
    """Takes one track onto another: second = turn × first + shift."""

    turn: complex
    shift: complex
    residual: float
    """The median distance that is left (m)."""
    extent: float
    """The root-mean-square distance of the track from its middle (m)."""


def planar(stream: Stream, x: str = "x", y: str = "y") -> Plane:
    """Return a position or a velocity. A y that is missing beside an x is zero."""
    return np.asarray(stream.column(x) + 1j * np.nan_to_num(stream.column(y)), np.complex128)


def at(stream: Stream, values: Any, times: Vector) -> Any:
    """Interpolate a column, with NaN outside the topic's time and across its long gaps."""
    known = np.isfinite(values)
    own, values = stream.times[known], values[known]
    if len(own) < 2:
        return np.full(len(times), math.nan, values.dtype)
    after = np.clip(own.searchsorted(times), 1, len(own) - 1)
    is_near = (own[0] <= times) & (times <= own[-1]) & (own[after] - own[after - 1] <= 2 * WINDOW)
    return np.where(is_near, np.interp(times, own, values), math.nan)


def scatter(stream: Stream) -> float:
    """Estimate a position's white noise from its third differences, which smooth motion lacks."""
    differences = np.abs(np.diff(planar(stream), 3))
    differences = differences[np.isfinite(differences)]
    return float(np.median(differences)) / math.sqrt(20) if differences.size else 0.0


def travels(stream: Stream) -> bool:
    """Tell whether a topic shows that the robot went somewhere."""
    if stream.varies("x", "y"):
        way = _GNSS_WANDER if stream.type == FIX_TYPE else _WAY
        track = planar(stream)
        track = track[np.isfinite(track)]
        return bool(np.percentile(np.abs(track - track[0]), 95) > way + 10 * scatter(stream))
    steps = np.nan_to_num(planar(stream, "vx", "vy"))[1:] * np.diff(stream.times).clip(0, WINDOW)
    return bool(steps.size and np.abs(np.cumsum(steps)).max() > _WAY)


def track_velocity(stream: Stream, times: Vector) -> Plane:
    """Return a position's mean velocity in the window around each time, in its own frame."""
    before, after = (at(stream, planar(stream), times + side * WINDOW / 2) for side in (-1, 1))
    return np.asarray((after - before) / WINDOW, np.complex128)


def mean_twist(stream: Stream, times: Vector) -> Plane:
    """Return the mean of vx and vy in the window around each time."""
    velocity, offsets = planar(stream, "vx", "vy"), np.linspace(-WINDOW / 2, WINDOW / 2, 11)
    return np.asarray(np.mean([at(stream, velocity, times + o) for o in offsets], 0), np.complex128)


def windows(stream: Stream) -> Vector:
    """Return the middles of the windows in which a topic has messages."""
    middles: Vector = (np.unique(stream.times // WINDOW) + 0.5) * WINDOW
    return middles


def differ(a: Any, b: Any, noise: float = 0.0) -> bool | None:
    """Tell whether two speeds or velocities are mostly off by half; None without enough motion."""
    size = np.maximum(np.abs(a), np.abs(b))
    moving = size > _CRAWL + 3 * noise
    if moving.sum() < _LEAST_WINDOWS:
        return None
    return bool(np.median(np.abs(a - b)[moving] / size[moving]) > 0.5)


def speeds_differ(a: Stream, b: Stream) -> bool | None:
    """Tell whether two topics cannot be of one body. No frame matters for that."""
    times, noise = windows(a), 0.0
    speeds = []
    for stream in a, b:
        by_track = stream.has("x") and not stream.fills("vx", "vy")
        speeds.append(np.abs((track_velocity if by_track else mean_twist)(stream, times)))
        noise += 2 * scatter(stream) / WINDOW if by_track else 0.0
    return differ(speeds[0], speeds[1], noise)


def twist_contradicts_pose(odometry: Stream) -> bool:
    """Tell whether an Odometry's twist is not its pose's, as where it is in the world's axes."""
    if not (odometry.varies("x", "y") and odometry.varies("yaw")):
        return False
    times = windows(odometry)
    heading = at(odometry, np.exp(1j * odometry.column("yaw")), times)
    by_pose = track_velocity(odometry, times) * heading.conj()
    return bool(differ(mean_twist(odometry, times), by_pose, 2 * scatter(odometry) / WINDOW))


def is_in_axes_of(twist: Stream, track: Stream) -> bool | None:
    """Tell whether a velocity is in the frame of a position, and not in the body's axes."""
    times = windows(twist)
    own, theirs = mean_twist(twist, times), track_velocity(track, times)
    differs = differ(own, theirs, 2 * scatter(track) / WINDOW)
    # Driving along x, the two are alike. But only in the world does vy follow the track's.
    follows = np.nansum(own.imag * theirs.imag) > np.nansum(theirs.imag**2 + 0 * own.imag) / 2
    return None if differs is None else bool(follows) and not differs


def is_north_and_east(twist: Stream, track: Stream) -> bool:
    """Tell whether a velocity fits a track better with its x and y swapped."""
    times = windows(twist)
    own, theirs = mean_twist(twist, times), track_velocity(track, times)
    as_it_is, swapped = (np.nansum(np.abs(v - theirs) ** 2) for v in (own, 1j * own.conj()))
    return bool(swapped < as_it_is / 2)


def is_in_3d(odometry: Stream) -> bool:
    """Tell whether a twist, or else its pose, has vertical motion."""
    if not odometry.fills("vx", "vy"):
        return odometry.varies("z")
    vertical, level = (np.mean(np.abs(np.nan_to_num(odometry.column(v)))) for v in ("vz", "vx"))
    return bool(vertical > min(_LEVEL, level / 10))


def shares_noise(a: Stream, b: Stream, field: str) -> bool:
    """Tell whether two topics have the same noise in a rate, which two sensors never have.

    Differences remove the smooth motion, and their signs make the few sharp manoeuvres count
    for no more than any other sample.
    """
    for first, second in _pairings(a, a.column(field), b, b.column(field)):
        signs = np.sign(np.diff([first, second], 2))
        signs = signs[:, signs.all(axis=0)]
        if signs.shape[1] >= _LEAST_PAIRS:
            correlation = math.sin(math.pi / 2 * np.mean(signs[0] * signs[1]))  # for Gaussians
            if abs(correlation) > _SHARED:
                return True
    return False


def copies_track(a: Stream, b: Stream) -> bool:
    """Tell whether two positions have the same scatter, however one is turned and shifted."""
    for first, second in _pairings(a, planar(a), b, planar(b)):
        differences = np.diff([first, second], 3)
        differences = differences[:, (np.abs(differences) > 1e-9).all(axis=0)]
        if differences.shape[1] >= _LEAST_PAIRS / 5:
            directions = differences / np.abs(differences)
            if abs(np.mean(directions[0] * directions[1].conj())) > _COPIED:
                return True
    return False


def _pairings(a: Stream, of_a: Any, b: Stream, of_b: Any) -> list[tuple[Any, Any]]:
    """Pair each message of the slower topic with the faster one's before it, and after it."""
    if a.rate > b.rate:
        a, of_a, b, of_b = b, of_b, a, of_a
    pairs = []
    for rows in b.times.searchsorted(a.times + 1e-6) - 1, b.times.searchsorted(a.times - 1e-6):
        inside = (rows >= 0) & (rows < len(b.times))
        first, second = of_a[inside], of_b[rows[inside]]
        known = np.isfinite(first) & np.isfinite(second)
        pairs.append((first[known], second[known]))
    return pairs


def has_a_filters_covariance(stream: Stream) -> bool:
    """A Kalman filter's changes at each step, in pose and twist alike, and ties x to y."""
    if stream.type != ODOMETRY_TYPE or len(stream) < _LEAST_PAIRS:
        return False
    changing = (np.mean(np.diff(stream.declared(field)) != 0) > 0.5 for field in ("x", "vx"))
    return all(changing) and bool(stream.declared("x", "y").any())


def is_partial(stream: Stream) -> bool:
    """Tell whether a pose only carries a depth or a heading, for want of a better type."""
    is_empty = stream.type != FIX_TYPE and not stream.fills("x", "y", "vx", "vy")
    return is_empty and "x" in stream.fields and stream.varies("z", "yaw")


def is_of_landmarks(stream: Stream) -> bool:
    """Tell whether points or poses are sightings: each names its landmark, or the topic does."""
    if stream.type in (FIX_TYPE, ODOMETRY_TYPE) or not stream.has("x"):
        return False
    if any(names.FIXED_FRAME.search(frame) for frame in stream.frames):
        return False
    is_seen = names.CAMERA.search(stream.frame) and names.LANDMARK.search(stream.topic)
    return bool(is_seen) or stream.frames[stream.frame] < 0.9 * stream.frames.total()


def is_set_by_hand(twist: Stream) -> bool:
    """A command holds one value bit for bit, and all its axes at once. A measurement jitters."""
    values = np.nan_to_num(twist.columns("vx", "vy", "yaw_rate", "steering_angle"))
    held = (values[1:] == values[:-1]).all(axis=1)[values[1:].any(axis=1)]
    return len(held) >= _LEAST_PAIRS / 5 and bool(held.mean() > 0.9)


def leads(twist: Stream, wheels: Stream) -> bool:
    """Tell whether the wheels follow a velocity a moment later, as they do a command."""
    own = twist.columns("vx", "yaw_rate")
    misses = []
    for lead in _LEADS:
        later = [at(wheels, wheels.column(f), twist.times + lead) for f in ("vx", "yaw_rate")]
        misses.append(np.mean(np.nan_to_num(own - np.column_stack(later)) ** 2))
    at_once = np.interp(0.0, _LEADS, misses)
    return bool(_LEADS[np.argmin(misses)] >= _MOTOR_LAG and min(misses) < 0.8 * at_once)


def gravity(imu: Stream) -> Vector | None:
    """Return the usual specific force in the IMU's axes, if it is that of gravity, in m/s²."""
    forces = imu.columns(*ACCELERATION)
    forces = forces[np.isfinite(forces).all(axis=1)]
    if not forces.size or not 0.7 < np.median(np.linalg.norm(forces, axis=1)) / GRAVITY < 1.3:
        return None
    usual: Vector = np.median(forces, axis=0)
    return usual


def axis_along(vector: Vector) -> str:
    """Name the nearest axis, such as "-z"."""
    axis = int(np.argmax(np.abs(vector)))
    return ("+" if vector[axis] > 0 else "-") + "xyz"[axis]


def correlation(a: Stream, field: str, b: Stream, other: str) -> float:
    """Return how two fields correlate, or 0 where either is constant."""
    pairs = np.array([a.column(field), at(b, b.column(other), a.times)])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < _LEAST_PAIRS or not np.ptp(pairs, axis=1).all():
        return 0.0
    return float(np.corrcoef(pairs)[0, 1])


def wheelbase(drive: Stream, imu: Stream | None, track: Stream | None) -> float | None:
    """Fit yaw rate = speed × tan(steering angle + offset) / wheelbase, if the car has turned."""
    times = drive.times[:: len(drive.times) // 1000 + 1]
    offsets = np.linspace(-WINDOW, WINDOW, 9)
    weights = (WINDOW - np.abs(offsets)) / np.sum(WINDOW - np.abs(offsets))

    def smoothed(stream: Stream, values: Vector) -> Any:
        """As the change of a track's course is, from one window to the next."""
        return weights @ [at(stream, values, times + offset) for offset in offsets]

    speed = drive.column("vx")
    steered = smoothed(drive, speed * np.tan(drive.column("steering_angle")))
    if imu and (up := gravity(imu)) is not None:
        rate = smoothed(imu, imu.columns(*ANGULAR_VELOCITY) @ up / np.linalg.norm(up))
    elif imu and imu.fills("yaw_rate"):
        rate = smoothed(imu, imu.column("yaw_rate"))
    elif track:
        before, after = (track_velocity(track, times + side * WINDOW / 2) for side in (-1, 1))
        is_under_way = (
            np.minimum(abs(before), abs(after)) > _UNDER_WAY + 3 * scatter(track) / WINDOW
        )
        rate = np.where(is_under_way, np.angle(after * before.conj()) / WINDOW, math.nan)
    else:
        return None
    table = np.column_stack([rate, steered, smoothed(drive, speed)])
    table = table[np.isfinite(table).all(axis=1)]
    if len(table) < _LEAST_PAIRS or not np.ptp(table[:, :2], axis=0).all():
        return None
    slope = float(np.linalg.lstsq(table[:, 1:], table[:, 0], rcond=None)[0][0])
    return 1 / slope if slope > 0 and np.corrcoef(table[:, :2].T)[0, 1] > 0.8 else None


def alignment(first: Stream, second: Stream) -> Alignment | None:
    """Lay one position's track on another's, by least squares."""
    tracks = np.array([planar(first), at(second, planar(second), first.times)])
    tracks = tracks[:, np.isfinite(tracks).all(axis=0)]
    if tracks.shape[1] < _LEAST_WINDOWS:
        return None
    middles = tracks.mean(axis=1)
    a, b = tracks - middles[:, None]
    turn = cmath.exp(1j * cmath.phase(np.vdot(a, b)))
    residual, extent = np.median(np.abs(b - turn * a)), np.sqrt(np.mean(np.abs(a) ** 2))
    return Alignment(turn, middles[1] - turn * middles[0], float(residual), float(extent))


def heading_offset(compass: Stream, yaw: Vector, track: Stream) -> float | None:
    """Return by how much a heading exceeds the course over ground, if that is sure (rad)."""
    times = windows(track)
    course = track_velocity(track, times)
    turns = at(compass, np.exp(1j * yaw), times) * course.conj()
    turns = turns[np.isfinite(turns) & (np.abs(course) > _UNDER_WAY + scatter(track) / WINDOW)]
    if len(turns) < _LEAST_WINDOWS or abs(mean := np.mean(turns)) < 0.8 * np.mean(np.abs(turns)):
        return None
    offset = wrap(cmath.phase(mean))
    standard_error = np.std((turns / mean).imag) / math.sqrt(len(turns))
    return offset if standard_error < max(_SURE_HEADING, abs(offset) / 6) else None
