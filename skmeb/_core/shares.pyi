from skmeb._utils.typing import Floats

def share_out(
    heights: Floats,
    lengths: Floats,
    caps: Floats,
    mass: float,
    level: float,
    shares: Floats,
    slopes: Floats,
) -> float: ...
