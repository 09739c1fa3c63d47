"""The optional compiled path: Numba turns the functions marked `@kernel` into machine code.

Each equation is written once, in NumPy and the few operations of `linalg`, and runs either way.
This room imports nothing else of the package, and imports Numba only when a filter is built.
"""

from rtrakf_ros.core.kernels.registry import compiled_as, kernel, use_numpy, warm_up

__all__ = ["compiled_as", "kernel", "use_numpy", "warm_up"]
