from typing import Any

from numpy.typing import NDArray

from skmeb._typing import Floats

def to_rows(rows: NDArray[Any], point: Floats, out: Floats) -> None: ...
def to_boxes(lower: NDArray[Any], upper: NDArray[Any], point: Floats, out: Floats) -> None: ...
