"""How the noise is learned."""

from __future__ import annotations

from dataclasses import dataclass

from numpy.typing import ArrayLike

from rtrakf_ros.core.checks import MAX_WINDOW, require_choice, require_count, require_positive

ESTIMATORS = ("differences", "innovations", "none", "combined")
WEIGHTINGS = ("whitened", "identity")
DEFAULT_GATE = 0.9999
MAX_UPDATE_PERIOD = 1000
BATCHED_PERIOD = 5
"""The update period where time is short: for named sensors, and for a large window."""
# Beyond so many a solve costs more than the rest of a step, and the period grows with them: by one
# batch for each half as many.
MANY_UNKNOWNS = 40


def plant_estimator(weighting: str) -> str:
    """Return the default estimator for a plant of the user's own. The paper's runs alone."""
    return "combined" if weighting == "whitened" else "differences"


@dataclass(frozen=True)
class Options:
    """Settings of the noise estimator. None always means the default.

    Attributes:
        estimator: "differences" (the paper's), "innovations", "combined" for both and the guess,
            or "none" for a plain filter.
        window: The paper's m. The ring buffer holds window + lags + 1 measurements.
        lags: The paper's P.
        weighting: "whitened", or "identity" for the paper as printed.
        min_eigenvalue: The paper's ε, in the units of the noise. By default 1e-12 of the guess.
        residual_covariance: The paper's R_W, for "identity". By default I.
        initial_theta_covariance: The paper's Ψ₀, for "identity". By default 1000 I.
        forgetting_time: Age at which data count 1/e as much, in the units of dt.
        detect_change: Whether to forget old data once the recent data contradict them.
        gate: Probability with which a sound measurement passes the outlier gate; 1 is no gate.
        update_period: Measurements for each solve, once the estimate has settled. By default 1,
            unless there are so many unknowns that a solve is slow.

    """

    estimator: str = "differences"
    window: int | None = None
    lags: int | None = None
    weighting: str = "whitened"
    min_eigenvalue: float | None = None
    residual_covariance: ArrayLike | None = None
    initial_theta_covariance: ArrayLike | None = None
    forgetting_time: float | None = None
    detect_change: bool = True
    gate: float | None = None
    update_period: int | None = None

    def __post_init__(self) -> None:
        """Refuse a bad value by its name."""
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("weighting", self.weighting, WEIGHTINGS)
        if self.window is not None:
            require_count("window", self.window, 1, MAX_WINDOW)
        if self.lags is not None:
            require_count("lags", self.lags, 0, MAX_WINDOW)
        if self.update_period is not None:
            require_count("update_period", self.update_period, 1, MAX_UPDATE_PERIOD)
        for name in ("min_eigenvalue", "forgetting_time", "gate"):
            if getattr(self, name) is not None:
                require_positive(name, getattr(self, name))
        if self.gate is not None and not 0.5 <= self.gate <= 1.0:
            raise ValueError(f"gate must be a probability from 0.5 to 1, got {self.gate!r}")
        if self.detect_change not in (True, False):
            raise ValueError(f"detect_change must be true or false, got {self.detect_change!r}")
        for name in ("residual_covariance", "initial_theta_covariance"):
            if getattr(self, name) is not None and not self.as_printed:
                raise ValueError(f'{name} needs estimator "differences" and weighting "identity"')

    @property
    def as_printed(self) -> bool:
        """Whether this is the paper's algorithm with no additions."""
        return self.estimator == "differences" and self.weighting == "identity"

    def period(self, unknowns: int) -> int:
        """Return the update period in force with so many unknowns."""
        if self.update_period is not None:
            return self.update_period
        return 1 if unknowns <= MANY_UNKNOWNS else 2 * unknowns // MANY_UNKNOWNS * BATCHED_PERIOD

    @property
    def gate_probability(self) -> float:
        """The gate in force. The two textbook filters have none unless it is asked for."""
        if self.gate is not None:
            return self.gate
        return 1.0 if self.as_printed or self.estimator == "none" else DEFAULT_GATE
