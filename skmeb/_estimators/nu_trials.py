"""Fit the candidates of `nu="auto"` with some rows held out, and then the best on all rows."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
from numpy.typing import NDArray

from skmeb._estimators import nu_search, pairs
from skmeb._estimators.fitting import Fit
from skmeb._estimators.one_vs_one import OneVsOne
from skmeb._problems.soft_margin import origin_of
from skmeb._rows.base import Rows
from skmeb._solvers.separation import Separator
from skmeb._utils.typing import Floats, Indices

#: A fit that only scores held-out rows needs no smaller gap than this.
_TRIAL_TOL = 1e-2
#: The projections of two copies of a row differ by less than this share.
_SAME_PROJECTION = 1e-12


def fit_best(
    whole: OneVsOne, previous: Fit, may_be_soft: bool
) -> tuple[float | None, list[Separator]]:
    """Return the best `nu` that leaves a margin, or None for the C-SVM, and its pairs."""
    if not isinstance(whole.data, Rows):
        raise ValueError("Reduced hulls are of points, not shapes. Use HardMarginSVM.")
    settings = whole.request.settings
    settings = replace(settings, tol=max(settings.tol or 0, _TRIAL_TOL), verbose=False)
    trial = partial(_trial, replace(whole, request=whole.request._replace(settings=settings)))
    ranks = _ranks(whole, whole.data)
    for nu in nu_search.ranked_candidates(trial, whole.labelled, ranks, may_be_soft):
        if nu is None:
            return None, whole.fit_soft_as_hulls()
        found = whole.fit(nu, previous)
        if all(each.has_plane for each in found):
            return nu, found
    limit = float(np.nanmax(whole.labelled.nu_limits))
    return limit, whole.fit(limit, previous)


def _ranks(whole: OneVsOne, rows: Rows) -> Indices:
    """Rank the rows along a direction that their order, container and constants do not change."""
    kernel, _ = whole.space.kernel_and_rows(rows)
    weights = whole.labelled.weight_array
    with np.errstate(all="ignore"):  # the first fit reports values that are not finite
        if kernel is not None and kernel.is_precomputed:  # its columns are rows too
            direction = weights / weights.sum()
        else:
            direction = _direction(rows, weights > 0)
        projections = np.asarray(rows.dot(direction, origin_of(rows)))
        order = np.argsort(projections)
        is_next = np.diff(projections[order]) > _SAME_PROJECTION * abs(projections[order[1:]])
    ranks = np.empty(len(order), np.intp)
    ranks[order] = np.append(0, np.cumsum(is_next))
    return ranks


def _direction(rows: Rows, is_present: NDArray[np.bool_]) -> Floats:
    """Return fixed random factors for the columns that vary, in their order, and 0 for the rest."""
    # Measured from a row, a random combination of the rows is 0 only in a constant column.
    shares = is_present * np.random.default_rng(0).uniform(1, 2, len(is_present))
    varying = np.flatnonzero(rows.combine(shares / shares.sum(), rows.row(int(shares.argmax()))))
    direction = np.zeros(rows.shape[1])
    direction[varying] = np.random.default_rng(0).uniform(1, 2, len(varying)) / len(varying)
    return direction


def _trial(
    whole: OneVsOne, nu: float | None, held_out: Indices, previous: Fit
) -> tuple[Fit, Floats] | None:
    labelled = whole.labelled
    weights = labelled.weight_array.copy()
    weights[held_out] = 0
    training = replace(whole, labelled=labelled.with_weights(weights))
    found = training.fit(nu, previous, is_trial=True) if nu else training.fit_soft("auto", {})
    if not all(each.has_plane for each in found):
        return None
    fitted = whole.attributes(found)
    scores = whole.space.training_scores(SimpleNamespace(**fitted), whole.data, held_out)
    fitted.pop("support_vectors_", None)  # the fit is kept only to start another
    return fitted, _least_own_scores(scores, labelled.codes[held_out], labelled.has_weight)


def _least_own_scores(scores: Floats, codes: Indices, has_weight: NDArray[np.bool_]) -> Floats:
    """Return each row's least score among the pairs of its class, signed in that class's favour."""
    class_pairs = pairs.class_pairs(len(has_weight))
    is_fitted = has_weight[class_pairs].all(axis=1)
    positive, negative = class_pairs[is_fitted].T
    least = np.empty(len(codes))
    for code in np.unique(codes):
        own = scores[codes == code][:, is_fitted]
        signed = np.hstack([own[:, positive == code], -own[:, negative == code]])
        least[codes == code] = signed.min(axis=1)
    return least
