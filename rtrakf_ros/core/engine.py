"""One step of the adaptive filter: predict, gate, learn the noise, then correct the state."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core.checks import MAX_STATES, DivergenceError, as_covariance, as_vector
from rtrakf_ros.core.consistency import Consistency, Monitor
from rtrakf_ros.core.estimate import Context, Estimate, Update
from rtrakf_ros.core.gate import Gate, Verdict, soften, threshold, widened
from rtrakf_ros.core.kalman import Correction, Innovation, correct, innovate, is_bounded
from rtrakf_ros.core.learning.differences.printed import PrintedLearner
from rtrakf_ros.core.learning.differences.whitened import WhitenedLearner
from rtrakf_ros.core.learning.innovations import InnovationsLearner
from rtrakf_ros.core.learning.learner import Learner
from rtrakf_ros.core.linalg import Matrix, Vector, combine, frozen, positive_definite
from rtrakf_ros.core.noise import NoiseBlock, NoiseModel, present_part
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.slow_error.widening import Widener
from rtrakf_ros.core.steps import Motion, Observation, Reading, Transition


def _make_learner(noise: NoiseModel, options: Options, n: int) -> Learner:
    if not noise.dimension or not noise.sensor_names:
        return Learner(noise)
    if options.estimator == "innovations":
        return InnovationsLearner(noise, options, n)
    return (PrintedLearner if options.as_printed else WhitenedLearner)(noise, options, n)


class Engine:
    """An adaptive Kalman filter for any number of noise blocks and sensors.

    It trusts the shapes of what it is given; ``AdaptiveFilter`` is the checked way in.

    Attributes:
        adapting: Whether the noise is being learned. May be switched at any time.

    """

    def __init__(
        self,
        x0: ArrayLike,
        P0: ArrayLike,
        *,
        process: Sequence[NoiseBlock],
        sensors: Sequence[NoiseBlock],
        options: Options | None = None,
        correlated: Collection[str] = (),
        noise_input: Matrix | None = None,
    ) -> None:
        """Start from a prior and from guesses of the noise.

        The sensors named in ``correlated`` also have their slow error learned, which widens the
        covariance in each Estimate and leaves the state as it is. With a typical ``noise_input``,
        a step without a transition reports the Q of that input rather than zeros.
        """
        self._x = frozen(as_vector("x0", x0))
        n = len(self._x)
        if n > MAX_STATES:
            raise ValueError(f"x0 has {n} states; the limit is {MAX_STATES}")
        self._P = frozen(as_covariance("P0", P0, n))
        self._options = options or Options()
        if self._options.estimator == "none":
            process = [replace(block, structure="fixed") for block in process]
            sensors = [replace(block, structure="fixed") for block in sensors]
            correlated = ()
        self._noise = NoiseModel(process, sensors, self._options.min_eigenvalue)
        self._learner = _make_learner(self._noise, self._options, n)
        names = self._noise.sensor_names
        self._gates = {name: Gate() for name in names}
        self._gate_probability = self._options.gate_probability
        self._skips_repeats = not self._options.as_printed
        self._widener = Widener(self._noise, self._options, correlated)
        self._correlated = bool(correlated)
        self._monitors = {name: Monitor() for name in names}
        self._checks: dict[str, Consistency] = {}
        self._no_noise = frozen(np.zeros((n, n)))
        self._typical_Q_basis = None
        if noise_input is not None:
            self._typical_Q_basis = self._noise.motion(Transition(self._P, noise_input)).Q_basis
        self.adapting = True

    @property
    def x(self) -> Vector:
        """The present state."""
        return self._x

    @property
    def P(self) -> Matrix:
        """Its covariance as the gain sees it, without any slow sensor error."""
        return self._P

    def reset_state(self, x: ArrayLike, P: ArrayLike) -> None:
        """Start again from this state, keeping the learned noise."""
        n = len(self._x)
        self._x, self._P = frozen(as_vector("x", x, n)), frozen(as_covariance("P", P, n))
        self._learner.restart()
        self._widener.restart(self._x, self._P)

    def forecast(self, transition: Transition) -> tuple[Vector, Matrix]:
        """Return the state and covariance after a transition, changing nothing."""
        motion = self._noise.motion(transition)
        x, P = self._propagate(motion)
        P, widening = positive_definite(P + self._Q(motion)), self._widener.snapshot()
        return x, P if widening is None else widening.after(motion).apply(x, P)

    def step(self, transition: Transition | None, observation: Observation | None) -> Estimate:
        """Move on by a transition, if any, and then take in an observation, if any.

        Raises:
            DivergenceError: The result would overflow. Nothing has changed.

        """
        motion = None if transition is None else self._noise.motion(transition)
        x, carried = self._propagate(motion)
        Q = self._Q(motion)
        P = carried + Q
        if not is_bounded(x, P):
            raise DivergenceError(
                "the predicted state has overflowed: F is unstable along an unmeasured direction"
            )
        if observation is None:
            return self._coast(motion, x, P, Q, Update())

        learner, R_basis = self._learner, self._noise.R_basis(observation)
        R = combine(learner.theta, R_basis)
        reading = present_part(observation, R_basis)
        if reading is None:
            return self._coast(motion, x, P, Q, Update(observation.sensor, R))
        sensor, y, H, _, present = reading
        first = innovate(y - H.dot(x), P, H, _rows_of(R, reading))
        if not first.squared < 1e250:
            raise DivergenceError(f"the measurement of {sensor} is beyond any scale of the filter")

        gate, limit = self._gates[sensor], threshold(self._gate_probability, len(y))
        verdict, overshoot = gate.judge(first, limit)
        if verdict is Verdict.REJECT:
            return self._coast(motion, x, P, Q, Update(sensor, R, present, first, outlier=True))
        self._checks = {**self._checks, sensor: self._monitors[sensor].add(first, limit)}

        self._follow(motion)
        learner.observe(reading)
        adapting = not (gate.stuck(y) and self._skips_repeats) and self.adapting
        stop = learner.learn(reading, first, limit) if adapting else None
        if stop is not None:
            Q, R = self._Q(motion), combine(learner.theta, R_basis)
            P = carried + Q
        correction = self._correct(x, P, _rows_of(R, reading), reading, first, verdict, overshoot)

        self._widener.follow_offsets(reading, observation.claimed, R, correction)
        if self._correlated:
            lost = verdict is Verdict.REACQUIRE
            self._widener.follow_slow_error(
                reading, first, limit, correction, learner.theta, adapting=adapting, lost=lost
            )
        return self._finish(
            correction.x, correction.P, Q, Update(sensor, R, present, first, False, stop)
        )

    def _propagate(self, motion: Motion | None) -> tuple[Vector, Matrix]:
        """Return F x + G u and F P Fᵀ."""
        if motion is None:
            return self._x, self._P
        F = motion.F
        x = F.dot(self._x)
        return x if motion.drive is None else x + motion.drive, F.dot(self._P).dot(F.T)

    def _Q(self, motion: Motion | None) -> Matrix:
        return self._no_noise if motion is None else combine(self._learner.theta, motion.Q_basis)

    def _coast(
        self, motion: Motion | None, x: Vector, P: Matrix, Q: Matrix, update: Update
    ) -> Estimate:
        """End a step in which no measurement is used."""
        self._follow(motion)
        return self._finish(x, positive_definite(P), Q, update)

    def _follow(self, motion: Motion | None) -> None:
        if motion is not None:
            self._learner.predict(motion)
            self._widener.predict(motion)

    def _correct(
        self,
        x: Vector,
        P: Matrix,
        R: Matrix,
        reading: Reading,
        first: Innovation,
        verdict: Verdict,
        overshoot: float,
    ) -> Correction:
        H = reading.H
        if verdict is Verdict.REACQUIRE:
            P = widened(P, H, R, first.e)
        elif verdict is Verdict.DOUBT:
            R = soften(P, H, R, overshoot)
        innovation = innovate(first.e, P, H, R)
        correction = correct(x, P, H, R, innovation)
        self._learner.follow(reading, innovation, correction)
        if verdict is Verdict.REACQUIRE:
            self._learner.restart()
        return correction

    def _finish(self, x: Vector, P: Matrix, Q: Matrix, update: Update) -> Estimate:
        self._x, self._P = x, P
        knowledge = self._learner.knowledge()
        if Q is self._no_noise and self._typical_Q_basis is not None:
            Q = combine(knowledge.theta, self._typical_Q_basis)
        widening = self._widener.snapshot()
        context = Context(self._noise, self._options, knowledge, self._checks, widening)
        return Estimate(x, P, Q, update, context)


def _rows_of(R: Matrix, reading: Reading) -> Matrix:
    return R if reading.present is None else R[np.ix_(reading.present, reading.present)]
