"""From the engine's state to the one that users see."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    NOTHING,
    Indices,
    apply,
    dot,
    identity,
    minus,
    padded,
    plus,
    product,
    sandwich,
    symmetric,
    times,
    transposed,
    whitener,
)
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import length
from rtrakf_ros.pipeline.measurements.body import RATE, VELOCITY
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE
from rtrakf_ros.pipeline.models.inertial.constraints import TRAVEL_SIGMA, TRAVEL_STATES
from rtrakf_ros.pipeline.models.inertial.initialisation import FIRST_SPEED
from rtrakf_ros.pipeline.models.inertial.model import FASTEST, FASTEST_TURN, Inertial
from rtrakf_ros.pipeline.models.inertial.strapdown import as_published, rates_of
from rtrakf_ros.pipeline.outputs import Revision
from rtrakf_ros.pipeline.startup.seeding import WIDE, replaced

USUAL_ODDS = 20.0
"""That a delay or a mount is as it was given: cameras and localisers mostly see to their own."""
RECEIVER_ODDS = 0.02
"""The same for a GNSS receiver's delay: its driver mostly stamps a fix when it arrives."""
RANGE_ODDS = 1.0
"""That ranges have no error of scale, or no offset."""
LEVEL_ODDS = 1.0
"""That the IMU is level with the wheels, so that the height does not drift with the distance."""


