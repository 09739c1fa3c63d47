"""The Python interface: checked arguments in, an Estimate out."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core.checks import (
    as_covariance,
    as_matrix,
    as_vector,
    require_choice,
    require_positive,
)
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


class AdaptiveFilter:
    """A Kalman filter that learns Q and R while it runs.

    Args:
        x0: The state before the first measurement, (n,).
        P0: Its covariance. Here and below, a scalar means a multiple of I and a vector a diagonal.
        Q0: A guess of the process noise: (n, n), or as wide as ``noise_input``, or the spectral
            density of ``model``.
        R0: A guess of the measurement noise, (p, p), or one per sensor by name.
        model: A built-in motion model. Steps then give ``dt`` instead of ``F``.
        noise_input: Γ, (n, k), where the process noise enters as Γ w.
        q_structure: "full" (the default), "diagonal" (the default with a model), "scaled" (one
            unknown times Q0) or "fixed".
        r_structure: The same for R, for all sensors or by name.
        q_floor: A variance, or one per axis, that Q never goes under.
        r_floor: The same for R, for all sensors or by name.
        correlated_error: Whether to learn each sensor's slow error too, so that P covers it; for
            all sensors or by name.
        estimator: "combined" (the default), "differences", "innovations" (the default with a
            kinematic model) or "none".

    The other arguments are those of ``Options``.

    Attributes:
        engine: The filter itself, for ``adapting``, ``reset_state`` and ``forecast``.

    """

    def __init__(
        self,
        *,
        x0: ArrayLike,
        P0: ArrayLike,
        Q0: ArrayLike,
        R0: ArrayLike | Mapping[str, ArrayLike],
        model: KinematicModel | None = None,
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
        if model is not None and not isinstance(model, KinematicModel):
            raise ValueError(f"model must be such as ConstantVelocity(2), got {model!r}")
        if model is not None and noise_input is not None:
            raise ValueError("noise_input cannot be given with a model, which has its own")
        if estimator is None:
            estimator = plant_estimator(weighting) if model is None else "innovations"
        options = Options(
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
        self._model = model
        self._n = n = len(as_vector("x0", x0, model.n if model else None))
        self._noise_input = (
            identity(n) if noise_input is None else as_matrix("noise_input", noise_input, n)
        )
        structure = "diagonal" if model else "full"
        axes = model.dimensions if model else self._noise_input.shape[1]
        require_choice("q_structure", q_structure or structure, STRUCTURES)
        labels = model.state_names[:axes] if model else ()
        process = NoiseBlock(
            "Q", as_covariance("Q0", Q0, axes), q_structure or structure, q_floor, labels
        )
        sensors = self._sensor_blocks(R0, r_structure, r_floor, structure)
        self._sizes = {block.name: len(np.asarray(block.guess)) for block in sensors}
        slow = _for_sensor("correlated_error", correlated_error, self._sizes)
        self.engine = Engine(
            x0,
            P0,
            process=[process],
            sensors=sensors,
            options=options,
            correlated=[name for name in self._sizes if slow.get(name)],
            noise_input=model.transition(1.0).noise_input if model else self._noise_input,
        )
        self._started = False

    def _sensor_blocks(
        self,
        R0: ArrayLike | Mapping[str, ArrayLike],
        r_structure: str | Mapping[str, str] | None,
        r_floor: ArrayLike | Mapping[str, ArrayLike] | None,
        default_structure: str,
    ) -> list[NoiseBlock]:
        guesses = dict(R0) if isinstance(R0, Mapping) else {"R": R0}
        if not guesses:
            raise ValueError("R0 must name at least one sensor")
        structures = _for_sensor("r_structure", r_structure, guesses)
        floors = _for_sensor("r_floor", r_floor, guesses)
        blocks = []
        for name, guess in guesses.items():
            structure = structures.get(name) or default_structure
            require_choice("r_structure", structure, STRUCTURES)
            size = self._model.dimensions if self._model and np.isscalar(guess) else None
            checked = as_covariance("R0" if name == "R" else f"R0[{name!r}]", guess, size)
            blocks.append(NoiseBlock(name, checked, structure, floors.get(name)))
        return blocks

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
    ) -> Estimate:
        """Update the noise and then the state with one measurement.

        F, G, u and dt carry the state from the previous call to this one. The first call does no
        prediction, so it may leave them out.

        Args:
            y: The measurement, (p,). NaN marks a missing entry.
            F: The transition, (n, n). Not with a model.
            H: The measurement matrix, (p, n). With a model, by default its positions.
            G: The control matrix, (n, m).
            u: The control, (m,).
            dt: The time since the previous call. Without a model it only paces forgetting and
                slow error, and is 1 by default.
            sensor: Which sensor this is, where there are several.

        Raises:
            ValueError: An argument is unusable. The filter is as it was.

        """
        observation = self._observation(y, H, sensor)
        transition = self._transition(F, None if G is None and u is None else self._drive(G, u), dt)
        estimate = self.engine.step(transition if self._started else None, observation)
        self._started = True
        return estimate

    def _observation(self, y: ArrayLike, H: ArrayLike | None, sensor: str | None) -> Observation:
        if sensor is None and len(self._sizes) == 1:
            (sensor,) = self._sizes
        else:
            require_choice("sensor", sensor, list(self._sizes))
        assert sensor is not None
        p = self._sizes[sensor]
        y = as_vector("y", y, p, missing_allowed=True)
        if H is not None:
            return Observation(sensor, y, as_matrix("H", H, p, self._n))
        if self._model is None or p != self._model.dimensions:
            raise ValueError(f"H is missing; it must have shape ({p}, {self._n})")
        return Observation(sensor, y, self._model.H)

    def _drive(self, G: ArrayLike | None, u: ArrayLike | None) -> Vector | None:
        gain = None if G is None else as_matrix("G", G, self._n, copy=False)
        if u is None:
            return None
        if gain is None:
            raise ValueError(f"u needs G, a matrix with {self._n} rows")
        drive: Vector = gain.dot(as_vector("u", u, gain.shape[1], copy=False))
        return drive

    def _transition(
        self, F: ArrayLike | None, drive: Vector | None, dt: float | None
    ) -> Transition | None:
        if self._model is not None and F is not None:
            raise ValueError("F cannot be given with a model; give dt")
        if (F if self._model is None else dt) is None:
            if not self._started:
                return None
            if self._model is None:
                raise ValueError(f"F is missing; it must have shape ({self._n}, {self._n})")
            raise ValueError("dt is missing; it must be the seconds since the previous step")
        if self._model is not None:
            assert dt is not None
            transition = self._model.transition(dt)
            return transition if drive is None else transition._replace(drive=drive)
        assert F is not None
        if dt is not None and dt != 0:
            require_positive("dt", dt)
        checked: Matrix = as_matrix("F", F, self._n, self._n)
        return Transition(checked, self._noise_input, drive, 1.0 if dt is None else dt)
