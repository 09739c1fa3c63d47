"""Users' own matrices and motion models."""

import numpy as np

import rtrakf_ros
from rtrakf_ros import AdaptiveFilter, ConstantVelocity
from rtrakf_ros.pipeline import MotionModel, SensorModel

from .session import filtered, rms

CART = np.array([[1, 0.1], [0, 1]])
PUSH = np.array([[0.005], [0.1]])


def simulate(F, inputs):
    x, states = np.zeros(len(F)), []
    for pushed in inputs:
        states.append(x := F @ x + pushed)
    return np.array(states)


def cart_run(seed, steps):
    rng = np.random.default_rng(seed)
    x = simulate(CART, rng.normal(0, 2, (steps, 1)) @ PUSH.T)
    return x, x[:, :1] + rng.normal(0, 0.3, (steps, 1))


def random_walk(seed):
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.normal(0, 0.2, 1000))
    kalman = AdaptiveFilter(x0=[0.0], P0=100.0, Q0=1.0, R0=1.0)
    return rms([kalman.step(y, F=[[1.0]], H=[[1.0]]).x[0] for y in rng.normal(x, 2.0)] - x)


def driven_oscillator(seed, **settings):
    """Two outputs, one of which changes its gain and is sometimes missing."""
    rng, steps = np.random.default_rng(seed), 1000
    F, G = np.array([[0.9, 0.3], [-0.3, 0.9]]), np.array([[0.0], [1.0]])
    u = np.sin(np.arange(steps) / 9)[:, None]
    x = simulate(F, u @ G.T + rng.normal(0, [0.3, 0.6], (steps, 2)))
    kalman, found = AdaptiveFilter(x0=[0, 0], P0=10, Q0=np.eye(2), R0=np.eye(2), **settings), []
    for k in range(steps):
        H = np.array([[1.0, 0.0], [0.5, 1.5 + np.sin(k / 40)]])
        y = rng.normal(H @ x[k], [0.4, 2.0])
        y[1] = np.nan if k % 50 == 49 else y[1]
        found.append(kalman.step(y, F=F, H=H, G=G, u=u[k]).x)
    return rms(found - x)


def printed_method(seed):
    return driven_oscillator(seed, weighting="identity", window=3, min_eigenvalue=0.01)


def two_sensors(seed):
    x, y = cart_run(seed, 1000)
    speeds = np.random.default_rng([seed, 1]).normal(x[:, 1], 0.1)
    R0 = {"place": 1.0, "speed": 1.0}
    kalman = AdaptiveFilter(model=ConstantVelocity(1), x0=[0, 0], P0=100.0, Q0=1.0, R0=R0)
    found = [
        kalman.step([speeds[k]], H=[[0, 1]], dt=0.1, sensor="speed").x
        if k % 4
        else kalman.step(y[k], dt=0.1, sensor="place").x
        for k in range(len(x))
    ]
    return rms(found - x)


def smoothed_track(seed):
    x, y = cart_run(seed, 600)
    kalman = AdaptiveFilter(x0=[0, 0], P0=100.0, Q0=1.0, R0=1.0, noise_input=PUSH)
    smoother = rtrakf_ros.Smoother(kalman)
    for reading in y:
        smoother.step(reading, F=CART, H=[[1, 0]])
    return rms(smoother.smooth()[0] - x)


def cart(seed, **files):
    """Constant matrices in the parameters, as the node and replay have them."""
    x, y = cart_run(seed, 1000)
    matrices = {"F": str(CART.tolist()), "H": "[[1, 0]]", "noise_input": str(PUSH.tolist())}
    samples = [(k, "R", reading) for k, reading in enumerate(y)]
    return filtered({**matrices, "P0": 100.0}, {}, samples, 0.1, x, **files)


class Swing(MotionModel):
    state_names = ("angle", "angle_rate")
    angles = ("angle",)
    noise_names = ("angle_rate",)

    def predict(self, x, dt, u):
        rate = x[1] - (6.5 * np.sin(x[0]) + 0.2 * x[1]) * dt
        return np.array([x[0] + rate * dt, rate])


class Bob(SensorModel):
    def measure(self, x):
        return 1.5 * np.array([np.sin(x[0]), -np.cos(x[0])])


def pendulum(seed):
    rng, x, states = np.random.default_rng(seed), np.array([0.5, 0.0]), []
    for _ in range(600):
        states.append(x := Swing().predict(x, 0.02, None) + np.array([0, rng.normal(0, 0.04)]))
    samples = [(k, "camera", rng.normal(Bob.measure(None, x), 0.05)) for k, x in enumerate(states)]
    camera = {"type": "PointStamped", "fields": "x y", "model": f"{__name__}:Bob"}
    parameters = {"model": f"{__name__}:Swing", "P0": 1.0}
    return filtered(parameters, {"camera": camera}, samples, 0.02, np.array(states))
