"""The smallest ball that contains given points or balls."""

import math
from functools import partial

import numpy as np

from skmeb._numerics.norms import norm, rounding
from skmeb._numerics.vectors import units
from skmeb._problems.base import OnRows, Sampled
from skmeb._problems.mixture import Atom, Mixture
from skmeb._problems.tails import Tail, scan_tail
from skmeb._rows.base import Picked, Rows
from skmeb._rows.extremes import Extremes, extremes
from skmeb._rows.memory import in_memory
from skmeb._utils.typing import EPS, Floats, Indices, Matrix


class EnclosingBall(Sampled):
    """Minimise, over the centre, the largest distance to a point of any object.

    Any weighted points of the objects prove a lower bound: no ball around them is smaller
    than their root-mean-square distance from their mean.

    Attributes
    ----------
    shape : (int, int)
        The number of objects and the dimension.
    center : ndarray
        The best centre so far. The ball of radius `upper` around it contains everything.
    """

    #: The bounded value is the radius to this power.
    power = 1

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__()
        self.shape = shape
        self.center = np.zeros(shape[1])
        self._rounding = rounding(shape[1])

    def first_point(self) -> Floats:
        """Return a point of the first object."""
        raise NotImplementedError

    def furthest(self, center: Floats, count: int) -> Extremes:
        """Offer a centre; return the furthest point of each of the `count` furthest objects."""
        raise NotImplementedError

    def furthest_atom(self, center: Floats) -> Atom:
        """Offer a centre; return the furthest point."""
        owners, point, _ = self.furthest(center, 1).rows
        return Atom(point, owners, np.ones(1))

    def update_bounds_from_mixture(self, mixture: Mixture) -> None:
        """Offer weights on atoms that `furthest_atom` has returned."""
        self.update_bounds_from_points(mixture.owners(), mixture.points, mixture.shares)

    def update_bounds_from_points(self, owners: Indices, points: Matrix, weights: Floats) -> None:
        """Offer non-negative weights on points, each of which lies in the object `owners`."""
        (used,) = (weights > 0).nonzero()
        owners, weights = owners[used], weights[used]
        weights /= math.fsum(weights.tolist())
        deviation = in_memory(points[used]).deviation(weights)
        if not math.isfinite(deviation):
            raise ValueError("Input X has values so large that distances overflow. Rescale it.")
        self._keep_dual(deviation * (1 - 2 * self._rounding) - self._point_error(), owners, weights)

    def resolution(self) -> float:
        center_error = self.center_error(self.center, self.upper)
        return center_error + 8 * (self._rounding * self.lower + self._point_error())

    def _point_error(self) -> float:
        """How far rounding may have put a computed point outside its object."""
        return self.center_error(self.center, self.upper) / 2

    def _keep_center(self, center: Floats, radius: float) -> None:
        radius *= 1 + self._rounding
        if radius <= self.upper:
            self.upper = radius
            self.center = center.copy()

    def _keep_dual(self, bound: float, owners: Indices, weights: Floats) -> None:
        if bound >= self.lower or not len(self.support):
            self.lower = max(bound, 0.0)
            self._keep_support(owners, weights)


