"""Kernel values between a block of rows and a model's support vectors, in float64."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.preprocessing import normalize

from skmeb._estimators.spaces import KernelSpace
from skmeb._kernels import Kernel
from skmeb._kernels.selection import Selection
from skmeb._numerics.arrays import dense
from skmeb._utils.typing import Floats
from skmeb.onnx._arrays import differences, divided, l1_distances, norms
from skmeb.onnx._graph import MAX_SPARSE_SHARE, Tensor, where
from skmeb.onnx._sparse import gap_sums, products

#: ‖x‖² − 2 x·v + ‖v‖² is a matrix product, but multiplies the rounding error of an RBF value by
#: gamma ‖v‖². Beyond this factor, from the vectors' median, the differences are taken instead.
_MAX_CANCELLATION = 1e3
#: The power of the differences that each radial kernel adds up.
_POWERS = {"laplacian": 1, "rbf": 2}


def stored_vectors(vectors: Any, function: Any, gamma: float) -> Any:
    """Return support vectors in float64, still sparse if that saves work and loses no digits."""
    if sparse.issparse(vectors) and vectors.nnz <= MAX_SPARSE_SHARE * math.prod(vectors.shape):
        vectors = sparse.csr_array(vectors, dtype=np.float64, copy=True)
        vectors.sum_duplicates()
        if function not in _POWERS:
            return vectors
        with np.errstate(over="ignore"):
            sizes = abs(vectors).power(_POWERS[function]).sum(axis=1)
        if gamma * sizes.max() <= _MAX_CANCELLATION:
            return vectors
    return dense(vectors).astype(np.float64)


@dataclass(frozen=True)
class SupportKernel:
    """A named kernel with its support vectors, which are column numbers if it is precomputed."""

    kernel: Kernel
    vectors: Any

    @classmethod
    def of(cls, model: Any, space: KernelSpace) -> "SupportKernel":
        """Read them from a fitted model."""
        if space.kernel.is_precomputed:
            return cls(space.kernel, model.support_)
        kernel = space.kernel
        return cls(kernel, stored_vectors(model.support_vectors_, kernel.function, kernel.gamma))

    @property
    def extents(self) -> Floats:
        """The vectors' range in each column."""
        return np.ravel(dense(self.vectors.max(axis=0) - self.vectors.min(axis=0)))

    def values(self, rows: Tensor) -> Tensor:
        """Return k(x, v) for each row and vector."""
        kernel = self.kernel
        rows.graph.reserve(self.vectors.shape[0])
        if kernel.is_precomputed:
            return rows.columns(self.vectors)
        if sparse.issparse(self.vectors):
            return self._sparse_values(rows)
        if kernel.function == "laplacian":
            return (l1_distances(rows, self.vectors) * -kernel.gamma).exp()
        if kernel.function == "rbf":
            return self._rbf(rows)
        if kernel.function == "poly":
            return self._polynomial(rows @ self.vectors.T)
        directions = kernel.source.load_rows(Selection(self.vectors), slice(None))
        return divided(rows, norms(rows)) @ directions.T

    def diagonal(self, rows: Tensor) -> Tensor | float:
        """Return k(x, x), which a precomputed kernel lacks."""
        if self.kernel.is_radial:
            return 1.0
        if self.kernel.function == "poly":
            return self._polynomial((rows * rows).sum())
        return where(abs(rows).max() > 0, 1, 0)

    def largest_values(self, rows: Tensor, errors: Tensor) -> Tensor:
        """Return the most that a radial or precomputed k(y, v) is, for |y − x| <= `errors`."""
        if self.kernel.is_precomputed:
            return self.values(rows + errors)
        if sparse.issparse(self.vectors):
            return self._sparse_values(rows, errors)
        gaps = abs(differences(rows, self.vectors)) - errors.with_axis(2)
        return self._radial(gaps.at_least(0))

    def displacement(self, rows: Tensor, errors: Tensor) -> Tensor:
        """Bound ‖φ(y) − φ(x)‖ for |y − x| <= `errors`, under "poly" or "cosine"."""
        kernel = self.kernel
        size = norms(rows)
        step = norms(errors)
        if kernel.function == "cosine":
            return where(size > 0, 2 * step / size, 0)
        # The derivative of φ has norm at most p √(gamma (gamma ‖y‖² + |coef0|)^(p − 1)).
        base = (size + step) ** 2 * kernel.gamma + abs(kernel.coef0)
        return (base ** max(kernel.degree - 1, 0) * kernel.gamma).sqrt() * kernel.degree * step

    def _sparse_values(self, rows: Tensor, errors: Tensor | None = None) -> Tensor:
        kernel = self.kernel
        if kernel.function == "poly":
            return self._polynomial(products(rows, self.vectors))
        if kernel.function == "cosine":
            directions = normalize(normalize(self.vectors, "max"))  # no square overflows
            return products(divided(rows, norms(rows)), directions)
        sums = gap_sums(rows, self.vectors, _POWERS[str(kernel.function)], errors)
        return (sums * -kernel.gamma).exp()

    def _polynomial(self, inner: Tensor) -> Tensor:
        return (inner * self.kernel.gamma + self.kernel.coef0) ** self.kernel.degree

    def _rbf(self, rows: Tensor) -> Tensor:
        origin = np.median(self.vectors, axis=0)
        scale = math.sqrt(self.kernel.gamma)
        with np.errstate(over="ignore"):
            vectors = (self.vectors - origin) * scale
            squares = (vectors**2).sum(axis=1)
        if not squares.max() <= _MAX_CANCELLATION:
            return self._radial(differences(rows, self.vectors))
        rows = (rows - origin) * scale
        return (rows @ (2 * vectors.T) - squares - (rows * rows).sum()).exp()

    def _radial(self, gaps: Tensor) -> Tensor:
        """Return the kernel of `differences`, which for "laplacian" are not negative."""
        terms = gaps if self.kernel.function == "laplacian" else gaps * gaps
        return (terms.sum(keepdims=False) * -self.kernel.gamma).exp()


def weighted_sums(values: Tensor, coef: Floats) -> Tensor:
    """Return ``values @ coef`` as a column."""
    return values @ coef[:, None]
