from skmeb._utils.typing import Floats

def project_onto_capped_simplex(
    heights: Floats,
    lengths: Floats,
    caps: Floats,
    mass: float,
    level: float,
    shares: Floats,
    slopes: Floats,
) -> float: ...
