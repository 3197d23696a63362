from skmeb._utils.typing import Flags, Floats, Indices, Singles

MAX_RANK: int

class Scorer:
    def __init__(
        self,
        weights: Floats,
        held_out: Flags,
        gamma: float,
        tolerance: float,
        vectors: Floats | Singles | None = None,
    ) -> None: ...
    def of_rows(self, rows: Singles, nearest: Indices | None = None) -> tuple[Floats, Flags]: ...
    def of_cosines(
        self, cosines: Singles, nearest: Indices | None = None
    ) -> tuple[Floats, Flags]: ...

class Whitener:
    def __init__(self, axes: Floats, images: Floats) -> None: ...
    def apply(self, rows: Singles) -> None: ...

def sketch(rows: Singles, factors: Singles, buckets: Indices, width: int) -> Singles: ...
def impute(rows: Floats, loadings: Floats, sweeps: int) -> None: ...
