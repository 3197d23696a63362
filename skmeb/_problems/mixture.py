"""A convex combination of atoms: the state of the Frank-Wolfe family."""

from typing import NamedTuple

import numpy as np

from skmeb._numerics.arrays import dense, stack
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import Floats, Indices, Matrix

#: Stands for 0 in a divisor.
_TINY = 1e-300


class Atom(NamedTuple):
    """A vertex of a dual set: weights on some objects, and the point that they make."""

    point: Matrix  # one row
    support: Indices
    weights: Floats
    #: The root-mean-square distance of its rows from `point`.
    spread: float = 0.0


class Mixture:
    """Distinct atoms, with positive `shares` that sum to 1."""

    def __init__(self, first: Atom) -> None:
        self.atoms = [first]
        self.shares = np.ones(1)
        self._slots = {_key(first): 0}
        self._stacked = first.point

    @property
    def points(self) -> Matrix:
        """The atoms' points, one a row."""
        if self._stacked.shape[0] < len(self.atoms):
            new = [atom.point for atom in self.atoms[self._stacked.shape[0] :]]
            self._stacked = stack([self._stacked, *new])
        return self._stacked

    def mean(self) -> Floats:
        """Return the point of the combination."""
        # From a light and distant atom, the sum would lose digits that no bound allows for.
        near = dense(self.atoms[self.shares.argmax()].point)[0]
        return near + in_memory(self.points).combine(self.shares / self.shares.sum(), near)

    def owners(self) -> Indices:
        """Return the objects of all atoms, end to end."""
        return np.concatenate([atom.support for atom in self.atoms])

    def weights(self) -> Floats:
        """Return the weight in the combination of each of `owners`."""
        shares = np.repeat(self.shares, [len(atom.support) for atom in self.atoms])
        return shares * np.concatenate([atom.weights for atom in self.atoms])

    def longest_retreat(self, slot: int) -> float:
        """Return the step away from an atom that takes its share to zero."""
        return float(self.shares[slot] / max(1 - self.shares[slot], _TINY))

    def move(self, atom: Atom, step: float) -> None:
        """Move a fraction `step` of the way to `atom`; away from it if `step` is negative."""
        slot = self._slots.setdefault(_key(atom), len(self.atoms))
        if slot == len(self.atoms):
            self.atoms.append(atom)
            self.shares = np.append(self.shares, 0.0)
        dropped = step <= -self.longest_retreat(slot)
        self.shares *= 1 - step
        self.shares[slot] = 0 if dropped else self.shares[slot] + step
        if self.shares.min() <= 0:
            kept = np.flatnonzero(self.shares > 0)
            self._stacked = self.points[kept]
            self.shares = self.shares[kept]
            self.atoms = [self.atoms[k] for k in kept]
            renumbered = dict(zip(kept.tolist(), range(len(kept)), strict=True))
            self._slots = {key: renumbered[k] for key, k in self._slots.items() if k in renumbered}


def _key(atom: Atom) -> bytes:
    point = atom.point if isinstance(atom.point, np.ndarray) else atom.point.data
    return atom.support.tobytes() + point.tobytes()
