"""Bandwidth rules: those of scikit-learn, with sample weights, and the median distance."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from skmeb._kernels.selection import Selection
from skmeb._typing import Floats, Matrix

_CHUNK_ENTRIES = 2**16
_PAIRS = 20_000


def resolve_gamma(gamma: str | float, X: Matrix, weights: Floats | None = None) -> float:
    """Return the number that `gamma` stands for.

    "scale" is 1 / (n_features × the variance of all entries), or 1 if they are equal, with a
    row of weight k counted k times. "auto" is 1 / n_features.
    """
    if not isinstance(gamma, str) and 0 <= gamma < math.inf:
        return float(gamma)
    if gamma == "auto":
        return 1 / X.shape[1]
    if gamma != "scale":
        raise ValueError(f"gamma must be 'scale', 'auto' or a finite number >= 0, not {gamma!r}.")
    weights = np.ones(X.shape[0]) if weights is None else weights / weights.max()
    with np.errstate(over="ignore", invalid="ignore"):
        variance = _variance(X, weights / (weights.sum() * X.shape[1]))
    value = 1 / (X.shape[1] * variance) if variance else 1.0
    if not 0 < value < math.inf:
        raise ValueError("gamma='scale' overflows on data of this magnitude. Rescale X.")
    return value


def median_l1_distance(X: Matrix) -> float:
    """Return the median ℓ1 distance between different rows, on fixed random pairs; 0 if none."""
    pairs = np.random.default_rng(0).integers(X.shape[0], size=(2, _PAIRS))
    first, second = Selection(X, pairs[0]), Selection(X, pairs[1])
    parts = [
        abs(first.take(at) - second.take(at)).sum(axis=1) for at in first.spans(_CHUNK_ENTRIES)
    ]
    distances = np.concatenate([np.asarray(part).ravel() for part in parts])
    return float(np.median(distances[distances > 0])) if distances.any() else 0.0


def _variance(X: Matrix, shares: Floats) -> float:
    # Measuring from one entry makes the variance of constant data exactly 0.
    first = int(np.argmax(shares > 0))
    origin = float(Selection(X).take(slice(first, first + 1))[0, 0])
    mean = origin + sum(_total(part - origin, share) for part, share in _entries(X, shares))
    return sum(_total((part - mean) ** 2, share) for part, share in _entries(X, shares))


def _total(values: Floats, shares: Floats) -> float:
    return float(np.einsum("ij,i->", values, shares))


def _entries(X: Matrix, shares: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield the entries of the rows present, as matrices with a share for each of their rows."""
    rows = Selection(X, None if shares.all() else np.flatnonzero(shares))
    shares = shares[shares > 0]
    for span in rows.spans(_CHUNK_ENTRIES):
        part, share = rows.take(span), shares[span]
        if sparse.issparse(part):
            counts = np.diff(part.indptr)
            yield part.data[:, None], np.repeat(share, counts)
            yield np.zeros((len(share), 1)), share * (X.shape[1] - counts)
        else:
            yield part, share
