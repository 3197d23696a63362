"""Tell when a fit has solved its problem, and yet will not serve on new rows."""

from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.base import clone

from skmeb._estimators.labelled import Labelled
from skmeb._estimators.spaces import Space, is_named
from skmeb._inputs import Data
from skmeb._numerics.arrays import spread
from skmeb._rows.memory import DenseRows, SparseRows

#: A boundary is too tight if it flags this much more of new rows than was asked, and twice as many.
_MAX_EXCESS = 0.3
#: Fewer rows say too little of that, and of more a sample is held out.
_MIN_ROWS = 100
_HELD_OUT_SHARE = 0.2
_MAX_HELD_OUT = 200
#: The trial fit needs no smaller gap than this.
_TRIAL_TOL = 1e-4
#: A classifier is judged on so many training rows of each class.
_CLASS_ROWS = 500
#: It is of no use if it ranks those with a lower ROC AUC, or if the scores of all but this share at
#: each end lie within this much of the half margin.
_MIN_AUC = 0.55
_END_SHARE = 0.05
_MIN_SCORE_RANGE = 1e-3


def describe_tight_boundary(model: Any, data: Data, weights: Any, asked: float) -> str | None:
    """Return a warning if a soft ball will flag far more new rows than the share `asked`.

    Only support vectors can lie outside a ball that was fitted without them. If they are many, a
    second fit is tried on rows that it has not seen.
    """
    n_rows = data.shape[0]
    limit = max(asked + _MAX_EXCESS, 2 * asked)
    at_most = len(model.support_) / n_rows + (model.contamination or 0)
    if not asked or n_rows < _MIN_ROWS or min(at_most, 1) <= limit:
        return None
    if not isinstance(data, DenseRows | SparseRows) or is_named(model.kernel, "precomputed"):
        return None
    weights = np.ones(n_rows) if weights is None else np.asarray(weights)
    held_out = spread(n_rows, min(int(_HELD_OUT_SHARE * n_rows), _MAX_HELD_OUT))
    others = weights.copy()
    others[held_out] = 0
    if not (others.any() and weights[held_out].any()):
        return None
    settings = {"solver": "auto", "solver_options": None, "max_iter": None, "verbose": False}
    trial = clone(model).set_params(tol=_TRIAL_TOL, **settings)
    trial._warns_of_collapse = False
    trial._solve(data.X, others)
    # Rows within the trial's accuracy of the boundary, as on a sphere, are not counted.
    is_flagged = trial.decision_function(data.take(held_out)) < _TRIAL_TOL * trial.offset_
    flagged = np.average(is_flagged, weights=weights[held_out])
    standard_error = np.sqrt(limit * (1 - limit) / len(held_out))
    if flagged < limit + standard_error:
        return None
    has_width = is_named(model.kernel, "rbf") or is_named(model.kernel, "laplacian")
    remedy = "Lower gamma" if has_width else "Use fewer columns"
    return (
        f"The boundary is so tight that it will flag about {flagged:.0%} of new rows, where "
        f"{asked:.0%} were asked for. {remedy}, search with skmeb.metrics.make_alarm_scorer, or "
        "use SVDDCV."
    )


def describe_useless_plane(model: Any, space: Space, data: Data, labelled: Labelled) -> str | None:
    """Return a warning if a classifier of two classes hardly tells its own training rows apart."""
    if len(labelled.classes) != 2 or not isinstance(data, DenseRows | SparseRows):
        return None
    if data.shape[0] < _MIN_ROWS:
        return None
    negative, positive = (rows[spread(len(rows), _CLASS_ROWS)] for rows in labelled.members)
    scores = space.training_scores(model, data, np.append(positive, negative))[:, 0]
    wins = rankdata(scores)[: len(positive)].mean() - (len(positive) + 1) / 2
    is_flat = np.ptp(np.quantile(scores, [_END_SHARE, 1 - _END_SHARE])) < _MIN_SCORE_RANGE
    if not is_flat and wins >= _MIN_AUC * len(negative):
        return None
    return (
        "This classifier is hardly better than a constant, even on its training rows. Its margin "
        "may rest on a handful of rows, such as those of one dummy column. Use SoftMarginSVM, with "
        "class_weight='balanced' if a class is rare."
    )
