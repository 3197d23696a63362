"""Minimise ½‖Σ aᵢxᵢ‖² + linear·a over weights 0 ≤ aᵢ ≤ capᵢ with a fixed sum in each group.

This is for wide rows, where thousands of weights are free and a factorisation is cubic in their
number. Hull distances have two groups and no linear term; a ball has one, and linearᵢ = −½‖xᵢ‖².

A cycle has two stages, as in Moré and Toraldo's method for bounds. Pair steps on the free rows and
the violators find the face. Conjugate gradients then minimise on it, and a projected search keeps
the bounds. A step of either costs the entries of its rows. Convergence is linear, at a rate that
depends on the face's conditioning, so the caller watches `work` and keeps an exact method at hand.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from skmeb._core.row_steps import RowSteps
from skmeb._numerics.capped_simplex import cheapest_vertex, projected, refilled
from skmeb._rows.memory import in_memory
from skmeb._solvers.heavy_columns import HeavyColumns
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.typing import EPS, Floats, Indices, Matrix

#: The sweeps of pair steps that each cycle adds, up to a limit: at first most rows are active.
_SWEEPS_GROWTH = 2
_MAX_SWEEPS = 6
#: The reads of a row in a sweep. A step of conjugate gradients has two.
_READS_PER_SWEEP = 5
#: The fixed cost of reading a row, in entries.
_ROW_OVERHEAD = 8
#: A dense entry costs this share of a sparse one.
_DENSE_COST = 0.3
#: The cost of a cycle's Python, in entries.
_CYCLE_OVERHEAD = 300_000
#: A curvature below this share of the rows' squared lengths is rounding.
_FLAT = 16 * EPS
#: The most steps of conjugate gradients in a cycle.
_MAX_CG_STEPS = 2000
#: They aim at a residual of this share of the present gap, or this share of the wanted one.
_FORCING = 1e-3
_FINAL_RESIDUAL = 0.05
#: The most halvings of a projected search.
_MAX_HALVINGS = 6


class RowQuadratic:
    """The problem and its iterate.

    `points` are float64 rows of about unit size, in a C array or in canonical CSR form, and may be
    overwritten. Group k is the rows from ``edges[k]`` to ``edges[k + 1]``, and keeps the sum of
    its starting `weights`. Pair steps also take the rows that are within `margin` mean violations
    of violating: if few rows are free, steps among the violators alone only make others violate.

    Attributes
    ----------
    weights, vector : ndarray
        The iterate a, and Σ aᵢxᵢ with any heavy columns scaled. The vector is updated, never
        summed again: when it is short, a new sum would cancel the digits that the gradient needs.
    gap : float
        The duality gap: how far the objective may be above its minimum.
    work, pass_cost : float
        The cost so far, and that of reading each row once, in reads of a sparse entry.
    """

    def __init__(
        self,
        points: Matrix,
        linear: Floats,
        caps: Floats,
        edges: Indices,
        weights: Floats,
        margin: float = 0.0,
    ) -> None:
        n, width = points.shape
        self._heavy = HeavyColumns(points)
        if isinstance(points, np.ndarray):
            storage = points.ravel(), None, np.arange(n + 1) * width
            self._costs = np.full(n, _DENSE_COST * width + _ROW_OVERHEAD)
        else:
            columns = points.indices.astype(np.int32, copy=False)
            storage = points.data, columns, points.indptr.astype(np.intp)
            self._costs = np.diff(points.indptr) + float(_ROW_OVERHEAD)
        self.caps = caps.copy()
        self._points = points
        self._squares = np.empty(n)
        self._steps = RowSteps(*storage, width, linear, self.caps, self._squares)
        self.pass_cost = float(self._costs.sum())
        self._linear = linear
        self._edges = edges
        self._margin = margin
        self._groups = _spans(edges)
        self._masses = [weights[group].sum() for group in self._groups]
        self._measure_rows()
        self.weights = np.minimum(weights, caps)
        self.vector = self.weights @ points
        self.work = 0.0
        self._n_sweeps = 0
        self._measure()

    @property
    def point(self) -> Floats:
        """The primal point, which tends to Σ aᵢxᵢ: a plane's normal or a ball's centre."""
        return self._heavy.normal(self.vector)

    @property
    def point_error(self) -> float:
        """How far `point` is from Σ aᵢxᵢ. The gap has only its square."""
        return (2 * self._heavy.gap(self.vector)) ** 0.5

    @property
    def is_free(self) -> np.ndarray:
        """Whether each weight is strictly between its bounds."""
        return (self.weights > 0) & (self.weights < self.caps)

    @property
    def gradient(self) -> Floats:
        """Each row's product with `point`, plus its linear term."""
        return self._reduced_gradient + self._multipliers

    def set_caps(self, caps: Floats) -> None:
        """Change the caps. Each weight keeps its share of its cap, as far as the sums allow."""
        weights = caps * (self.weights / self.caps)
        for group, mass in zip(self._groups, self._masses, strict=True):
            costs = self._reduced_gradient[group]
            weights[group] = refilled(weights[group], costs, caps[group], mass)
        self.vector += (weights - self.weights) @ self._points
        self.weights = weights
        self.caps[:] = caps  # `_steps` reads this array
        self.work += self.pass_cost
        self._measure()

    def cycle(self, wanted_gap: float) -> None:
        """Take pair steps, then conjugate gradients, to no more digits than `wanted_gap` needs."""
        if self._heavy.raise_factors(self.vector, self._simplex_gap):
            self._measure_rows()
        else:
            self._heavy.step(self.vector)
        active = self._active_rows()
        edges = active.searchsorted(self._edges)
        self._n_sweeps = min(self._n_sweeps + _SWEEPS_GROWTH, _MAX_SWEEPS)
        self._steps.sweep(active, edges, self._n_sweeps, self.weights, self.vector)
        self.work += self._n_sweeps * _READS_PER_SWEEP * self._costs[active].sum()
        self._minimise_on_face(max(_FORCING * self._simplex_gap, _FINAL_RESIDUAL * wanted_gap))
        self._measure()
        self.work += _CYCLE_OVERHEAD

    def _active_rows(self) -> Indices:
        """Return the free rows, the violators, and those that a sweep is likely to make violate."""
        is_free = self.is_free
        violations = np.where(self.weights > 0, self._reduced_gradient, -self._reduced_gradient)
        positive = violations[(violations > 0) & ~is_free]
        margin = self._margin * positive.mean() if len(positive) else 0.0
        return np.flatnonzero((violations >= -margin) | is_free)

    def _measure_rows(self) -> None:
        """Find each row's squared distance from its group's mean: the Hessian's diagonal."""
        points, squares = self._points, self._squares
        squares[:] = in_memory(points).distances(np.zeros(points.shape[1])) ** 2
        centred = np.empty(len(squares))
        for group in self._groups:
            # Long rows count for less, so that one of them cannot move the mean far.
            shares = np.zeros(len(squares))
            shares[group] = 1 / np.maximum(squares[group], np.median(squares[group]) or 1.0)
            mean = shares / shares.sum() @ points
            centred[group] = (squares - 2 * (points @ mean))[group] + mean @ mean
        self._diagonal = np.maximum(centred, EPS**0.5 * (np.median(squares) or 1.0))

    def _measure(self) -> None:
        """Compute the gap, and the gradient less each group's multiplier."""
        gradient = self._points @ self.vector + self._linear
        self._simplex_gap = 0.0
        self._multipliers = np.empty(len(gradient))
        free_weights = self.weights * self.is_free
        for group, mass in zip(self._groups, self._masses, strict=True):
            own = gradient[group]
            vertex = cheapest_vertex(own, self.caps[group], mass)
            # At the optimum the multiplier is the gradient of every free row.
            shares = free_weights[group]
            multiplier = own @ shares / shares.sum() if shares.any() else vertex.last_cost
            own -= multiplier
            self._multipliers[group] = multiplier
            # Weights are subtracted first, so that a far row at its cap adds no rounding.
            excess = self.weights[group].copy()
            excess[vertex.indices] -= vertex.weights
            self._simplex_gap += float(own @ excess)
        self.gap = self._simplex_gap + self._heavy.gap(self.vector)
        self._reduced_gradient = gradient
        self.work += self.pass_cost

    def _minimise_on_face(self, least: float) -> None:
        free = np.flatnonzero(self.is_free)
        if not len(free):
            return
        rows, weights, caps = self._points[free], self.weights[free], self.caps[free]
        groups = [group for group in _spans(free.searchsorted(self._edges)) if len(free[group])]
        # A change sums to zero only to rounding, which the multipliers must not magnify.
        linear = self._linear[free] - self._multipliers[free]
        diagonal = self._diagonal[free]
        changes = _conjugate_gradients(rows, -linear - rows @ self.vector, diagonal, groups, least)
        change = np.zeros(len(free))
        cost = 2 * self._costs[free].sum()
        for change, gain in islice(changes, _MAX_CG_STEPS):
            check_cancelled()
            self.work += cost
            excess = (moved := weights + change) - moved.clip(0, caps)
            if (diagonal * excess) @ excess > gain:  # the bounds would undo much of the gain
                break
        self.work += cost
        for _ in range(_MAX_HALVINGS if change.any() else 0):
            step = _projected_step(weights, change, caps, groups)
            image = step @ rows
            if image @ (self.vector + image / 2) + linear @ step < 0:
                self.weights[free] = np.where(step >= caps - weights, caps, weights + step)
                self.vector += image
                return
            change /= 2