class Enclosing(OnRows, EnclosingBall):
    """The smallest ball around the rows, or around balls with those centres and `radii`."""

    description = "the enclosing ball of points or balls"

    def __init__(self, rows: Rows, radii: Floats | None = None) -> None:
        super().__init__(rows.shape)
        self.rows = rows
        self.radii = radii
        self._scanned: tuple[Floats, Extremes] | None = None

    def first_point(self) -> Floats:
        return self.rows.row(0)

    def update_bounds_from_center(self, center: Floats) -> Floats:
        """Offer a centre; return every row's distance from it, without the row's radius."""
        distances = self.rows.distances(center)
        far_distances = distances if self.radii is None else distances + self.radii
        self._keep_center(center, far_distances.item(far_distances.argmax()))
        return distances

    def tail(self, center: Floats, count: int) -> tuple[Tail, float]:
        """Offer a centre for points; return the `count` furthest rows' numbers, and its radius."""
        assert self.radii is None
        tail = scan_tail(self.rows, None, center, 0.0, count)
        radius = float(tail.distances[0])
        self._keep_center(center, radius)
        return tail, radius

    def furthest_rows(self, center: Floats, count: int) -> Extremes:
        """Offer a centre; return the `count` rows that reach furthest, with their radii."""
        summarize = partial(_furthest_rows, center=center, count=count)
        found = self.rows.reduce(summarize, Extremes.merge, self.radii)
        self._keep_center(center, float(found.values[0]))
        self._scanned = center.copy(), found
        return found

    def update_bounds_without_pass(self, center: Floats) -> None:
        """Offer a centre without a pass. That works if it is close to the last one scanned."""
        if self._scanned is None:
            return
        scanned, found = self._scanned
        _, points, radii = found.rows
        radius = float(
            (in_memory(points).distances(center) + (0 if radii is None else radii)).max()
        )
        # By the triangle inequality, no row that was left out reaches further than this.
        if (found.rest + norm(center - scanned)) * (1 + self._rounding) <= radius:
            self._keep_center(center, radius)

    def furthest(self, center: Floats, count: int) -> Extremes:
        found = self.furthest_rows(center, count)
        if self.radii is None:
            return found
        owners, points, radii = found.rows
        far_side = points + radii[:, None] * units(points - center)
        return found._replace(rows=Picked(owners, far_side, None))

    def update_bounds_from_weights(self, weights: Floats, center: Floats) -> None:
        """Offer a non-negative weight for every row, in two passes.

        The weights are put on the balls' furthest points from `center`. The bound is tight
        when they are optimal and `center` is their mean.
        """
        weights = weights / weights.sum()
        distances = self.rows.distances(center)
        far_distances = distances if self.radii is None else distances + self.radii
        self._keep_center(center, float(far_distances.max()))
        # A furthest point is center + ratio·(row − center). For a ball at the centre, take the
        # uniform measure on its sphere, whose mean is the centre.
        ratios = np.divide(
            far_distances, distances, out=np.zeros_like(distances), where=distances > 0
        )
        mean_offset = norm(self.rows.combine(weights * ratios, center))
        rms = norm(np.sqrt(weights) * far_distances)
        # The variance is rms² − mean_offset². They may cancel, so the allowance is on each.
        error = 4 * (self._rounding + rounding(len(weights)))
        bound = rms and rms * max(1 - error - (mean_offset / rms) ** 2, 0) ** 0.5
        self._keep_dual(bound, np.arange(len(weights)), weights)

    def update_bounds_from_balls(self, balls: Picked, weights: Floats) -> None:
        """Offer non-negative weights on the centres of some balls, which come with their radii."""
        balls, weights = balls.subset(weights > 0), weights[weights > 0] / weights.sum()
        largest = float(balls.side.max())
        slacks = largest - balls.side
        excess = max(excess_radius(balls.points, slacks, weights, 2 * self._rounding), 0.0)
        # The dual point is on the balls' furthest points, each weighted by its distance.
        duals = weights * (excess + slacks) if excess else 1.0 * (slacks == 0)
        self._keep_dual((largest + excess) * (1 - EPS), balls.indices, duals / duals.sum())

    def _point_error(self) -> float:
        return 0.0 if self.radii is None else super()._point_error()


def excess_radius(centers: Matrix, slacks: Floats, weights: Floats, error: float) -> float:
    """Return a lower bound on R − ρ, for a ball of radius R around balls of radii ρ − `slacks`.

    Each centre is within R − ρ + slackᵢ of the ball's. The weighted mean of those squares is thus
    at least the variance of the centres. `error` is the relative rounding to allow for.
    """
    mean = float(weights @ slacks)
    of_centers = in_memory(centers).deviation(weights) * (1 - error)
    of_slacks = norm(np.sqrt(weights) * (slacks - mean)) * (1 + error)
    root = math.sqrt(max(of_centers - of_slacks, 0)) * math.sqrt(of_centers + of_slacks)
    return root - mean * (1 + error)


def _furthest_rows(
    block: Rows, radii: Floats | None, first: int, *, center: Floats, count: int
) -> Extremes:
    far_distances = block.distances(center)
    if radii is not None:
        far_distances += radii
    return extremes(block, far_distances, radii, first, count)
