"""The result of one replay, for the terminal."""

from __future__ import annotations

import shutil
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

from rtrakf_ros.replay import wording
from rtrakf_ros.replay.errors import one_line
from rtrakf_ros.replay.outputs.folder import REPORT, TUNED
from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.survey.account import launch_command
from rtrakf_ros.replay.verdict.finding import BAD

_NOISE_HEADINGS = ("", "", "last sigma", "typical", "last variance", "")


def summary(metrics: Metrics, out: Path) -> Iterator[str]:
    """Yield the lines: what was done, what was learned, the errors and the verdict."""
    recording = metrics["recording"]
    yield one_line(
        f"{recording['path']}: {metrics['counts']['estimates']:,} estimates over "
        f"{wording.number(recording['duration'], 's')}"
    )
    yield from (f"  {one_line(note)}" for note in metrics["notes"])
    yield "\nLearned noise, with 95% error bars"
    yield wording.columns([_NOISE_HEADINGS, *wording.noise_rows(metrics)])
    yield from (_wrapped("  ", text) for text in wording.slow_errors(metrics))
    if constants := list(wording.calibration_rows(metrics)):
        yield "\nCalibration, with 95% error bars"
        yield wording.columns(constants)
    if metrics["comparison"]:
        yield from _of_a_plant(metrics)
    elif errors := metrics["errors"]:
        unit = wording.error_unit(metrics)
        rows = [
            (title, *(wording.number(errors[key][k], unit) for k in ("rmse", "rmse_settled")))
            for key, title in wording.SERIES.items()
            if errors.get(key)
        ]
        yield "\n" + one_line(f"Error in {', '.join(errors['axes'])}, against {errors['truth']}")
        yield wording.columns([("", "RMSE", "last 90%"), *rows])
    if beyond := wording.pose_rows(metrics):
        yield "\nRMSE beyond x and y, over the last 90%"
        yield wording.columns(beyond)
    if metrics["smoothed"]:
        yield "\n" + _wrapped("", wording.smoothing(metrics))
    if metrics["withheld"]:
        yield "\nDrift from what was withheld, at the end; covered means 90% within 3 sigma"
        yield wording.columns(wording.outage_rows(metrics))
    if rival := metrics["rival"]:
        yield "\n" + one_line(f"Beside {rival['source']}, over the last 90%")
        yield wording.columns(wording.rival_rows(metrics))
        yield from (_wrapped("  ", text) for text in wording.rival_remarks(metrics))
    yield from _verdict(
        metrics["verdict"], launch_command(out / TUNED, metrics["setup"]["filters"])
    )
    yield "\n" + one_line(f"Report: {out / REPORT}")


def _verdict(verdict: Metrics, launch: str) -> Iterator[str]:
    yield "\n" + _wrapped("", verdict["headline"])
    yield "\nWhat to do"
    for change in verdict["changes"]:
        yield _wrapped("  - ", change["advice"])
        if change["flags"]:
            yield f"      {one_line(change['flags'])}"
    if verdict["level"] != BAD:
        yield "  - Start the node with what was learned:"
        yield f"      {one_line(launch)}"
    yield "\nWhy"
    for finding in verdict["findings"]:
        yield _wrapped(f"  {finding['level']:<7}", f"{finding['title']}. {finding['text']}")


def _of_a_plant(metrics: Metrics) -> Iterator[str]:
    yield "\nThe trust region beside plain recursive least squares and the fixed guess"
    yield wording.columns([*wording.eigenvalue_rows(metrics), *wording.prediction_rows(metrics)])
    if rows := wording.state_rows(metrics):
        yield "\n" + one_line(f"RMSE over the last 90%, against {metrics['state_errors']['truth']}")
        yield wording.columns(rows)


def _wrapped(head: str, text: str) -> str:
    """Break lines on a terminal only, so that a log can be searched."""
    if not sys.stdout.isatty():
        return head + one_line(text)
    width, indent = min(shutil.get_terminal_size().columns, 100), " " * len(head)
    return textwrap.fill(one_line(text), width, initial_indent=head, subsequent_indent=indent)
