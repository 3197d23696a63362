"""A model of a soft ball's objective near one centre: a working set, and a quadratic.

Rows far outside the boundary keep their dual weights at their caps as long as the centre moves
little. The terms of these fixed outliers are smooth, so their second-order expansion is summed
where they are stored. Only the working set, the rows near the boundary, is gathered.
"""

import math
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from skmeb._core.threads import thread_limit
from skmeb._numerics.arrays import slices, stack, sum_by
from skmeb._numerics.capped_simplex import cheapest_weights
from skmeb._numerics.norms import norm
from skmeb._numerics.vectors import dots, norms
from skmeb._problems.soft_ball import DualSums, PricedBall, SoftBall, SquaredBall
from skmeb._rows.base import Rows, Summarize
from skmeb._rows.extremes import distinct
from skmeb._rows.frame import Frame
from skmeb._rows.memory import DenseRows, in_memory
from skmeb._solvers.lagrangian.capped_quadratic import solve_capped
from skmeb._solvers.lagrangian.minimax import largest_sum, solve_minimax
from skmeb._solvers.lagrangian.multipliers import Quadratic
from skmeb._utils.tasks import run_tasks
from skmeb._utils.threads import limited_openmp
from skmeb._utils.typing import Flags, Floats, Indices, Matrix

#: Above this many columns, the outliers' Hessian is bounded by a multiple of the identity.
_MAX_HESSIAN_COLUMNS = 1024
#: The rows that are added to the Hessian at once, which bounds the dense copy.
_CHUNK_ROWS = 512
#: The entries of the model's rows that repay the start of a thread.
_THREAD_ENTRIES = 200_000
#: Stands for 0 in a divisor.
TINY = 1e-300


class CappedRows(NamedTuple):
    """Increasing row numbers, and the cap on each row's dual weight."""

    indices: Indices
    caps: Floats


class _Sums(NamedTuple):
    """A block's fixed outliers, summed in units of the scale, and its working rows.

    An outlier has the distance dᵢ, the unit direction uᵢ and the IRLS weight ωᵢ = capᵢ·dᵢᵖ⁻².
    """

    value: float  # Σ capᵢ·dᵢᵖ
    linear: Floats  # Σ ωᵢ(xᵢ − z)
    diagonal: float  # Σ ωᵢ
    outer: Floats  # Σ ωᵢuᵢuᵢᵀ, or empty
    points: list[Matrix]
    nearest: float  # the least dᵢ

    def merge(self, other: "_Sums") -> "_Sums":
        totals = map(add, self[:-1], other[:-1])
        return _Sums._make([*totals, min(self.nearest, other.nearest)])


