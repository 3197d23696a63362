from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skmeb._utils.typing import Floats, Indices

CONVERGED: int
UNSOLVED: int

def enclose_one(
    X: Any, max_entries: int, tol: float, rounded_tol: float
) -> tuple[bool, float, float, Indices, Floats, Floats] | None: ...

class Sets:
    def enclose(
        self, tol: float, rounded_tol: float, threads: int
    ) -> tuple[Floats, Floats, Floats, NDArray[np.uint8]]: ...

class ListedSets(Sets):
    def __init__(
        self, arrays: tuple[Any, ...], d: int, read: Callable[[int], NDArray[Any]]
    ) -> None: ...

class PackedSets(Sets):
    def __init__(self, array: NDArray[Any], offsets: Indices | None = None) -> None: ...
