"""Soft balls in the feature space of a kernel."""

import math

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.distinct import lexicographic_order
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._kernels.selection import Selection
from skmeb._numerics.capped_simplex import cheapest_weights, upper_quantile
from skmeb._numerics.far import FAR
from skmeb._problems.kernel.base import FEASIBLE, RESOLUTION_FACTOR, SUM_ROUNDING, KernelProblem
from skmeb._utils.typing import EPS, Floats, Indices, Matrix

#: A precomputed diagonal is constant if it varies by less than this share: float32 rounding.
_CONSTANT = 1e-6
#: The least allowance on a squared distance, as a share of the size of its terms. It covers
#: the solver's last digits, and for a kernel computed by the user, that computation's.
_BUILT_IN_ALLOWANCE = 1e-12
_FOREIGN_ALLOWANCE = 1e-11
#: Rows cannot be told apart if the allowance is this share of the spread of their squares.
_UNRESOLVED_SHARE = 1e-2


def smallest_radius(distances: Floats, weights: Floats, budget: float) -> float:
    """Return the least radius >= 0 that leaves a weight of at most `budget` outside."""
    return max(0.0, upper_quantile(distances, weights, budget))


class KernelBall(KernelProblem):
    """A ball whose centre is Σ dual_coef[i] φ(X[support[i]]), with `dual_coef` summing to 1.

    Parameters
    ----------
    kernel : Kernel
    X : matrix
    weights : ndarray or None
        Non-negative, not all 0. None is all 1.
    budget : float
        1 / C, the weight that may lie outside. 0 gives the hard ball.

    Attributes
    ----------
    center_norm : float
        The squared norm of the centre.
    """

    def __init__(self, kernel: Kernel, X: Matrix, weights: Floats | None, budget: float) -> None:
        weights = np.ones(X.shape[0]) if weights is None else np.asarray(weights, np.float64)
        super().__init__(kernel, X, self._solver_order(kernel, X, np.flatnonzero(weights)))
        self.weights = weights[self.rows]
        total = float(self.weights.sum())
        self.budget = min(float(budget), total)
        # Beyond the total weight the radius stays 0, and the budget only scales the objective.
        self._scale = total / budget if budget > total else 1.0
        self._diagonal_spread = self._check_diagonal() if kernel.is_precomputed else 0.0
        with np.errstate(divide="ignore", over="ignore"):
            self.caps: Floats = self.weights / self.budget
        n_rows = len(self.rows)
        linear = -self.gram.diagonal / 2
        self.program = Program(self.gram, linear, np.zeros(n_rows), self.caps, n_rows, (1.0, 0.0))
        self.center_norm = 0.0
        self._squares = np.zeros(n_rows)
        self._known_square: float | None = math.inf

    @property
    def radius(self) -> float:
        """The smallest best radius for the centre."""
        return math.sqrt(self._squared_radius())

    @property
    def allowance(self) -> float:
        """With this added to the radius, a row on the boundary is inside in any batch."""
        square = self._squared_radius()
        if square == math.inf:
            return 0.0
        return math.sqrt(square + self._square_allowance(self._kept)) - self.radius

    def _squared_radius(self) -> float:
        # It takes a selection among all rows, and most centres are replaced before it is read.
        if self._known_square is None:
            self._known_square = smallest_radius(self._squares, self.weights, self.budget)
        return self._known_square

    @property
    def distances(self) -> Floats:
        """The distance of every row of `X` from the centre. Rows of weight 0 cost a product."""
        squares = np.empty(self._n_samples)
        squares[self.rows] = self._squares
        if len(self.rows) < self._n_samples:
            kernel = self.gram.kernel
            X = self.gram.rows.X
            numbers = np.setdiff1d(np.arange(self._n_samples), self.rows, assume_unique=True)
            absent = Selection(X, numbers)
            values = kernel.product(absent, Selection(X, self.support), self.dual_coef)
            squares[numbers] = kernel.diagonal_of(absent) - 2 * values + self.center_norm
        return np.sqrt(np.maximum(squares, 0))

    @property
    def is_dragged(self) -> bool:
        """Whether far rows put the centre so far off that the others' distances tie by rounding."""
        if not self.gram.has_far_rows or self._kept.mass <= FAR * self.gram.typical_norm:
            return False
        low, high = np.quantile(self._squares, [0.25, 0.75])
        return bool(
            self.allowance * (2 * self.radius + self.allowance) > _UNRESOLVED_SHARE * (high - low)
        )

    def _solver_order(self, kernel: Kernel, X: Matrix, rows: Indices) -> Indices:
        """Return the rows in the order in which the solver is to see them."""
        return rows

    def _check_diagonal(self) -> float:
        least, most = float(self.gram.diagonal.min()), float(self.gram.diagonal.max())
        if most - least > _CONSTANT * most + 2 * self.gram.precision.absolute:
            raise ValueError(
                "A precomputed kernel needs a constant diagonal here: the distance of a new row "
                "from the centre depends on k(x, x), which a precomputed test matrix lacks. This "
                f"diagonal runs from {least:.6g} to {most:.6g}. Normalise the kernel, or pass "
                "it as a callable."
            )
        return most - least

    def _squared_distances(self, point: Expansion) -> tuple[Floats, Floats]:
        squares, errors = point.squared_distances()
        self.gram.check_square(float(squares.min()), float(self.gram.diagonal.max()))
        return np.maximum(squares, 0), errors

    def _maximising_weights(self, losses: Floats) -> Floats:
        """Return λ in the capped simplex with λ·losses = minᵣ r + Σ cap (loss - r)₊."""
        return cheapest_weights(-losses, self.caps)

    def _update_lower(self, bound: float) -> None:
        self.lower = max(self.lower, self._scale * bound * (1 - SUM_ROUNDING))
        self._uncross()

    def _keep(
        self,
        point: Expansion,
        squares: Floats,
        upper: float,
        rounding: float,
        dual_error: float = 0.0,
    ) -> None:
        """Keep a centre unless it is worse by more than rounding: later ones are more exact.

        `rounding` is the error of the upper bound, and `dual_error` any further error of the lower.
        """
        upper = self._scale * upper * (1 + SUM_ROUNDING)
        rounding = self._scale * rounding
        if upper > self.upper + rounding:
            return
        self.upper = min(self.upper, upper)
        self._uncross()
        self._resolution = RESOLUTION_FACTOR * (rounding + self._scale * dual_error)
        self._keep_point(point, point.coef)
        self.center_norm = point.squared_norm
        self._squares = squares
        self._known_square = None

    def _square_allowance(self, point: Expansion) -> float:
        # No row inside the ball has a norm above this.
        norm = min(float(self.gram.norms.max()), self.radius + point.mass)
        is_built_in = isinstance(self.gram.kernel.function, str)
        least = _BUILT_IN_ALLOWANCE if is_built_in else _FOREIGN_ALLOWANCE
        fresh = self.gram.product_error(len(self.support))
        rounding = 4 * norm * (point.error + fresh * (point.mass + norm))
        # Rounded entries have many near optima, and which one is found depends on the order.
        rounding += self.gram.precision.square_error(norm)
        return max(least * norm * max(norm, point.mass), rounding) + 2 * self._diagonal_spread


