"""The names of arrays. Each carries its number of axes, from which a kernel takes its types."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = Annotated[NDArray[np.float64], "float64", 1]
Matrix = Annotated[NDArray[np.float64], "float64", 2]
Stack = Annotated[NDArray[np.float64], "float64", 3]
WritableVector = Annotated[NDArray[np.float64], "float64", 1, "writable"]
WritableMatrix = Annotated[NDArray[np.float64], "float64", 2, "writable"]
WritableStack = Annotated[NDArray[np.float64], "float64", 3, "writable"]
Mask = Annotated[NDArray[np.bool_], "bool", 1]
Indices = Annotated[NDArray[Any], "intp", 1]
