"""Choose `nu` by validation, on a path from large to small that starts each fit from the last.

The score is the held-out accuracy, with partial credit for rows close to the boundary. With two
classes it is the mean of that and the ROC AUC, since beside a rare class a constant is accurate.
Neither the folds nor the scores may depend on the order of the rows, or on rounding.
"""

from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace

import numpy as np

from skmeb._estimators.fitting import Fit
from skmeb._estimators.labelled import FEASIBLE_SHARE, Labelled
from skmeb._estimators.one_vs_one import OneVsOne
from skmeb._estimators.pairs import class_pairs
from skmeb._numerics.arrays import sum_by
from skmeb._numerics.capped_simplex import upper_quantile
from skmeb._numerics.norms import norm
from skmeb._problems.soft_margin import origin_of
from skmeb._rows.base import Rows
from skmeb._rows.memory import converted
from skmeb._solvers.separation import Separator
from skmeb._utils.typing import Flags, Floats, Indices

_N_FOLDS = 3
#: No further fold is used once every class has this number of distinct rows held out.
_ENOUGH_ROWS = 250
#: The projections of two copies of a row differ by less than this share.
_SAME_PROJECTION = 1e-12
#: The gap of a fit that only scores held-out rows. At 1e-2 the solver's path can sway the choice.
_TRIAL_TOL = 1e-6

#: The path, as shares of the largest feasible `nu`: from 0.9 down to 0.01.
PATH = FEASIBLE_SHARE * 0.66 ** np.arange(12)
#: It ends after `_PATIENCE` values in a row that raise the score by less than `_MIN_GAIN`,
_PATIENCE = 2
_MIN_GAIN = 2e-4
#: or at one that loses this over the root of the number of rows: about two standard errors.
_CLEAR_LOSS = 0.25

#: A row's credit rises from 0 to 1 across a band around the boundary. A count of right labels would
#: tie on few rows, and jump by chance. But a band also biases the score. So its width, in median
#: sizes of a decision, is the first over the root of the number of rows, or at most the second.
_WIDTH = 20.0
_MAX_WIDTH = 1.0
#: Decisions within this share of that size tie. Counts and ratings put many rows on one level, and
#: the solver's last digits must not rank them.
_TIE = 1e-3


def fit_best(
    whole: OneVsOne, previous: Fit, may_be_soft: bool
) -> tuple[float | None, list[Separator]]:
    """Return the best `nu` that leaves a margin, or None for the C-SVM, and its pairs."""
    validation = _Validation(whole)
    limit = float(np.nanmax(whole.labelled.nu_limits))
    scores = walk(validation.score, PATH * limit, _CLEAR_LOSS * validation.noise)
    soft = validation.score(None) if may_be_soft and scores else None
    # Of equal scores the largest `nu` wins, as the smoothest.
    for nu in sorted(scores, key=lambda nu: -round(scores[nu], 9)):
        if soft is not None and soft > scores[nu] + _MIN_GAIN:
            break
        found = whole.fit(nu, previous)
        if all(each.has_plane for each in found):
            return nu, found
    return (None, whole.fit_soft_as_hulls()) if may_be_soft else (limit, whole.fit(limit, previous))


def walk(
    score_of: Callable[[float], float | None], path: Floats, clear_loss: float
) -> dict[float, float]:
    """Score the path as far as it is promising. A score of None means that two hulls meet."""
    scores: dict[float, float] = {}
    n_idle = 0
    for nu in path.tolist():
        best = max(scores.values(), default=-np.inf)
        if (score := score_of(nu)) is None or score < best - clear_loss:
            break
        scores[nu] = score
        n_idle = 0 if score > best + _MIN_GAIN else n_idle + 1
        if n_idle == _PATIENCE:
            break
    return scores


def stratified_folds(labelled: Labelled, ranks: Indices) -> list[Indices]:
    """Deal each class's distinct rows to the folds by rank, and return the rows of each fold."""
    folds = np.full(len(labelled.codes), -1)
    fewest = len(folds)
    for rows in labelled.members:
        distinct, places = np.unique(ranks[rows], return_inverse=True)
        if len(distinct) > 1:  # a class must stay in every training set
            folds[rows] = places % _N_FOLDS
            fewest = min(fewest, len(distinct))
    used = [k for k in range(folds.max() + 1) if k * fewest < _N_FOLDS * _ENOUGH_ROWS]
    return [np.flatnonzero(folds == k) for k in used]


