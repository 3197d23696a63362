"""Ellipsoids."""

from numbers import Real
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv

from skmeb._geometry import secular
from skmeb._geometry.arrays import ArrayShapes, Linearization
from skmeb._geometry.checks import as_each, as_rows, refuse
from skmeb._numerics.vectors import distances_to_rows, units
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats

# Loose enough for a matrix that was inverted in single precision.
_ASYMMETRY = 1e-5


@public("skmeb.shapes")
class Ellipsoids(ArrayShapes):
    """Ellipsoids (x − c)ᵀ Q (x − c) ≤ 1.

    Each Q is diagonalised once, and the shape is the one that `axes` and `lengths` describe.
    Rounding can change its longest axis by a relative 1e-16 times the condition number of Q.

    Parameters
    ----------
    centers : array-like of shape (n, d)
    precisions : array-like of shape (n, d, d) or (d, d)
        Symmetric positive definite.

    Attributes
    ----------
    centers : ndarray of shape (n, d)
    axes : ndarray of shape (n, d, d)
        The principal directions of each ellipsoid, as rows.
    lengths : ndarray of shape (n, d)
        The half-length along each, in decreasing order.
    """

    _positions = ("centers",)
    _lengths = ("lengths",)
    _invariants = ("axes",)

    def __init__(self, centers: ArrayLike, precisions: ArrayLike) -> None:
        self.centers = as_rows(centers, "Ellipsoids", "centers")
        self.shape = (len(self.centers), self.centers.shape[1])
        self.axes, self.lengths = principal_axes(precisions, self.shape, "Ellipsoids")

    @classmethod
    def from_covariances(cls, means: ArrayLike, covariances: ArrayLike, level: float) -> Self:
        """Return the confidence regions of Gaussian distributions.

        Parameters
        ----------
        means : array-like of shape (n, d)
        covariances : array-like of shape (n, d, d) or (d, d)
            Symmetric positive definite.
        level : float
            The probability that each ellipsoid holds, strictly between 0 and 1.

        Returns
        -------
        Ellipsoids
        """
        if not isinstance(level, Real) or not 0 < level < 1:
            raise ValueError(f"level must be a probability in (0, 1), such as 0.95; got {level!r}.")
        means = as_rows(means, "Ellipsoids", "means")
        n, d = means.shape
        axes, variances = _diagonalise(covariances, (n, d), "Ellipsoids", "covariances")
        quantile = 2 * gammaincinv(d / 2, level)  # of chi-squared with d degrees of freedom
        return cls._from_axes(means, axes[:, ::-1], np.sqrt(quantile * variances[:, ::-1]))

    @classmethod
    def _from_axes(cls, centers: Floats, axes: Floats, lengths: Floats) -> Self:
        """Build from trusted arrays. Lengths of zero give flat ellipsoids."""
        blank = object.__new__(cls)
        return blank._replace(centers=centers, axes=axes, lengths=lengths, shape=centers.shape)

    @property
    def precisions(self) -> Floats:
        """The matrices Q, of shape (n, d, d)."""
        roots = self.axes / self.lengths[:, :, None]
        return roots.transpose(0, 2, 1) @ roots

    def support(self, directions: ArrayLike) -> Floats:
        return self._at(self._highest(self._directions(directions)))

    def project(self, point: ArrayLike) -> Floats:
        return self._at(secular.nearest(self.lengths, self._offsets(self._point(point)))[0])

    def furthest(self, point: ArrayLike) -> Floats:
        return self._at(secular.furthest(self.lengths, self._offsets(self._point(point))))

    def furthest_distances(self, point: ArrayLike) -> Floats:
        origin = np.zeros(self.shape[1])
        return distances_to_rows(self._rescaled(self._point(point), 1.0).furthest(origin), origin)

    def _to_frame(self, vectors: Floats) -> Floats:
        return (self.axes @ vectors[:, :, None])[:, :, 0]

    def _from_frame(self, vectors: Floats) -> Floats:
        return (vectors[:, None] @ self.axes)[:, 0]

    def _offsets(self, points: Floats) -> Floats:
        return self._to_frame(points - self.centers)

    def _at(self, w: Floats) -> Floats:
        """Map a point of the unit ball to each ellipsoid."""
        return self.centers + self._from_frame(self.lengths * w)

    def _highest(self, directions: Floats) -> Floats:
        """Return the points of the unit ball that `_at` maps to support points."""
        return units(self.lengths * self._to_frame(units(directions)))

    def _residuals(self, points: Floats) -> Floats:
        offsets = self._offsets(points)
        return self._from_frame(secular.nearest(self.lengths, offsets)[1] * offsets)

    def _linearize(self, points: Floats) -> Linearization:
        # The projection's derivative is S (I - nnᵀ) S, with S² the share of each coordinate that
        # it keeps and n along S times the normal. Where nothing is clipped there is no n.
        offsets = self._offsets(points)
        w, beyond = secular.nearest(self.lengths, offsets)
        kept = np.sqrt(1 - beyond)
        normals = units(kept * beyond * offsets) * (beyond[:, :1] > 0)
        scaled = kept[:, :, None] * self.axes
        tangents = scaled - normals[:, :, None] * (normals[:, None] @ scaled)
        return Linearization(self._from_frame(beyond * offsets), np.ones((len(w), 1)), tangents)


def principal_axes(
    precisions: ArrayLike, shape: tuple[int, int], kind: str
) -> tuple[Floats, Floats]:
    """Check the matrices Q, and return the axes and half-lengths of their ellipsoids."""
    axes, values = _diagonalise(precisions, shape, kind, "precisions")
    return axes, 1 / np.sqrt(values)


def _diagonalise(
    matrices: ArrayLike, shape: tuple[int, int], kind: str, name: str
) -> tuple[Floats, Floats]:
    n, d = shape
    matrices = as_each(matrices, (n, d, d), kind, name)
    if matrices.strides[0] == 0:  # one matrix serves every shape
        matrices = matrices[:1]
    transposed = matrices.transpose(0, 2, 1)
    roots = np.sqrt(np.abs(np.diagonal(matrices, axis1=1, axis2=2)))
    skewed = np.abs(matrices - transposed) > _ASYMMETRY * roots[:, :, None] * roots[:, None]
    values, vectors = np.linalg.eigh(matrices / 2 + transposed / 2)
    refuse(
        skewed.any(axis=(1, 2)) | (values[:, 0] <= 0),
        kind,
        f"has a matrix in {name} that is not symmetric positive definite; symmetrise it, or add "
        "to its diagonal",
    )
    axes = np.ascontiguousarray(vectors.transpose(0, 2, 1))
    return np.broadcast_to(axes, (n, d, d)), np.broadcast_to(values, shape)
