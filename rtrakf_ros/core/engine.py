"""One step of the adaptive filter: predict, gate, learn the noise, then correct the state."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core.checks import MAX_STATES, DivergenceError, as_covariance, as_vector
from rtrakf_ros.core.consistency import Consistency, Monitor
from rtrakf_ros.core.estimate import Context, Estimate, Update
from rtrakf_ros.core.gate import Gate, Judge, Ruling, Surprise, Verdict, soften, threshold, widened
from rtrakf_ros.core.kalman import Correction, correct, innovate, is_bounded
from rtrakf_ros.core.learning.differences.printed import PrintedLearner
from rtrakf_ros.core.learning.differences.whitened import WhitenedLearner
from rtrakf_ros.core.learning.innovations import InnovationsLearner
from rtrakf_ros.core.learning.learner import Learner
from rtrakf_ros.core.linalg import Matrix, Vector, combine, frozen, identity, positive_definite
from rtrakf_ros.core.noise import NoiseBlock, NoiseModel, present_part
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.slow_error.widening import Widener
from rtrakf_ros.core.steps import AnyTransition, Motion, Observation, Passage, Reading, Transition

_OVERFLOW = "the predicted state has overflowed: F is unstable along an unmeasured direction"


def _make_learner(noise: NoiseModel, options: Options, n: int) -> Learner:
    if not noise.dimension or not noise.sensor_names:
        return Learner(noise)
    if options.estimator == "innovations":
        return InnovationsLearner(noise, options, n)
    return (PrintedLearner if options.as_printed else WhitenedLearner)(noise, options, n)


class _Prediction(NamedTuple):
    """F x + G u, and the two parts F P Fᵀ and Q of its covariance P."""

    motion: Motion | None
    x: Vector
    carried: Matrix
    Q: Matrix
    P: Matrix


class Engine:
    """An adaptive Kalman filter for any number of noise blocks and sensors.

    It trusts the shapes of what it is given; ``AdaptiveFilter`` is the checked way in.

    Attributes:
        adapting: Whether the noise is being learned. May be switched at any time.
        journal: If set, it is told of every change of the state.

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
        noise_input: Matrix | AnyTransition | None = None,
        hidden: int = 0,
    ) -> None:
        """Start from a prior and from guesses of the noise.

        The sensors named in ``correlated`` also have their slow error learned, which widens the
        covariance in each Estimate and leaves the state as it is. With a typical ``noise_input``,
        or a typical transition, a step without a transition reports the Q of that, not zeros.
        The last ``hidden`` states are left out of each Estimate, and do not count to the limit.
        """
        self._x = frozen(as_vector("x0", x0))
        n = len(self._x)
        self._shown = n - hidden if hidden else None
        if n - hidden > MAX_STATES:
            raise ValueError(f"x0 has {n - hidden} states; the limit is {MAX_STATES}")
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
        self._monitors = {name: Monitor() for name in names}
        self._checks: dict[str, Consistency] = {}
        self._no_noise = frozen(np.zeros((n, n)))
        self._typical_Q_basis = None
        if noise_input is not None:
            if isinstance(noise_input, np.ndarray):
                noise_input = Transition(self._P, noise_input)
            self._typical_Q_basis = self._noise.motion(noise_input).Q_basis
        self.adapting = True
        self.journal: Callable[[Passage], None] | None = None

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
        if self.journal:
            self.journal(Passage(None, self._x, self._P, self._x, self._P))

    def inherit(self, other: Engine) -> None:
        """Take over the noise that an engine of the same make has learned."""
        self._learner, self._widener = copy.deepcopy((other._learner, other._widener))
        self.reset_state(self._x, self._P)

    def forecast(self, transition: AnyTransition) -> tuple[Vector, Matrix]:
        """Return the state and covariance after a transition, changing nothing."""
        motion, x, _, _, P = self._predict(transition)
        assert motion
        P, widening = positive_definite(P), self._widener.snapshot()
        return x, P if widening is None else widening.after(motion).apply(x, P)

    def step(
        self,
        transition: AnyTransition | None,
        observation: Observation | None,
        judge: Judge | None = None,
    ) -> Estimate:
        """Move on by a transition, if any, and then take in an observation, if any.

        Raises:
            DivergenceError: The result would overflow. Nothing has changed.

        """
        # Predict with the noise known so far.
        prior = self._predict(transition)
        if not is_bounded(prior.x, prior.P):
            raise DivergenceError(_OVERFLOW)
        update, reading = self._read(prior, observation)
        if observation is None or reading is None or update.innovation is None:
            return self._coast(prior, update)

        # Gate.
        sensor, innovation = reading.sensor, update.innovation
        gate, limit = self._gates[sensor], threshold(self._gate_probability, len(reading.y))
        verdict, overshoot = gate.judge(innovation, limit)
        ruling = Ruling(verdict)
        if judge and verdict is not Verdict.ACCEPT:
            H, R = reading.H, _rows_of(update.R, reading)
            ruling = judge(
                Surprise(innovation, prior.x, prior.P, H, R, reading.present, verdict, overshoot)
            )
        if ruling.verdict is Verdict.REJECT:
            return self._coast(prior, update._replace(outlier=True))
        self._checks = {**self._checks, sensor: self._monitors[sensor].add(innovation, limit)}

        # Add the evidence to the cost, and minimise it in the trust region.
        self._follow(prior.motion)
        self._learner.observe(reading)
        adapting = (
            not (gate.stuck(reading.y) and self._skips_repeats) and self.adapting and ruling.learn
        )
        if adapting and (stop := self._learner.learn(reading, innovation, limit)):
            prior, update = self._renewed(prior, observation, update._replace(stop=stop))

        # Correct the state with the new noise.
        prior, correction = self._correct(prior, reading, update, ruling, overshoot)
        self._widener.follow_offsets(reading, observation.claimed, update.R, correction)
        self._widener.follow_slow_error(
            reading, innovation, limit, correction, self._learner.theta,
            adapting=adapting, lost=ruling.verdict is Verdict.REACQUIRE,
        )  # fmt: skip
        return self._finish(prior, correction.x, correction.P, update)

    def _predict(self, transition: AnyTransition | None) -> _Prediction:
        if transition is None:
            return _Prediction(None, self._x, self._P, self._no_noise, self._P)
        motion = self._noise.motion(transition)
        F, Q = motion.F, combine(self._learner.theta, motion.Q_basis)
        x, carried = F.dot(self._x), F.dot(self._P).dot(F.T)
        x = x if motion.drive is None else x + motion.drive
        return _Prediction(motion, x, carried, Q, carried + Q)

    def _read(
        self, prior: _Prediction, observation: Observation | None
    ) -> tuple[Update, Reading | None]:
        """Weigh the entries that are present, if any, against their prediction."""
        if observation is None:
            return Update(), None
        R_basis = self._noise.R_basis(observation)
        R, reading = combine(self._learner.theta, R_basis), present_part(observation, R_basis)
        if reading is None:
            return Update(observation.sensor, R), None
        sensor, y, H, _, present = reading
        innovation = innovate(y - H.dot(prior.x), prior.P, H, _rows_of(R, reading))
        if not innovation.squared < 1e250:
            raise DivergenceError(f"the measurement of {sensor} is beyond any scale of the filter")
        return Update(sensor, R, present, innovation), reading

    def _renewed(
        self, prior: _Prediction, observation: Observation, update: Update
    ) -> tuple[_Prediction, Update]:
        """Put the noise that has just been learned in the place of the old."""
        theta = self._learner.theta
        if prior.motion is not None:
            Q = combine(theta, prior.motion.Q_basis)
            prior = prior._replace(Q=Q, P=prior.carried + Q)
        return prior, update._replace(R=combine(theta, self._noise.R_basis(observation)))

    def _coast(self, prior: _Prediction, update: Update) -> Estimate:
        """End a step in which no measurement is used."""
        self._follow(prior.motion)
        return self._finish(prior, prior.x, positive_definite(prior.P), update)

    def _follow(self, motion: Motion | None) -> None:
        if motion is not None:
            self._learner.predict(motion)
            self._widener.predict(motion)

    def _correct(
        self,
        prior: _Prediction,
        reading: Reading,
        update: Update,
        ruling: Ruling,
        overshoot: float,
    ) -> tuple[_Prediction, Correction]:
        """Return the prediction as the ruling has widened it, and its correction."""
        P, H, R, innovation = prior.P, reading.H, _rows_of(update.R, reading), update.innovation
        assert innovation
        verdict, jump, _ = ruling
        if jump is not None:
            P = P + jump.dot(jump.T)
        if verdict is Verdict.REACQUIRE:
            P = widened(P, H, R, innovation.e)
        elif verdict is Verdict.DOUBT:
            R = soften(P, H, R, overshoot)
        if update.stop or verdict is not Verdict.ACCEPT or jump is not None:
            innovation = innovate(innovation.e, P, H, R)
        correction = correct(prior.x, P, H, R, innovation)
        self._learner.follow(reading, innovation, correction)
        if verdict is Verdict.REACQUIRE:
            self._learner.restart()
        return prior if P is prior.P else prior._replace(P=P), correction

    def _finish(self, prior: _Prediction, x: Vector, P: Matrix, update: Update) -> Estimate:
        self._x, self._P, Q = frozen(x), P, prior.Q
        if self.journal:
            F = identity(len(x)) if prior.motion is None else prior.motion.F
            self.journal(Passage(F, prior.x, prior.P, x, P))
        knowledge = self._learner.knowledge()
        if Q is self._no_noise and self._typical_Q_basis is not None:
            Q = combine(knowledge.theta, self._typical_Q_basis)
        widening = self._widener.snapshot()
        context = Context(
            self._noise, self._options, knowledge, self._checks, widening, self._shown
        )
        return Estimate(x, P, Q, update, context)


def _rows_of(R: Matrix, reading: Reading) -> Matrix:
    return R if reading.present is None else R[np.ix_(reading.present, reading.present)]
