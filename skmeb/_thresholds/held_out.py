"""Choose `SVDDCV`'s score and bandwidth, and place its threshold on held-out rows.

Without folds, each row is held out by its own term. From a fold, kernel sums carry over to the
final model. Distances do not: they also hold the centre's norm, which changes by more than the sums
at the threshold.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone

from skmeb._kernels import Kernel
from skmeb._kernels.selection import Selection
from skmeb._kernels.self_support import Copies, OwnTerms, own_terms_in
from skmeb._numerics.arrays import sum_by
from skmeb._thresholds.alarms import shortfall
from skmeb._thresholds.influence import Influence, KernelCenter, on_surface
from skmeb._thresholds.new_rows import WIDENING, squared_edge, vanishes
from skmeb._utils.threads import in_parallel
from skmeb._utils.typing import Floats, Indices, Matrix

Fold = tuple[Indices, Indices]
#: An estimator of the layer above, with the Laplacian kernel.
SVDD: TypeAlias = Any

#: The ball levels the sums on its boundary, and what is left of their differences depends on the
#: number of rows. It sets the threshold only below this share of the boundary's sum.
_NEAR_BOUNDARY = 0.75


class Calibration(NamedTuple):
    """A fitted ball, and the rule that labels rows."""

    ball: SVDD
    gamma: float
    #: Whether the sums weigh all rows equally, instead of by the ball's coefficients.
    by_density: bool
    #: The terms by which training rows would support themselves.
    own: OwnTerms
    #: The threshold on `score_samples`.
    offset: float
    #: The text of the warning that is due, or None.
    shortfall: str | None


class KernelScore(NamedTuple):
    """The distance from the point Σ coef[i] φ(vectors[i]), which has this squared norm."""

    vectors: Matrix
    coef: Floats
    squared_norm: float

    @classmethod
    def of_density(cls, rows: Matrix) -> "KernelScore":
        """Return the RMS distance from all rows, which falls as their density rises."""
        return cls(rows, np.full(rows.shape[0], 1 / rows.shape[0]), 1.0)

    def distances(self, kernel: Kernel, X: Matrix, own: OwnTerms | None) -> Floats:
        """Score rows, without the `own` terms by which training rows would support themselves."""
        sums = kernel.expand(X, self.vectors, self.coef)
        if own is not None:
            sums = np.maximum(sums - own_terms_in(sums, kernel, X, self.vectors, own), 0)
        return np.sqrt(np.maximum(1 - 2 * sums + self.squared_norm, 0))


class HeldOut:
    """The `folds` of `X`, or None for each row alone, and the `share` of held-out rows to flag."""

    def __init__(
        self, X: Matrix, copies: Copies, folds: list[Fold] | None, share: float, n_jobs: int | None
    ) -> None:
        self._X = X
        self._folds = folds or []
        self._share = share
        self._n_jobs = n_jobs
        self._copies = copies
        labels = self._values = copies.labels
        if folds:
            self._values = np.concatenate([labels[test] for _, test in folds])
            self._has_copy = np.concatenate([np.isin(labels[b], labels[a]) for a, b in folds])
        self._ones = np.ones(len(self._values))

    def calibrate(self, svdd: SVDD, gamma: float, fit: Callable[[SVDD], SVDD]) -> Calibration:
        """Widen the kernel from `gamma` until it can place the threshold; `fit` takes all rows."""
        while (found := self._try_bandwidth(svdd, gamma, fit)) is None:
            gamma /= WIDENING
        return found

    def _try_bandwidth(
        self, svdd: SVDD, gamma: float, fit: Callable[[SVDD], SVDD]
    ) -> Calibration | None:
        svdd = clone(svdd).set_params(gamma=gamma)
        kernel = Kernel("laplacian", gamma, cache_size_mb=svdd.cache_size)
        of_folds = in_parallel(partial(_fold_sums, svdd, self._X), self._folds, self._n_jobs)
        ball = fit(svdd)
        support = ball.support_
        found = self._influence(kernel, support, ball.dual_coef_, ball)
        squares = self._squares(found, [sums for sums, _ in of_folds])
        if of_folds:
            relative = np.concatenate([sums / boundary for sums, boundary in of_folds])
        else:
            relative = (found.ceiling - squares) / (found.ceiling - ball.radius_**2)
        by_density = bool(np.quantile(relative, self._share, method="higher") >= _NEAR_BOUNDARY)
        if by_density:
            support = np.arange(self._X.shape[0])
            found = self._influence(kernel, support, np.full(len(support), 1 / len(support)))
            densities = partial(_fold_densities, kernel, self._X)
            squares = self._squares(found, in_parallel(densities, self._folds, self._n_jobs))
        if vanishes(squares, self._ones, self._values, self._share, found.ceiling):
            return None
        edge = squared_edge(squares, self._ones, self._share, found.ceiling, is_radial=True)
        warning = shortfall(self._share, int(np.count_nonzero(squares > edge)), len(squares))
        own = self._copies.own_terms(self._X, support, found.dropped)
        return Calibration(ball, gamma, by_density, own, -float(np.sqrt(edge)), warning)

    def _influence(
        self, kernel: Kernel, support: Indices, coef: Floats, ball: SVDD = None
    ) -> Influence:
        """Return the own terms in a `ball`, or without one in a density."""
        copies = self._copies
        coef = sum_by(copies.labels[support], coef, len(copies.counts))
        center = KernelCenter(kernel, self._X, copies, coef, ball._center_norm_ if ball else 1.0)
        ceiling = 1 + center.squared_norm
        squares = np.maximum(ceiling - 2 * center.sums(), 0)
        surface = (
            on_surface(coef, copies, ball.nu_, squares, ball.radius_**2, ceiling) if ball else None
        )
        return center.influence(squares, self._share, surface)

    def _squares(self, found: Influence, fold_sums: list[Floats]) -> Floats:
        """Return the held-out rows' squared distances.

        A repeated value takes the final model's: the folds would give it several, and the
        threshold could fall among them.
        """
        if not fold_sums:
            return found.held_out[self._values]
        squares = np.maximum(found.ceiling - 2 * np.concatenate(fold_sums), 0)
        return np.where(self._has_copy, found.held_out[self._values], squares)


def quiet_about_collapse(svdd: SVDD) -> SVDD:
    """Return `svdd`, without a warning whose remedy is a parameter that `SVDDCV` lacks."""
    svdd._warns_of_collapse = False
    return svdd


def _fold_sums(svdd: SVDD, X: Matrix, fold: Fold) -> tuple[Floats, float]:
    """Return the sums of the held-out rows, and that of the ball's boundary."""
    train, test = fold
    ball = quiet_about_collapse(clone(svdd).set_params(verbose=False, warm_start=False))
    ball.fit(X[train])
    boundary = (1 + ball._center_norm_ - ball.radius_**2) / 2
    kernel = Kernel("laplacian", ball.gamma_, cache_size_mb=ball.cache_size)
    return kernel.expand(X[test], ball.support_vectors_, ball.dual_coef_), boundary


def _fold_densities(kernel: Kernel, X: Matrix, fold: Fold) -> Floats:
    train, test = fold
    weights = np.full(len(train), 1 / len(train))
    return kernel.product(Selection(X, test), Selection(X, train), weights)