class KernelSquaredBall(KernelBall):
    """SVDD: minimise r² + Σ wᵢ (dᵢ² - r²)₊ / budget, where dᵢ is the distance from the centre.

    The lower bound is the dual objective Σ aᵢdᵢ². See `KernelBall` for the interface.
    """

    description = "SVDD with a kernel"

    def update_bounds(self, point: Expansion) -> None:
        """Take the bounds that a feasible point of the program proves."""
        infeasibility = self.program.infeasibility(point.coef)
        if not infeasibility <= FEASIBLE:
            return
        squares, errors = self._squared_distances(point)
        shares = self._maximising_weights(squares + errors)
        largest = squares[point.coef > 0].max() if self.gram.has_far_rows else squares.max()
        lower_error = (point.coef * errors).sum() + 4 * infeasibility * largest
        self._update_lower(float((point.coef * squares).sum() - lower_error))
        upper = float((shares * (squares + errors)).sum())
        self._keep(point, squares, upper, float((shares * errors).sum() + lower_error) / 2)


class KernelSoftBall(KernelBall):
    """Soft-SIB of points: minimise r + Σ wᵢ (dᵢ - r)₊ / budget with r >= 0.

    Any weights a in the simplex prove Σ aᵢdᵢ² / max(Σ aᵢdᵢ, maxᵢ aᵢdᵢ / capᵢ). `program` is
    the SVDD of the same budget, whose caps the solver reweights. The interface is `KernelBall`.
    """

    description = "Soft-SIB with a kernel"

    def update_bounds(self, point: Expansion) -> None:
        """Take the bounds that any weights in the simplex prove."""
        coef = point.coef
        infeasibility = abs(coef.sum() - 1) + 2 * abs(np.minimum(coef, 0).sum())
        if not infeasibility <= FEASIBLE:
            return
        squares, errors = self._squared_distances(point)
        # Making the weights sum to 1 would move the centre by at most this.
        shift = 2 * (infeasibility + EPS) * point.mass
        errors = errors + shift * (2 * np.sqrt(squares + errors) + shift)
        upper_distances = np.sqrt(squares + errors)
        # The dual vectors are yᵢ = aᵢ (φ(xᵢ) - centre), which sum to 0 and have norms aᵢdᵢ.
        value = float((coef * (squares - errors)).sum())
        divisor = self._divisor(coef * upper_distances)
        bound = value / divisor if divisor > 0 else 0.0
        self._update_lower(bound)
        # An error e in dᵢ² is a relative error of e / dᵢ² in the dual norm aᵢdᵢ, while moving the
        # centre to a distance dᵢ from the row costs about dᵢ. Their least sum is a cube root of e.
        lower_distances = np.sqrt(np.maximum(squares - errors, 0))
        dual_error = (
            bound * (1 - self._divisor(coef * lower_distances) / divisor) if bound > 0 else 0.0
        )
        dual_error = min(dual_error, float(np.cbrt((coef * errors).sum()) * np.cbrt(max(bound, 0))))
        self._update_upper(point, squares, upper_distances, dual_error / 4)

    def _solver_order(self, kernel: Kernel, X: Matrix, rows: Indices) -> Indices:
        # A whole segment of centres may be optimal, and then the order picks one.
        return rows if kernel.is_precomputed else lexicographic_order(X, rows)

    def _divisor(self, dual_norms: Floats) -> float:
        """Return the least divisor that makes Σ ‖yᵢ‖ <= 1 and ‖yᵢ‖ <= capᵢ, given the ‖yᵢ‖."""
        return float(max(dual_norms.sum(), (dual_norms / self.caps).max()))

    def update_bounds_from_row(self, row: int) -> None:
        """Try a row as the centre, where the objective has a kink that weights cannot certify.

        A row away from the centre z gets the dual vector yᵢ = capᵢ (φ(xᵢ) - z) / dᵢ, and the rows
        at z share -Σ yᵢ. Scaled so that Σ ‖yᵢ‖ <= 1 and ‖yᵢ‖ <= capᵢ, these are dual feasible.
        """
        point = Expansion(self.gram)
        point.move_to((np.arange(len(self.rows)) == row).astype(np.float64))
        squares, errors = self._squared_distances(point)
        away = squares > errors
        # The root of an error of 1e-15 would be a distance of 3e-8 for each copy of the row.
        near = np.flatnonzero(~away)
        copies = near[self.gram.are_copies(near, row)]
        squares[copies] = errors[copies] = 0
        upper_distances = np.sqrt(squares + errors)
        self._update_upper(point, squares, upper_distances)
        if not 0 < self.caps[away].sum() < 1:
            return
        dual_coef = np.zeros(len(squares))
        dual_coef[away] = self.caps[away] / upper_distances[away]
        value = (dual_coef * (squares - errors)).sum()
        dual_coef[row] = -dual_coef.sum()
        point.move_to(dual_coef)
        sum_norm = math.sqrt(max(point.squared_norm, 0) + point.squared_norm_error)
        value -= sum_norm * upper_distances[~away].max()
        divisor = max(1.0, self.caps[away].sum() + sum_norm, sum_norm / self.caps[~away].sum())
        self._update_lower(float(value / divisor))

    def _update_upper(
        self, point: Expansion, squares: Floats, upper_distances: Floats, dual_error: float = 0.0
    ) -> None:
        shares = self._maximising_weights(upper_distances)
        upper = float((shares * upper_distances).sum())
        rounding = float((shares * (upper_distances - np.sqrt(squares))).sum())
        self._keep(point, squares, upper, rounding + SUM_ROUNDING * upper, dual_error)
