"""The statistics by which a run is judged: of its innovations, and of its errors."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtri

from rtrakf_ros.core import Consistency, Matrix, Vector
from rtrakf_ros.replay.scoring import attitude
from rtrakf_ros.replay.scoring.trace import Innovations, Trace, Track
from rtrakf_ros.replay.spool import blocks

LAGS = 20
_CAP_PROBABILITY = 1e-4
_LASTING = 0.15


def nis(innovations: Innovations) -> Vector:
    """Return the normalised innovation squared per entry, for each row; NaN if it had none."""
    result: Vector = np.empty(len(innovations.whitened))
    for rows in blocks(len(result)):
        squares = innovations.whitened[rows] ** 2
        present = np.sum(~np.isnan(squares), axis=1)
        result[rows] = np.nansum(squares, axis=1) / np.where(present, present, math.nan)
    return result


def nis_limit(fields: int, probability: float) -> float:
    """Return the NIS per entry that a consistent filter exceeds with this probability."""
    return float(chdtri(fields, probability)) / fields


def settled(innovations: Innovations, first_row: int) -> Matrix:
    """Return the whitened innovations after start-up, without outliers.

    Spikes are capped, relative to the usual size, so that a few cannot decide the verdict.
    """
    sizes = nis(innovations)
    used = (innovations.rows >= first_row) & ~innovations.outlier & (sizes < math.inf)
    whitened, sizes = innovations.whitened[used], sizes[used]
    del innovations
    if sizes.size:
        fields = whitened.shape[1]
        cap = nis_limit(fields, _CAP_PROBABILITY) * max(
            np.median(sizes) / nis_limit(fields, 0.5), 1
        )
        whitened *= np.sqrt(cap / np.maximum(sizes, cap))[:, None]
    return whitened


def autocorrelation(whitened: Matrix, lags: int = LAGS) -> Vector:
    """Return the correlation at lags 1, 2, …, over all fields together."""
    known = np.nan_to_num(whitened)
    power = float(np.vdot(known, known)) or 1.0
    return np.array([np.vdot(known[lag:], known[:-lag]) / power for lag in range(1, lags + 1)])


def consistency(trace: Trace, sensor: str) -> dict[str, Any] | None:
    """Apply the filter's own two checks to the whole settled run."""
    surprises = _surprises(trace.innovations(sensor), trace.settled_from)
    whitened = settled(trace.innovations(sensor), trace.settled_from)
    if not whitened.size:
        return None
    mean_nis = float(np.nanmean(whitened**2))
    correlations = autocorrelation(whitened, 6)
    check = Consistency(len(whitened), mean_nis, float(correlations[0]))
    # A filter whose model lags raises Q until the first lag is clean. The later ones still tell.
    lasting = correlations[2:]
    is_lasting = lasting.mean() > max(_LASTING, 3.5 / math.sqrt(lasting.size * whitened.size))
    later = whitened[len(whitened) // 2 :]
    second_half = Consistency(len(later), float(np.nanmean(later**2)), 0.0)
    return {
        "samples": check.samples,
        "mean_nis": check.mean_nis,
        "autocorrelation": check.autocorrelation,
        "lasting_autocorrelation": float(lasting.mean()),
        "surprises": surprises,
        "nis_ok": check.nis_ok,
        "nis_ok_later": second_half.nis_ok,
        "white": check.white and not is_lasting,
        "lasting": is_lasting,
    }


def _surprises(innovations: Innovations, first_row: int) -> float | None:
    """Return the share of the used ones that are too large for chance."""
    taken = nis(innovations)[(innovations.rows >= first_row) & ~innovations.outlier]
    return _mean(taken > nis_limit(innovations.whitened.shape[1], _CAP_PROBABILITY))


def errors(
    truth: Mapping[str, Vector],
    axes: Sequence[str],
    settled_from: int,
    values: Callable[[str], Vector],
    variances: Callable[[str], Vector] | None = None,
) -> dict[str, Any] | None:
    """Score a series on the rows that have truth. ``axes`` make up the distance."""
    squared = np.zeros_like(truth[axes[0]])
    normalised = np.zeros_like(squared)
    by_axis = {}
    for name, true in truth.items():
        error = values(name) - true
        mean, square = _mean(error), np.square(error, out=error)
        by_axis[name] = {"rmse": root_mean(square), "mean": mean}
        by_axis[name]["rmse_settled"] = root_mean(square[settled_from:])
        if name in axes:
            squared += square
        if variances:
            square /= variances(name)
            by_axis[name]["within_3_sigma"] = _mean((square <= 9)[~np.isnan(square)])
            if name in axes:
                normalised += square
        del error, square
    scored = ~np.isnan(squared)
    if not scored.any():
        return None
    result = {
        "samples": int(scored.sum()),
        "rmse": root_mean(squared),
        "rmse_settled": root_mean(squared[settled_from:]),
        "by_axis": by_axis,
    }
    if "z" in truth and "z" not in axes:
        squared += (values("z") - truth["z"]) ** 2
        result["rmse_3d"] = root_mean(squared)
        result["rmse_3d_settled"] = root_mean(squared[settled_from:])
    normalised = normalised[settled_from:][scored[settled_from:]]
    if variances and normalised.size:
        result["overconfidence"] = float(np.median(normalised) / chdtri(len(axes), 0.5))
    return result


def attitude_errors(track: Track, true: Matrix) -> dict[str, Any]:
    """Score the tilt and the yaw, as far as the states have them (rad)."""
    return {
        name: {
            "rmse": root_mean(error**2),
            "rmse_settled": root_mean(error[track.settled_from :] ** 2),
            "within_3_sigma": _mean((np.abs(error) <= 3 * sigma)[~np.isnan(error)]),
        }
        for name, (error, sigma) in attitude_series(track, true).items()
    }


def attitude_series(track: Track, true: Matrix | None) -> dict[str, tuple[Vector, Vector]]:
    """Return the error and the sigma of the tilt and the yaw. Without truth, errors are NaN."""
    unknown = np.full(len(track), math.nan)
    tilt, yaw = (unknown, unknown) if true is None else attitude.error(track.attitude(), true)
    series = {}
    if "roll" in track.states and "pitch" in track.states:
        rolling = np.cos(track.state("pitch")) ** 2 * track.variance("roll")
        series["tilt"] = tilt, np.sqrt(rolling + track.variance("pitch"))
    if "yaw" in track.states:
        series["yaw"] = yaw, np.sqrt(track.variance("yaw"))
    return series


def _mean(values: Any) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else None


def root_mean(squares: Vector) -> float | None:
    """Return the root of the mean of those that are not NaN, if any."""
    mean = _mean(squares)
    return None if mean is None else math.sqrt(mean)
