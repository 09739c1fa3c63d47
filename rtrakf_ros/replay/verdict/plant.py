"""What the truth and the two other filters say of a user's own plant, state by state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict.finding import CHECK, GOOD, NOTE, Finding
from rtrakf_ros.replay.wording import listed, number, percent, scored_states, settled_rmse

_HARM = 1.2  # The ratio of two errors that is more than learning costs beside a right guess.
_GAIN = 0.9  # The ratio under which learning is said to have helped.
_KEEP_THE_GUESS = (
    "Keep the noise at its first guess, if that holds for other runs too.",
    "--set adapt=false",
)


def findings(metrics: Metrics) -> Iterator[Finding]:
    """Yield how the learned noise did beside the guess, and what plain least squares did."""
    if not (compared := metrics["comparison"]):
        return
    learns = any(block["structure"] != "fixed" for block in metrics["noise"].values())
    if states := scored_states(metrics):
        errors = {
            name: (own["unit"], settled_rmse(own, "adaptive"), settled_rmse(own, "fixed"))
            for name, own in states.items()
        }
        finding = _beside_the_guess(errors, "the RMSE", "error")
        yield finding if learns else Finding(NOTE, "The estimate was scored", finding.text)
    elif learns:
        outputs = compared["prediction_errors"].items()
        errors = {n: (o["unit"], o["adaptive"], o["fixed"]) for n, o in outputs if o["adaptive"]}
        if errors:
            yield _beside_the_guess(errors, "the error of a prediction", "prediction error")
    yield from _on_least_squares(compared)


def _beside_the_guess(
    errors: Mapping[str, tuple[str, float | None, float | None]], figure: str, what: str
) -> Finding:
    """Only ratios can be averaged over quantities of different units."""
    each = [
        f"{name} {number(ours, unit)} ({number(fixed)})"
        for name, (unit, ours, fixed) in errors.items()
    ]
    text = f"After start-up, {figure} (and that with the guess) is: {listed(each)}."
    logs = [math.log(ours / fixed) for _, ours, fixed in errors.values() if ours and fixed]
    ratio = math.exp(sum(logs) / len(logs)) if logs else 1.0
    if ratio > _HARM:
        return Finding(CHECK, "Fixed noise did better", text, *_KEEP_THE_GUESS)
    if ratio < _GAIN:
        return Finding(GOOD, f"Learning removed {percent(1 - ratio)} of the {what}", text)
    return Finding(NOTE, f"The guess has about the same {what}", text)


def _on_least_squares(compared: Metrics) -> Iterator[Finding]:
    shares = [
        f"{block} in {percent(own['least_squares']['indefinite_share'])}"
        for block, own in compared["noise"].items()
        if own["least_squares"] and own["least_squares"]["indefinite_share"]
    ]
    if shares:
        text = f"An eigenvalue is negative for {' and '.join(shares)} of the steps."
        if (time := compared["least_squares_diverged_at"]) is not None:
            text += f" A filter with that noise diverges after {number(time, 's')}."
        yield Finding(NOTE, "Plain least squares gives no covariance", text)