def within_reason(x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
    """Return a published state with an impossible velocity or rate as unknown."""
    if math.hypot(*x[VELOCITY.start : RATE.stop].tolist()) < min(FASTEST, FASTEST_TURN):
        return x, P
    for part, most in (VELOCITY, FASTEST), (RATE, FASTEST_TURN):
        if length(x[part]) > most:
            x = x.copy()
            x[part] = 0.0
            P = replaced(P, range(part.start, part.stop), most**2 * np.eye(3))
    return x, P


def adrift(axes: list[int], x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
    """Return a published state whose position and velocity are unknown along some axes."""
    P = P.copy()
    for axis in axes:
        P[axis, axis] += WIDE
        P[VELOCITY.start + axis, VELOCITY.start + axis] += FIRST_SPEED**2
    return x, P


class Shrinkage(NamedTuple):
    """The state is x − C·pull and its covariance P − C·cut·Cᵀ, with C the constants' columns."""

    pull: Vector
    cut: Matrix


class Publisher:
    """Depends on nothing but the state, so that it also serves a smoothed one."""

    def __init__(self, model: Inertial, sensors: Sequence[Sensor], shown: int) -> None:
        self._model, self._shown = model, shown
        groups: dict[tuple[int, ...], tuple[float, float, bool]] = {}
        delays: dict[tuple[int, float], None] = {}
        for sensor in sensors:
            constants, priors = sensor.constants, sensor.constants.priors
            if constants.mount:
                groups[tuple(constants.mount.values())] = (
                    max(priors.mount.values()),
                    USUAL_ODDS,
                    False,
                )
            if sensor.placement.is_delayed and sensor.measurement.locates:
                state = -1 if constants.delay is None else constants.delay
                delays[state, sensor.measurement.delay] = None
                if priors.delay:
                    is_fix = sensor.measurement.type == FIX_TYPE
                    groups[(state,)] = priors.delay, RECEIVER_ODDS if is_fix else USUAL_ODDS, True
        ranging = [sensor.constants for sensor in sensors if sensor.measurement.ranges]
        scales = {k: max(one.priors.scale.values()) for one in ranging for k in one.scale.values()}
        zeros = {k: max(one.priors.offset.values()) for one in ranging for k in one.offset.values()}
        for sigmas in filter(None, (scales, zeros)):
            groups[tuple(sigmas)] = max(sigmas.values()), RANGE_ODDS, False
        if (slope := TRAVEL_STATES[1]) in model.state_names:
            groups[(model.state_names.index(slope),)] = TRAVEL_SIGMA, LEVEL_ODDS, False
        self._states = np.array([state for states in groups for state in states], dtype=np.intp)
        self._groups = np.array([(len(states), *groups[states]) for states in groups]).reshape(
            -1, 4
        )
        self._delay_states = np.array([state for state, _ in delays], dtype=np.intp)
        self._given_delays = np.array([given for _, given in delays], dtype=np.float64)

    def shrinkage(self, x: Vector, P: Matrix, lag: float) -> Shrinkage:
        """Weigh the constants. Only a correction changes the result.

        `lag` is how far (s) the speed may be off in time, which a delay would take the blame for.
        """
        if not len(self._states):
            return Shrinkage(NOTHING, np.zeros((0, 0)))
        return Shrinkage(*_shrinkage(x, P, self._states, self._groups, lag))

    def revision(self, shrinkage: Shrinkage, force: Vector) -> Revision:
        """`force` is the accelerometer's reading, or empty."""
        offset = self._model.origin
        return lambda x, P: _express(
            x, P, self._states, *shrinkage, self._delay_states, self._given_delays, offset, force,
            self._shown,
        )  # fmt: skip


@kernel
def _shrinkage(
    x: Vector, P: Matrix, states: Indices, groups: Matrix, lag: float
) -> tuple[Vector, Matrix]:
    """Allow that each group of constants is just as it was given.

    What the motion has hardly shown would then only add error. A row of `groups` has the number of
    constants, their prior standard deviation, the odds before any data, and 1 for a delay. The data
    multiply the odds by the density of the estimate at zero over that of the prior.
    """
    k, first = len(states), 0
    values, own = np.empty(k), np.empty((k, k))
    for i in range(k):
        values[i] = x[states[i]]
        for j in range(k):
            own[i, j] = P[states[i], states[j]]
    pull, cut = np.zeros(k), np.zeros((k, k))
    for group in range(len(groups)):
        size, sigma, log_odds = int(groups[group, 0]), groups[group, 1], math.log(groups[group, 2])
        # The group's rows of the covariance that is left, over the whole covariance.
        rows = minus(identity(k), product(own, cut))[first : first + size].copy()
        left = product(rows, own)
        W = whitener(left[:, first : first + size].copy())
        if W is not None:
            whitened = apply(W, minus(values, apply(own, pull))[first : first + size])
            for i in range(size):
                log_odds += math.log(sigma * W[i, i]) - 0.5 * whitened[i] ** 2
            share = 1 / (1 + math.exp(min(max(-log_odds, -12.0), 100.0)))
            share += (1 - share) * groups[group, 3] * lag**2 / (lag**2 + sigma**2)
            spread, effects = np.zeros((size, size)), transposed(product(W, rows))
            for i in range(size):
                for j in range(size):
                    spread[i, j] = share * ((i == j) - (1 - share) * whitened[i] * whitened[j])
            pull = plus(pull, times(share, apply(effects, whitened)))
            cut = plus(cut, sandwich(effects, spread))
        first += size
    return pull, cut


@kernel
def _express(
    x: Vector,
    P: Matrix,
    states: Indices,
    pull: Vector,
    cut: Matrix,
    delay_states: Indices,
    given_delays: Vector,
    offset: Vector,
    force: Vector,
    shown: int,
) -> tuple[Vector, Matrix]:
    """Return the first `shown` states as users see them, and their covariance.

    A stamp can only be late. So where a position seems early, it is the IMU that is late, and
    the state is brought forward by as much. A delay that is not learned has the state −1.
    """
    columns = np.empty((len(states), len(x)))
    for i in range(len(states)):
        for j in range(len(x)):
            columns[i, j] = P[states[i], j]
    C = transposed(columns)
    state, ahead, by = minus(x, apply(C, pull)), 0.0, -1
    for i in range(len(delay_states)):
        delay = given_delays[i] + (state[delay_states[i]] if delay_states[i] >= 0 else 0.0)
        if -delay > ahead:
            ahead, by = -delay, delay_states[i]
    rates = rates_of(state, force, state[9:12]) if ahead > 0.0 else np.zeros(9)
    for i in range(9):
        state[i] += ahead * rates[i]
    published, own = as_published(state[:shown], offset)
    T = padded(own, shown, len(x))
    if ahead > 0.0:
        for i in range(3):
            T[i, 6 + i] = ahead
            if by >= 0:
                T[i, by], T[3 + i, by] = -rates[i], -dot(own[3 + i, :9], rates[:9])
    return published, symmetric(minus(sandwich(T, P), sandwich(product(T, C), cut)))
