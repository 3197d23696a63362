"""The kernel matrix of the training rows, by row number."""

import hashlib
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from skmeb._core.smo import MAX_ROWS
from skmeb._kernels.kernel import Kernel
from skmeb._kernels.selection import Selection
from skmeb._typing import EPS, Floats, Indices, Matrix

#: How many rows of a kernel that may be indefinite are tested together.
_TESTED_ROWS = 512
#: Negative curvature below these shares of the diagonal is put down to rounding.
_DOUBLE_SLACK, _SINGLE_SLACK = 1e-9, 1e-5
#: Sums of kernel values must not overflow.
_LARGEST_VALUE = 1e306
_DIGESTED_WORDS, _COPIED_WORDS = 2**15, 2**17


@dataclass(frozen=True)
class Gram:
    """A kernel matrix that is computed on demand. Build it with `Gram.of`.

    Attributes
    ----------
    diagonal, norms : ndarray
        k(x, x) and its square root.
    entry_error : float
        An entry is wrong by at most this times the norms of its row and its column.
    """

    kernel: Kernel
    rows: Selection
    diagonal: Floats
    norms: Floats
    entry_error: float

    @classmethod
    def of(cls, kernel: Kernel, X: Matrix, numbers: Indices | None = None) -> "Gram":
        """Return the matrix of the rows `numbers` of `X`, after a test of a sample of it."""
        if isinstance(X, np.ndarray) and X.size <= min(_COPIED_WORDS, kernel.cache_words // 16):
            X = np.ascontiguousarray(X)  # rows are gathered many times, and slowly across columns
        rows = Selection(X, numbers)
        diagonal = kernel.diagonal_of(rows)
        if diagonal.min() < -_DOUBLE_SLACK * diagonal.max():
            raise indefinite_error("k(x, x) is negative for a row")
        if diagonal.max() > _LARGEST_VALUE:
            raise ValueError("The kernel values are too large to add up. Rescale X.")
        gram = cls(kernel, rows, diagonal, np.sqrt(abs(diagonal)), kernel.source.rounding(rows))
        gram.check_definite(np.arange(len(rows)))
        return gram

    def __len__(self) -> int:
        return len(self.diagonal)

    @property
    def block_limit(self) -> int:
        """How many rows a block may have, if it and its factor take two thirds of the cache."""
        return min(max(math.isqrt(self.kernel.cache_words // 3), 8), MAX_ROWS)

    def subset(self, places: Indices) -> "Gram":
        """Return the matrix of some of the rows."""
        rows = self.rows.subset(places)
        return replace(self, rows=rows, diagonal=self.diagonal[places], norms=self.norms[places])

    def block(self, places: Indices) -> Floats:
        """Return K[places][:, places], for at most `block_limit` rows."""
        return self.kernel.block(self.rows.subset(places))

    def product(self, columns: Indices, coef: Floats) -> Floats:
        """Return K[:, columns] @ coef."""
        return self.kernel.product(self.rows, self.rows.subset(columns), coef)

    def product_error(self, n_columns: int) -> float:
        """Bound the error of `product`, as a share of norms[i] × Σ |coef| × norms.

        Sums run in tiles, so their error grows as the root of their length, or for very long
        ones as the number of tiles.
        """
        return self.entry_error + EPS * (math.sqrt(n_columns) + n_columns / 64 + 2)

    def fingerprint(self) -> str | None:
        """Return a digest of all that defines the matrix; None unless it is a built-in formula."""
        kernel, X = self.kernel, self.rows.X
        if callable(kernel.function) or kernel.is_precomputed:
            return None
        recipe = kernel.function, kernel.gamma, kernel.degree, kernel.coef0, X.shape
        digest = hashlib.blake2b(repr(recipe).encode())
        for part in map(self.rows.take, self.rows.spans(_DIGESTED_WORDS)):
            arrays = (part.indptr, part.indices, part.data) if sparse.issparse(part) else (part,)
            for array in arrays:
                digest.update(array.tobytes())
        return digest.hexdigest()

    def check_definite(self, places: Indices) -> None:
        """Raise a ValueError if a sample of these rows shows that this is no kernel matrix."""
        if self.kernel.source.is_definite:
            return
        stride = math.ceil(len(places) / min(_TESTED_ROWS, self.block_limit * 3 // 4))
        block = self.block(places[::stride])
        largest = max(block.max(), -block.min())
        if largest == 0:
            return
        with np.errstate(over="ignore"):
            slack = _SINGLE_SLACK if (block == block.astype(np.float32)).all() else _DOUBLE_SLACK
        block /= largest
        if (block - block.T).max() > slack:
            raise indefinite_error("its matrix is not symmetric")
        block.flat[:: len(block) + 1] += slack
        try:
            np.linalg.cholesky(block)
        except np.linalg.LinAlgError:
            raise indefinite_error("its matrix has a negative eigenvalue") from None

    def check_square(self, square: float, scale: float) -> None:
        """Raise a ValueError if a squared length, summed from terms of size `scale`, is < 0."""
        if square < -_SINGLE_SLACK * scale:
            raise indefinite_error("a squared distance is negative")


def indefinite_error(evidence: str) -> ValueError:
    """Return the error for a kernel that defines no distances."""
    return ValueError(
        f"The kernel is indefinite: {evidence}. Distances and their bounds need a positive "
        "semi-definite kernel, such as 'rbf', or 'poly' with coef0 >= 0."
    )
