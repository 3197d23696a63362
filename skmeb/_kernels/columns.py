"""Columns of a kernel matrix, each computed once and kept.

They serve a solver that changes the same coefficients many times. Nothing is evicted: when the
columns asked for do not fit, the caller computes them as it goes.
"""

import numpy as np
from scipy import sparse

from skmeb._kernels.kernel import Kernel
from skmeb._kernels.selection import Selection
from skmeb._kernels.tiles import FormulaTiles
from skmeb._numerics.arrays import slices
from skmeb._utils.typing import Floats, Indices

#: Columns that are added up together, as `Gram.product_error` assumes.
_TILE = 64
#: Columns that are computed together. Each batch reads all rows.
_BATCH = 256


class Columns:
    """Holds columns of K(rows, rows), in a third of the cache at most."""

    def __init__(self, kernel: Kernel, rows: Selection) -> None:
        self._kernel = kernel
        self._rows = rows
        self._values = np.empty((_capacity(kernel, rows), len(rows)))
        self._slots = np.full(len(rows), -1)
        self._count = 0

    @staticmethod
    def fit(kernel: Kernel, rows: Selection, count: int) -> bool:
        """Tell whether `count` columns fit, and are of dense rows under a built-in formula."""
        is_plain = isinstance(kernel.source, FormulaTiles) and isinstance(rows.X, np.ndarray)
        return is_plain and min(count, len(rows)) <= _capacity(kernel, rows)

    def product(self, columns: Indices, coef: Floats) -> Floats | None:
        """Return K[:, columns] @ coef, or None if those columns do not fit."""
        missing = columns[self._slots[columns] < 0]
        if self._count + len(missing) > len(self._values):
            return None
        for batch in slices(len(missing), _BATCH):
            self._store(missing[batch])
        # A sparse factor reads the columns in place, and adds in one order on any threads.
        edges = np.append(np.arange(0, len(columns), _TILE), len(columns))
        shape = len(edges) - 1, self._count
        factors = sparse.csr_array((coef, self._slots[columns], edges), shape=shape)
        return np.asarray((factors @ self._values[: self._count]).sum(axis=0))

    def _store(self, columns: Indices) -> None:
        slots = self._count + np.arange(len(columns))
        self._values[slots] = self._kernel.block(self._rows.subset(columns), self._rows)
        self._slots[columns] = slots
        self._count += len(columns)


def _capacity(kernel: Kernel, rows: Selection) -> int:
    return min(kernel.cache_words // (3 * len(rows)) - _BATCH, len(rows))
