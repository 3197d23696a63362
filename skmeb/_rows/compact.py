"""A working set at about unit size, which stays sparse if it is."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import spread
from skmeb._utils.typing import Floats, Matrix

#: Products of four entries must stay finite, which bounds their ratio to the typical one.
_MAX_RATIO = 1e30
#: The size of the sample whose median is the typical entry.
_SAMPLE_ENTRIES = 1000


class Compact(NamedTuple):
    """Rows that have been shifted and scaled alike, without the columns that none of them uses."""

    points: Matrix
    #: Which of the `n_features` original columns these are.
    columns: Any
    n_features: int
    #: What was subtracted from these columns, and what they were then divided by.
    shift: Floats
    scale: float

    def direction(self, local: Floats) -> Floats:
        """Return a vector over these columns as one over the original columns."""
        vector = np.zeros(self.n_features)
        vector[self.columns] = local
        return vector

    def point(self, local: Floats) -> Floats:
        """Return the original point that has these coordinates."""
        return self.direction(self.shift + self.scale * local)


def compact(points: Matrix, origin: Floats, *, overwrite: bool = False) -> Compact | None:
    """Copy float64 rows that lie around `origin`. Return None if their sizes differ too widely.

    With `overwrite`, dense rows are changed in place.
    """
    n, d = points.shape
    columns: Any = slice(None)
    if sparse.issparse(points):
        counts = np.bincount(points.indices, minlength=d)
        columns = np.flatnonzero(counts > 0)
        numbers = np.empty(d, dtype=points.indices.dtype)
        numbers[columns] = np.arange(len(columns))
        # Only a full column can be far from zero, and only that can be shifted without filling in.
        shift = np.where(counts[columns] == n, origin[columns], 0.0)
        renumbered = numbers.take(points.indices)
        data = points.data - shift.take(renumbered) if shift.any() else points.data.copy()
        arrays = data, renumbered, points.indptr
        points = sparse.csr_array(arrays, shape=(n, max(len(columns), 1)))
        entries = points.data
    else:
        shift = origin
        out = points if overwrite and points.flags.c_contiguous else None
        points = np.subtract(points, origin, out=out, order="C")
        entries = points.reshape(-1)
    sample = np.abs(entries[spread(len(entries), _SAMPLE_ENTRIES)])
    if not sample.any():
        return None
    typical = float(np.median(sample[sample > 0]))
    if max(entries.max(), -entries.min()) / _MAX_RATIO > typical:
        return None
    scale = typical * (len(entries) / n) ** 0.5
    entries /= scale
    return Compact(points, columns, d, shift, scale)
