"""Knowing our own files by their content, in a folder that has no manifest.

These are the forms of the release that wrote none, so they do not follow the writers.
"""

from __future__ import annotations

import html
import json
import re
from collections.abc import Callable
from pathlib import Path

_HEAD_BYTES = 1 << 22
_POSE = re.compile(r"(-?\d+\.\d{9})( \S+){3} 0\.0 0\.0 \S+ \S+")


def bears_our_signature(folder: Path, file: str) -> bool:
    """Tell whether ``file``, a path within ``folder``, is what we would have written there."""
    try:
        return file in _TESTS and _TESTS[file](folder)
    except (OSError, ValueError, LookupError, TypeError):
        return False


def _head(path: Path) -> str:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES).decode(errors="replace").replace("\r\n", "\n")


def _is_estimates(folder: Path) -> bool:
    header = r"t,.*,sensor,nis,outlier(,protection_level)?\n"
    return re.match(header, _head(folder / "estimates.csv")) is not None


def _is_metrics(folder: Path) -> bool:
    keys = {"format_version", "recording", "counts", "consistency", "verdict"}
    return keys <= set(json.loads(_head(folder / "metrics.json")))


def _is_report(folder: Path) -> bool:
    return " · rtrakf replay</title>" in _head(folder / "report.html")


def _is_tuned(folder: Path) -> bool:
    """The report quotes the file, which shows whether it was edited since."""
    text, report = _head(folder / "tuned.yaml"), folder / "report.html"
    if not report.exists():
        return text.startswith("/**:\n  ros__parameters:\n    format_version: ") and "#" not in text
    return f"<pre>{text}</pre>" in html.unescape(report.read_text("utf-8"))


def _is_trajectory(folder: Path, name: str = "trajectory.tum") -> bool:
    """Ours has plain poses, at the very stamps of the estimates."""
    *lines, _ = _head(folder / name).split("\n")
    poses = [_POSE.fullmatch(line) for line in lines]
    if not poses or not all(poses) or not _is_estimates(folder):
        return False
    with (folder / "estimates.csv").open(encoding="utf-8") as rows:
        stamps = (row.partition(",")[0] for row in rows)
        return all(pose and pose[1] in stamps for pose in poses)


def _is_true_trajectory(folder: Path) -> bool:
    had_truth = json.loads(_head(folder / "metrics.json"))["errors"]
    return bool(had_truth) and _is_trajectory(folder, "trajectory_truth.tum")


def _bag_holds(folder: Path, file: str, topic: str) -> bool:
    metadata = _head(folder / "metadata.yaml")
    marks = ("ros_distro: rosbags", f"path: {file}", f"name: {topic}")
    return all(f" {mark}\n" in metadata for mark in marks)


def _is_estimates_bag(folder: Path) -> bool:
    return _bag_holds(folder / "estimates_bag", "estimates_bag.mcap", "/rtrakf/estimate")


def _is_example(folder: Path) -> bool:
    return _bag_holds(folder, "example.mcap", "/ground_truth")


def _is_summary(folder: Path) -> bool:
    heading = "recording,verdict,estimates,dropped,mean_nis,rmse,raw_rmse,error\n"
    return _head(folder / "summary.csv").startswith(heading)


_TESTS: dict[str, Callable[[Path], bool]] = {
    "estimates.csv": _is_estimates,
    "trajectory.tum": _is_trajectory,
    "trajectory_truth.tum": _is_true_trajectory,
    "estimates_bag/estimates_bag.mcap": _is_estimates_bag,
    "estimates_bag/metadata.yaml": _is_estimates_bag,
    "tuned.yaml": _is_tuned,
    "report.html": _is_report,
    "metrics.json": _is_metrics,
    "summary.csv": _is_summary,
    "example.mcap": _is_example,
    "metadata.yaml": _is_example,
}
