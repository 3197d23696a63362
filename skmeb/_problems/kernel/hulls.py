"""The distance between two reduced convex hulls in the feature space of a kernel."""

import math

import numpy as np

from skmeb._kernels import Kernel
from skmeb._kernels.expansion import Expansion
from skmeb._kernels.program import Program
from skmeb._numerics.capped_simplex import cheapest_vertex
from skmeb._numerics.far import FAR
from skmeb._problems.kernel.base import FEASIBLE, RESOLUTION_FACTOR, SUM_ROUNDING, KernelProblem
from skmeb._utils.typing import Floats, Indices, Matrix


class KernelHulls(KernelProblem):
    """Minimise ‖Σ signs[i] aᵢ φ(xᵢ)‖ over weights a in [0, caps] that sum to 1 in each class.

    Any such weights give an upper bound, and the margin along their difference a lower one.
    `dual_coef` holds the weights a, without signs.

    Parameters
    ----------
    kernel : Kernel
    X : matrix
    signs : ndarray
        +1 or -1 for each row.
    caps : ndarray or None
        None gives the hard margin. A row with cap 0 is absent.
    ridge : ndarray or None
        What is added to the kernel matrix's diagonal.

    Attributes
    ----------
    remote : ndarray of int
        The variables of remote rows, provided that the hulls are not empty without them.
    """

    description = "the distance between hulls with a kernel"

    def __init__(
        self,
        kernel: Kernel,
        X: Matrix,
        signs: Floats,
        caps: Floats | None = None,
        ridge: Floats | None = None,
    ) -> None:
        caps = np.full(len(signs), np.inf) if caps is None else np.asarray(caps, np.float64)
        classes = [np.flatnonzero((sign * signs > 0) & (caps > 0)) for sign in (1, -1)]
        least = min(caps[rows].sum() for rows in classes)
        if least < 1 - FEASIBLE:
            raise ValueError(
                f"The caps of a class sum to {least:.6g}, so its reduced hull is empty. "
                "Each class needs rows of positive weight, and a nu that is small enough."
            )
        rows = np.concatenate(classes)
        super().__init__(kernel, X, rows, None if ridge is None else ridge[rows])
        self._caps = caps[self.rows]
        split = len(classes[0])
        self._signs = np.where(np.arange(len(self.rows)) < split, 1.0, -1.0)
        bounds = self._signs * self._caps
        low, high = np.minimum(bounds, 0), np.maximum(bounds, 0)
        self.program = Program(self.gram, np.zeros(len(low)), low, high, split, (1.0, -1.0))
        self._repair_norm = self._least_repair_norm()
        self.remote = self._spare_remote_rows()
        self._zero_length = 0.0
        self._margin = -math.inf
        self._normal = np.zeros(len(low)), np.zeros(len(low))

    @property
    def overlapping(self) -> bool:
        """Whether the hulls meet, as far as rounding can tell."""
        return self.lower == 0 and self.is_zero()

    def is_zero(self) -> bool:
        """Tell whether the upper bound is 0, to the rounding of the rows that make it up."""
        return self.upper <= (self._zero_length if self.gram.has_far_rows else self.resolution())

    def update_bounds(self, point: Expansion) -> None:
        """Take the bounds that a feasible point of the program proves."""
        infeasibility = self.program.infeasibility(point.coef)
        if not infeasibility <= FEASIBLE:
            return
        square = point.squared_norm
        error = point.squared_norm_error
        self.gram.check_square(square, point.mass**2)
        length = math.sqrt(max(square, 0) + error)
        # Restoring feasibility would move the point by at most this.
        shift = infeasibility * max(self._repair_norm, point.mass)
        heights = self._signs * point.values - point.error * self.gram.norms
        shares = np.zeros(len(heights))
        for at, _ in self.program.groups():
            vertex = cheapest_vertex(heights[at], self._caps[at])
            shares[at][vertex.indices] = vertex.weights
            # The weights sum to 1 only within a tie. By duality the last row may take the rest.
            shares[at][vertex.indices[-1]] += 1 - vertex.weights.sum()
        height_error = (point.error + SUM_ROUNDING * length) * float(
            (shares * self.gram.norms).sum()
        )
        # With w the point: min over one hull of w·p, less max over the other of w·q.
        separation = float((shares * heights).sum() - SUM_ROUNDING * (shares * abs(heights)).sum())
        rounding = (error + height_error) / (2 * length) + shift if length else 0.0
        # The error in a far row's height enters the lower bound, but the length only if it has
        # a weight.
        length_rounding = min(rounding, 2 * error / length + shift) if length else 0.0
        # Of points that differ by rounding alone, the later is the more exact.
        if length + shift <= self.upper + length_rounding:
            # Remote rows that cancel leave only rounding, which says nothing of the other rows.
            is_cancelled = len(self.remote) and point.mass > FAR * self.gram.typical_norm
            self._zero_length = 0.0 if is_cancelled else RESOLUTION_FACTOR * length_rounding
            self.upper = min(self.upper, length + shift)
            self._resolution = RESOLUTION_FACTOR * rounding
            self._keep_point(point, abs(point.coef))
        margin = separation / length if length else 0.0
        # Until some normal separates, the latest is the best guess.
        if self._margin <= 0 or margin >= max(self._margin - rounding, self._margin / 2):
            self._margin = max(self._margin, margin)
            self._normal = point.coef, point.values
        self.lower = max(self.lower, margin)
        if self.gram.precision.is_rounded and self.is_zero():
            self.lower = 0.0  # any margin so far was an artefact of the rounded entries
        self._uncross()

    def remote_heights(self, point: Expansion) -> Floats:
        """Return how far each remote row lies beyond the edge that the other rows make."""
        heights = self._signs * point.values
        caps = self._caps.copy()
        caps[self.remote] = 0
        for at, _ in self.program.groups():
            heights[at] -= cheapest_vertex(
                heights[at][caps[at] > 0], caps[at][caps[at] > 0]
            ).last_cost
        return heights[self.remote]

    def classifier(self) -> tuple[Indices, Floats, float]:
        """Return (support, coef, intercept): decide by K(x, X[support]) @ coef + intercept.

        The rows on the margins score +1 and -1, as in SVC and NuSVC. If no plane found so far
        separates the hulls, the threshold is the one with the fewest training errors.
        """
        coef, values = self._normal
        if self.lower > 0:
            heights = self._signs * values
            top, bottom = (
                cheapest_vertex(heights[at], self._caps[at]).middle_cost
                for at, _ in self.program.groups()
            )
            threshold = (top - bottom) / 2
            unit = (top + bottom) / 2
        else:
            threshold, unit = self._best_threshold(values)
        return *self._in_row_order(coef / unit), -threshold / unit

    def _least_repair_norm(self) -> float:
        """Return a norm below which the rows of each class can hold its whole weight."""
        norms = self.gram.norms
        if not self.gram.has_far_rows:
            return float(norms.max())
        return max(
            cheapest_vertex(norms[at], self._caps[at]).last_cost for at, _ in self.program.groups()
        )

    def _spare_remote_rows(self) -> Indices:
        remote = self.gram.remote_rows()
        if not len(remote):
            return remote
        caps = self._caps.copy()
        caps[remote] = 0
        return remote if all(caps[at].sum() >= 1 for at, _ in self.program.groups()) else remote[:0]

    def _best_threshold(self, values: Floats) -> tuple[float, float]:
        """Return the threshold of least weighted error, and the spread of the values."""
        weights = self._caps if np.isfinite(self._caps).all() else np.ones(len(values))
        distinct, places = np.unique(values, return_inverse=True)
        unit = float(distinct[-1] - distinct[0]) / 2 or 1.0
        errors = np.cumsum(np.bincount(places, self._signs * weights))
        best = int(np.argmin(np.concatenate([[0], errors])))
        edges = np.concatenate([[distinct[0] - unit], distinct, [distinct[-1] + unit]])
        return float(edges[best] + edges[best + 1]) / 2, unit
