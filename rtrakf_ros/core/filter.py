"""The Python interface: checked arguments in, an Estimate out."""

from __future__ import annotations

import copy
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core.checks import (
    MAX_OUTPUTS,
    MAX_STATES,
    as_covariance,
    as_drive,
    as_matrix,
    as_noise_input,
    as_vector,
    require_choice,
    require_positive,
    require_size,
)
from rtrakf_ros.core.continuous.model import ContinuousModel
from rtrakf_ros.core.engine import Engine
from rtrakf_ros.core.estimate import Estimate
from rtrakf_ros.core.kinematics import KinematicModel
from rtrakf_ros.core.linalg import Matrix, Vector, identity
from rtrakf_ros.core.noise import STRUCTURES, NoiseBlock
from rtrakf_ros.core.options import Options, plant_estimator
from rtrakf_ros.core.steps import Observation, Transition

T = TypeVar("T")


def _for_sensor(name: str, setting: T | Mapping[str, T], sensors: Collection[str]) -> dict[str, T]:
    """Spread one value over all sensors, or check the names of a value per sensor."""
    if not isinstance(setting, Mapping):
        return dict.fromkeys(sensors, setting)
    for sensor in setting:
        require_choice(f"each key of {name}", sensor, list(sensors))
    return dict(setting)


def _is_scalar(value: ArrayLike) -> bool:
    return np.isscalar(value) or getattr(value, "shape", None) == ()


def _sensor_blocks(
    guesses: Mapping[str, ArrayLike],
    r_structure: str | Mapping[str, str] | None,
    r_floor: ArrayLike | Mapping[str, ArrayLike] | None,
    kinematic: KinematicModel | None,
) -> list[NoiseBlock]:
    """Until its sensor is heard, a scalar guess has the likeliest size."""
    if not guesses:
        raise ValueError("R0 must name at least one sensor")
    structures = _for_sensor("r_structure", r_structure, guesses)
    floors = _for_sensor("r_floor", r_floor, guesses)
    blocks = []
    for name, guess in guesses.items():
        structure = structures.get(name) or ("diagonal" if kinematic else "full")
        require_choice("r_structure", structure, STRUCTURES)
        floor, size = floors.get(name), None
        if _is_scalar(guess):
            size = 1 if floor is None else len(as_vector("r_floor", floor))
            require_size("r_floor", size, "entries", MAX_OUTPUTS)
            size = kinematic.dimensions if kinematic and size == 1 else size
        checked = as_covariance("R0" if name == "R" else f"R0[{name!r}]", guess, size)
        blocks.append(NoiseBlock(name, checked, structure, floor))
    return blocks


