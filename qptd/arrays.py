"""Names for the array types in signatures. Shapes are given in docstrings."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.inexact[Any]]  # a real matrix will do too
Index = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
