"""Minimise over x: a quadratic plus the largest Σ aᵢ(bᵢ − pᵢ·x) over weights 0 ≤ aᵢ ≤ capᵢ.

The quadratic is ½·diagonal‖x‖² − linear·x, and the weights sum to a given mass in each group. At
the optimum diagonal·x = linear + Σ aᵢpᵢ. Linear SVDD and the distance between reduced hulls both
have this form. It is solved by the method of multipliers, whose next weights are the projection
of previous aᵢ + penalty·(bᵢ − pᵢ·x) on each group's capped simplex. A gradient costs O(nd). Rows
at a cap or at zero are absent from the Hessian, so thousands of them cost little. Rows after the
last group have their bounds, and no sum.
"""

import numpy as np

from skmeb._core.scan import Scanner
from skmeb._core.shares import project_onto_capped_simplex
from skmeb._numerics.norms import norm
from skmeb._solvers.lagrangian import multipliers
from skmeb._solvers.lagrangian.multipliers import Quadratic, Schedule
from skmeb._solvers.routes import note
from skmeb._utils.typing import EPS, Floats

#: The rows of a group, and the sum of their weights.
Group = tuple[slice, float]
#: The first penalty, in typical weights: a violation of a tenth moves a weight by its own size.
_FIRST_PENALTY = 10
#: Beyond this penalty, the rounding of pᵢ·x alone would decide the weights.
_MAX_PENALTY = 1e13
#: A penalty of up to this many times the first one leaves the weights enough digits.
_FINAL_GROWTH = 1e6
#: With b = 0 the constraints scale with x, which tends to 0 if hulls overlap: stop at this norm.
_MIN_SCALE = 1e-6


def solve_capped(
    points: Floats,
    offsets: Floats,
    caps: Floats,
    groups: list[Group],
    quadratic: Quadratic,
    weights: Floats,
    accuracy: float,
) -> tuple[Floats, Floats]:
    """Return x and the weights, for `points` p of about unit size and `offsets` b.

    The starting `weights` must be feasible.
    """
    note("multipliers")
    lagrangian = _Simplices(points, offsets, caps, groups, quadratic, weights)
    start = (quadratic.linear + weights @ points) / quadratic.diagonal
    grouped = slice(groups[-1][0].stop)
    penalty = _FIRST_PENALTY * multipliers.typical_weight(caps[grouped], 1.0, points.shape[1])
    schedule = Schedule(
        first=penalty,
        largest=_MAX_PENALTY,
        final=_FINAL_GROWTH * penalty if offsets.any() else np.inf,
        least_scale=1.0 if offsets.any() else _MIN_SCALE,
        refine_point=True,
    )
    point, _ = multipliers.minimise(lagrangian, start, schedule, accuracy)
    return point, lagrangian.weights


class _Simplices:
    """The `Lagrangian`."""

    def __init__(
        self,
        points: Floats,
        offsets: Floats,
        caps: Floats,
        groups: list[Group],
        quadratic: Quadratic,
        weights: Floats,
    ) -> None:
        self.weights = weights
        self._points = points
        self._offsets = offsets
        self._caps = caps
        self._groups = groups
        self._ungrouped = slice(groups[-1][0].indices(len(points))[1], None)
        self._quadratic = quadratic
        self._scanner = Scanner(points)
        self._origin = np.zeros(points.shape[1])
        self._penalty = 1.0
        # Each projection's threshold starts the search for the next.
        self._thresholds = [0.0] * len(groups)
        self._zeros, self._products, self._slopes = np.zeros((3, len(points)))

    def start_round(self, penalty: float) -> None:
        self._thresholds = [each * penalty / self._penalty for each in self._thresholds]
        self._penalty = penalty
        self._previous = self.weights

    def gradient(self, point: Floats) -> Floats:
        self._point = point
        self.weights = np.empty(len(self._points))
        self._scanner.dot(point, self._origin, self._products)
        values = self._previous + self._penalty * (self._offsets - self._products)
        for k, (rows, mass) in enumerate(self._groups):
            self._thresholds[k] = project_onto_capped_simplex(
                values[rows],
                self._zeros[rows],
                self._caps[rows],
                mass,
                self._thresholds[k],
                self.weights[rows],
                self._slopes[rows],
            )
        rest = self._ungrouped
        if rest.start < len(values):
            self.weights[rest] = values[rest].clip(0, self._caps[rest])
            self._slopes[rest] = self.weights[rest] == values[rest]
        return self._quadratic.gradient(point) - self._scanner.combine(self.weights, self._origin)

    def newton_step(self, gradient: Floats) -> Floats:
        # The Hessian adds penalty × the scatter matrix of each group's free rows.
        free = [self._points[rows][self._slopes[rows] > 0] for rows, _ in self._groups]
        centred = [rows - rows.sum(axis=0) / max(len(rows), 1) for rows in free]
        rest = self._ungrouped
        vectors = np.concatenate([*centred, self._points[rest][self._slopes[rest] > 0]])
        coefs = np.full(len(vectors), self._penalty)
        return multipliers.solve_low_rank(self._quadratic.diagonal, vectors, coefs, -gradient)

    def dual_change(self) -> float:
        return norm(self.weights - self._previous)

    def gradient_error(self) -> float:
        free = self._slopes > 0
        terms = norm(self._products[free]) + norm(self._offsets[free])
        # An ungrouped row may be long, and its product a small difference of large terms.
        long_rows = np.abs(self._points[self._ungrouped][free[self._ungrouped]])
        if len(long_rows):
            terms += norm((long_rows @ np.abs(self._point)) @ long_rows)
        return EPS * (4 + self._penalty * terms)
