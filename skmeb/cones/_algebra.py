"""The Jordan algebras of the symmetric cones (SIB paper, section 2).

Every element is a flat vector, laid out so that the trace inner product is the dot product.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from skmeb._mwu.second_order import second_order_eigenvalues, second_order_parts
from skmeb._numerics.vectors import nonzero, norms
from skmeb._utils.checks import check_integer
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats
from skmeb.cones._checks import check_vector


@public("skmeb.cones")
class Spectrum(NamedTuple):
    """An element's eigenvalues, and the map from any eigenvalues to an element of its frame."""

    eigenvalues: Floats
    compose: Callable[[Floats], Floats]


@public("skmeb.cones")
class JordanFrame:
    """The map from eigenvalues λ to Σ λᵢ qᵢ, for the idempotents qᵢ of one element of `cone`.

    `basis` determines the idempotents, in a form that each kind of cone chooses.
    """

    def __init__(self, cone: "Cone", basis: Any) -> None:
        self.cone = cone
        self.basis = basis

    def __call__(self, eigenvalues: Floats) -> Floats:
        """Return the element with this frame and these eigenvalues."""
        return self.cone._compose(self.basis, eigenvalues)


@public("skmeb.cones")
class Cone(ABC):
    """A symmetric cone: the elements of a Jordan algebra that have no negative eigenvalue.

    Attributes
    ----------
    size : int
        The length of the flat vector that holds an element.
    rank : int
        The number of eigenvalues of an element.
    """

    size: int
    rank: int

    @abstractmethod
    def _decompose(self, x: Floats) -> Spectrum:
        """Decompose an element that is known to be valid."""

    @abstractmethod
    def _compose(self, basis: Any, eigenvalues: Floats) -> Floats:
        """Invert `_decompose`, given the `basis` of the frame that it returned."""

    def spectrum(self, x: ArrayLike) -> Spectrum:
        """Return the spectral decomposition of an element.

        Parameters
        ----------
        x : array-like of shape (size,)
            The element.

        Returns
        -------
        eigenvalues : ndarray of shape (rank,)
            In the order of the element's Jordan frame, not sorted.
        compose : callable
            ``compose(f(eigenvalues))`` is the element f(x).
        """
        return self._decompose(check_vector(x, "An element of the cone", self.size))

    def eigenvalues(self, x: ArrayLike) -> Floats:
        """Return the `rank` eigenvalues of `x`, unsorted."""
        return self.spectrum(x).eigenvalues

    def trace(self, x: ArrayLike) -> float:
        """Return the sum of the eigenvalues of `x`."""
        return float(self.eigenvalues(x).sum())

    def exp(self, x: ArrayLike) -> Floats:
        """Return the element with the frame of `x` and the exponentials of its eigenvalues."""
        eigenvalues, compose = self.spectrum(x)
        return compose(np.exp(eigenvalues))

    def inner(self, x: ArrayLike, y: ArrayLike) -> float:
        """Return the trace of the Jordan product of `x` and `y`, which is their dot product."""
        return float(check_vector(x, "x", self.size) @ check_vector(y, "y", self.size))

    def identity(self) -> Floats:
        """Return the element whose eigenvalues are all 1."""
        return self._decompose(np.zeros(self.size)).compose(np.ones(self.rank))


@public("skmeb.cones")
class Orthant(Cone):
    """The vectors with no negative entry. The eigenvalues are the entries.

    Parameters
    ----------
    dim : int
        The number of entries.
    """

    def __init__(self, dim: int) -> None:
        self.dim = self.size = self.rank = check_integer("dim", dim, at_least=1)

    def __repr__(self) -> str:
        return f"Orthant({self.dim})"

    def _decompose(self, x: Floats) -> Spectrum:
        return Spectrum(x.copy(), JordanFrame(self, None))

    def _compose(self, basis: None, eigenvalues: Floats) -> Floats:
        return np.array(eigenvalues)


