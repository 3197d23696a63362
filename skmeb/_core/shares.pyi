from skmeb._utils.typing import Floats

def project_onto_capped_simplex(
    values: Floats,
    norms: Floats,
    caps: Floats,
    mass: float,
    threshold: float,
    weights: Floats,
    slopes: Floats,
) -> float: ...
