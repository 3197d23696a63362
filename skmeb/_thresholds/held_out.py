"""Place `SVDDCV`'s threshold on the kernel sums of held-out rows.

Sums carry over from a fold to the final model. Distances do not: they also hold the centre's
norm, which changes by more than the sums at the threshold.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from sklearn.base import clone

from skmeb._kernels import Kernel
from skmeb._kernels.selection import Selection
from skmeb._kernels.self_support import Copies, KernelSum, without_own_terms
from skmeb._thresholds.alarms import alarm_threshold, shortfall
from skmeb._utils.threads import in_parallel
from skmeb._utils.typing import Floats, Indices, Matrix

Fold = tuple[Indices, Indices]
#: An estimator of the layer above, with the Laplacian kernel.
SVDD: TypeAlias = Any

#: A kernel sum below this has too few digits left in a distance to serve as the threshold.
_MIN_SUM = 1e-9
#: Sums tie within the rounding of a distance, or within this share, the solver's last digits.
_ABSOLUTE_TIE = 1e-12
_RELATIVE_TIE = 1e-5
#: A kernel that vanishes at the threshold is widened by this factor.
_WIDENING = 8
#: The ball levels the sums on its boundary, and what is left of their differences depends on the
#: number of rows. It sets the threshold only below this share of the boundary's sum.
_NEAR_BOUNDARY = 0.75


class Splits(NamedTuple):
    """The folds, and whether they are a plain shuffle, for which any held-out row may stand."""

    folds: list[Fold]
    are_shuffled: bool


class Calibration(NamedTuple):
    """A fitted ball, and the rule that labels rows."""

    ball: SVDD
    gamma: float
    #: Whether the sums weigh all rows equally, instead of by the ball's coefficients.
    by_density: bool
    #: The terms by which training rows would support themselves.
    own: dict[str, Any]
    #: Rows with a smaller sum are flagged.
    level: float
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

    def distances(self, kernel: Kernel, X: Matrix, own: dict[str, Any] | None) -> Floats:
        """Score rows, without the `own` terms by which training rows would support themselves."""
        sums = kernel.expand(X, self.vectors, self.coef)
        if own is not None:
            sums = without_own_terms(sums, X, self.vectors, kernel.gamma, own)
        return self.distances_at(sums)

    def distances_at(self, sums: Floats) -> Floats:
        """Turn kernel sums into distances, given that k(x, x) is 1."""
        return np.sqrt(np.maximum(1 - 2 * sums + self.squared_norm, 0))


class HeldOut:
    """The folds of `X`, and the `share` of their held-out rows to flag."""

    def __init__(
        self, X: Matrix, copies: Copies, splits: Splits, share: float, n_jobs: int | None
    ) -> None:
        self._X = X
        self._folds = folds = splits.folds
        self._are_shuffled = splits.are_shuffled
        self._share = share
        self._n_jobs = n_jobs
        self._copies = copies
        labels = self._copies.labels
        self._values = np.concatenate([labels[test] for _, test in folds])
        self._has_copy = np.concatenate([np.isin(labels[b], labels[a]) for a, b in folds])

    def calibrate(self, svdd: SVDD, gamma: float, fit: Callable[[SVDD], SVDD]) -> Calibration:
        """Widen the kernel from `gamma` until it can place the threshold; `fit` takes all rows."""
        while (found := self._try_bandwidth(svdd, gamma, fit)) is None:
            gamma /= _WIDENING
        return found

    def _try_bandwidth(
        self, svdd: SVDD, gamma: float, fit: Callable[[SVDD], SVDD]
    ) -> Calibration | None:
        svdd = clone(svdd).set_params(gamma=gamma)
        kernel = Kernel("laplacian", gamma, cache_size_mb=svdd.cache_size)
        sums = self._ball_sums(svdd)
        by_density = sums is None
        if sums is None:
            n = self._X.shape[0]
            final = self._kernel_sum(kernel, np.arange(n), np.full(n, 1 / n))
            sums, scored = self._densities(kernel, final)
            if self._vanishes(sums):
                return None
            ball = fit(svdd)
        else:
            if self._vanishes(sums):
                return None
            ball = fit(svdd)
            final = self._kernel_sum(kernel, ball.support_, ball.dual_coef_)
            sums, scored = self._with_copies(sums, final)
            if self._vanishes(sums):
                return None
        level = self._level(sums)
        warning = shortfall(self._share, int(np.count_nonzero(scored < level)), len(sums))
        return Calibration(ball, gamma, by_density, final.own, level, warning)

    def _kernel_sum(self, kernel: Kernel, support: Indices, coef: Floats) -> KernelSum:
        return KernelSum(kernel, self._X, self._copies, support, coef, self._share)

    def _ball_sums(self, svdd: SVDD) -> Floats | None:
        """Return the held-out sums, or None if the threshold would be near the boundary."""
        found = in_parallel(partial(_fold_sums, svdd, self._X), self._folds, self._n_jobs)
        relative = np.concatenate([sums / boundary for sums, boundary in found])
        if np.quantile(relative, self._share, method="higher") >= _NEAR_BOUNDARY:
            return None
        return np.concatenate([sums for sums, _ in found])

    def _densities(self, kernel: Kernel, final: KernelSum) -> tuple[Floats, Floats]:
        """Return the held-out densities, and those that the same rows get from the final model."""
        if self._are_shuffled:  # leaving one row out of a density needs no refit
            return final.at_values(self._values)
        found = in_parallel(partial(_fold_densities, kernel, self._X), self._folds, self._n_jobs)
        return self._with_copies(np.concatenate(found), final)

    def _with_copies(self, sums: Floats, final: KernelSum) -> tuple[Floats, Floats]:
        """Return the `sums`, with the final model's for repeated values: less a copy, and whole.

        The folds would give one value several sums, and the threshold could fall among them.
        """
        fewer = sums.copy()
        whole = sums.copy()
        fewer[self._has_copy], whole[self._has_copy] = final.at_values(self._values[self._has_copy])
        return fewer, whole

    def _vanishes(self, sums: Floats) -> bool:
        """Tell whether too many sums are 0 to flag them all. One wild value is never too many."""
        lost = self._values[sums < _MIN_SUM]
        return len(lost) > math.floor(self._share * len(sums)) and len(np.unique(lost)) > 1

    def _level(self, sums: Floats) -> float:
        is_lost = sums < _MIN_SUM
        if is_lost.all():
            return _MIN_SUM
        share = max(self._share, float(is_lost.mean()))
        tie = _ABSOLUTE_TIE + _RELATIVE_TIE * float(np.quantile(sums, share, method="higher"))
        return -alarm_threshold(np.sort(-sums), share, tie)[0]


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
