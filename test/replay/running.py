"""Running the command line, and reading what it wrote."""

import io
import json
import signal
import sys
from contextlib import redirect_stderr, redirect_stdout
from functools import cached_property

import numpy as np

from rtrakf_ros.replay.command.cli import main

AS_A_PROCESS = [sys.executable, "-m", "rtrakf_ros.replay"]


def rtrakf(*arguments):
    """Return the exit status, the standard output and the standard error."""
    out, err, handler = io.StringIO(), io.StringIO(), signal.getsignal(signal.SIGTERM)
    try:
        with redirect_stdout(out), redirect_stderr(err):
            status = main([str(argument) for argument in arguments])
    finally:
        signal.signal(signal.SIGTERM, handler)
    return status, out.getvalue(), err.getvalue()


class Result:
    def __init__(self, folder, printed=""):
        self.folder, self.printed = folder, printed
        self.metrics = json.loads((folder / "metrics.json").read_text())
        self.errors, self.verdict = self.metrics["errors"], self.metrics["verdict"]
        self.titles = {finding["title"]: finding["level"] for finding in self.verdict["findings"]}
        self.flags = [change["flags"] for change in self.verdict["changes"] if change["flags"]]

    @cached_property
    def rows(self):
        return np.genfromtxt(self.folder / "estimates.csv", delimiter=",", names=True)

    @property
    def positions(self):
        return np.column_stack([self.rows["x"], self.rows["y"]])

    def sigma(self, block):
        return np.sqrt(np.diagonal(self.metrics["noise"][block]["value"]))


def replay(folder, *arguments):
    """Replay into a new subfolder of ``folder``."""
    out = folder / f"result{len(list(folder.glob('result*')))}"
    status, printed, complaint = rtrakf("replay", *arguments, "--out", out)
    assert (status, complaint) == (0, "")
    return Result(out, printed)


def refusal(folder, *arguments):
    """Return the one line of a replay that has to be refused and to leave nothing behind."""
    before = set(folder.rglob("*"))
    status, printed, complaint = rtrakf("replay", *arguments, "--out", folder / "refused")
    assert (status, printed, complaint.count("\n")) == (2, "", 1)
    assert set(folder.rglob("*")) == before
    return complaint


def rms_distance(a, b):
    return np.sqrt(np.mean(np.sum((np.asarray(a) - b) ** 2, axis=1)))
