"""Points, dense or sparse."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.checks import as_floats, as_rows, check_table, refuse
from skmeb._rows.memory import converted
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats, Matrix


@public("skmeb.shapes")
class Points(ArrayShapes):
    """Single points, as shapes.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, d)
        One point a row. A float array or CSR matrix is not copied.

    Attributes
    ----------
    X : ndarray or CSR matrix of shape (n, d)
    """

    _positions = ("X",)

    def __init__(self, X: Any) -> None:
        self.X: Matrix = (
            _as_csr(X) if sparse.issparse(X) else as_rows(X, "Points", "X", single=True)
        )
        self.shape = self.X.shape

    def support(self, directions: ArrayLike) -> Floats:
        self._directions(directions)
        return _dense(self.X)

    def support_values(self, directions: ArrayLike) -> Floats:
        checked = self._directions(directions)
        if np.ndim(directions) == 1:
            return self.X @ np.asarray(directions, dtype=float)
        return super().support_values(checked)

    def project(self, point: ArrayLike) -> Floats:
        self._point(point)
        return _dense(self.X)

    def distances(self, point: ArrayLike) -> Floats:
        return converted(self.X).distances(self._point(point))

    def furthest(self, point: ArrayLike) -> Floats:
        return self.project(point)

    def furthest_distances(self, point: ArrayLike) -> Floats:
        return self.distances(point)

    def _linearize(self, points: Floats) -> Linearization:
        return Linearization(points - _dense(self.X), np.ones((len(self), 1)), self._no_tangents())

    def _rescaled(self, origin: Floats, unit: float) -> Self:
        return self._replace(X=(_dense(self.X) - origin) / unit)

    def _join(self, others: Sequence[Self]) -> Self:
        blocks = [part.X for part in (self, *others)]
        if not any(map(sparse.issparse, blocks)):
            return super()._join(others)
        X = sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
        return self._replace(X=X, shape=X.shape)


def _dense(X: Matrix) -> Floats:
    return np.asarray(X.toarray(), dtype=float) if sparse.issparse(X) else X.astype(float)


def _as_csr(X: Matrix) -> Matrix:
    check_table(X.shape, "Points", "X")
    X = X.tocsr()
    values = as_floats(X.data, "Points", "X", single=True)
    seen = np.flatnonzero(~np.isfinite(values))
    if len(seen):
        refuse(X.indptr[1:] > seen[0], "Points", "has NaN or infinity in X; drop or repair it")
    return X.astype(values.dtype, copy=False)
