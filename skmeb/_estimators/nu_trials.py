"""Fit a classifier with some rows held out, and score those, for `nu_search`."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np

from skmeb._estimators import nu_search, pairs
from skmeb._estimators.fitting import Fit
from skmeb._estimators.one_vs_one import OneVsOne
from skmeb._numerics.row_hashes import row_hashes
from skmeb._utils.typing import Floats, Indices
from skmeb.exceptions import NotSeparableError

#: A fit that only scores held-out rows needs no smaller gap than this.
_TRIAL_TOL = 1e-2


def choose_nu(whole: OneVsOne) -> float:
    """Return the `nu` under which held-out rows are labelled best."""
    settings = whole.request.settings
    settings = replace(settings, tol=max(settings.tol or 0, _TRIAL_TOL), verbose=False)
    rough = replace(whole, request=whole.request._replace(settings=settings))
    _, X = whole.space.kernel_and_rows(whole.data)
    identities = None if X is None else row_hashes(X)
    return nu_search.choose_nu(partial(_trial, rough), whole.labelled, identities)


def _trial(
    whole: OneVsOne, nu: float, held_out: Indices, previous: Fit
) -> tuple[Fit, Floats] | None:
    labelled = whole.labelled
    weights = labelled.weight_array.copy()
    weights[held_out] = 0
    training = replace(whole, labelled=labelled.with_weights(weights))
    try:
        found = training.fit(nu, previous, is_trial=True)
    except NotSeparableError:
        return None
    fitted = whole.attributes(found)
    if not len(held_out):
        return fitted, np.empty(0)
    scores = whole.space.training_scores(SimpleNamespace(**fitted), whole.data, held_out)
    del fitted["support_vectors_"]  # the fit is kept only to start another
    return fitted, _least_own_scores(scores, labelled.codes[held_out], len(labelled.classes))


def _least_own_scores(scores: Floats, codes: Indices, n_classes: int) -> Floats:
    """Return each row's least score among the pairs of its class, signed in that class's favour."""
    positive, negative = pairs.class_pairs(n_classes).T
    least = np.empty(len(codes))
    for code in range(n_classes):
        own = scores[codes == code]
        signed = np.hstack([own[:, positive == code], -own[:, negative == code]])
        least[codes == code] = signed.min(axis=1)
    return least