class _Validation:
    """Fits candidates without each fold, and scores them on it."""

    def __init__(self, whole: OneVsOne) -> None:
        settings = whole.request.settings
        settings = replace(settings, tol=max(settings.tol or 0, _TRIAL_TOL), verbose=False)
        self._whole = replace(whole, request=whole.request._replace(settings=settings))
        ranks = _ranks(whole)
        self._folds = stratified_folds(whole.labelled, ranks)
        self._starts: list[Fit] = [{} for _ in self._folds]
        self._shares = np.zeros(len(ranks))
        for rows in self._folds:
            self._shares[rows] = whole.labelled.weight_array[rows]
        self._shares /= self._shares.sum() or 1
        #: One over the root of the number of held-out rows. Copies count as one, by their weight.
        self.noise = norm(sum_by(ranks, self._shares, len(ranks)))

    def score(self, nu: float | None) -> float | None:
        """Return the score of `nu`, or of the C-SVM for None; or None if two hulls meet."""
        whole, total = self._whole, 0.0
        for k, rows in enumerate(self._folds):
            weights = whole.labelled.weight_array.copy()
            weights[rows] = 0
            rest = replace(whole, labelled=whole.labelled.with_weights(weights))
            start = self._starts[k] or self._starts[0]
            found = rest.fit(nu, start, is_trial=True) if nu else rest.fit_soft("auto", {})
            if not all(each.has_plane for each in found):
                return None
            fitted = self._starts[k] = whole.attributes(found)
            total += self._shares[rows].sum() * self._fold_score(SimpleNamespace(**fitted), rows)
            fitted.pop("support_vectors_", None)  # the fit is kept only to start another
        return total

    def _fold_score(self, model: SimpleNamespace, rows: Indices) -> float:
        """Return the score of a fitted `model` on the `rows` that were held out."""
        space, data, labelled = self._whole.space, self._whole.data, self._whole.labelled
        codes, shares = labelled.codes[rows], self._shares[rows]
        _, X = space.kernel_and_rows(data)
        if X is None:  # lazy rows are scored where they are
            scores = space.pair_scores(model, data)[rows]
        else:
            scores = space.pair_scores(model, converted(X[rows]))
        # A row's decision is its least score among the pairs of its class, and positive if right.
        pairs = class_pairs(len(labelled.classes))
        is_fitted = labelled.has_weight[pairs].all(axis=1)
        decisions = np.empty(len(rows))
        for code in (present := np.unique(codes)):
            signs = is_fitted * ((pairs == code) @ [1, -1])
            own = scores[np.ix_(codes == code, signs != 0)]
            decisions[codes == code] = (own * signs[signs != 0]).min(axis=1)
        decisions /= upper_quantile(abs(decisions), shares, shares.sum() / 2) or 1.0
        credits = (0.5 + decisions / min(_WIDTH * self.noise, _MAX_WIDTH)).clip(0, 1)
        accuracy = float(np.average(credits, weights=shares))
        if len(present) != 2:
            return accuracy
        return (accuracy + _auc(decisions, codes == present[0], shares)) / 2


def _auc(decisions: Floats, is_first: Flags, shares: Floats) -> float:
    """Return the share of the pairs across two classes whose decisions have a positive sum."""
    order = np.argsort(-decisions[is_first])
    rising = -decisions[is_first][order]
    below = np.append(0, np.cumsum(shares[is_first][order]))
    beaten = sum(below[rising.searchsorted(decisions[~is_first] + tie)] for tie in (-_TIE, _TIE))
    return float(np.average(beaten, weights=shares[~is_first]) / (2 * below[-1]))


def _ranks(whole: OneVsOne) -> Indices:
    """Rank the rows along a direction that their order, container and constants do not change."""
    rows, weights = whole.data, whole.labelled.weight_array
    if not isinstance(rows, Rows):
        raise ValueError("Reduced hulls are of points, not shapes. Use HardMarginSVM.")
    kernel, _ = whole.space.kernel_and_rows(rows)
    is_precomputed = kernel is not None and kernel.is_precomputed  # its columns are rows too
    with np.errstate(all="ignore"):  # the first fit reports values that are not finite
        direction = weights / weights.sum() if is_precomputed else _direction(rows, weights > 0)
        projections = np.asarray(rows.dot(direction, origin_of(rows)))
        order = np.argsort(projections)
        is_next = np.diff(projections[order]) > _SAME_PROJECTION * abs(projections[order[1:]])
    ranks = np.empty(len(order), np.intp)
    ranks[order] = np.append(0, np.cumsum(is_next))
    return ranks


def _direction(rows: Rows, is_present: Flags) -> Floats:
    """Return fixed random factors for the columns that vary, in their order, and 0 for the rest."""
    # Measured from a row, a random combination of the rows is 0 only in a constant column.
    shares = is_present * np.random.default_rng(0).uniform(1, 2, len(is_present))
    varying = np.flatnonzero(rows.combine(shares / shares.sum(), rows.row(int(shares.argmax()))))
    direction = np.zeros(rows.shape[1])
    direction[varying] = np.random.default_rng(0).uniform(1, 2, len(varying)) / len(varying)
    return direction