@public("skmeb.cones")
class SecondOrderCone(Cone):
    """The pairs (v, t) with ‖v‖ ≤ t, or a product of `count` such cones, vectorised.

    The eigenvalues of (v, t) are (t − ‖v‖)/√2 and (t + ‖v‖)/√2, and the identity is (0, √2).

    Parameters
    ----------
    dim : int
        The length of (v, t), at least 2. The height t comes last.
    count : int, default=1
        The number of cones. An element is an array of shape (count, dim), flattened by rows.
    """

    def __init__(self, dim: int, count: int = 1) -> None:
        self.dim = check_integer("dim", dim, at_least=2)
        self.count = check_integer("count", count, at_least=1)
        self.size = self.dim * self.count
        self.rank = 2 * self.count

    def __repr__(self) -> str:
        return f"SecondOrderCone({self.dim}, count={self.count})"

    def _decompose(self, x: Floats) -> Spectrum:
        blocks = x.reshape(self.count, self.dim)
        lengths = norms(blocks[:, :-1])
        axes = blocks[:, :-1] / nonzero(lengths)[:, None]
        axes[lengths == 0, 0] = 1.0  # any unit vector completes the frame
        return Spectrum(second_order_eigenvalues(lengths, blocks[:, -1]), JordanFrame(self, axes))

    def _compose(self, basis: Floats, eigenvalues: Floats) -> Floats:
        lengths, heights = second_order_parts(eigenvalues)
        return np.column_stack([lengths[:, None] * basis, heights]).ravel()


@public("skmeb.cones")
class PSDCone(Cone):
    """The positive semidefinite matrices.

    An element is a whole symmetric matrix, flattened with ``ravel``. Of a matrix that is not
    symmetric only the symmetric part has a spectrum.

    Parameters
    ----------
    order : int
        The number of rows of a matrix.
    """

    def __init__(self, order: int) -> None:
        self.order = self.rank = check_integer("order", order, at_least=1)
        self.size = self.order**2

    def __repr__(self) -> str:
        return f"PSDCone({self.order})"

    def _decompose(self, x: Floats) -> Spectrum:
        matrix = x.reshape(self.order, self.order)
        eigenvalues, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
        return Spectrum(eigenvalues, JordanFrame(self, vectors))

    def _compose(self, basis: Floats, eigenvalues: Floats) -> Floats:
        return ((basis * eigenvalues) @ basis.T).ravel()


@public("skmeb.cones")
class ProductCone(Cone):
    """The Cartesian product of cones. An element is the concatenation of one from each.

    Parameters
    ----------
    *cones : Cone
        The factors. For many equal second-order cones, one `SecondOrderCone` with a `count`
        is much faster.
    """

    def __init__(self, *cones: Cone) -> None:
        if not cones or not all(isinstance(cone, Cone) for cone in cones):
            raise ValueError(
                "ProductCone takes one or more cones, as in ProductCone(Orthant(2), PSDCone(3)); "
                f"got {cones!r}."
            )
        self.cones = cones
        self._entries = _consecutive([cone.size for cone in cones])
        self._ranks = _consecutive([cone.rank for cone in cones])
        self.size = self._entries[-1].stop
        self.rank = self._ranks[-1].stop

    def __repr__(self) -> str:
        return f"ProductCone({', '.join(map(repr, self.cones))})"

    def split(self, x: ArrayLike) -> list[Floats]:
        """Return the part of `x` that belongs to each factor."""
        x = check_vector(x, "An element of the cone", self.size)
        return [x[entries] for entries in self._entries]

    def _decompose(self, x: Floats) -> Spectrum:
        parts = [cone._decompose(x[at]) for cone, at in zip(self.cones, self._entries, strict=True)]
        eigenvalues, frames = zip(*parts, strict=True)
        return Spectrum(np.concatenate(eigenvalues), JordanFrame(self, frames))

    def _compose(self, basis: tuple[JordanFrame, ...], eigenvalues: Floats) -> Floats:
        pairs = zip(basis, self._ranks, strict=True)
        return np.concatenate([compose(eigenvalues[at]) for compose, at in pairs])


def check_cone(cone: Cone) -> Cone:
    """Return `cone`, or raise if it is something else."""
    if not isinstance(cone, Cone):
        raise ValueError(f"cone must be a cone of skmeb.cones, such as Orthant(3); got {cone!r}.")
    return cone


def _consecutive(lengths: list[int]) -> list[slice]:
    stops = np.cumsum(lengths).tolist()
    return [slice(stop - length, stop) for stop, length in zip(stops, lengths, strict=True)]
