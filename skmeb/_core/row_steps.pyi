from typing import Any

from skmeb._utils.typing import Floats, Indices

class RowSteps:
    def __init__(
        self,
        data: Floats,
        columns: Any,
        starts: Indices,
        width: int,
        linear: Floats,
        caps: Floats,
        squares: Floats,
    ) -> None: ...
    def sweep(
        self, chosen: Indices, edges: Indices, n_sweeps: int, weights: Floats, vector: Floats
    ) -> None: ...
