"""Choose `nu` by validation, on a path from large to small that starts each fit from the last.

The score is the held-out accuracy, with partial credit for rows close to the boundary. With two
classes it is the mean of that and the ROC AUC, since beside a rare class a constant is accurate.
The walk stops at a value that scores clearly worse, after `_PATIENCE` in a row that score no
better, or where the reduced hulls meet.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import expit

from skmeb._estimators.fitting import Fit
from skmeb._estimators.labelled import FEASIBLE_SHARE, Labelled
from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._numerics.norms import norm
from skmeb._utils.typing import Floats, Indices

N_FOLDS = 3
#: No further fold is used once every class has this many distinct rows held out.
_ENOUGH_ROWS = 1000

#: The path, as shares of the largest feasible `nu`: from 0.9 down to 0.01.
PATH = FEASIBLE_SHARE * 0.66 ** (np.arange(23) / 2)

#: Every other value is skipped, until the margin falls by this factor in one stride. The hulls are
#: then close to meeting, where the score changes quickly and the fits are slow.
_STRIDE = 2
_COLLAPSE = 5

#: The path ends after `_PATIENCE` values that raise the score by less than `_MIN_GAIN`.
_PATIENCE = 2
_MIN_GAIN = 2e-4

#: It ends at once on a score that is lower by both of these.
_STANDARD_ERRORS = 2
_MIN_LOSS = 5e-3

#: A row's credit is the logistic function of its decision over a width. A count of right labels
#: would tie on few rows, and jump by chance. But a width also biases the score. So, as a share of
#: the mean size of a decision, it is the first over the root of the number of rows, or the second.
_WIDTH = 4.0
_MAX_WIDTH = 0.2
#: In that mean a decision is at most this multiple of the median, or a wild row would set it.
_MAX_SIZE = 10.0

#: From `nu` (None for the C-SVM), the held-out rows and the previous fit, to the fit and their
#: decisions, which are positive where right. None means that two reduced hulls meet.
Trial = Callable[[float | None, Indices, Fit], tuple[Fit, Floats] | None]


def ranked_candidates(
    trial: Trial, labelled: Labelled, ranks: Indices, may_be_soft: bool
) -> list[float | None]:
    """Return the values of `nu` that were tried, the best first. None stands for the C-SVM.

    Of equal scores the largest `nu` wins, as the smoothest. `ranks` order the rows, and copies of
    a row share one.
    """
    validation = _Validation(trial, labelled, ranks)
    path = (PATH * np.nanmax(labelled.nu_limits)).tolist()
    _walk(validation, path)
    nus = validation.ranking()
    if not may_be_soft:
        return [*nus]
    if nus:
        validation.add(None)
    better = [nu for nu in nus if not validation.is_better(None, nu)]
    return [*better, None]


class _Validation:
    """How well each candidate does on held-out rows. Copies of a row count as one, by weight."""

    def __init__(self, trial: Trial, labelled: Labelled, ranks: Indices) -> None:
        self.scores: dict[float | None, float] = {}
        self._trial = trial
        folds = stratified_folds(labelled, ranks)
        self._splits = [np.flatnonzero(folds == fold) for fold in np.unique(folds[folds >= 0])]
        held_out = np.flatnonzero(folds >= 0)
        keys = (ranks * len(labelled.classes) + labelled.codes)[held_out]
        _, firsts, copies = np.unique(keys, return_index=True, return_inverse=True)
        self._rows = held_out[firsts]
        weights = np.bincount(copies, labelled.weight_array[held_out])
        self._shares = weights / (weights.sum() or 1)
        self._folds = folds[self._rows]
        self._codes = labelled.codes[self._rows]
        self._has_two_classes = len(np.unique(self._codes)) == 2
        self._n_rows = len(folds)
        #: Each row's weight in the accuracy and in the AUC, and its credit in each.
        self._weights = np.array([self._shares, self._shares])
        if self._has_two_classes:
            self._weights[1] /= 2 * np.bincount(self._codes, self._shares)[self._codes]
        self._credits: dict[float | None, Floats] = {}
        self._fits: dict[float, list[Fit]] = {}

    def add(self, nu: float | None) -> bool:
        """Score a candidate, and tell whether it had a plane in every fold."""
        above = [other for other in self._fits if nu and other > nu]
        starts = self._fits[min(above)] if above else [{} for _ in self._splits]
        fits = []
        decisions = np.zeros(self._n_rows)
        for held_out, start in zip(self._splits, starts, strict=True):
            outcome = self._trial(nu, held_out, start)
            if outcome is None:
                return False
            fits.append(outcome[0])
            decisions[held_out] = outcome[1]
        decisions = decisions[self._rows]
        labelling = self._labelling_credits(decisions)
        ranking = self._ranking_credits(decisions) if self._has_two_classes else labelling
        self._credits[nu] = np.array([labelling, ranking])
        self.scores[nu] = float((self._weights * self._credits[nu]).sum() / 2)
        if nu is not None:
            self._fits[nu] = fits
        return True

    def ranking(self) -> list[float]:
        """Return the scored values of `nu`, the best first."""
        return sorted(self._fits, key=lambda nu: (round(self.scores[nu], 9), nu), reverse=True)

    def is_better(self, nu: float | None, other: float) -> bool:
        """Tell whether `nu` scores above `other` by enough to matter."""
        return self.scores[nu] > self.scores[other] + _MIN_GAIN

    def is_clearly_worse(self, nu: float, other: float) -> bool:
        """Tell whether `nu` scores below `other` by more than chance explains, row by row."""
        loss = self.scores[other] - self.scores[nu]
        deviations = self._credits[other] - self._credits[nu] - loss
        error = norm((self._weights * deviations).mean(axis=0))
        return bool(loss > max(_STANDARD_ERRORS * error, _MIN_LOSS))

    def margin(self, nu: float) -> float:
        """Return the least positive distance between two hulls under a scored `nu`."""
        margins = np.ravel([fit["margin_"] for fit in self._fits[nu]])
        return float(margins[margins > 0].min(initial=np.inf))

    def _labelling_credits(self, decisions: Floats) -> Floats:
        sizes = abs(decisions)
        most = _MAX_SIZE * upper_quantile(sizes, self._shares, 0.5) if len(sizes) else 0.0
        size = self._shares @ np.minimum(sizes, most)
        width = min(_WIDTH * norm(self._shares), _MAX_WIDTH) * size
        return np.asarray(expit(decisions / (width or 1.0)))

    def _ranking_credits(self, decisions: Floats) -> Floats:
        """Return the share of the other class in a row's fold that is ranked rightly against it."""
        credits = np.full(len(decisions), 0.5)
        for fold, code in set(zip(self._folds.tolist(), self._codes.tolist(), strict=True)):
            own = (self._folds == fold) & (self._codes == code)
            others = np.flatnonzero((self._folds == fold) & (self._codes != code))
            if len(others):
                others = others[np.argsort(-decisions[others])]
                below = np.append(0, np.cumsum(self._shares[others])) / self._shares[others].sum()
                ends = (
                    np.searchsorted(-decisions[others], decisions[own], side) for side in _SIDES
                )
                credits[own] = sum(below[end] for end in ends) / 2
        return credits


