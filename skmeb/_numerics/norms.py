"""Norms that neither overflow nor underflow, and the rounding error of a long sum."""

import numpy as np
from scipy.linalg.blas import dnrm2

from skmeb._utils.typing import EPS, Floats


def norm(vector: Floats) -> float:
    """Return the Euclidean norm, at any scale."""
    return dnrm2(vector) if len(vector) else 0.0


def unit(vector: Floats) -> Floats:
    """Return the vector at length 1. Zero becomes the first axis."""
    length = norm(vector)
    return vector / length if length > 0 else np.eye(1, len(vector))[0]


def rounding(terms: int) -> float:
    """Return the relative error allowed for in a sum with this number of terms.

    Rounding errors grow like the root of their number, with overwhelming probability.
    """
    return (4 + terms**0.5) * EPS
