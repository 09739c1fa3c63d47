"""From the engine's state to the one that users see."""

import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Indices,
    apply,
    dot,
    identity,
    minus,
    padded,
    product,
    sandwich,
    symmetric,
    times,
    transposed,
    whitener,
)
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE
from rtrakf_ros.pipeline.models.inertial.model import Inertial
from rtrakf_ros.pipeline.models.inertial.rotations import exp, inverse_jacobian
from rtrakf_ros.pipeline.models.inertial.strapdown import GRAVITY, as_published
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.sensors.kinds import locates

USUAL_ODDS = 20.0
"""That a delay or a mount is as it was given: cameras and localisers mostly see to their own."""
RECEIVER_ODDS = 0.02
"""The same for a GNSS receiver's delay: its driver mostly stamps a fix when it arrives."""


class Publisher:
    """Depends on nothing but the state, so that it also serves a smoothed one."""

    def __init__(self, model: Inertial, sensors: Sequence[Sensor], shown: int) -> None:
        self._model, self._shown = model, shown
        groups: dict[tuple[int, ...], tuple[float, float]] = {}
        self._delays: list[tuple[int, float]] = []
        for sensor in sensors:
            constants, priors = sensor.constants, sensor.constants.priors
            if constants.mount:
                groups[tuple(constants.mount.values())] = max(priors.mount.values()), USUAL_ODDS
            if sensor.history and locates(sensor.settings):
                state = -1 if constants.delay is None else constants.delay
                self._delays.append((state, sensor.settings.delay))
                if priors.delay:
                    is_fix = sensor.settings.type == FIX_TYPE
                    groups[(state,)] = priors.delay, RECEIVER_ODDS if is_fix else USUAL_ODDS
        self._delays = list(dict.fromkeys(self._delays))
        self._groups = [(np.array(states, dtype=np.intp), groups[states]) for states in groups]

    def express(self, x: Vector, P: Matrix, force: Vector) -> tuple[Vector, Matrix]:
        """`force` is the accelerometer's reading, or empty.

        A stamp can only be late. So where every position seems early, it is the IMU that is late,
        and the state is brought forward by as much.
        """
        for states, prior in self._groups:
            x, P = _with_doubt(x, P, states, *prior)
        late, by = math.inf if self._delays else 0.0, -1
        for state, given in self._delays:
            delay = given + (x.item(state) if state >= 0 else 0.0)
            if delay < late:
                late, by = delay, state
        return _express(x, P, self._model.offset, self._shown, max(-late, 0.0), by, force)


@kernel
def _with_doubt(
    x: Vector, P: Matrix, states: Indices, sigma: float, odds: float
) -> tuple[Vector, Matrix]:
    """Allow that some constants are just as they were given, at these odds before any data.

    What the motion has hardly shown would then only add error. The data multiply the odds by the
    density of the estimate at zero over that of the prior, whose standard deviation is `sigma`.
    """
    k = len(states)
    values, own, rows = np.empty(k), np.empty((k, k)), np.empty((k, len(x)))
    for i in range(k):
        values[i] = x[states[i]]
        for j in range(k):
            own[i, j] = P[states[i], states[j]]
        for j in range(len(x)):
            rows[i, j] = P[states[i], j]
    W = whitener(own)
    if W is None:
        return x.copy(), P.copy()
    whitened, effects = apply(W, values), transposed(product(W, rows))
    log_odds = math.log(odds) - 0.5 * dot(whitened, whitened)
    for i in range(k):
        log_odds += math.log(sigma * W[i, i])
    share = 1 / (1 + math.exp(min(max(-log_odds, -12.0), 100.0)))
    spread = identity(k).copy()
    for i in range(k):
        for j in range(k):
            spread[i, j] = share * (spread[i, j] - (1 - share) * whitened[i] * whitened[j])
    return minus(x, times(share, apply(effects, whitened))), minus(P, sandwich(effects, spread))


@kernel
def _express(
    x: Vector, P: Matrix, offset: Vector, shown: int, ahead: float, delay: int, force: Vector
) -> tuple[Vector, Matrix]:
    """Return the first `shown` states `ahead` seconds on, which is the negative of x[delay]."""
    state, G = x[:shown].copy(), padded(identity(shown), shown, len(x))
    if ahead > 0.0:
        R = exp(x[3:6])
        turning = apply(inverse_jacobian(x[3:6]), apply(R, x[9:12]))
        for i in range(3):
            state[i] += ahead * x[6 + i]
            state[3 + i] += ahead * turning[i]
            G[i, 6 + i] = ahead
            if delay >= 0:
                G[i, delay], G[3 + i, delay] = -x[6 + i], -turning[i]
        if len(force):
            pushed = apply(R, minus(force[0:3], x[12:15]))
            for i in range(3):
                state[6 + i] += ahead * (pushed[i] - (GRAVITY if i == 2 else 0.0))
    published, T = as_published(state, offset)
    return published, symmetric(sandwich(product(T, G), P))