class AdaptiveFilter:
    """A Kalman filter that learns Q and R while it runs.

    Args:
        x0: The state before the first measurement, (n,).
        P0: Its covariance. Here and below, a scalar means a multiple of I and a vector a diagonal.
        Q0: A guess of the process noise: (n, n), or as wide as ``noise_input``, or the spectral
            density of ``model``. It may be singular.
        R0: A guess of the measurement noise, (p, p), or one per sensor by name. A scalar takes
            its size from the sensor's first measurement.
        model: A ContinuousModel, or a kinematic one. Steps then give ``dt`` instead of ``F``.
        noise_input: Γ, (n, k), where the process noise enters as Γ w.
        q_structure: "full" (the default), "diagonal" (the default with a kinematic model),
            "scaled" (one unknown times Q0) or "fixed".
        r_structure: The same for R, for all sensors or by name.
        q_floor: A variance, or one per axis, that Q never goes under.
        r_floor: The same for R, for all sensors or by name.
        correlated_error: Whether to learn each sensor's slow error too, so that P covers it; for
            all sensors or by name.
        estimator: "combined" (the default), "differences", "innovations" (the default with a
            kinematic model) or "none".

    The other arguments are those of ``Options``.

    Attributes:
        engine: The filter itself, for ``adapting``, ``reset_state`` and ``forecast``. A step that
            gives a scalar guess another size puts a new one in its place.

    """

    def __init__(
        self,
        *,
        x0: ArrayLike,
        P0: ArrayLike,
        Q0: ArrayLike,
        R0: ArrayLike | Mapping[str, ArrayLike],
        model: KinematicModel | ContinuousModel | None = None,
        noise_input: ArrayLike | None = None,
        q_structure: str | None = None,
        r_structure: str | Mapping[str, str] | None = None,
        q_floor: ArrayLike | None = None,
        r_floor: ArrayLike | Mapping[str, ArrayLike] | None = None,
        correlated_error: bool | Mapping[str, bool] | None = None,
        estimator: str | None = None,
        window: int | None = None,
        lags: int | None = None,
        weighting: str = "whitened",
        min_eigenvalue: float | None = None,
        residual_covariance: ArrayLike | None = None,
        initial_theta_covariance: ArrayLike | None = None,
        forgetting_time: float | None = None,
        detect_change: bool = True,
        gate: float | None = None,
        update_period: int | None = None,
    ) -> None:
        """Check the arguments; a bad one raises a ValueError that names it."""
        if model is not None and not isinstance(model, (KinematicModel, ContinuousModel)):
            raise ValueError(
                f"model must be such as ConstantVelocity(2) or ContinuousModel(A, B), got {model!r}"
            )
        if model is not None and noise_input is not None:
            raise ValueError("noise_input cannot be given with a model, which has its own")
        self._kinematic = kinematic = model if isinstance(model, KinematicModel) else None
        self._continuous = self._varied = model if isinstance(model, ContinuousModel) else None
        if estimator is None:
            estimator = "innovations" if kinematic else plant_estimator(weighting)
        self._options = Options(
            estimator=estimator,
            window=window,
            lags=lags,
            weighting=weighting,
            min_eigenvalue=min_eigenvalue,
            residual_covariance=residual_covariance,
            initial_theta_covariance=initial_theta_covariance,
            forgetting_time=forgetting_time,
            detect_change=detect_change,
            gate=gate,
            update_period=update_period,
        )
        self._n = n = len(as_vector("x0", x0, model.n if model else None))
        require_size("x0", n, "states", MAX_STATES)
        if self._continuous:
            noise_input = self._continuous.noise_input
        self._noise_input = identity(n) if noise_input is None else as_noise_input(noise_input, n)
        axes = kinematic.dimensions if kinematic else self._noise_input.shape[1]
        structure = q_structure or ("diagonal" if kinematic else "full")
        require_choice("q_structure", structure, STRUCTURES)
        labels = kinematic.state_names[:axes] if kinematic else ()
        process = NoiseBlock(
            "Q", as_covariance("Q0", Q0, axes, singular=True), structure, q_floor, labels
        )
        guesses = dict(R0) if isinstance(R0, Mapping) else {"R": R0}
        sensors = _sensor_blocks(guesses, r_structure, r_floor, kinematic)
        slow = _for_sensor("correlated_error", correlated_error, guesses)
        self._correlated = [name for name in guesses if slow.get(name)]
        if noise_input is None and not kinematic:
            guesses["Q"] = Q0
        self._unsized = {
            name: float(as_vector(name, guess)[0])
            for name, guess in guesses.items()
            if _is_scalar(guess)
        }
        """The scalar guesses whose size no step has shown yet."""
        typical = kinematic.transition(1.0).noise_input if kinematic else self._noise_input
        self._build(x0, P0, [process, *sensors], typical)
        self._started = False

    def _build(
        self, x: ArrayLike, P: ArrayLike, blocks: list[NoiseBlock], typical_input: Matrix
    ) -> None:
        process, *sensors = self._blocks = blocks
        self._typical_input = typical_input
        self._noise_width = len(np.asarray(process.guess))
        self._sizes = {block.name: len(np.asarray(block.guess)) for block in sensors}
        self.engine = Engine(
            x,
            P,
            process=[process],
            sensors=sensors,
            options=self._options,
            correlated=self._correlated,
            noise_input=typical_input,
            plant=self._kinematic is None,
        )

    def _rebuild(self, blocks: list[NoiseBlock], typical_input: Matrix) -> None:
        """Go on from the present state with other blocks."""
        old = self.engine
        self._build(old.x, old.P, blocks, typical_input)
        self.engine.adapting, self.engine.journal = old.adapting, old.journal

    def inherit(self, other: AdaptiveFilter) -> None:
        """Take over the noise that a filter with the same arguments has learned."""
        if (self._noise_width, self._sizes) != (other._noise_width, other._sizes):
            self._rebuild(other._blocks, other._typical_input)
        self._unsized = other._unsized
        self.engine.inherit(other.engine)

    def step(
        self,
        y: ArrayLike,
        F: ArrayLike | None = None,
        H: ArrayLike | None = None,
        G: ArrayLike | None = None,
        u: ArrayLike | None = None,
        *,
        dt: float | None = None,
        sensor: str | None = None,
        D: ArrayLike | None = None,
        noise_input: ArrayLike | None = None,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
    ) -> Estimate:
        """Update the noise and then the state with one measurement.

        F, G, u and dt carry the state from the previous call to this one. The first call does no
        prediction, so it may leave them out. No matrix is kept for the next call.

        Args:
            y: The measurement, (p,). NaN or a mask marks a missing entry.
            F: The transition, (n, n). Not with a model.
            H: The measurement matrix, (p, n). With a kinematic model, by default its positions.
            G: The control matrix, (n, m). Not with a ContinuousModel.
            u: The control, (m,), which is still in force when y is read.
            dt: The time since the previous call. Without a model it only paces forgetting and
                slow error, and is 1 by default.
            sensor: Which sensor this is, where there are several.
            D: The feedthrough, (p, m), where y = H x + D u + v. A plain 0 has any shape.
            noise_input: This step's Γ, (n, k), in place of the filter's or its ContinuousModel's.
            A: This step's A, in place of the ContinuousModel's.
            B: The same for B.

        Raises:
            ValueError: An argument is unusable. The filter is as it was.

        """
        if sensor is None and len(self._sizes) == 1:
            (sensor,) = self._sizes
        else:
            require_choice("sensor", sensor, list(self._sizes))
        assert sensor is not None
        kf = self._sized(sensor, y, H, noise_input) if self._unsized else self
        y = as_vector("y", y, kf._sizes[sensor], missing_allowed=True)
        observation = kf._observation(sensor, y, H, D, u)
        transition: Transition | None
        if kf._continuous:
            if F is not None or G is not None:
                raise ValueError("F and G cannot be given with a ContinuousModel; give dt")
            transition = kf._discretised(dt, A, B, noise_input, u, fed_through=D is not None)
        elif A is not None or B is not None:
            raise ValueError("A and B need model=ContinuousModel(A, B); otherwise give F and G")
        else:
            drive = None if G is None and (u is None or D is not None) else as_drive(G, u, kf._n)
            transition = kf._transition(F, drive, dt, noise_input)
        estimate = kf.engine.step(transition if kf._started else None, observation, raw=y)
        if kf is not self:
            vars(self).update(vars(kf))
        self._started = True
        return estimate

    def _sized(
        self, sensor: str, y: ArrayLike, H: ArrayLike | None, noise_input: ArrayLike | None
    ) -> AdaptiveFilter:
        """Return the filter with the sizes that this step shows: a copy, as the step may fail."""
        shown, typical = {}, self._typical_input
        if sensor in self._unsized:
            p = self._sizes[sensor] if H is None else len(as_vector("y", y, missing_allowed=True))
            require_size("y", p, "entries", MAX_OUTPUTS)
            shown[sensor] = p
        if "Q" in self._unsized and (noise_input is not None or self._started):
            typical = typical if noise_input is None else as_noise_input(noise_input, self._n)
            shown["Q"] = typical.shape[1]
        if not shown:
            return self
        sized = copy.copy(self)
        sized._unsized = {name: value for name, value in self._unsized.items() if name not in shown}
        sizes = {"Q": self._noise_width, **self._sizes}
        if any(size != sizes[name] for name, size in shown.items()):
            guesses = self._learned() if self._started else {}
            guesses.update({name: self._unsized[name] * np.eye(k) for name, k in shown.items()})
            blocks = [replace(b, guess=guesses.get(b.name, b.guess)) for b in self._blocks]
            sized._rebuild(blocks, typical)
        return sized

    def _learned(self) -> dict[str, Matrix]:
        engine = copy.copy(self.engine)
        engine.journal = None
        return {name: block.value for name, block in engine.step(None, None).noise.items()}

    def _observation(
        self, sensor: str, y: Vector, H: ArrayLike | None, D: ArrayLike | None,
        u: ArrayLike | None,
    ) -> Observation:  # fmt: skip
        p = len(y)
        if D is not None and not (_is_scalar(D) and D == 0):
            feedthrough = as_matrix("D", D, p)
            if u is not None:
                y = y - feedthrough.dot(as_vector("u", u, feedthrough.shape[1]))
        if H is not None:
            return Observation(sensor, y, as_matrix("H", H, p, self._n))
        if self._kinematic is None or p != self._kinematic.dimensions:
            raise ValueError(f"H is missing; it must have shape ({p}, {self._n})")
        return Observation(sensor, y, self._kinematic.H)

    def _own_input(self, noise_input: ArrayLike | None) -> Matrix | None:
        """Check a step's Γ. Without one, the filter's has to fit Q."""
        n, k = self._n, self._noise_width
        if noise_input is not None:
            return as_matrix("noise_input", noise_input, n, k)
        if self._started and self._noise_input.shape[1] != k:
            raise ValueError(f"noise_input is missing; it must have shape ({n}, {k})")
        return None

    def _interval(self, dt: float | None) -> float:
        if dt is None and self._started:
            raise ValueError("dt is missing; it must be the seconds since the previous step")
        return 0.0 if dt is None else dt

    def _discretised(
        self, dt: float | None, A: ArrayLike | None, B: ArrayLike | None,
        noise_input: ArrayLike | None, u: ArrayLike | None, *, fed_through: bool,
    ) -> Transition:  # fmt: skip
        model, own_input = self._continuous, self._own_input(noise_input)
        assert model
        if A is not None:
            assert self._varied
            model = self._varied = self._varied.replaced(A)  # The same A may well come again.
        if B is not None or own_input is not None:
            model = model.replaced(None, B, own_input)
        return model.transition(self._interval(dt), None if fed_through and model.B is None else u)

    def _transition(
        self, F: ArrayLike | None, drive: Vector | None, dt: float | None,
        noise_input: ArrayLike | None,
    ) -> Transition | None:  # fmt: skip
        if self._kinematic:
            if F is not None:
                raise ValueError("F cannot be given with a model; give dt")
            if noise_input is not None:
                raise ValueError("noise_input cannot be given with a kinematic model")
            transition = self._kinematic.transition(self._interval(dt))
            return transition if drive is None else transition._replace(drive=drive)
        own_input = self._own_input(noise_input)
        if F is None:
            if not self._started:
                return None
            raise ValueError(f"F is missing; it must have shape ({self._n}, {self._n})")
        if dt is not None and dt != 0:
            require_positive("dt", dt)
        checked: Matrix = as_matrix("F", F, self._n, self._n)
        loading = self._noise_input if own_input is None else own_input
        return Transition(checked, loading, drive, 1.0 if dt is None else dt)
