"""The optional compiled path: Numba turns the functions marked `@kernel` into machine code.

Each equation is written once, in NumPy and the few operations of `linalg`, and runs either way.
This room imports nothing else of the package, and imports Numba only to load machine code.
"""

from rtrakf_ros.core.kernels.loading import start, status, warm_up
from rtrakf_ros.core.kernels.registry import compiled_as, kernel, suited, use_numpy

__all__ = ["compiled_as", "kernel", "start", "status", "suited", "use_numpy", "warm_up"]