_SIDES: tuple[Literal["left"], Literal["right"]] = "left", "right"


def _walk(validation: _Validation, path: list[float]) -> None:
    """Score the path as far as it is promising, and the value skipped beside the best."""
    step = n_idle = 0
    stride = _STRIDE
    while step < len(path) and n_idle < _PATIENCE:
        nu = path[step]
        best = validation.ranking()[:1]
        if not validation.add(nu) or (best and validation.is_clearly_worse(nu, best[0])):
            break
        n_idle = 0 if not best or validation.is_better(nu, best[0]) else n_idle + 1
        if step and validation.margin(nu) * _COLLAPSE < validation.margin(path[step - stride]):
            stride = 1
        step += stride
    if not validation.scores:
        return
    best_step = path.index(validation.ranking()[0])
    # A neighbour whose hulls meet counts as the better: a plane is often best just before they do.
    sides = [at for at in (best_step - _STRIDE, best_step + _STRIDE) if 0 <= at < len(path)]
    side = max(sides, key=lambda at: validation.scores.get(path[at], np.inf))
    if (skipped := path[(best_step + side) // 2]) not in validation.scores:
        validation.add(skipped)


def stratified_folds(labelled: Labelled, ranks: Indices) -> Indices:
    """Deal each class's distinct rows to the folds by rank, or -1 if never held out."""
    folds = np.full(len(labelled.codes), -1)
    fewest = len(folds)
    for rows in labelled.members:
        distinct, places = np.unique(ranks[rows], return_inverse=True)
        if len(distinct) > 1:  # a class must stay in every training set
            folds[rows] = places % N_FOLDS
            fewest = min(fewest, len(distinct))
    return np.where(folds * fewest < N_FOLDS * _ENOUGH_ROWS, folds, -1)
