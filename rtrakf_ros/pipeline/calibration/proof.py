"""Let a constant move the published state only as far as the data have proven it.

Many sensors are exactly as their user described them, which a Gaussian prior cannot say. So the
filter leaves each constant free, and what is published is a Bayesian model average over which of
them are as given. To hold some is one more update, and its evidence is the Savage-Dickey ratio.
"""

import functools
import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Indices,
    Stack,
    apply,
    combine,
    dot,
    minus,
    overwrite,
    padded,
    plus,
    plus_diagonal,
    positive_definite,
    product,
    row_products,
    sandwich,
    scaled_columns,
    symmetric_definite,
    times,
    transposed,
)
from rtrakf_ros.pipeline.calibration.constants import STAMP_ERROR
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.outputs import Revision

MOST_GROUPS = 6
"""Each group doubles the hypotheses. Those beyond this number stand or fall with the last."""
ASKED_ODDS = 20.0
"""That a constant which `calibrate` names is not as given. For the others the odds are even."""
PIVOT = 0.05
"""How far (m) the point about which wheels turn may be from the base. Mounts count from there."""
UNMOVED = 1e-4
"""A constant that has changed by less (s or m) has moved no robot by more than millimetres."""
PROVEN = 0.8
"""The probability from which a constant is reported to differ from its given value."""


class Weighing(NamedTuple):
    """The published state is x − Cᵀ·pull, and its covariance P − Cᵀ·cut·C.

    C has the rows of P that belong to the constants.
    """

    pull: Vector
    cut: Matrix
    free: Vector
    """For each constant, the probability that it is not as given."""


class Proof:
    """Weighs "as given" against "free" for each delay, each mount, and all errors of ranges.

    The scale of a speed and the bias of a gyro are never exactly as given, so they stay free.
    """

    def __init__(
        self, sensors: Sequence[Sensor], position: Sequence[int], own: Mapping[int, float]
    ) -> None:
        """`position` has the states whose error counts.

        `own` has the model's constants that may well be zero, with their prior sigmas.
        """
        self._own = own
        self._sensors, self._position = sensors, np.array(position, dtype=np.intp)
        self.refresh()

    def refresh(self) -> None:
        """Take up the sensors' priors, which change when TF gives a mount."""
        groups: dict[Hashable, dict[int, float]] = {"model": dict(self._own)}
        delays, mounts, asked = [], [], []
        for sensor in self._sensors:
            constants, priors = sensor.constants, sensor.constants.priors
            asked += constants.states if sensor.measurement.calibrate else []
            if constants.delay is not None and priors.delay:
                groups[constants.delay] = {constants.delay: priors.delay}
                delays.append(constants.delay)
            if mount := tuple(constants.mount.values()):
                groups[mount] = dict(zip(mount, priors.mount.values(), strict=True))
                mounts += [state for axis, state in constants.mount.items() if axis < 2]
            if sensor.measurement.ranges:
                states = *constants.scale.values(), *constants.offset.values()
                sigmas = *priors.scale.values(), *priors.offset.values()
                groups.setdefault("ranges", {}).update(zip(states, sigmas, strict=True))
        kept = [group for group in groups.values() if group]
        self.states = np.array([state for group in kept for state in group], dtype=np.intp)
        self._listed = self.states.tolist()
        places = [min(k, MOST_GROUPS - 1) for k, group in enumerate(kept) for _ in group]
        # The first group is conditioned on only once, so that is the place for the largest.
        by_size = [place for place, _ in Counter(places).most_common()]
        self._groups = np.array([by_size.index(place) for place in places], dtype=np.intp)
        self._prior = np.square([sigma for group in kept for sigma in group.values()])
        shares = np.array([1 / len(group) for group in kept for _ in group])
        self._handicap = ASKED_ODDS ** (shares * np.isin(self.states, asked))
        self._pivot = PIVOT**2 * np.isin(self.states, mounts)
        self._is_delay = np.isin(self.states, delays).astype(np.float64)

    def weigh(self, x: Vector, P: Matrix, lag: float) -> Weighing:
        """`lag` is how late (s) the dead reckoning may be, which makes other sensors seem early.

        Lost and uneven readings blur its time by half of that, either way.
        """
        timing = np.where(x[self.states] < 0.0, lag, lag / 2)
        slack = self._is_delay * (STAMP_ERROR**2 + timing**2) + self._pivot
        spread = np.sqrt(self._prior + slack) / self._handicap
        return Weighing(*_weighed(x, P, self.states, self._groups, spread, slack, self._position))

    def have_moved(self, before: Vector, x: Vector) -> bool:
        for state in self._listed:
            if not -UNMOVED <= x.item(state) - before.item(state) <= UNMOVED:
                return True
        return False

    def unproven(self, x: Vector, P: Matrix, lag: float) -> list[int]:
        """Return the states of the constants that may well be as they were given."""
        if not len(self.states):
            return []
        unproven: list[int] = self.states[self.weigh(x, P, lag).free < PROVEN].tolist()
        return unproven

    def revision(self, weighing: Weighing, n: int) -> Revision:
        """Return what gives the first n states as they are believed, and their covariance."""
        return functools.partial(_as_believed, self.states, weighing, n)

    def believed(self, x: Vector, P: Matrix, weighing: Weighing) -> Vector:
        """Return all the states so."""
        shift: Vector = weighing.pull.dot(P.take(self.states, axis=0))
        return x - shift


