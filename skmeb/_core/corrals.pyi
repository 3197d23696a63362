import numpy as np
from numpy.typing import NDArray

from skmeb._utils.typing import Floats, Indices

class Corrals:
    def __init__(self, n: int, d: int, capacity: int) -> None: ...
    def advance(self, rows: Indices, points: Floats, nearest: Floats) -> NDArray[np.bool_]: ...

def lowest_points(
    vertices: Floats, starts: Indices, caps: Floats, directions: Floats
) -> Floats: ...
def project(
    vertices: Floats, starts: Indices, caps: Floats, points: Floats, with_faces: bool
) -> tuple[Floats, Floats]: ...
