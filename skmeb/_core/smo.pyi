from skmeb._utils.typing import Floats

MAX_ROWS: int

class Block:
    def __init__(
        self, matrix: Floats, coef: Floats, gradient: Floats, low: Floats, high: Floats, split: int
    ) -> None: ...
    def exchange(self, target: float, max_steps: int) -> bool: ...
    def pivot(self, target: float, max_steps: int) -> bool: ...
