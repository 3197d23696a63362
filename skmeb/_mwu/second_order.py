"""The spectra of second-order cones, many at a time (SIB paper, section 2)."""

import math

import numpy as np

from skmeb._utils.typing import Floats

ROOT_HALF = math.sqrt(0.5)


def second_order_eigenvalues(norms: Floats, heights: Floats | float) -> Floats:
    """Return the smaller eigenvalues of the pairs (v, t), then the larger, from ‖v‖ and t.

    This and `second_order_parts` never see v itself, so a caller can keep it implicit.
    """
    eigenvalues = np.empty((2, len(norms)))
    np.subtract(heights, norms, out=eigenvalues[0])
    np.add(heights, norms, out=eigenvalues[1])
    eigenvalues *= ROOT_HALF
    return eigenvalues.ravel()


def second_order_parts(eigenvalues: Floats) -> tuple[Floats, Floats]:
    """Invert `second_order_eigenvalues`: return the signed length along each v, and t."""
    smaller, larger = eigenvalues.reshape(2, -1)
    return (larger - smaller) * ROOT_HALF, (larger + smaller) * ROOT_HALF


def unit_or_zero(vector: Floats) -> Floats:
    """Return `vector` scaled to length 1, at any scale. Unlike in `unit`, zero stays zero."""
    largest = np.abs(vector).max()
    if largest == 0:
        return vector
    scaled = vector / largest
    return scaled / math.sqrt(scaled @ scaled)