class SoftModel:
    """Some `rows`: the fixed outliers as one quadratic, and the others with their copies merged.

    Lengths are measured from `center`, in units of `scale`. `frame` holds the coordinates of the
    distinct working rows.
    """

    def __init__(
        self, problem: PricedBall, center: Floats, scale: float, rows: CappedRows, is_fixed: Flags
    ) -> None:
        self._problem = problem
        self._rows = rows
        self._is_working = ~is_fixed
        fixed_weights = rows.caps * is_fixed
        is_curved = problem.power == 1 and bool(is_fixed.any())
        with_hessian = is_curved and len(center) <= _MAX_HESSIAN_COLUMNS
        summarize = partial(
            _sum, center=center, scale=scale, power=problem.power, with_hessian=with_hessian
        )
        self._sums = sums = _in_threads(problem.rows, summarize, fixed_weights, rows.indices)
        points = stack(sums.points)
        firsts, self._originals = distinct(points, in_memory(points).distances(center))
        self.frame = Frame(
            points[firsts], center, scale, reduce=not with_hessian, extra=sums.linear
        )
        # The total cap of each distinct working row, and the dual weight that they all share.
        self._caps = sum_by(self._originals, rows.caps[self._is_working])
        self._mass = max(1 - float(fixed_weights.sum()), 0.0)
        # The change of the outliers' share of the objective, divided by the power.
        matrix = -sums.outer if with_hessian else None
        self._quadratic = Quadratic(self.frame.extra, sums.diagonal, matrix)

    def solve(self, damping: float, accuracy: float) -> tuple[Floats, Floats, float]:
        """Solve the damped model, and offer its dual point.

        Returns the step, each row's dual weight, and the value of the undamped model there.
        """
        problem, quadratic = self._problem, self._quadratic
        if isinstance(problem, SoftBall):
            step, weights = self._solve_distances(problem, damping, accuracy)
        else:
            assert isinstance(problem, SquaredBall)
            step, weights = self._solve_squares(problem, damping, accuracy)
        change = problem.power * float((quadratic.gradient(step) - quadratic.linear) @ step) / 2
        working = largest_sum(self.frame.coordinates, step, self._caps, self._mass, problem.power)
        return step, weights, self._sums.value + change + working

    def _solve_distances(
        self, problem: SoftBall, damping: float, accuracy: float
    ) -> tuple[Floats, Floats]:
        """Offer the working set's dual vectors, with the outliers' linearised about the centre."""
        local, quadratic = self.frame.coordinates, self._quadratic
        damped = quadratic._replace(diagonal=quadratic.diagonal + damping)
        step, weights, vectors = solve_minimax(local, self._caps, self._mass, damped, accuracy)
        shares = np.minimum(1, weights / np.maximum(norms(vectors), TINY))
        imbalance = norm(shares @ vectors - quadratic.gradient(step))
        value = self._sums.value + float(shares @ dots(vectors, local))
        relative_step = norm(step) / self._sums.nearest
        if quadratic.matrix is None:  # an outlier's yᵢ = capᵢ(uᵢ − step / dᵢ)
            value -= float(quadratic.linear @ step)
            norm_ratio = 1 + relative_step
        else:  # the same, with only the part of the step that is orthogonal to uᵢ
            norm_ratio = (1 + relative_step**2) ** 0.5
        distance = self._sums.value + float(weights @ norms(local))
        scale = self.frame.scale
        sums = DualSums(value * scale, distance * scale, imbalance, norm_ratio)
        weights = self._of_all_rows(weights)
        problem.update_bounds_from_dual_vectors(sums, self._rows.indices, weights)
        return step, weights

    def _solve_squares(
        self, problem: SquaredBall, damping: float, accuracy: float
    ) -> tuple[Floats, Floats]:
        # ½‖xᵢ − z‖² = ½‖xᵢ‖² − xᵢ·z + ½‖z‖², and all the weights together sum to 1.
        local, linear = self.frame.coordinates, self._quadratic.linear
        squares = dots(local, local)
        damped = Quadratic(linear, 1 + damping / 2)
        start = cheapest_weights(-squares, self._caps, self._mass)
        groups = [(slice(None), self._mass)]
        step, weights = solve_capped(
            local, squares / 2, self._caps, groups, damped, start, accuracy
        )
        second_moment = (self._sums.value + float(weights @ squares)) * self.frame.scale**2
        first_moment = (linear + weights @ local) * self.frame.scale
        weights = self._of_all_rows(weights)
        problem.update_bounds_from_moments(second_moment, first_moment, self._rows.indices, weights)
        return step, weights

    def _of_all_rows(self, weights: Floats) -> Floats:
        """Share each distinct row's weight among its copies by their caps, and add the outliers."""
        shares = np.ones(len(self._is_working))
        shares[self._is_working] = np.minimum(weights / self._caps, 1)[self._originals]
        return shares * self._rows.caps


def _in_threads(rows: Rows, summarize: Summarize[_Sums], weights: Floats, only: Indices) -> _Sums:
    """Deal rows in memory to threads. The scans' own would leave the Hessian to one core."""
    limit = thread_limit() if isinstance(rows, DenseRows) else 1
    n_parts = max(min(len(only) * rows.row_entries // _THREAD_ENTRIES, limit), 1)

    def of_part(part: slice) -> _Sums:
        with limited_openmp(thread_limit() // n_parts):
            return rows.reduce(summarize, _Sums.merge, weights[part], only[part])

    parts = slices(len(only), math.ceil(len(only) / n_parts))
    return reduce(_Sums.merge, run_tasks(of_part, parts, n_parts))


def _sum(
    block: Rows,
    fixed_weights: Floats,
    first: int,
    *,
    center: Floats,
    scale: float,
    power: int,
    with_hessian: bool,
) -> _Sums:
    """Summarise a block, in which a fixed weight of 0 marks a working row."""
    distances = block.distances(center) / scale
    outliers = np.flatnonzero(fixed_weights)
    irls_weights = fixed_weights.copy()
    if power == 1:
        irls_weights[outliers] /= distances[outliers]
    outer = np.empty(0)
    if with_hessian:
        factors = np.sqrt(irls_weights[outliers]) / distances[outliers] / scale
        outer = _outer_sum(block, outliers, center, factors)
    return _Sums(
        float(irls_weights @ distances**2),
        block.combine(irls_weights, center) / scale,
        float(irls_weights.sum()),
        outer,
        [block.take(np.flatnonzero(fixed_weights == 0))],
        float(distances[outliers].min(initial=np.inf)),
    )


def _outer_sum(block: Rows, indices: Indices, center: Floats, factors: Floats) -> Floats:
    """Return Σ vᵢvᵢᵀ for vᵢ = factorᵢ·(xᵢ − center)."""
    total = np.zeros((len(center), len(center)))
    for chunk in slices(len(indices), _CHUNK_ROWS):
        vectors = block.offsets(indices[chunk], center, factors[chunk])
        total += vectors.T @ vectors
    return total
