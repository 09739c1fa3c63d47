"""A kind from outside the package, as docs/sensors.md shows it, and bodies that carry one."""

import numpy as np

from rtrakf_ros.pipeline import Field, MeasurementKind, State

ANCHORS = np.array([[20, 20, 9], [-20, 20, -6], [-20, -20, 9], [20, -20, -6], [0, 5, 25]])


class Pseudoranges(MeasurementKind):
    message_types = ("acme_msgs/msg/Pseudoranges",)
    fields = tuple(Field(f"r{k}", "m", sigma=0.1, limits=(0, 500)) for k in range(5))
    states = (State("clock", sigma=100.0, drift=0.01),)
    locates = True
    faults = ("frozen", "jump")

    def read(self, message):
        return message.metres

    def measure(self, body, states):
        return np.linalg.norm(ANCHORS - body.position, axis=1) + states[0]


class OnAJoystick(Pseudoranges):
    """The same in a message that every ROS installation has, and this package does not read."""

    message_types = ("sensor_msgs/msg/Joy",)

    def read(self, message):
        return message.axes


CLOCK, SIGMA = 30.0, 0.05  # m


def readings(flight, mount=(0.0,) * 6, delay=0.0):
    """Return times at 5 Hz, and what the receiver read."""
    t = np.arange(0.007, flight.seconds, 0.2)
    places = flight.truth(t - delay, mount)[0]
    exact = np.linalg.norm(ANCHORS - places[:, None], axis=2) + CLOCK
    return t, flight.rng.normal(exact, SIGMA)
