from typing import Any

from skmeb._utils.typing import Floats

class MarginSteps:
    lower: float
    upper: float
    is_exact: bool
    best_plane: Floats
    best_duals: Floats
    def __init__(self, *arrays_and_by_matrix: Any) -> None: ...
    def sweep(self, duals: Floats, tol: float) -> None: ...
    def advance(self) -> None: ...
