from typing import Any

import numpy as np
from numpy.typing import NDArray

def hash_rows(X: Any, factors: NDArray[np.uint64], out: NDArray[np.uint64]) -> None: ...
