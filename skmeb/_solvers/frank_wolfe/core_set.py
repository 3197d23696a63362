"""The iterate that the Frank-Wolfe family shares for balls: a core set and its trial ball."""

import numpy as np

from skmeb._numerics.arrays import dense
from skmeb._numerics.norms import norm
from skmeb._problems.enclosing import EnclosingBall
from skmeb._problems.mixture import Atom, Mixture
from skmeb._problems.soft_ball import SquaredBall
from skmeb._rows.memory import in_memory
from skmeb._solvers.driver import KEEP_GOING, Schedule
from skmeb._utils.typing import Floats

Ball = EnclosingBall | SquaredBall

# An atom at the centre must not divide by zero; its step is then clipped by the caller or to 1.
_LEAST_CURVATURE = 1e-300


class CoreSet:
    """Weighted points, their mean `center`, and their root-mean-square distance `radius` from it.

    Yıldırım writes u for the weights, c for the centre and γ for the squared radius. For SVDD
    a "point" is a vertex of the capped simplex: several rows, with a spread of their own.
    """

    def __init__(self, problem: Ball, first: Atom) -> None:
        self.problem = problem
        self.mixture = Mixture(first)
        self.center = dense(first.point)[0]
        self.radius = first.spread
        self._schedule = Schedule()

    @classmethod
    def from_far_pair(cls, problem: Ball) -> "CoreSet":
        """Put weight ½ on the furthest point from the first, and ½ on the furthest from that."""
        warm = problem.warm_point
        anchor = problem.first_point() if warm is None else warm
        core = cls(problem, problem.furthest_atom(anchor))
        core.move(problem.furthest_atom(core.center), 0.5)
        return core

    def delta(self, atom: Atom) -> float:
        """Return δ = ‖a − c‖²/γ − 1, with the mean of ‖a − c‖² over the atom's rows."""
        distance = float(np.hypot(self._distance(atom), atom.spread))
        return (distance / self.radius) ** 2 - 1 if self.radius > 0 else 0.0

    def best_step(self, atom: Atom) -> float:
        """Return the step to `atom` that most raises the radius: δ / 2(1 + δ) for a point."""
        curvature = 2 * (self._distance(atom) / (self.radius or 1)) ** 2
        return min(self.delta(atom) / max(curvature, _LEAST_CURVATURE), 1.0)

    def nearest(self) -> int:
        """Return the slot of the core set's atom that is nearest to the centre."""
        return int(self._rms_distances().argmin())

    def move(self, atom: Atom, step: float) -> None:
        """Move a fraction `step` of the way to `atom`; away from it if `step` is negative."""
        distance = self._distance(atom)
        # γ ← (1 − λ)(γ + λ‖a − c‖²) + λ spread², in a unit at which no square overflows.
        unit = max(self.radius, distance, atom.spread) or 1.0
        squared = (1 - step) * ((self.radius / unit) ** 2 + step * (distance / unit) ** 2)
        self.radius = unit * max(squared + step * (atom.spread / unit) ** 2, 0) ** 0.5
        self.center = self.center + step * (dense(atom.point)[0] - self.center)
        self.mixture.move(atom, step)

    def certify(self, delta: float, tol: float) -> bool | None:
        """Update the bounds if that is due. Return `KEEP_GOING` while δ > (1 + ε)² − 1.

        SVDD's objective is a squared radius, so its test is δ > ε.
        """
        problem = self.problem
        satisfied = delta <= (1 + tol) ** (2 / problem.power) - 1
        if self._schedule.is_due() or satisfied:
            problem.update_bounds_from_mixture(self.mixture)
            self.center = self.mixture.mean()  # recomputed, since updates accumulate rounding
            self.radius = norm(np.sqrt(self.mixture.shares) * self._rms_distances())
        return None if satisfied or problem.is_solved(0) else KEEP_GOING

    def _distance(self, atom: Atom) -> float:
        return norm(dense(atom.point)[0] - self.center)

    def _rms_distances(self) -> Floats:
        distances = in_memory(self.mixture.points).distances(self.center)
        if self.problem.power == 1:
            return distances
        return np.hypot(distances, [atom.spread for atom in self.mixture.atoms])