@kernel
def _weighed(
    x: Vector, P: Matrix, states: Indices, groups: Indices, prior_spread: Vector, slack: Vector,
    position: Indices,
) -> tuple[Vector, Matrix, Vector]:  # fmt: skip
    """Go through the hypotheses, whose bits say which groups are held.

    `prior_spread` has each constant's prior standard deviation, over its prior odds of being free.

    The mean weighs each by its probability over its position's variance. That minimises the
    relative error, so a precise sensor asks for more proof than a coarse one. The covariance is
    the whole mixture's about that mean.
    """
    k, count = len(states), 2 << groups.max()
    c, own, effect = x[states], _block(P, states, states), _block(P, position, states)
    cuts, scores = _holding(own, groups, count)
    loose = cuts
    if slack.any():
        loose, widths = _holding(plus_diagonal(own, slack), groups, count)
        scores = np.where(scores > -math.inf, widths, scores)
    held = ((np.arange(count).reshape(count, 1) >> groups) & 1).astype(np.float64)
    pulls = apply(cuts.reshape(count * k, k), c).reshape(count, k)
    apart = apply(apply(loose.reshape(count * k, k), c).reshape(count, k), c)
    scores = plus(scores, minus(apply(held, np.log(prior_spread)), times(0.5, apart)))
    odds = np.exp(scores - scores.max())
    odds /= odds.sum()
    gained = apply(cuts.reshape(count, k * k), product(transposed(effect), effect).ravel())
    votes = odds / np.maximum(np.diag(P)[position].sum() - gained, 1e-12)
    pull = apply(transposed(pulls), votes / votes.sum())
    away = transposed(pulls - pull)
    cut = minus(combine(odds, cuts), row_products(scaled_columns(away, odds), away))
    return pull, cut, 1.0 - apply(transposed(held), odds)


def _holding(own: Matrix, groups: Indices, count: int) -> tuple[Stack, Vector]:
    """For each hypothesis, return the inverse of the held block of `own`, and its ½ log det.

    Each is an earlier one with one more group, whose constants are conditioned on in turn.
    """
    k = len(own)
    inverses, logarithms, group = np.zeros((count, k, k)), np.zeros(count), 0
    for h in range(1, count):
        group += h >> (group + 1)
        inverse = inverses[h]
        overwrite(inverse, inverses[h - (1 << group)])
        logarithms[h] = logarithms[h - (1 << group)]
        for i in np.flatnonzero(groups == group):
            news = times(-1.0, apply(inverse, own[i]))  # The constant less its regression.
            news[i] = 1.0
            variance = dot(news, own[i])
            if not variance > 0.0:
                logarithms[h] = -math.inf
                break
            root = times(variance**-0.5, news)
            overwrite(inverse, plus(inverse, product(root.reshape(k, 1), root.reshape(1, k))))
            logarithms[h] -= 0.5 * math.log(variance)
    return inverses, logarithms


def _block(A: Matrix, rows: Indices, columns: Indices) -> Matrix:
    return transposed(_rows(transposed(_rows(A, rows)), columns))


def _rows(A: Matrix, rows: Indices) -> Matrix:
    chosen = np.empty((len(rows), A.shape[1]))
    for i in range(len(rows)):
        overwrite(chosen[i], A[rows[i]])
    return chosen


def _as_believed(
    states: Indices, weighing: Weighing, n: int, x: Vector, P: Matrix
) -> tuple[Vector, Matrix]:
    x, P, definite = _applied(x, P, states, weighing.pull, weighing.cut, n)
    return x, P if definite else positive_definite(P)


@kernel
def _applied(
    x: Vector, P: Matrix, states: Indices, pull: Vector, cut: Matrix, n: int
) -> tuple[Vector, Matrix, bool]:
    columns = transposed(padded(_rows(P, states), len(states), n))
    shrunk, definite = symmetric_definite(minus(padded(P, n, n), sandwich(columns, cut)))
    return minus(x[:n], apply(columns, pull)), shrunk, definite
