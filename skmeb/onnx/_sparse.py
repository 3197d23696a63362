"""Products with sparse vectors, and distances from them, at the cost of their entries."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skmeb.onnx._graph import Tensor, concatenate, where


def products(rows: Tensor, vectors: Any) -> Tensor:
    """Return ``rows @ vectors.T`` in float64, for a CSR array."""
    return _sums(lambda values, cells: cells * values, vectors, rows.astype(np.float64))


def gap_sums(rows: Tensor, vectors: Any, power: int, errors: Tensor | None = None) -> Tensor:
    """Return Σ max(|x − v| − errors, 0)^power for each row and vector of a CSR array.

    What a row has outside a vector's columns is a difference, so it is rounded as the row's own
    sum is. It is exactly 0 if the row has nothing there.
    """

    def term(values: Any, cells: Tensor, slack: Tensor | None = None) -> Tensor:
        gaps = abs(cells - values)
        gaps = gaps if slack is None else (gaps - slack).at_least(0)
        return gaps if power == 1 else gaps**power

    def shared(entries: Tensor) -> Tensor:
        return _sums(lambda _, cells: cells, vectors, entries)

    sources = [rows] if errors is None else [rows, errors]
    own = term(0, *sources)
    total, is_entry = own.sum(), (own > 0).astype(np.float64)
    outside = where(total.is_finite(), (total - shared(own)).at_least(0), np.inf)
    return _sums(term, vectors, *sources) + where(shared(is_entry) < is_entry.sum(), outside, 0)


def _sums(term: Callable[..., Tensor], vectors: Any, *sources: Tensor) -> Tensor:
    """Add up ``term(values, *cells)`` over each vector's entries. It must be 0 for zeros.

    Vectors whose lengths are within a factor of 2 are padded to one length. Unlike running sums,
    that keeps one vector's rounding from the next.
    """
    lengths = np.diff(vectors.indptr)
    groups = np.frexp(lengths)[1]
    # Padding reads a last entry of 0, in a last column of zeros.
    columns, values = np.append(vectors.indices, vectors.shape[1]), np.append(vectors.data, 0)
    padded = [each.apply("Pad", [0, 0, 0, 1]) for each in sources]
    parts = []
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        steps = np.arange(max(lengths[members].max(), 1))
        entries = np.where(
            steps < lengths[members, None], vectors.indptr[members, None] + steps, -1
        )
        sources[0].graph.reserve(entries.size)
        # In int32, since the places are most of the file.
        places = sources[0].graph.constant(columns[entries], np.int32)
        cells = [each.columns(places) for each in padded]
        parts.append(term(values[entries], *cells).sum(2, keepdims=False))
    return concatenate(parts).columns(np.argsort(np.argsort(groups, kind="stable")))