def _conjugate_gradients(
    rows: Matrix, residual: Floats, diagonal: Floats, groups: list[slice], least: float
) -> Iterator[tuple[Floats, float]]:
    """Yield ever better changes of the weights that keep each group's sum, with their gains.

    `diagonal` preconditions the steps. They end at a root-mean-square residual of `least`.
    """
    columns = rows.T
    shares = [1 / diagonal[group] / (1 / diagonal[group]).sum() for group in groups]
    change, direction = np.zeros((2, len(residual)))
    gain, previous = 0.0, 1.0
    while True:
        for group, own in zip(groups, shares, strict=True):
            residual[group] -= own @ residual[group]  # the group's multiplier
        if not residual @ residual > len(residual) * least**2:
            return
        scaled = residual / diagonal
        size = float(scaled @ residual)
        direction = scaled + size / previous * direction
        product = rows @ (columns @ direction)
        if not (curvature := float(direction @ product)) > _FLAT * size:
            return
        previous, length = size, size / curvature
        gain += length * size / 2
        change += length * direction
        residual -= length * product
        yield change, gain


def _projected_step(weights: Floats, change: Floats, caps: Floats, groups: list[slice]) -> Floats:
    """Return the step nearest to `change` that keeps the bounds and each group's sum."""
    step = change.copy()
    for group in groups:
        own = weights[group]
        step[group] -= change[group].mean()  # rounding that CG has magnified
        moved = own + step[group]
        if (moved < 0).any() or (moved > caps[group]).any():
            step[group] = projected(moved, caps[group], own.sum()) - own
    return step


def _spans(edges: Indices) -> list[slice]:
    return list(map(slice, edges[:-1], edges[1:]))
