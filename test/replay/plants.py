"""A pendulum on a motor, with two outputs and two controls, as a table and as a bag."""

from typing import NamedTuple

import numpy as np

from rtrakf_ros import AdaptiveFilter
from rtrakf_ros.replay.outputs.bag import stamped_array
from test.replay.recordings import START_NS, write_bag

STATES = ["theta", "omega", "current"]
F = np.array([[0.99, 0.02, 0.0], [-0.3, 0.96, 0.1], [0.0, -0.05, 0.8]])
G = np.array([[0.0, 0.0], [0.0, 0.05], [0.4, 0.0]])
H = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
Q, R = np.diag([1e-6, 2e-3, 1e-3]), np.diag([4e-4, 1e-2])
GUESS = {"Q0": 1e-3, "R0": [1e-2, 1e-2]}
PERIOD_NS = 20_000_000
HEADINGS = ["t", "y0", "y1", "u0", "u1", *(f"true_{name}" for name in STATES)]


class Log(NamedTuple):
    t: np.ndarray
    y: np.ndarray
    u: np.ndarray
    x: np.ndarray

    @property
    def rows(self):
        return np.column_stack(self)


def simulate(steps=120, seed=0):
    """Each control is held for three steps."""
    rng, x = np.random.default_rng(seed), np.zeros((steps, 3))
    u = np.repeat(rng.normal(size=(steps, 2)), 3, axis=0)[:steps]
    for k in range(1, steps):
        x[k] = F @ x[k - 1] + G @ u[k - 1] + rng.normal(0, np.sqrt(Q.diagonal()))
    y = x @ H.T + rng.normal(0, np.sqrt(R.diagonal()), (steps, 2))
    return Log(np.arange(steps) * PERIOD_NS / 1e9, y, u, x)


def flags(**changes):
    """Return the plant as ``--set`` flags. None takes a parameter out."""
    given = {"F": F, "G": G, "H": H, **GUESS, "state_names": STATES, **changes}
    spelled = (f"{k}={np.asarray(v).tolist()}" for k, v in given.items() if v is not None)
    return [word for assignment in spelled for word in ("--set", assignment.replace("'", ""))]


def by_python(log, **options):
    """Return the estimates of the Python call, whose u is the one that led to the step."""
    kalman = AdaptiveFilter(x0=np.zeros(3), P0=1, **({**GUESS, **options}))
    before = np.vstack([np.zeros(2), log.u[:-1]])
    return [kalman.step(y, F=F, G=G, H=H, u=u) for y, u in zip(log.y, before, strict=True)]


def states(result, names=STATES):
    return np.column_stack([result.rows[name] for name in names])


def write_table(path, rows, headings=HEADINGS):
    lines = (
        ",".join("" if np.isnan(v) else repr(v) for v in row) for row in np.array(rows).tolist()
    )
    path.write_text("\n".join([",".join(headings), *lines]) + "\n", encoding="utf-8")
    return path


def write_plant_bag(path, log, control="/control", **more):
    """``more`` maps further topics to a function from a stamp and the true state to a message."""
    messages = []
    for k, (y, u, x) in enumerate(zip(*log[1:], strict=True)):
        stamp = START_NS + k * PERIOD_NS
        own = {
            "/measurement": stamped_array(stamp, {"y": y}),
            control: stamped_array(stamp, {"u": u}),
        }
        own |= {topic: make(stamp, x) for topic, make in more.items()}
        messages += [(topic, stamp, message) for topic, message in own.items() if topic]
    return write_bag(path, messages)
