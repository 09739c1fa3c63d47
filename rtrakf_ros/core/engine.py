"""One step of the adaptive filter: predict, gate, learn the noise, then correct the state."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core import kernels
from rtrakf_ros.core.checks import MAX_STATES, DivergenceError, as_covariance, as_vector
from rtrakf_ros.core.consistency import Monitor, Record
from rtrakf_ros.core.estimate import Context, Estimate, Update
from rtrakf_ros.core.gate import (
    ACCEPT,
    REACQUIRE,
    REJECT,
    Gate,
    Judge,
    Ruling,
    Surprise,
    Verdict,
    as_ruled,
    threshold,
)
from rtrakf_ros.core.kalman import Innovation, anticipate, coast, compare, predict
from rtrakf_ros.core.learning.combined import CombinedLearner
from rtrakf_ros.core.learning.differences.printed import PrintedLearner
from rtrakf_ros.core.learning.differences.whitened import WhitenedLearner, has_room
from rtrakf_ros.core.learning.innovations import InnovationsLearner
from rtrakf_ros.core.learning.learner import Learner
from rtrakf_ros.core.learning.likelihood import likelihood_learner
from rtrakf_ros.core.learning.resolution import Resolution
from rtrakf_ros.core.linalg import Matrix, Vector, combine, frozen, identity, positive_definite
from rtrakf_ros.core.noise import NoiseBlock, NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.slow_error.widening import Widener
from rtrakf_ros.core.steps import (
    AnyTransition,
    ExtendedTransition,
    Observation,
    Passage,
    Reading,
    Transition,
)

_NO_UPDATE = Update()
_PLAINLY = Ruling(Verdict.ACCEPT)


def _make_learner(noise: NoiseModel, options: Options, n: int, *, plant: bool) -> Learner:
    if not noise.dimension or not noise.sensor_names:
        return Learner(noise)
    if options.estimator == "differences":
        return (PrintedLearner if options.as_printed else WhitenedLearner)(noise, options, n)
    if options.estimator == "innovations" and not plant:
        return InnovationsLearner(noise, options, n)
    combined, differences = options.estimator == "combined", None
    if combined and (options.window or has_room(noise, n)):
        differences = WhitenedLearner(noise, options, n)
    innovations = likelihood_learner(noise, options, n)
    return CombinedLearner(noise, innovations, guess=combined, differences=differences)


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
        plant: bool = False,
    ) -> None:
        """Start from a prior and from guesses of the noise.

        The sensors named in ``correlated`` also have their slow error learned, which widens the
        covariance in each Estimate and leaves the state as it is. With a typical ``noise_input``,
        or a typical transition, a step without a transition reports the Q of that, not zeros.
        The last ``hidden`` states are left out of each Estimate, and do not count to the limit.
        A ``plant`` is a linear system whose noise is mostly steady, unlike that of a body which
        rests and then moves. Its "innovations" go into a fit of all evidence, with a prior.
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
        self._learner = _make_learner(self._noise, self._options, n, plant=plant)
        names = self._noise.sensor_names
        self._gates = {name: Gate() for name in names}
        learned = [] if self._options.as_printed else [b for b in sensors if b.structure != "fixed"]
        self._resolutions = {b.name: Resolution(self._noise.size(b.name)) for b in learned}
        self._gate_probability = self._options.gate_probability
        self._skips_repeats = not self._options.as_printed
        self._widener = Widener(self._noise, self._options, correlated)
        self._monitors = {block.name: Monitor() for block in sensors if block.checked}
        self._checks: dict[str, Record] = {}
        self._typical = (
            Transition(identity(n), noise_input)
            if isinstance(noise_input, np.ndarray)
            else noise_input
        )
        self.adapting = True
        self.journal: Callable[[Passage], None] | None = None
        self._unused_kernels = [] if correlated else [f"{__package__}.slow_error"]
        if self._options.estimator not in ("differences", "combined"):
            self._unused_kernels.append(f"{__package__}.learning.differences")
        kernels.start(*self._unused_kernels)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Come back from a pickle, perhaps in a process that has compiled nothing."""
        self.__dict__.update(state)
        kernels.start(*self._unused_kernels)

    @property
    def x(self) -> Vector:
        """The present state."""
        return self._x

    @property
    def P(self) -> Matrix:
        """Its covariance as the gain sees it, without any slow sensor error."""
        return self._P

    def process_noise(self, transition: AnyTransition) -> Matrix:
        """Return a transition's Q under the noise learned so far."""
        return self._noise.Q(transition, self._learner.theta)

    def carried(self, P: Matrix, transition: AnyTransition) -> Matrix:
        """Return any covariance after a transition, under the noise learned so far."""
        return predict(self._x, P, *self._noise.dynamics(transition, self._learner.theta))[1]

    def sensor_noise(self, observation: Observation) -> Matrix:
        """Return an observation's R under the noise learned so far."""
        return combine(self._learner.theta, self._noise.read(observation)[0])

    def noise_of(self, block: str) -> Matrix:
        """Return a block as it has been learned so far."""
        return self._noise.value(block, self._learner.theta)

    def floor_of(self, block: str) -> Vector:
        """Return the variances under which a block is never learned."""
        *_, basis = self._noise.terms[block]
        floor: Vector = basis[-1].diagonal()
        return floor

    def expect_noise(self, block: str, usual: Vector, least: Vector, most: Vector) -> None:
        """Give a diagonal block's variances what other evidence than the innovations says of them.

        What is learned from then on is their ratio to ``usual``, which at first is the guess, and
        they stay from ``least`` to ``most``. Only "innovations" of named sensors heeds this.
        """
        structure, _, own, basis = self._noise.terms[block]
        if structure == "diagonal":
            unit, floor = basis[own].sum(axis=0).diagonal(), basis[-1].diagonal()
            variances = np.array([usual, least, most])
            self._learner.expect(own, *np.maximum(variances - floor, 0.1 * floor) / unit)

    def scale_noise(self, block: str, factors: Vector) -> None:
        """Multiply a block's learned variances, as when a sensor says that they have changed.

        Unless it is diagonal they share the mean factor. Only "innovations" of named sensors heeds.
        """
        structure, _, own, _ = self._noise.terms[block]
        step, growth = np.zeros(self._noise.dimension), np.log(factors)
        if structure != "fixed":
            unit = self._noise.manifold.unit[own]
            step[own] = growth if structure == "diagonal" else growth.mean() * unit
            self._learner.shift(step)

    def reset_state(self, x: ArrayLike, P: ArrayLike) -> None:
        """Start again from this state, keeping the learned noise."""
        n = len(self._x)
        self._x, self._P = frozen(as_vector("x", x, n)), frozen(as_covariance("P", P, n))
        self._learner.restart()
        self._widener.restart(self._x, self._P)
        if self.journal:
            self.journal(Passage(None, self._x, self._P, self._x, self._P))

    def checkpoint(self) -> Any:
        """Return what has been learned of the noise so far, for ``rewind``."""
        return self._learner.checkpoint()

    def rewind(self, checkpoint: Any) -> None:
        """Forget the evidence since a checkpoint. Only "innovations" of named sensors can."""
        self._learner.rewind(checkpoint)

    def undo_rises(self, checkpoint: Any) -> None:
        """Take back only what has been learned to be larger since a checkpoint."""
        self._learner.undo_rises(checkpoint)

    def inherit(self, other: Engine) -> None:
        """Take over the noise that an engine of the same make has learned."""
        learned = other._learner, other._widener, other._resolutions
        self._learner, self._widener, self._resolutions = copy.deepcopy(learned)
        self.reset_state(self._x, self._P)

    def forecast(self, transition: AnyTransition) -> tuple[Vector, Matrix]:
        """Return the state and covariance after a transition, changing nothing."""
        x, P, _ = predict(self._x, self._P, *self._noise.dynamics(transition, self._learner.theta))
        P, widening = positive_definite(P), self._widener.snapshot()
        return x, P if widening is None else widening.after(transition).apply(x, P)

    def step(
        self,
        transition: AnyTransition | None,
        observation: Observation | None,
        judge: Judge | None = None,
        raw: Vector | None = None,
    ) -> Estimate:
        """Move on by a transition, if any, and then take in an observation, if any.

        With ``raw``, the values that the sensor itself gave, its R stays above what their
        resolution implies.

        Raises:
            DivergenceError: The result would overflow. Nothing has changed.

        """
        # Predict with the noise known so far.
        learner, noise, widener = self._learner, self._noise, self._widener
        theta = learner.theta
        dynamics = None if transition is None else noise.dynamics(transition, theta)
        if observation is None:
            return self._coast(transition, *coast(self._x, self._P, dynamics), _NO_UPDATE)
        sensor, (R_basis, reading) = observation.sensor, noise.read(observation)
        if reading is None:
            update = Update(sensor, R_basis)
            return self._coast(transition, *coast(self._x, self._P, dynamics), update)
        x, P, innovation = anticipate(self._x, self._P, dynamics, reading, theta)

        # Gate.
        limit, gate = threshold(self._gate_probability, innovation.entries), self._gates[sensor]
        ruling, overshoot = self._rule(gate, reading, x, P, innovation, limit, judge)
        resolution = self._resolutions.get(sensor) if self.adapting else None
        if ruling.verdict is REJECT:
            # Until its step is known, each count of a coarse sensor looks like a spike.
            if raw is not None and resolution and not resolution.is_quantised:
                self._resolve(resolution, raw, observation, reading)
            update = Update(sensor, R_basis, reading.present, innovation, outlier=True)
            return self._coast(transition, x, positive_definite(P), update)

        # Add the evidence to the cost, and minimise it in the trust region.
        self._follow(transition)
        heard: Reading | None = reading
        stuck = gate.stuck(reading.y) and self._skips_repeats
        if raw is not None and resolution:
            heard = self._resolve(resolution, raw, observation, reading)
            stuck = stuck and not resolution.is_quantised
        adapting, stop = self.adapting and ruling.learn and not stuck, None
        if heard is not None:
            learner.anticipate(heard, x, P)
            stop = learner.learn(heard, innovation, limit) if adapting else None

        # Correct the state with the new noise.
        weighed = innovation
        if learner.theta is not theta:
            theta, (P, weighed) = learner.theta, self._renew(transition, reading)
        update = Update(sensor, R_basis, reading.present, innovation, False, stop, weighed)
        if ruling is not _PLAINLY:
            learner.overrule(ruling, overshoot)
            P, weighed = as_ruled(ruling, overshoot, P, reading.H, weighed)
        self._x, self._P = learner.correct(x, P, reading.H, weighed)
        if lost := ruling.verdict is REACQUIRE:
            learner.restart()
        if not widener.is_idle or observation.claimed is not None:
            widener.follow_offsets(reading, observation.claimed, R_basis, theta, P, weighed.W)
            widener.follow_slow_error(
                reading, innovation, limit, self._x, self._P, theta, adapting=adapting, lost=lost
            )
        return self._finish(transition, x, P, update)

    def _rule(
        self, gate: Gate, reading: Reading, x: Vector, P: Matrix, innovation: Innovation,
        limit: float, judge: Judge | None,
    ) -> tuple[Ruling, float]:  # fmt: skip
        """Decide what becomes of a measurement, and say by what factor it overshoots the gate."""
        sensor, ruling = reading.sensor, _PLAINLY
        if not innovation.squared < 1e250:
            raise DivergenceError(f"the measurement of {sensor} is beyond any scale of the filter")
        verdict, overshoot = gate.judge(innovation, limit)
        if not (verdict is ACCEPT or (self.adapting and self._learner.explains(innovation))):
            H, R = reading.H, innovation.R
            surprise = Surprise(innovation, x, P, H, R, reading.present, verdict, overshoot)
            ruling = judge(surprise) if judge else Ruling(verdict)
        if ruling.verdict is not REJECT:
            gate.admit(innovation)
            if monitor := self._monitors.get(sensor):
                self._checks = {**self._checks, sensor: monitor.add(innovation, limit)}
        return ruling, overshoot

    def _resolve(
        self, resolution: Resolution, raw: Vector, observation: Observation, reading: Reading
    ) -> Reading | None:
        """Keep R above what a sensor's values imply, and return the entries to learn from."""
        noise, learner = self._noise, self._learner
        if resolution.add(raw, lambda: noise.value(reading.sensor, learner.theta)):
            floors = [noise.floor(name, own.variances) for name, own in self._resolutions.items()]
            learner.set_floor(np.add.reduce(floors))
        if learner.shares_the_filter or not resolution.echoes:
            return reading
        y = observation.y.copy()
        y[resolution.echoes] = np.nan
        return noise.read(observation._replace(y=y))[1]

    def _renew(
        self, transition: AnyTransition | None, reading: Reading
    ) -> tuple[Matrix, Innovation]:
        """Return P and the innovation under the noise that has just been learned."""
        theta = self._learner.theta
        dynamics = None if transition is None else self._noise.dynamics(transition, theta)
        x, P, innovation = anticipate(self._x, self._P, dynamics, reading, theta, checked=False)
        if (added := self._learner.revision()) is None:
            return P, innovation
        P = P + added
        return P, compare(reading, x, P, theta)

    def _coast(
        self, transition: AnyTransition | None, x: Vector, P: Matrix, update: Update
    ) -> Estimate:
        """End a step in which no measurement is used."""
        self._follow(transition)
        self._x, self._P = x, P
        return self._finish(transition, x, P, update)

    def _follow(self, transition: AnyTransition | None) -> None:
        if transition is not None:
            self._learner.predict(transition)
            if not self._widener.is_idle:
                self._widener.predict(transition)

    def _finish(
        self,
        transition: AnyTransition | None,
        predicted_x: Vector,
        predicted_P: Matrix,
        update: Update,
    ) -> Estimate:
        x, P, widener = self._x, self._P, self._widener
        if self.journal:
            F = identity(len(x)) if transition is None else transition.F
            self.journal(Passage(F, predicted_x, predicted_P, x, P))
        widening = None if widener.is_idle else widener.snapshot()
        context = Context(
            self._noise, self._options, self._learner.knowledge(), self._checks, widening,
            self._shown,
        )  # fmt: skip
        if isinstance(transition, ExtendedTransition) and not transition.dt:
            transition = None  # It only resets hidden states, so its Q is no process noise.
        return Estimate(x, P, transition or self._typical, update, context)
