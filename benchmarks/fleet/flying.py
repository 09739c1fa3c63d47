"""Healthy robots through the inertial model, beside an error-state EKF that is told everything."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.fleet.bodies import BIAS, BODIES, FIELD, WALK, WEATHER, WHEELED, Body
from benchmarks.fleet.runs import SETTLING, Run, geometric_mean, in_order, rms, rows_of, stamp_of
from benchmarks.inertial.flight import GRAVITY
from benchmarks.tables import print_table
from rtrakf_ros.pipeline import Pipeline, Settings

CLOSE = 0.02
"""Errors are compared with this much (m) added to each, so that millimetres decide nothing."""
P_, V_, TURN, ACCEL_BIAS, GYRO_BIAS, SLOW = (slice(k, k + 3) for k in range(0, 18, 3))
WEATHERED, STATES = 18, 19
ROWS, UNIT = np.eye(STATES), np.eye(3)


def _cross(v):
    x, y, z = v.tolist()
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def _rodrigues(v):
    angle, K = np.sqrt(v @ v) + 1e-12, _cross(v)
    return UNIT + np.sin(angle) / angle * K + 0.5 * (np.sin(angle / 2) / (angle / 2)) ** 2 * K @ K


class InformedFilter:
    """It knows every noise, delay and mount, the field, the first attitude and each rest.

    It is given each reading at the time when it was taken, which no filter on a robot can be.
    """

    def __init__(self, body):
        self._body, imu = body, body.streams["imu"]
        self._period = np.median(np.diff(imu.t))
        self._slow = body.streams["gnss"].slow if "gnss" in body.streams else (0.0, 1.0)
        self.x, self.R = np.zeros(STATES), body.pose(np.zeros(1))[1].as_matrix()[0]
        place = 1e-3 if not body.located else 1.0 if "ranges" in body.aids else 30.0
        sigma = [place, 0.01, 1e-3, BIAS[0], BIAS[3], self._slow[0]]
        self.P = np.diag([*np.repeat(sigma, 3), 1000.0]) ** 2

    def run(self):
        """Return rows of t and the position."""
        streams, rows, now = self._body.streams, [], 0.0
        imu = streams["imu"]
        times = {name: s.t - s.delay for name, s in streams.items()}
        times["imu"] = np.arange(0.0, imu.t[-1], self._period)
        events = sorted((t, name, k) for name in times for k, t in enumerate(times[name]) if t >= 0)
        middles = np.convolve([0.0, *(t for t, _, _ in events)], [0.5, 0.5], "valid")
        inputs = np.transpose([np.interp(middles, imu.t, own) for own in (*imu.y.T, *imu.sigma.T)])
        after = np.searchsorted(imu.t, middles).clip(1, len(imu.t) - 1)
        # Across a gap the samples are interpolated, which errs by as much as they vary.
        gaps = np.diff(imu.t)[after - 1]
        unseen = np.outer(gaps * np.minimum(gaps, 1.0) ** 2 * (gaps > 0.2), imu.y.var(axis=0))
        densities = inputs[:, 6:] ** 2 * gaps[:, None] + unseen
        for (t, name, k), u, density in zip(events, inputs[:, :6], densities, strict=True):
            self._predict(u, density, t - now)
            now = t
            if name != "imu":
                self._correct(*self._compare(streams[name], k, u, density[5] / self._period))
            elif self._body.rests(t):
                self._correct(
                    u[3:] - self.x[GYRO_BIAS], ROWS[GYRO_BIAS], density[3:] / self._period
                )
            rows.append((t, *self.x[P_]))
        return np.array(rows)

    def _predict(self, u, density, dt):
        x, half = self.x, _rodrigues((u[3:] - self.x[GYRO_BIAS]) * dt / 2)
        R, kept = self.R @ half, np.exp(-dt / self._slow[1])
        force, self.R = R @ (u[:3] - x[ACCEL_BIAS]), R @ half
        x[P_] += (x[V_] + (force + GRAVITY) * dt / 2) * dt
        x[V_] += (force + GRAVITY) * dt
        x[SLOW] *= kept
        F = ROWS.copy()
        F[P_, V_], F[V_, TURN], F[SLOW, SLOW] = dt * UNIT, -dt * _cross(force), kept * UNIT
        F[V_, ACCEL_BIAS] = F[TURN, GYRO_BIAS] = -dt * R
        slow = [self._slow[0] ** 2 * (1 - kept**2)] * 3
        Q = np.diag([*np.zeros(9), *WALK**2 * dt, *slow, WEATHER**2 * dt])
        Q[V_, V_], Q[TURN, TURN] = R * density[:3] @ R.T * dt, R * density[3:] @ R.T * dt
        self.P = F @ self.P @ F.T + Q

    def _compare(self, stream, k, u, gyro_variance):
        """Return a reading's residual, its Jacobian and its variances."""
        x, R, y, variances = self.x, self.R, stream.y[k], stream.sigma[k] ** 2
        fields, arm = stream.settings["fields"].split(), R @ stream.lever
        place, H = x[P_] + arm, ROWS[P_] - _cross(arm) @ ROWS[TURN]
        if stream.settings["type"] == "NavSatFix":
            return y - place - x[SLOW], H + ROWS[SLOW], variances
        match fields:
            case ["vx", *_]:
                return self._compare_speed(y, variances, fields, u, gyro_variance)
            case ["x", "y", "z"]:
                return y - place, H, variances
            case ["x", *_]:
                miss = Rotation.from_euler("xyz", y[3:]) * Rotation.from_matrix(R.T)
                return np.r_[y[:3] - place, miss.as_rotvec()], np.r_[H, ROWS[TURN]], variances
            case ["range"]:
                distance = np.linalg.norm(away := place - stream.settings["beacon"])
                return y - distance, (away / distance @ H)[None], variances
            case ["z"] | ["altitude"]:
                H = ROWS[[2]] + (fields == ["altitude"]) * ROWS[WEATHERED]
                return y - H @ x, H, variances
            case ["yaw"]:
                slope = np.append(-R[2, 0] * R[:2, 0] / (R[:2, 0] @ R[:2, 0]), 1.0)
                miss = np.angle(np.exp(1j * y) / complex(*R[:2, 0]))
                return miss, (slope @ ROWS[TURN])[None], variances
        return y - FIELD @ R, R.T @ _cross(FIELD) @ ROWS[TURN], variances

    def _compare_speed(self, y, variances, fields, u, gyro_variance):
        x, R = self.x, self.R
        velocity, H = x[V_] @ R, R.T @ (ROWS[V_] + _cross(x[V_]) @ ROWS[TURN])
        if self._body.kind not in WHEELED:
            return y - velocity, H, variances
        miss, rolling = np.array([y[0], 0, 0]) - velocity, [variances[0], 0.02**2, 0.02**2]
        if "yaw_rate" not in fields:
            return miss, H, np.array(rolling)
        turn = y[2] - u[5] + x[GYRO_BIAS][2]
        noise = np.append(rolling, variances[2] + gyro_variance)
        return np.append(miss, turn), np.r_[H, -ROWS[GYRO_BIAS][2:]], noise

    def _correct(self, miss, H, variances):
        K = np.linalg.solve(H @ self.P @ H.T + np.diag(variances), H @ self.P).T
        A, self.x = ROWS - K @ H, self.x + K @ miss
        self.P = A @ self.P @ A.T + K * variances @ K.T
        self.R, self.x[TURN] = _rodrigues(self.x[TURN]) @ self.R, 0.0


