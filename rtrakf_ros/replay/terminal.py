"""The result of one replay, for the terminal."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from rtrakf_ros.replay import wording
from rtrakf_ros.replay.errors import one_line
from rtrakf_ros.replay.metrics import Metrics
from rtrakf_ros.replay.outputs.folder import REPORT


def summary(metrics: Metrics, out: Path) -> Iterator[str]:
    """Yield the lines: what was done, what was learned, the errors and the verdict."""
    recording = metrics["recording"]
    yield one_line(
        f"{recording['path']}: {metrics['counts']['estimates']:,} estimates over "
        f"{wording.number(recording['duration'], 's')}"
    )
    yield from (f"  {one_line(note)}" for note in metrics["notes"])
    yield "\nLearned noise, with 95% error bars"
    yield wording.columns([("", "", "sigma", "variance", ""), *wording.noise_rows(metrics)])
    if errors := metrics["errors"]:
        unit = wording.error_unit(metrics)
        rows = [
            (title, *(wording.number(errors[key][k], unit) for k in ("rmse", "rmse_settled")))
            for key, title in wording.SERIES.items()
            if errors[key]
        ]
        yield "\n" + one_line(f"Error in {', '.join(errors['axes'])}, against {errors['truth']}")
        yield wording.columns([("", "RMSE", "last 90%"), *rows])
    yield f"\n{metrics['verdict']['headline']}"
    for finding in metrics["verdict"]["findings"]:
        yield f"  {finding['level']:<5}  {one_line(finding['text'])}"
    yield "\n" + one_line(f"Report: {out / REPORT}")
