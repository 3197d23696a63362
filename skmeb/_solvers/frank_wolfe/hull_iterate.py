"""The iterate that `plain` and `away_step` share for hulls: a point of P − Q."""

import numpy as np
from scipy import sparse

from skmeb._numerics.arrays import dense
from skmeb._numerics.norms import norm, unit
from skmeb._problems.hulls import HullDistance, Pair
from skmeb._problems.mixture import Atom, Mixture
from skmeb._rows.memory import in_memory
from skmeb._solvers.driver import Schedule
from skmeb._utils.typing import Floats

# A sparse atom costs an index for each entry and a fixed overhead, here counted in entries.
_SPARSE_ENTRY_COST = 4
_SPARSE_OVERHEAD = 1000


class HullIterate:
    """A convex combination of vertex pairs, and the `difference` of its two points.

    An atom's point is the positive vertex followed by the negative one.
    """

    def __init__(self, problem: HullDistance) -> None:
        self.problem = problem
        self._schedule = Schedule()
        warm = problem.warm_point
        first = problem.update_bounds_from_normal(problem.normal if warm is None else warm)
        # Thousands of atoms from long sparse rows must not be stored densely.
        entries = np.count_nonzero(first.points) + _SPARSE_OVERHEAD
        self._sparse = entries < first.points.size // _SPARSE_ENTRY_COST
        self.mixture = Mixture(self._atom(first))
        self.difference = first.points[0] - first.points[1]

    def frank_wolfe_vertex(self) -> Atom:
        """Offer the difference as a normal; return the pair (p, q) least in normal·(p − q)."""
        return self._atom(self.problem.update_bounds_from_normal(self.difference))

    def away_slot(self) -> int:
        """Return the slot of the atom (p, q) that is greatest in difference·(p − q)."""
        normal = unit(self.difference)
        along = np.concatenate([normal, -normal])
        return int(in_memory(self.mixture.points).dot(along, np.zeros_like(along)).argmax())

    def descent_rate(self, atom: Atom) -> float:
        """Return the rate at which the distance falls on the way to `atom`."""
        return -float(unit(self.difference) @ self._towards(atom))

    def best_step(self, atom: Atom) -> float:
        """Return the step to `atom` that leaves the shortest difference."""
        length = norm(self._towards(atom))
        if length == 0:
            return 0
        return min(self.descent_rate(atom) / length * (norm(self.difference) / length), 1)

    def move(self, atom: Atom, step: float) -> None:
        """Move a fraction `step` of the way to `atom`; away from it if `step` is negative."""
        if step:
            self.difference = self.difference + step * self._towards(atom)
            self.mixture.move(atom, step)

    def certify(self, tol: float) -> None:
        """Update the upper bound when that is due, and whenever it would end the solve."""
        problem = self.problem
        mixture = self.mixture
        if self._schedule.is_due() or norm(self.difference) <= problem.lower * (1 + tol):
            points = mixture.mean().reshape(2, -1)
            problem.update_bounds_from_pair(Pair(points, mixture.owners(), mixture.weights()))
            self.difference = points[0] - points[1]

    def _towards(self, atom: Atom) -> Floats:
        positive, negative = dense(atom.point).reshape(2, -1)
        return positive - negative - self.difference

    def _atom(self, pair: Pair) -> Atom:
        point = pair.points.reshape(1, -1)
        return Atom(sparse.csr_array(point) if self._sparse else point, pair.support, pair.weights)
