"""One member ball: an SVDD on a small sample, in that sample's own coordinates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

from skmeb._core.members import Scorer
from skmeb._ensemble.encoder import selection
from skmeb._ensemble.whitening import Whitening
from skmeb._estimators.outliers import SVDD
from skmeb._numerics.arrays import spread
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.typing import Floats, Indices, Matrix, Singles

#: More coordinates than this are summed into as many buckets with random signs (a count sketch).
#: Each ball has its own, so their errors average out.
MAX_COORDINATES = 256
#: The rows that the median distance is measured on.
_MEDIAN_ROWS = 128
#: In compressed units, 500 standard deviations of a Gaussian.
_WILD_UNITS = 12.0
#: A whitened sample loses the rows beyond this many median radii.
_MAX_RADII = 4.0


class Recipe(NamedTuple):
    """How the balls of a view are made."""

    #: The rows of a ball's sample.
    size: int
    #: The kernel falls by this many factors of e over the median distance.
    sharpness: float
    nu: float
    #: A measurement is divided by this of its values in the sample. None takes its rank.
    spread: Callable[..., Any] | None = None
    #: The length of an indicator on that scale. A change of level then counts about as the typical
    #: difference between two rows in one measurement.
    indicator: float = 1.0
    whitened: bool = False
    #: What is added to its evidence.
    bonus: float = 0.0


class Sample(NamedTuple):
    """Distinct rows with their weights, and their numbers among the kept rows."""

    rows: Matrix
    weights: Floats
    numbers: Indices


@record
@dataclass(frozen=True)
class Projection(Uncached):
    """The linear map to a ball's coordinates: scale, sum into buckets, and perhaps whiten."""

    factors: Singles
    buckets: Indices
    axes: Floats | None = None
    gains: Floats | None = None

    @classmethod
    def fit(
        cls, recipe: Recipe, rows: Singles, fallbacks: Floats, random: np.random.Generator
    ) -> "Projection":
        """Divide the measurements by their spread in `rows`, or if they lack one by `fallbacks`."""
        d, n_measured = rows.shape[1], len(fallbacks)
        spreads = fallbacks = np.where(fallbacks > 1e-6, fallbacks, 1)  # a fold may lack all spread
        if recipe.spread is not None:
            own = recipe.spread(tamed(rows[:, :n_measured]), axis=0)
            spreads = np.where(own > 1e-4 * fallbacks, own, fallbacks)
        factors = np.append(1 / spreads, np.full(d - n_measured, recipe.indicator))
        if d <= MAX_COORDINATES:
            return cls(factors.astype(np.float32), np.arange(d))
        factors *= random.choice([-1, 1], d)
        return cls(factors.astype(np.float32), random.permutation(d) % MAX_COORDINATES)

    def __call__(self, rows: Singles) -> Singles:
        points: Any = rows * self.factors
        if len(self.buckets) > MAX_COORDINATES:
            points = (self._sums @ points.T).T
        if self.axes is not None and self.gains is not None:
            # In float64, the order of BLAS's sums, which depends on the batch, does not show.
            points = Whitening(self.axes, self.gains).apply(points)
        return np.ascontiguousarray(points, dtype=np.float32)

    def blame(self, residuals: Floats) -> Floats:
        """Return the standardised error of each original coordinate, were it the only wrong one."""
        if self.axes is not None and self.gains is not None:
            # The residual of its regression on the others: (P r)ⱼ / √Pⱼⱼ, for the precision P.
            whitening = Whitening(self.axes, self.gains)
            precisions = 1 - (whitening.loadings**2).sum(axis=1)
            residuals = whitening.apply(residuals) / np.sqrt(precisions)
        return residuals[:, self.buckets] * np.sign(self.factors)

    @cached_property
    def _sums(self) -> Matrix:
        return sparse.csr_array(selection(self.buckets, MAX_COORDINATES).T, dtype=np.float32)


@record
@dataclass(frozen=True)
class Member(Uncached):
    """A fitted ball. Its score is −log of the kernel sum, over the sharpness.

    That is about the distance to the nearest support vector, in median distances. The distance
    in feature space would saturate, and far rows would tie.

    Attributes
    ----------
    ball : SVDD
        With the Laplacian kernel on dense rows, or the RBF kernel on sparse unit rows.
    projection : Projection or None
        None for sparse rows.
    numbers : ndarray of int
        For each support vector, as in `Sample`.
    """

    ball: SVDD
    projection: Projection | None
    numbers: Indices
    sharpness: float

    @classmethod
    def fit(
        cls, recipe: Recipe, solver: str, sample: Sample, projection: Projection | None
    ) -> "Member":
        """Fit on dense rows in a `projection` that does not yet whiten, or on sparse unit rows."""
        rows, weights, numbers = sample
        if projection is None:
            kernel, median = "rbf", 2.0  # most rows share few words
        else:
            if recipe.whitened:
                whitening, radii = Whitening.fit_robustly(projection(tamed(rows)).astype(float))
                projection = Projection(projection.factors, projection.buckets, *whitening)
                is_near = radii <= _MAX_RADII * np.median(radii) * (1 + 1e-6)
                if is_near.sum() > 2:
                    rows, weights, numbers = rows[is_near], weights[is_near], numbers[is_near]
            rows = projection(rows).astype(np.float64)
            distances = pdist(rows[spread(len(rows), _MEDIAN_ROWS)], "cityblock")
            kernel = "laplacian"
            median = float(np.median(distances[distances > 0])) if distances.any() else 1.0
        ball = SVDD(nu=recipe.nu, kernel=kernel, gamma=recipe.sharpness / median, solver=solver)
        # In many columns so sharp a kernel is nearly the identity. Its logarithm still ranks.
        ball._warns_of_collapse = False
        ball.fit(rows, sample_weight=weights)
        return cls(ball, projection, numbers[ball.support_], recipe.sharpness)

    def score(self, rows: Matrix, own: Indices, nearest: Indices) -> Floats:
        """Return each row's score without its `own` support vector, and write its `nearest`."""
        if self.projection is not None:
            return self._scorer.of_rows(self.projection(rows), own, nearest) / self.sharpness
        squares = np.maximum(2 - 2 * (rows @ self._postings).toarray(), 0)
        kept = np.flatnonzero((own >= 0) & (len(self.numbers) > 1))
        squares[kept, own[kept]] = np.inf
        nearest[:] = squares.argmin(axis=1)
        sums = np.exp(-np.float32(self.ball.gamma_) * squares) @ self.ball.dual_coef_
        return -np.log(sums) / self.sharpness

    def residuals(self, rows: Matrix, nearest: Indices) -> Matrix:
        """Return how each row differs from its nearest support vector."""
        vectors = self.ball.support_vectors_[nearest]
        if self.projection is None:
            return rows - sparse.csr_array(vectors)
        return self.projection.blame(self.projection(rows) - vectors.astype(np.float32))

    @cached_property
    def _scorer(self) -> Scorer:
        return Scorer(self.ball.dual_coef_, self.ball.gamma_, self.ball.support_vectors_)

    @cached_property
    def _postings(self) -> Matrix:
        """For each word, its entries in the support vectors."""
        return sparse.csr_array(self.ball.support_vectors_.T, dtype=np.float32)


def tamed(rows: Singles) -> Singles:
    """Clip wild values, so that their size has no say in a ball's coordinates."""
    return rows.clip(-_WILD_UNITS, _WILD_UNITS)
