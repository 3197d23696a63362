"""Bandwidth rules: those of scikit-learn, with sample weights, and the median distance."""

import math

import numpy as np
from scipy import sparse
from sklearn.utils.extmath import row_norms

from skmeb._kernels.distinct import DistinctRows
from skmeb._kernels.selection import CHUNK_WORDS, Selection, paired_distances
from skmeb._numerics.capped_simplex import cheapest_vertex
from skmeb._utils.typing import Floats, Indices, Matrix

GAMMA_RULES = ("scale", "auto", "median")
#: The kernels that have a `gamma`, and the power p of the unit of length that it divides.
#: Their metric is the ℓp norm.
GAMMA_POWERS = {"rbf": 2, "laplacian": 1, "poly": 2}

#: Pairs of rows that place the median distance to about 1%.
_PAIRS = 20_000
#: A kernel is flat if its median exponent, gamma ‖x − y‖², is below this. It is usually about 2.
_FLAT_EXPONENT = 1e-2
#: Every default fit screens the first number of pairs, and judges a suspect kernel on the second.
_SCREENED_PAIRS = 8
_JUDGED_PAIRS = 256


def resolve_gamma(
    gamma: str | float | None, X: Matrix, weights: Floats | None = None, kernel: str = "rbf"
) -> float:
    """Return the number that `gamma` stands for, with a row of weight k counted k times.

    With p as in `GAMMA_POWERS`, "scale" is 1 / (n_features σᵖ), for the standard deviation σ of
    all entries, and "median" is 1 / the median of ‖x − y‖ₚᵖ over different rows. Either is 1
    where its divisor is 0. "auto" is 1 / n_features. None is "scale", or "median" where an offset
    or a wild value has inflated σ so far that the kernel would be flat.
    """
    if gamma is None:
        scale = _by_rule("scale", X, weights, kernel)
        if 0 < scale < math.inf and not _is_flat(scale, X, weights, kernel):
            return scale
        gamma = "median"
    if not isinstance(gamma, str):
        return float(gamma)
    if gamma == "auto":
        return 1 / X.shape[1]
    value = _by_rule(gamma, X, weights, kernel)
    if not 0 < value < math.inf:
        remedy = "Rescale X" if gamma == "median" else "Rescale X, or leave gamma=None"
        raise ValueError(f"gamma={gamma!r} overflows on data of this magnitude. {remedy}.")
    return value


def median_l1_distance(X: Matrix) -> float:
    """Return the median ℓ1 distance between different rows, in whatever order; 0 if none."""
    with np.errstate(over="ignore"):
        return _median_power(X, None, 1)


def _by_rule(name: str, X: Matrix, weights: Floats | None, kernel: str) -> float:
    rule = _median_power if name == "median" else _scale_power
    with np.errstate(over="ignore", invalid="ignore"):
        divisor = rule(X, weights, GAMMA_POWERS[kernel])
    return 1 / divisor if divisor else 1.0


def _is_flat(gamma: float, X: Matrix, weights: Floats | None, kernel: str) -> bool:
    """Tell whether the kernel hardly varies between typical rows."""

    def exponents(first: Indices, second: Indices) -> Floats:
        powers = paired_distances(Selection(X, first), Selection(X, second), GAMMA_POWERS[kernel])
        if kernel == "poly":  # it sees an offset too, which no gamma removes
            powers = powers + row_norms(Selection(X, first).take(slice(None)), squared=True)
        return gamma * powers

    shares = (np.arange(2 * _SCREENED_PAIRS) + 0.5) / (2 * _SCREENED_PAIRS)
    totals = np.arange(1, X.shape[0] + 1) if weights is None else np.cumsum(weights)
    screened = np.searchsorted(totals, shares * totals[-1])
    # Neighbours are paired, so that a sorted table's far part cannot reach every pair.
    if exponents(screened[::2], screened[1::2]).min() >= _FLAT_EXPONENT:
        return False
    rows = DistinctRows.of(X, weights)
    if len(rows) < 2:
        return False
    return bool(np.median(exponents(*rows.draw_pairs(_JUDGED_PAIRS))) < _FLAT_EXPONENT)


def _scale_power(X: Matrix, weights: Floats | None, power: int) -> float:
    weights = np.ones(X.shape[0]) if weights is None else weights / weights.max()
    return float(X.shape[1] * _variance(X, weights) ** (power / 2))


def _median_power(X: Matrix, weights: Floats | None, power: int) -> float:
    """Return the median of Σ |x − y| ** power: on all pairs if they are few, else on a sample."""
    rows = DistinctRows.of(X, weights)
    if len(rows) < 2:
        return 0.0
    if math.comb(len(rows), 2) > _PAIRS:
        first, second = rows.draw_pairs(_PAIRS)
        return float(np.median(paired_distances(Selection(X, first), Selection(X, second), power)))
    first, second, pair_weights = rows.all_pairs()
    powers = paired_distances(Selection(X, first), Selection(X, second), power)
    return cheapest_vertex(powers, pair_weights, float(pair_weights.sum()) / 2).middle_cost


def _variance(X: Matrix, weights: Floats) -> float:
    """Return the variance of all entries, each with the weight of its row."""
    rows = Selection(X, None if weights.all() else np.flatnonzero(weights))
    shares = weights[weights > 0] / (weights.sum() * X.shape[1])

    def moment(origin: float, power: int) -> float:
        total = 0.0
        for span in rows.spans(CHUNK_WORDS):
            part, share = rows.take(span), shares[span]
            if sparse.issparse(part):
                counts = np.diff(part.indptr)
                total += share @ (X.shape[1] - counts) * np.float64(-origin) ** power
                part, share = part.data[:, None], share.repeat(counts)
            total += np.einsum("ij,i->", (part - origin) ** power, share)
        return float(total)

    # Measuring from one entry makes the variance of constant data exactly 0.
    entry = float(rows.take(slice(1))[0, 0])
    return moment(entry + moment(entry, 1), 2)
