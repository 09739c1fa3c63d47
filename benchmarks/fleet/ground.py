"""Random ground robots. Each depends only on its number."""

import math
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml
from scipy.signal import lfilter

from rtrakf_ros.pipeline import load_parameter_file
from rtrakf_ros.replay.migration.job import migrate

TICK = 0.01  # s, of the truth
LOCATORS = ("gnss", "gnss", "gnss", "two gnss", "localiser", "beacons", "nothing")
EKF_STATES = "x y z roll pitch yaw vx vy vz roll_rate pitch_rate yaw_rate ax ay az"


@dataclass
class Stream:
    """One sensor's readings, with the standard deviations that it would declare."""

    settings: dict
    t: np.ndarray
    values: dict[str, np.ndarray]
    sigmas: dict[str, np.ndarray]
    declares: bool = False
    constants: dict[str, float] = field(default_factory=dict)
    """Its true delay and mount, by the names of `Pipeline.calibration`."""
    boast: float = 1.0
    """What it declares is smaller by this factor."""


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _gauss_markov(rng, t, time_constant):
    kept = math.exp(-(t[1] - t[0]) / time_constant)
    shocks = rng.normal(size=len(t)) * math.sqrt(1 - kept**2)
    shocks[0] = rng.normal()
    return lfilter([1], [1, -kept], shocks)


