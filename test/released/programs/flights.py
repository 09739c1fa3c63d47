"""The inertial model, on a body that stays level and turns as it flies a figure of eight."""

import numpy as np

from rtrakf_ros.pipeline import SensorModel

from .session import filtered

DT, GRAVITY = 0.02, 9.80665
REACH, FREQUENCY = np.array([4.0, 2.0, 0.5]), np.array([0.5, 1.0, 0.7])  # m and rad/s
YAW_RATE = 0.2


def fly(seed, aids, **files):
    """An aid is its parameters, what it reads at a position, and its noise."""
    rng, t = np.random.default_rng(seed), DT * np.arange(1000)
    place = REACH * np.sin(FREQUENCY * t[:, None])
    east, north, up = (-(FREQUENCY**2) * place).T
    level = (east + 1j * north) * np.exp(-1j * (1.0 + YAW_RATE * t))
    felt = np.column_stack([level.real, level.imag, up + GRAVITY, 0 * t, 0 * t, 0 * t + YAW_RATE])
    felt = rng.normal(felt + np.repeat([0.05, 0.002], 3), np.repeat([0.1, 0.01], 3))
    samples = []
    for k in range(len(t)):
        samples.append((k, "imu", felt[k]))
        for name, (_, read, sigma) in list(aids.items())[k % 10 :: 10]:
            samples.append((k, name, rng.normal(read(place[k]), sigma)))
    sensors = {"imu": {"type": "Imu"}} | {name: given for name, (given, _, _) in aids.items()}
    return filtered({"model": "inertial"}, sensors, samples, DT, place, **files)


def drone(seed):
    return fly(seed, {"position": ({"type": "PointStamped"}, lambda place: place, 0.05)})


class Floor(SensorModel):
    """A rangefinder that looks down at a floor 2 m under the origin."""

    def measure(self, x):
        return np.array([(x[2] + 2.0) / (np.cos(x[3]) * np.cos(x[4]))])


def drone_over_a_floor(seed, **files):
    position = {"type": "PointStamped"}, lambda place: place, [0.05, 0.05, 0.5]
    down = {"type": "Range", "model": f"{__name__}:Floor"}, lambda place: place[2:] + 2.0, 0.02
    return fly(seed, {"position": position, "down": down}, **files)
