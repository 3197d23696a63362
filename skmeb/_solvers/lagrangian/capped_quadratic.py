"""Minimise over x: ½·stiffness‖x‖² − pull·x + the largest Σ aᵢ(bᵢ − pᵢ·x) under capped weights.

The weights sum to a given mass in each group. At the optimum stiffness·x = pull + Σ aᵢpᵢ.
Linear SVDD and the distance between reduced hulls both have this form. Rows at a cap or at
zero are absent from the Hessian, so thousands of them cost little.
"""

import numpy as np

from skmeb._core.scan import Scanner
from skmeb._core.shares import project_onto_capped_simplex
from skmeb._numerics.norms import norm
from skmeb._solvers.lagrangian import multipliers
from skmeb._solvers.lagrangian.minimax import Quadratic
from skmeb._utils.typing import EPS, Floats

#: The rows of a group, and the sum of their weights.
Group = tuple[slice, float]
#: A penalty of up to this many times the first one leaves the weights enough digits.
_GENTLE = 1e6


def solve_capped(
    points: Floats,
    linear: Floats,
    caps: Floats,
    groups: list[Group],
    rest: Quadratic,
    weights: Floats,
    accuracy: float,
) -> tuple[Floats, Floats]:
    """Return x and the weights, for points of about unit size and feasible starting `weights`."""
    lagrangian = _Simplices(points, linear, caps, groups, rest, weights)
    start = (rest.pull + weights @ points) / rest.stiffness
    penalty = 10 * multipliers.typical_weight(caps, 1.0, points.shape[1])
    point = multipliers.minimise(lagrangian, start, penalty, accuracy, 1e13)
    point, _ = multipliers.run_round(lagrangian, point, lagrangian.penalty, slack=0)
    if linear.any() and lagrangian.penalty > _GENTLE * penalty:
        # Near ties drive the penalty up, which sharpens x but magnifies rounding in the weights.
        multipliers.run_round(lagrangian, point, _GENTLE * penalty, slack=0)
    return point, lagrangian.weights


class _Simplices:
    """The Lagrangian."""

    def __init__(
        self,
        points: Floats,
        linear: Floats,
        caps: Floats,
        groups: list[Group],
        rest: Quadratic,
        weights: Floats,
    ) -> None:
        self._points, self._linear, self._caps, self._groups = points, linear, caps, groups
        self._rest, self.weights, self._scanner = rest, weights, Scanner(points)
        self._origin, self._levels = np.zeros(points.shape[1]), [0.0] * len(groups)
        self._zeros, self._heights, self._slopes = np.zeros((3, len(points)))
        self._floor, self.penalty = float(linear.any()), 1.0

    def start_round(self, penalty: float) -> None:
        self._levels = [level * penalty / self.penalty for level in self._levels]
        self.penalty, self._previous = penalty, self.weights

    def gradient(self, point: Floats) -> Floats:
        self._point, self.weights = point, np.empty(len(self._points))
        self._scanner.dot(point, self._origin, self._heights)
        heights = self._previous + self.penalty * (self._linear - self._heights)
        for k, (rows, mass) in enumerate(self._groups):
            self._levels[k] = project_onto_capped_simplex(
                heights[rows],
                self._zeros[rows],
                self._caps[rows],
                mass,
                self._levels[k],
                self.weights[rows],
                self._slopes[rows],
            )
        return self._rest.gradient(point) - self._scanner.combine(self.weights, self._origin)

    def newton_step(self, gradient: Floats) -> Floats:
        free = [self._points[rows][self._slopes[rows] > 0] for rows, _ in self._groups]
        vectors = np.concatenate([rows - rows.sum(axis=0) / max(len(rows), 1) for rows in free])
        factors = np.full(len(vectors), self.penalty)
        return multipliers.solve_low_rank(self._rest.stiffness, vectors, factors, -gradient)

    def movement(self) -> float:
        return norm(self.weights - self._previous)

    def noise(self) -> float:
        free = self._slopes > 0
        return EPS * (4 + self.penalty * (norm(self._heights[free]) + norm(self._linear[free])))

    def unit(self) -> float:
        return max(norm(self._point), self._floor, 1e-6)
