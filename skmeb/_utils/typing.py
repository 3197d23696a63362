"""Type aliases and the one floating-point constant that every layer shares."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Singles: TypeAlias = NDArray[np.float32]
Indices: TypeAlias = NDArray[np.intp]
Codes: TypeAlias = NDArray[np.int32]
Flags: TypeAlias = NDArray[np.bool_]

# A float64 array or a SciPy CSR array, with one point a row. SciPy ships no types.
Matrix: TypeAlias = Any

# One number for each row of a row source: a NumPy array, or a Dask array beside Dask rows.
Column: TypeAlias = Any

EPS = float(np.finfo(np.float64).eps)