class Trial(NamedTuple):
    kind: str
    as_described: bool
    ratio: float
    """The position's RMSE over the informed filter's."""
    overconfident: bool
    """Whether x, y or z is beyond three sigma for a tenth of the time."""
    false_alarm: bool


def ours(body, **changes):
    """The pipeline is told of no noise but what a receiver declares."""
    streams, given = body.streams, {"model": "inertial", "world_frame": "map", **changes}
    for name, stream in streams.items():
        given |= {f"sensors.{name}.{key}": value for key, value in stream.settings.items()}
    pipeline, rows = Pipeline(Settings.from_parameters(given)), []
    for t, name, k in in_order(streams):
        stream, stamp, claim = streams[name], stamp_of(t), None
        if name == "gnss":
            claim = np.diag(stream.sigma[k] ** 2 + stream.slow[0] ** 2) / stream.boast**2
        rows += rows_of(pipeline, pipeline.push_sample(name, stamp, stream.y[k], claim, stamp), 3)
    return Run.of(pipeline, {name: name for name in streams}, rows, lambda t: body.pose(t)[0])


def ratio(body, run):
    rows, since = InformedFilter(body).run(), SETTLING * body.seconds
    rows = rows[rows[:, 0] > since]
    theirs = rows[:, 1:] - body.pose(rows[:, 0])[0]
    return (rms(run.errors[run.t > since]) + CLOSE) / (rms(theirs) + CLOSE)


def trial(number, seconds=90.0, **changes):
    body = Body(number, seconds)
    run = ours(body, **changes)
    flags = run.outside(SETTLING * seconds) > 0.1, bool(run.findings())
    return Trial(body.kind, body.as_described, ratio(body, run), *flags)


def print_trials(trials):
    groups = {
        "all": trials,
        "as described": [t for t in trials if t.as_described],
        "with a delay or a mount": [t for t in trials if not t.as_described],
        **{kind: [t for t in trials if t.kind == kind] for kind in BODIES},
    }

    def row(name, group):
        ratios = np.array([trial.ratio for trial in group])
        mean = f"{geometric_mean(group):.2f} / {ratios.max():.1f}"
        overconfident = sum(trial.overconfident for trial in group)
        false_alarms = sum(trial.false_alarm for trial in group)
        return name, len(group), mean, (ratios > 2).sum(), overconfident, false_alarms

    header = ["robots", "count", "to the informed EKF, mean / worst", "over 2×", "overconfident"]
    header += ["false alarms"]
    print_table("Robots in 3-D", header, (row(*group) for group in groups.items() if group[1]))
