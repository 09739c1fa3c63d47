"""The paper's six figures, RTR beside RLS: `python -m benchmarks.figures [--out DIR]`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.systems import PAPER, Run
from rtrakf_ros.core import Matrix

EPSILON = 0.1
TRANSIENT = 400
COLOURS = {"RLS": "tab:red", "RTR": "tab:blue", "RTR, whitened (the default)": "tab:green"}


class History(NamedTuple):
    """Q̂, R̂ and the predicted covariance, for each step."""

    Q: Matrix
    R: Matrix
    P: Matrix


def with_covariance(Q: Matrix, R: Matrix) -> History:
    """Run the Riccati recursion on a history of noise, definite or not."""
    P, predicted = np.eye(PAPER.n), []
    for k in range(len(Q)):
        F, H = PAPER.at(k)
        P = F @ P @ F.T + Q[k] if k else P
        predicted.append(P)
        K = np.linalg.solve(H @ P @ H.T + R[k], H @ P).T
        A = np.eye(PAPER.n) - K @ H
        P = A @ P @ A.T + K @ R[k] @ K.T
    return History(Q, R, np.array(predicted))


def histories(run: Run) -> dict[str, History]:
    """Return what each method made of a run, in the order of COLOURS."""
    as_printed = PAPER.make_filter(weighting="identity", window=3, min_eigenvalue=EPSILON)
    printed = list(PAPER.estimates(as_printed, run))
    noises = (
        [(e.unconstrained["Q"], e.unconstrained["R"]) for e in printed],
        [(e.Q, e.R) for e in printed],
        [(e.Q, e.R) for e in PAPER.estimates(PAPER.make_filter(), run)],
    )
    return {
        name: with_covariance(*map(np.array, zip(*noise, strict=True)))
        for name, noise in zip(COLOURS, noises, strict=True)
    }


def error_figure(part: str, methods: dict[str, History], truth: History) -> Figure:
    """Draw the Frobenius norm of an error over the whole run."""
    figure = Figure((7, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, history in methods.items():
        error = np.linalg.norm(getattr(history, part) - getattr(truth, part), axis=(1, 2))
        axes.semilogy(error, color=COLOURS[name], label=name, linewidth=0.9)
    axes.set(xlabel="step", ylabel="Frobenius norm", title=f"Error in {part}", ylim=(1e-3, None))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def eigenvalue_figure(part: str, methods: dict[str, History], truth: History) -> Figure:
    """Draw the eigenvalues of the transient, a method a panel, with negative values shaded."""
    figure = Figure((11, 3.6), layout="constrained")
    panels = figure.subplots(1, len(methods), sharey=True)
    for axes, (name, history) in zip(panels, methods.items(), strict=True):
        axes.plot(np.linalg.eigvalsh(getattr(history, part)[:TRANSIENT]), color=COLOURS[name])
        true = axes.plot(np.linalg.eigvalsh(getattr(truth, part)[:TRANSIENT]), "k--", linewidth=1)
        legend = {"truth": true[0]}
        if part != "P" and name == "RTR":
            legend[f"ε = {EPSILON}"] = axes.axhline(EPSILON, color="k", linestyle=":")
            figure.legend(legend.values(), legend, loc="outside lower center", ncols=2)
        axes.set(title=name, xlabel="step")
        axes.set_yscale("symlog", linthresh=1.0)
    bottom, top = panels[0].get_ylim()
    for axes in panels:
        axes.axhspan(min(bottom, -1.0), 0.0, color="tab:red", alpha=0.07)
        axes.set_ylim(min(bottom, -1.0), top)
    panels[0].set_ylabel(f"eigenvalues of {part}")
    return figure


def figures(seed: int) -> Iterator[tuple[str, Figure]]:
    """Yield the figures in the paper's order, with their file names."""
    methods = histories(PAPER.simulate(seed))
    truth = with_covariance(*(np.tile(X, (PAPER.steps, 1, 1)) for X in (PAPER.Q, PAPER.R)))
    for number, part in enumerate("QRP", start=1):
        yield f"{number}_error_{part}.png", error_figure(part, methods, truth)
    for number, part in enumerate("QRP", start=4):
        yield f"{number}_eigenvalues_{part}.png", eigenvalue_figure(part, methods, truth)


def main() -> None:
    """Write the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images/paper"))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    for name, figure in figures(arguments.seed):
        figure.savefig(arguments.out / name, dpi=90)
        print(arguments.out / name)


if __name__ == "__main__":
    main()