class Robot:
    """Its motion, its sensors and its parameters.

    Attributes:
        locator: What places it, of LOCATORS. With "nothing" it starts at the origin.
        as_described: Whether its position sensors have no delay and no offset from the base.
        imported: Whether its parameters come from a robot_localization file.

    """

    def __init__(self, number, seconds=120.0):
        self._rng = rng = np.random.default_rng([number, 21])
        self.number, self.seconds = number, seconds
        self.locator = LOCATORS[number % len(LOCATORS)]
        indoors = self.locator in ("localiser", "beacons")
        self.top_speed = _log_uniform(rng, 0.15, 2.0 if indoors else 30.0)
        self.as_described = self.locator == "nothing" or rng.random() < 0.6
        self.imported = self.locator in ("gnss", "localiser", "nothing") and rng.random() < 0.3
        self._drive(spins=self.top_speed < 2.5)
        self.streams: dict[str, Stream] = {}
        self._add_dead_reckoning()
        if self.locator == "beacons":
            self._add_beacons()
        elif self.locator == "localiser":
            self._add_localiser()
        elif self.locator != "nothing":
            for name in ("gnss", "gnss2")[: 1 + (self.locator == "two gnss")]:
                self._add_receiver(name)

    @property
    def located(self):
        return self.locator != "nothing"

    def at(self, name, t):
        return np.interp(t, self._t, self._truth[name])

    def _drive(self, spins):
        """Chase a new speed and curvature every few seconds, with limited accelerations."""
        rng, top, self._t = self._rng, self.top_speed, np.arange(0, self.seconds, TICK)
        straight_share, stop_share = rng.uniform(0.2, 0.95), rng.choice([0.0, 0.1, 0.3])
        push, v, w, until, rows = TICK * min(0.3 + top / 2, 2.5), 0.0, 0.0, 3.0, []
        speed = curvature = spin = 0.0
        for t in self._t:
            if t > until:
                until, is_first = t + rng.uniform(3, 15) + top / 3, until == 3.0
                speed, curvature, spin = top * rng.uniform(0.4, 1), 0.0, 0.0
                if not is_first and rng.random() < stop_share:
                    speed, spin = 0.0, spins * rng.choice([0.0, -0.8, 0.8])
                elif not is_first and rng.random() > straight_share:
                    curvature = rng.uniform(-1, 1) * min(3 / speed**2, 0.9 / speed, 2.0)
            v += min(max(speed - v, -push), push)
            rate = min(max(curvature * v + spin, -4 / max(v, 1)), 4 / max(v, 1))
            w += min(max(rate - w, -2 * TICK), 2 * TICK)
            rows.append((v, w))
        v, w = np.transpose(rows)
        turned = TICK * (np.cumsum(w) - w / 2)
        yaw = turned + (self.locator != "nothing") * rng.uniform(-math.pi, math.pi)
        step = TICK * v * np.exp(1j * yaw)
        place = np.cumsum(step) - step / 2
        self._truth = {"x": place.real, "y": place.imag, "yaw": yaw, "yaw_rate": w}
        self._truth |= {"travelled": TICK * (np.cumsum(v) - v / 2), "turned": turned, "vx": v}

    def _times(self, *rates):
        period = 1 / self._rng.choice(rates)
        return np.arange(self._rng.uniform(0, period), self.seconds - 0.1, period)

    def _add(self, name, settings, t, values, sigmas, **more):
        kept = self._rng.random(len(t)) >= self._rng.choice([0.0, 0.0, 0.05])
        if name == "gnss" and self._rng.random() < 0.3:
            kept &= np.abs(t - self._rng.uniform(50, 80)) > self._rng.uniform(3, 12)
        values = {key: value[kept] for key, value in values.items()}
        sigmas = {key: np.broadcast_to(sigmas[key], t.shape)[kept] for key in values}
        self.streams[name] = Stream(settings, t[kept], values, sigmas, **more)

    def _add_dead_reckoning(self):
        rng = self._rng
        has_gyro, t = rng.random() < 0.75, self._times(5, 10, 20, 30)
        period, sigmas = t[1] - t[0], {"vx": 0.004 + 0.008 * self.top_speed, "yaw_rate": 0.02}
        values, scale = {}, rng.choice([1.0, rng.normal(1, 0.015)])
        # Encoders count over the period, and so are late by half of it.
        for name, total in ("vx", "travelled"), ("yaw_rate", "turned"):
            mean = (self.at(total, t) - self.at(total, t - period)) / period
            values[name] = scale * mean
        moving = (values["vx"] != 0) | (values["yaw_rate"] != 0)
        values = {k: moving * rng.normal(value, sigmas[k]) for k, value in values.items()}
        if has_gyro and rng.random() < 0.5:
            del values["yaw_rate"]
        if self.imported or rng.random() < 0.2:
            values["vy"], sigmas["vy"] = 0.0 * t, 0.01
        self._add("wheels", {"type": "Odometry"}, t, values, sigmas)
        t, values = self._times(10, 20, 50), {}
        sigmas = {"yaw_rate": _log_uniform(rng, 0.001, 0.02), "yaw": 0.03}
        if has_gyro:
            biased = self.at("yaw_rate", t) + rng.normal(0, 0.003)
            values["yaw_rate"] = rng.normal(biased, sigmas["yaw_rate"])
        if self.locator != "nothing" and rng.random() < 0.25:
            yaw = rng.normal(self.at("yaw", t) + 0.025 * _gauss_markov(rng, t, 15), 0.015)
            values["yaw"] = np.angle(np.exp(1j * yaw))
        if values:
            self._add("imu", {"type": "Imu"}, t, values, sigmas)

    def _placing(self, *, has_mount=True):
        """Draw a delay and a mount."""
        rng, is_off = self._rng, not self.as_described
        which = rng.integers(3) if has_mount else 0
        delay = is_off * (which != 1) * rng.uniform(0.03, 0.3)
        x, y = is_off * (which != 0) * rng.normal(0, 0.3, 2)
        return {"delay": delay, "mount_x": x, "mount_y": y}

    def _place(self, t, constants):
        then, arm = t - constants["delay"], complex(constants["mount_x"], constants["mount_y"])
        centre = self.at("x", then) + 1j * self.at("y", then)
        return centre + arm * np.exp(1j * self.at("yaw", then))

    def _errors(self, t, sigma):
        """Return an error of this size in x + iy, of which some is white and the rest lasts."""
        rng = self._rng
        white, lasting = rng.uniform(0.05, 1.0), _log_uniform(rng, 3, 600)
        x, y = (
            white * rng.normal(size=len(t))
            + math.sqrt(1 - white**2) * _gauss_markov(rng, t, lasting)
            for _ in "xy"
        )
        return sigma * (x + 1j * y)

    def _add_receiver(self, name):
        rng, t, constants = self._rng, self._times(1, 2, 5, 10), self._placing()
        sigma = np.full(len(t), _log_uniform(rng, 0.015, 4.0))
        error = self._errors(t, sigma)
        if sigma[0] < 0.1 and rng.random() < 0.5:  # RTK loses its fix now and then.
            floats = np.sin(t / rng.uniform(4, 10)) < -0.6
            error, sigma = (
                np.where(floats, self._errors(t, 0.6), error),
                np.where(floats, 0.6, sigma),
            )
        place = self._place(t, constants) + error
        declared = sigma * rng.choice([1.0, 1.0, 1.0, 2.5])
        self._add(
            name, {"type": "NavSatFix"}, t, {"x": place.real, "y": place.imag},
            {"x": declared, "y": declared}, declares=True, constants=constants,
        )  # fmt: skip

    def _add_localiser(self):
        rng, t, constants = self._rng, self._times(1, 2, 10), self._placing(has_mount=False)
        sigma = _log_uniform(rng, 0.01, 0.2)
        place = self._place(t, constants) + self._errors(t, sigma)
        yaw = np.angle(np.exp(1j * rng.normal(self.at("yaw", t - constants["delay"]), 0.02)))
        self._add(
            "pose", {"type": "PoseWithCovarianceStamped"}, t,
            {"x": place.real, "y": place.imag, "yaw": yaw}, {"x": sigma, "y": sigma, "yaw": 0.02},
            declares=True, constants=constants,
        )  # fmt: skip

    def _add_beacons(self):
        rng, constants, sigma = self._rng, self._placing(), _log_uniform(self._rng, 0.03, 0.3)
        rate, count = rng.choice([1, 2, 5]), rng.integers(3, 6)
        path = self._truth["x"] + 1j * self._truth["y"]
        reach = np.abs(path - path.mean()).max() + 3
        for k in range(count):
            beacon = path.mean() + reach * np.exp(2j * math.pi * (k + rng.uniform(0, 0.5)) / count)
            t = self._times(rate)
            ranges = rng.normal(np.abs(self._place(t, constants) - beacon), sigma)
            settings = {"type": "Range", "beacon": [beacon.real, beacon.imag]}
            told = constants if k == 0 else {}  # The ranges of one tag share them.
            self._add(f"range{k}", settings, t, {"range": ranges}, {"range": sigma}, constants=told)

    def parameters(self):
        """Return its parameters, and the name of the stream of each sensor in them."""
        if self.imported:
            given = self._imported()
            return given, {k.split(".")[1]: v for k, v in given.items() if k.endswith(".topic")}
        given = {"model": "planar", "world_frame": "odom" if self.locator == "nothing" else "map"}
        for name, stream in self.streams.items():
            own = stream.settings | {"fields": " ".join(stream.values)}
            given |= {f"sensors.{name}.{key}": value for key, value in own.items()}
        return given, {name: name for name in self.streams}

    def _imported(self):
        frame = "odom" if self.locator == "nothing" else "map"
        ekf = {"two_d_mode": True, "world_frame": frame}
        inputs = {"wheels": "odom0", "imu": "imu0", "pose": "pose0", "gnss": "odom1"}
        for name, stream in self.streams.items():
            ekf[inputs[name]] = "odometry/gps" if name == "gnss" else name
            ekf[f"{inputs[name]}_config"] = [state in stream.values for state in EKF_STATES.split()]
        nodes = {"ekf_filter_node": ekf}
        if "gnss" in self.streams:
            nodes["navsat_transform"] = {"magnetic_declination_radians": 0.0, "yaw_offset": 0.0}
        with tempfile.TemporaryDirectory() as folder:
            theirs, ours = Path(folder, "ekf.yaml"), Path(folder, "ours.yaml")
            theirs.write_text(yaml.safe_dump({n: {"ros__parameters": p} for n, p in nodes.items()}))
            migrate([theirs], ours, fix_topic="gnss")
            return load_parameter_file(ours)
