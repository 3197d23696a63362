from skmeb._utils.typing import Floats, Indices

class SmallHulls:
    entries: Floats
    def __init__(self, capacity: int, entry_error: float, tol: float) -> None: ...
    def solve(
        self,
        starts: Indices,
        row_weights: Floats,
        own_starts: Indices,
        own: Floats,
        pairs: Indices,
        nus: Floats,
        cross: Floats | None,
    ) -> tuple[Floats, Indices, Indices, Floats]: ...

class SmallMargins(SmallHulls): ...

class SmallPair(SmallHulls):
    def __init__(self, capacity: int, tol: float, touching: float) -> None: ...
    def distance(
        self, points: Floats, split: int
    ) -> tuple[float, float, Floats, Floats] | None: ...
