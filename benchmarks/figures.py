"""The paper's six figures, and how it converges: `python -m benchmarks.figures [--out DIR]`."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks.printed_error import PrintedRegression, fitted_weights
from benchmarks.systems import PAPER, Run
from rtrakf_ros.core import Matrix, Vector

EPSILON = 0.1
TRANSIENT = 400
LONG_RUN = 100_000
"""Steps: ten periods of the system, so that the fall with 1/√steps shows."""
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


def printed_errors(run: Run, R_W: Matrix | None) -> Vector:
    """Return the distance of the printed method's unknowns from the truth, for each step."""
    kalman = PAPER.make_filter(
        weighting="identity", window=3, min_eigenvalue=EPSILON, residual_covariance=R_W
    )
    unknowns = np.array([PAPER.unknowns(e.Q, e.R) for e in PAPER.estimates(kalman, run)])
    return np.linalg.norm(unknowns - PAPER.unknowns(PAPER.Q, PAPER.R), axis=1)


def convergence_figure(seed: int) -> Figure:
    """Draw a long run of the printed method under two R_W, each beside its calculated error."""
    run, regression = PAPER.simulate(seed, LONG_RUN), PrintedRegression(PAPER, LONG_RUN)
    steps = np.arange(1, LONG_RUN + 1)
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, R_W, colour in (
        ("R_W = I", None, "tab:blue"),
        ("R_W fitted", fitted_weights(PAPER), "tab:orange"),
    ):
        errors = printed_errors(run, R_W)
        variances = np.trace(regression.covariances(PAPER.Q, PAPER.R, R_W), axis1=1, axis2=2)
        expected = np.sqrt(np.maximum(variances, 0.0))
        axes.loglog(steps, errors, color=colour, label=name, linewidth=0.9)
        axes.loglog(steps[-len(expected) :], expected, "--", color=colour, label="calculated RMS")
        print(f"{name}: error {errors[-1]:.2f} after {LONG_RUN} steps, RMS {expected[-1]:.2f}")
    periods = steps[PAPER.steps - 1 :]
    bound = np.linalg.norm(PAPER.bound) * np.sqrt(PAPER.steps / periods)
    axes.loglog(periods, bound, "k:", label="Cramér-Rao bound")
    axes.set(xlabel="step", ylabel="error of (Q₁₁, Q₁₂, Q₂₂, R)", title="RTR as printed")
    axes.set(xlim=(TRANSIENT, LONG_RUN), ylim=(0.03, 50))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


def print_standard_errors() -> None:
    """Say what the paper's 10,000 steps can give, and which of them decide it."""

    def show(name: str, regression: PrintedRegression, R_W: Matrix | None = None) -> None:
        variances = regression.covariances(PAPER.Q, PAPER.R, R_W)[-1].diagonal()
        print(f"{name:28}", *(f"{sigma:6.2f}" for sigma in np.sqrt(variances)))

    print(f"{'standard error of':28}    Q11    Q12    Q22      R")
    printed = PrintedRegression(PAPER, PAPER.steps)
    show("m = 3, P = 1, R_W = I", printed)
    show("  after half the steps", PrintedRegression(PAPER, PAPER.steps // 2))
    for m, lags in (3, 0), (3, 3), (6, 1), (12, 1):
        show(f"m = {m}, P = {lags}", PrintedRegression(PAPER, PAPER.steps, m, lags))
    fitted = fitted_weights(PAPER)
    show("R_W fitted, its diagonal", printed, np.diag(fitted.diagonal()))
    show("R_W fitted", printed, fitted)
    show("R_W fitted to each step", printed, printed.residual_covariances(np.eye(2), np.eye(1)))
    print(f"{'Cramér-Rao bound':28}", *(f"{sigma:6.2f}" for sigma in PAPER.bound))
    least = np.linalg.eigvalsh(printed.gramians)[:, 0]
    print(f"The Gramian's least eigenvalue: median {np.median(least):.2g}, least {least.min():.2g}")
    weights = np.sort(np.square(printed.D).sum(axis=(1, 2)))[::-1]
    heaviest = np.searchsorted(weights.cumsum(), 0.9 * weights.sum()) + 1
    print(f"Under R_W = I, {heaviest} steps have 90% of the weight")


def figures(seed: int) -> Iterator[tuple[str, Figure]]:
    """Yield the figures in the paper's order and then ours, with their file names."""
    methods = histories(PAPER.simulate(seed))
    truth = with_covariance(*(np.tile(X, (PAPER.steps, 1, 1)) for X in (PAPER.Q, PAPER.R)))
    for number, part in enumerate("QRP", start=1):
        yield f"{number}_error_{part}.png", error_figure(part, methods, truth)
    for number, part in enumerate("QRP", start=4):
        yield f"{number}_eigenvalues_{part}.png", eigenvalue_figure(part, methods, truth)
    yield "7_convergence.png", convergence_figure(seed)


def main() -> None:
    """Print the standard errors, and write the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images/paper"))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    print_standard_errors()
    for name, figure in figures(arguments.seed):
        figure.savefig(arguments.out / name, dpi=90)
        print(arguments.out / name)


if __name__ == "__main__":
    main()
