"""A soft ball seen from one centre: the rows near its boundary, and a sum of those far outside.

Only the band's rows are gathered. The clear outliers keep their caps as long as the centre
moves little, so their share of the objective is smooth and is summed where they are stored.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skmeb._numerics.arrays import dense, stack, sum_by
from skmeb._numerics.norms import norm
from skmeb._problems.soft_ball import PricedBall, Pulls, SoftBall, SquaredBall
from skmeb._rows.base import Rows
from skmeb._rows.extremes import distinct
from skmeb._rows.frame import Frame
from skmeb._solvers.lagrangian.minimax import Minimax, Quadratic
from skmeb._utils.typing import Floats, Indices, Matrix

#: Above this many columns, the outliers' Hessian is bounded by a multiple of the identity.
_MOST_HESSIAN_COLUMNS = 1024


class _Sums(NamedTuple):
    """A block's clear outliers, summed in units of the scale, and its distinct band rows."""

    value: float
    pull: Floats
    stiffness: float
    outer: Floats | None
    nearest: float
    points: list[Matrix]
    distances: list[Floats]
    kinds: list[Indices]

    def merge(self, other: "_Sums") -> "_Sums":
        before = sum(map(len, self.distances))
        return _Sums(
            self.value + other.value,
            self.pull + other.pull,
            self.stiffness + other.stiffness,
            None if self.outer is None or other.outer is None else self.outer + other.outer,
            min(self.nearest, other.nearest),
            self.points + other.points,
            self.distances + other.distances,
            self.kinds + [kinds + before for kinds in other.kinds],
        )


class Band:
    """The rows `members`, with copies merged, and the rows `clear` as one quadratic.

    Both are increasing row numbers, each with its caps. Lengths are in units of `scale`.

    Attributes
    ----------
    frame : Frame
        Holds the coordinates of the distinct band rows, measured from the centre.
    caps : ndarray
        The total cap of each of those.
    mass : float
        The dual weight that the clear rows leave to the band.
    value, model
        The clear rows' share of the objective at the centre, and how it changes.
    """

    def __init__(
        self,
        problem: PricedBall,
        center: Floats,
        scale: float,
        members: tuple[Indices, Floats],
        clear: tuple[Indices, Floats],
    ) -> None:
        self._problem, self._members, self._clear = problem, members, clear
        order = np.argsort(np.concatenate([members[0], clear[0]]), kind="stable")
        only = np.concatenate([members[0], clear[0]])[order]
        side = np.concatenate([np.zeros(len(members[0])), clear[1]])[order]
        curved = problem.power == 1 and len(clear[0]) > 0 and len(center) <= _MOST_HESSIAN_COLUMNS
        summarize = partial(_sum, center=center, scale=scale, power=problem.power, curved=curved)
        sums = problem.rows.reduce(summarize, _Sums.merge, side, only)
        points = stack(sums.points)
        firsts, kinds = distinct(points, np.concatenate(sums.distances))
        self._kinds = kinds[np.concatenate(sums.kinds)]
        self.frame = Frame(points[firsts], center, scale, reduce=not curved, extra=sums.pull)
        self.caps = self.merged(members[1])
        self.mass = max(1 - float(clear[1].sum()), 0.0)
        self.value, self._nearest = sums.value, sums.nearest
        matrix = None if sums.outer is None else -sums.outer
        self.model = Quadratic(self.frame.extra, sums.stiffness, matrix)

    def merged(self, values: Floats) -> Floats:
        """Sum a value of each member over the copies of each distinct row."""
        return sum_by(self._kinds, values)

    def spread(self, weights: Floats) -> Floats:
        """Share a weight of each distinct row among its copies, in proportion to their caps."""
        return np.minimum(weights / self.caps, 1)[self._kinds] * self._members[1]

    def update_bounds_from_minimax(self, solution: Minimax) -> None:
        """Offer the band's dual vectors, with the clear rows' linearised about the centre."""
        assert isinstance(self._problem, SoftBall)
        step, pulls = solution.center, solution.pulls
        lengths = np.linalg.norm(pulls, axis=1)
        pulls = pulls * np.minimum(1, solution.weights / np.maximum(lengths, 1e-300))[:, None]
        imbalance = norm(pulls.sum(axis=0) - self.model.gradient(step))
        value = self.value + float(np.einsum("ij,ij->", pulls, self.frame.coordinates))
        turn = norm(step) / self._nearest
        if self.model.matrix is None:  # each vector has had step / distance taken from it
            value, stretch = value - float(self.model.pull @ step), 1 + turn
        else:  # only the part of that across its own direction
            stretch = (1 + turn**2) ** 0.5
        distance = self.value + solution.weights @ np.linalg.norm(self.frame.coordinates, axis=1)
        summary = Pulls(value * self.frame.scale, distance * self.frame.scale, imbalance, stretch)
        self._problem.update_bounds_from_dual_vectors(summary, *self._dual(solution.weights))

    def update_bounds_from_mean(self, weights: Floats) -> None:
        """Offer the band's dual weights for the squared objective."""
        assert isinstance(self._problem, SquaredBall)
        local, scale = self.frame.coordinates, self.frame.scale
        squares = self.value + float(weights @ np.einsum("ij,ij->i", local, local))
        drift = self.model.pull + weights @ local
        self._problem.update_bounds_from_moments(
            squares * scale**2, drift * scale, *self._dual(weights)
        )

    def _dual(self, weights: Floats) -> tuple[Indices, Floats]:
        owners = np.concatenate([self._members[0], self._clear[0]])
        return owners, np.concatenate([self.spread(weights), self._clear[1]])


def _sum(
    block: Rows, caps: Floats, first: int, *, center: Floats, scale: float, power: int, curved: bool
) -> _Sums:
    distances = block.distances(center) / scale
    members, clear = np.flatnonzero(caps == 0), np.flatnonzero(caps)
    points = block.take(members)
    firsts, kinds = distinct(points, distances[members])
    grips = caps.copy()
    if power == 1:
        grips[clear] /= distances[clear]
    outer = None
    if curved:
        outer = np.zeros((len(center), len(center)))
        for start in range(0, len(clear), 1024):
            some = clear[start : start + 1024]
            rows = dense(block.take(some))
            rows -= center
            rows *= (np.sqrt(grips[some]) / distances[some] / scale)[:, None]
            outer += rows.T @ rows
    return _Sums(
        float(grips @ distances**2),
        block.combine(grips, center) / scale,
        float(grips.sum()),
        outer,
        float(distances[clear].min(initial=np.inf)),
        [points[firsts]],
        [distances[members[firsts]]],
        [kinds],
    )
