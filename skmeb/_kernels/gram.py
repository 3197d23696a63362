"""The kernel matrix of the training rows, by row number."""

import hashlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skmeb._core.smo import MAX_ROWS
from skmeb._kernels.kernel import Kernel
from skmeb._kernels.precision import Precision
from skmeb._kernels.selection import Selection
from skmeb._numerics.arrays import dense, slices
from skmeb._numerics.far import FAR, REMOTE
from skmeb._utils.typing import EPS, Floats, Indices, Matrix

#: How many rows of a kernel that may be indefinite are tested together.
_TESTED_ROWS = 512
#: Negative curvature below these shares of the diagonal is put down to rounding.
_DOUBLE_SLACK = 1e-9
_SINGLE_SLACK = 1e-5
#: If more than this share of the rows is that far, they are no exception and none is remote.
_REMOTE_SHARE = 0.2
#: Sums of kernel values must not overflow.
_MAX_VALUE = 1e306
#: The 8-byte words of rows that are hashed, and copied, at a time: both stay in the cache.
_DIGESTED_WORDS = 2**15
_COPIED_WORDS = 2**17
#: A working set needs a few rows of each group and direction, however small the cache.
_MIN_BLOCK = 8


@dataclass(frozen=True)
class Gram:
    """A kernel matrix that is computed on demand. Build it with `Gram.of`.

    Attributes
    ----------
    diagonal, norms : ndarray
        k(x, x) and its square root.
    entry_error : float
        An entry is wrong by at most this times the norms of its row and its column.
    precision : Precision
        How the user has rounded the entries. The problem is posed on them as they are, so this
        widens no bound: it excuses negative curvature.
    ridge : ndarray or None
        What is added to each row's k(x, x), and to no other entry, even that of a copy.
    """

    kernel: Kernel
    rows: Selection
    diagonal: Floats
    norms: Floats
    entry_error: float
    precision: Precision
    ridge: Floats | None = None

    @classmethod
    def of(
        cls, kernel: Kernel, X: Matrix, numbers: Indices | None = None, ridge: Floats | None = None
    ) -> "Gram":
        """Return the matrix of the rows `numbers` of `X`, after a test of a sample of it."""
        if isinstance(X, np.ndarray) and X.size <= min(_COPIED_WORDS, kernel.cache_words // 16):
            X = np.ascontiguousarray(X)  # rows are gathered many times, and slowly across columns
        rows = Selection(X, numbers)
        diagonal = kernel.diagonal_of(rows)
        if diagonal.min() < -_DOUBLE_SLACK * diagonal.max():
            raise indefinite_error("k(x, x) is negative for a row")
        if diagonal.max() > _MAX_VALUE:
            raise ValueError("The kernel values are too large to add up. Rescale X.")
        norms = np.sqrt(abs(diagonal))
        error = kernel.source.rounding(rows)
        gram = cls(kernel, rows, diagonal, norms, error, Precision())
        if not kernel.source.is_definite:
            block = gram._tested_block(np.arange(len(rows)))
            gram = replace(gram, precision=Precision.of(block))
            _check_block(block, gram.precision)
        if ridge is None:
            return gram
        diagonal = diagonal + ridge
        return replace(gram, diagonal=diagonal, norms=np.sqrt(abs(diagonal)), ridge=ridge)

    def __len__(self) -> int:
        return len(self.diagonal)

    @property
    def block_limit(self) -> int:
        """How many rows a block may have, if it and its factor take two thirds of the cache."""
        return min(max(math.isqrt(self.kernel.cache_words // 3), _MIN_BLOCK), MAX_ROWS)

    @cached_property
    def typical_norm(self) -> float:
        """The median of the norms that are not 0; 0 if there are none."""
        positive = self.norms[self.norms > 0]
        middle = (len(positive) - 1) // 2
        return float(np.partition(positive, middle)[middle]) if len(positive) else 0.0

    @cached_property
    def has_far_rows(self) -> bool:
        """Whether some rows dwarf the typical one, as a fill value does under "poly"."""
        if self.kernel.is_radial and self.ridge is None:
            return False
        largest = self.norms.max()
        return bool(largest > FAR * self.norms.min() and largest > FAR * self.typical_norm)

    def remote_rows(self) -> Indices:
        """Return the few rows whose rounding errors would exceed the values of the others."""
        if self.has_far_rows:
            remote = np.flatnonzero(self.norms > REMOTE * self.typical_norm)
            if len(remote) <= _REMOTE_SHARE * len(self):
                return remote
        return np.empty(0, dtype=np.intp)

    def are_copies(self, places: Indices, place: int) -> NDArray[np.bool_]:
        """Tell which of the rows `places` equal the row `place`."""
        row = dense(self.rows.take(slice(place, place + 1)))
        rows = self.rows.subset(places)
        spans = slices(len(rows), _COPIED_WORDS // row.size)
        return np.concatenate([(dense(rows.take(span)) == row).all(axis=1) for span in spans])

    def subset(self, places: Indices) -> "Gram":
        """Return the matrix of some of the rows."""
        rows = self.rows.subset(places)
        diagonal = self.diagonal[places]
        norms = self.norms[places]
        ridge = None if self.ridge is None else self.ridge[places]
        return Gram(self.kernel, rows, diagonal, norms, self.entry_error, self.precision, ridge)

    def block(self, places: Indices) -> Floats:
        """Return K[places][:, places], for at most `block_limit` rows."""
        block = self.kernel.block(self.rows.subset(places))
        if self.ridge is not None:
            np.fill_diagonal(block, self.diagonal[places])
        return block

    def product(self, columns: Indices, coef: Floats) -> Floats:
        """Return K[:, columns] @ coef."""
        values = self.kernel.product(self.rows, self.rows.subset(columns), coef)
        if self.ridge is not None:
            values[columns] += self.ridge[columns] * coef
        return values

    def product_error(self, n_columns: int) -> float:
        """Bound the error of `product`, as a share of norms[i] × Σ |coef| × norms.

        Sums run in tiles, so their error grows as the root of their length, or for very long
        ones as the number of tiles.
        """
        return self.entry_error + EPS * (math.sqrt(n_columns) + n_columns / 64 + 2)

    def fingerprint(self) -> str | None:
        """Return a digest of all that defines the matrix; None unless it is a built-in formula."""
        kernel = self.kernel
        X = self.rows.X
        if callable(kernel.function) or kernel.is_precomputed or self.ridge is not None:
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
        if not self.kernel.source.is_definite:
            _check_block(self._tested_block(places), self.precision)

    def check_square(self, square: float, scale: float) -> None:
        """Raise a ValueError if a squared length, summed from terms of size `scale`, is < 0."""
        if square < -_SINGLE_SLACK * scale - self.precision.square_error(math.sqrt(scale)):
            raise indefinite_error("a squared distance is negative")

    def _tested_block(self, places: Indices) -> Floats:
        stride = math.ceil(len(places) / min(_TESTED_ROWS, self.block_limit * 3 // 4))
        return self.block(places[::stride])


def _check_block(block: Floats, precision: Precision) -> None:
    """Raise a ValueError unless `block` is positive semi-definite to rounding. Overwrites it."""
    if not block.any():
        return
    # Each row is judged at its own scale, or one far row would hide the faults of all others.
    # A small k(x, x) may come of cancellation, so none counts as less than the median.
    diagonal = abs(block.diagonal())
    typical = np.median(diagonal[diagonal > 0]) if diagonal.any() else abs(block).max()
    norms = np.sqrt(np.maximum(diagonal, typical))
    block /= norms
    block /= norms[:, None]
    entry_error = precision.relative + precision.absolute / typical
    least_slack = _SINGLE_SLACK if precision.relative else _DOUBLE_SLACK
    if (block - block.T).max() > least_slack + 2 * entry_error:
        raise indefinite_error("its matrix is not symmetric")
    # Repeated rows repeat their errors, which then move an eigenvalue by up to their sum.
    block.flat[:: len(block) + 1] += least_slack + len(block) * entry_error
    try:
        np.linalg.cholesky(block)
    except np.linalg.LinAlgError:
        raise indefinite_error("its matrix has a negative eigenvalue") from None


def indefinite_error(evidence: str) -> ValueError:
    """Return the error for a kernel that defines no distances."""
    return ValueError(
        f"The kernel is indefinite: {evidence}. Distances and their bounds need a positive "
        "semi-definite kernel, such as 'rbf', or 'poly' with coef0 >= 0. A stored matrix needs "
        "five decimals or more."
    )
