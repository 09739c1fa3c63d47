"""Random least-squares problems over SPD blocks, for comparing solvers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from rtrakf_ros.core.linalg import Matrix, Vector
from rtrakf_ros.core.solver.cost import Cost
from rtrakf_ros.core.solver.manifold import Manifold


class Problem:
    """Minimise ½ ‖D θ − b‖². With ``boundary``, the unconstrained optimum is indefinite."""

    def __init__(self, rng: np.random.Generator, sizes: Sequence[int], *, boundary: bool) -> None:
        """Draw a problem whose columns differ in scale by up to 30 times."""
        self.sizes, self.manifold = sizes, Manifold(sizes)
        d = self.manifold.dimension
        self.D = rng.standard_normal((3 * d, d)) * 30 ** rng.random(d)
        blocks = []
        for index, size in enumerate(sizes):
            values = rng.uniform(0.5, 3.0, size)
            if boundary and (index == 0 or rng.random() < 0.5):
                values[: rng.integers(1, size + 1)] *= -1
            axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
            blocks.append(axes * values @ axes.T)
        target = self.manifold.coordinates(block_diag(*blocks))
        self.b = self.D @ target + 0.1 * rng.standard_normal(3 * d)

    @property
    def cost(self) -> Cost:
        """The problem in the solver's form."""
        return Cost(self.D.T @ self.D, self.D.T @ self.b)

    def value(self, theta: Vector) -> float:
        """Return the cost at θ."""
        return 0.5 * float(np.sum((self.D @ theta - self.b) ** 2))

    def blocks(self, coordinates: Vector) -> list[Matrix]:
        """Return the blocks that have these coordinates."""
        whole, ends = self.manifold.matrix(coordinates), np.cumsum(self.sizes)
        return [whole[e - s : e, e - s : e] for s, e in zip(self.sizes, ends, strict=True)]
