"""One member ball: an SVDD on a small sample, in that sample's own coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

from skmeb._core.members import Scorer, Whitener, sketch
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
#: The length of an indicator in ranks, and in a sample's ranges and deviations. A change of
#: level then counts about as the typical difference between two rows in one measurement.
_INDICATOR_RANKS = 0.3
_INDICATOR_RANGE = 0.15
_INDICATOR_DEVIATION = 1.0


class Sample(NamedTuple):
    """Distinct rows with their weights, and their numbers among the kept rows."""

    rows: Matrix
    weights: Floats
    numbers: Indices

    def subset(self, which: Any) -> "Sample":
        """Keep some of the rows."""
        return Sample(self.rows[which], self.weights[which], self.numbers[which])


@record
@dataclass(frozen=True)
class Projection(Uncached):
    """The linear map to a ball's coordinates: scale, sum into buckets, and perhaps whiten."""

    factors: Singles
    buckets: Indices
    axes: Floats | None = None
    gains: Floats | None = None

    @classmethod
    def scaling(
        cls, rows: Singles, fallbacks: Floats, by_range: bool, random: np.random.Generator
    ) -> "Projection":
        """Divide measurements by their range or deviation in `rows`, or else by `fallbacks`."""
        d = rows.shape[1]
        measured = tamed(rows[:, : len(fallbacks)])
        spreads = np.ptp(measured, axis=0) if by_range else measured.std(axis=0)
        factors = np.full(d, _INDICATOR_RANGE if by_range else _INDICATOR_DEVIATION)
        fallbacks = np.where(fallbacks > 1e-6, fallbacks, 1)  # a fold may lack all spread
        factors[: len(fallbacks)] = 1 / np.where(spreads > 1e-4 * fallbacks, spreads, fallbacks)
        return cls._of_factors(factors, random)

    @classmethod
    def of_ranks(cls, n_measured: int, width: int, random: np.random.Generator) -> "Projection":
        """Leave ranks as they are."""
        return cls._of_factors(np.where(np.arange(width) < n_measured, 1, _INDICATOR_RANKS), random)

    @classmethod
    def _of_factors(cls, factors: Floats, random: np.random.Generator) -> "Projection":
        d = len(factors)
        if d <= MAX_COORDINATES:
            return cls(factors.astype(np.float32), np.arange(d))
        factors *= random.choice([-1, 1], d)
        return cls(factors.astype(np.float32), random.permutation(d) % MAX_COORDINATES)

    def __call__(self, rows: Singles) -> Singles:
        result = sketch(rows, self.factors, self.buckets, min(len(self.buckets), MAX_COORDINATES))
        if self.axes is not None:
            self._whitener.apply(result)
        return result

    def blame(self, residuals: Floats) -> Floats:
        """Return the standardised error of each original coordinate, were it the only wrong one."""
        if self.axes is not None and self.gains is not None:
            # The residual of its regression on the others: (P r)ⱼ / √Pⱼⱼ, for the precision P.
            whitening = Whitening(self.axes, self.gains)
            precisions = 1 - (whitening.loadings**2).sum(axis=1)
            residuals = whitening.apply(residuals) / np.sqrt(precisions)
        return residuals[:, self.buckets] * np.sign(self.factors)

    @cached_property
    def _whitener(self) -> Whitener:
        assert self.axes is not None and self.gains is not None
        return Whitener(self.axes, Whitening(self.axes, self.gains).images)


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
    def of_coordinates(
        cls, ball: SVDD, sharpness: float, sample: Sample, projection: Projection, whitened: bool
    ) -> "Member":
        """Fit `ball` on dense rows."""
        if whitened:
            whitening, radii = Whitening.fit_robustly(
                projection(tamed(sample.rows)).astype(np.float64)
            )
            projection = Projection(projection.factors, projection.buckets, *whitening)
            is_near = radii <= _MAX_RADII * np.median(radii) * (1 + 1e-6)
            sample = sample.subset(is_near) if is_near.sum() > 2 else sample
        rows = projection(sample.rows).astype(np.float64)
        distances = pdist(rows[spread(len(rows), _MEDIAN_ROWS)], "cityblock")
        median = float(np.median(distances[distances > 0])) if distances.any() else 1.0
        _fit(ball.set_params(kernel="laplacian", gamma=sharpness / median), rows, sample.weights)
        return cls(ball, projection, sample.numbers[ball.support_], sharpness)

    @classmethod
    def of_words(cls, ball: SVDD, sharpness: float, sample: Sample) -> "Member":
        """Fit `ball` on sparse unit rows, whose squared distances are mostly near 2."""
        _fit(ball.set_params(kernel="rbf", gamma=sharpness / 2), sample.rows, sample.weights)
        return cls(ball, None, sample.numbers[ball.support_], sharpness)

    def score(self, rows: Matrix, own: Indices, nearest: Indices) -> Floats:
        """Return each row's score without its `own` support vector, and write its `nearest`."""
        if self.projection is None:
            scores = self._scorer.of_cosines((rows @ self._postings).toarray(), own, nearest)
        else:
            scores = self._scorer.of_rows(self.projection(rows), own, nearest)
        return scores / self.sharpness

    def residuals(self, rows: Matrix, nearest: Indices) -> Matrix:
        """Return how each row differs from its nearest support vector."""
        vectors = self.ball.support_vectors_[nearest]
        if self.projection is None:
            return rows - sparse.csr_array(vectors)
        return self.projection.blame(self.projection(rows) - vectors.astype(np.float32))

    @cached_property
    def _scorer(self) -> Scorer:
        vectors = None if self.projection is None else self.ball.support_vectors_
        return Scorer(self.ball.dual_coef_, self.ball.gamma_, vectors)

    @cached_property
    def _postings(self) -> Matrix:
        """For each word, its entries in the support vectors."""
        return sparse.csr_array(self.ball.support_vectors_.T, dtype=np.float32)


def tamed(rows: Singles) -> Singles:
    """Clip wild values, so that their size has no say in a ball's coordinates."""
    return rows.clip(-_WILD_UNITS, _WILD_UNITS)


def _fit(ball: SVDD, rows: Matrix, weights: Floats) -> None:
    # In many columns so sharp a kernel is nearly the identity. Its logarithm still ranks.
    ball._warns_of_collapse = False
    ball.fit(rows, sample_weight=weights)
