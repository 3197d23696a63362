"""Tell when a fit has solved its problem, and yet will not serve on new rows."""

from typing import Any

import numpy as np
from scipy.stats import rankdata

from skmeb._estimators.labelled import Labelled
from skmeb._estimators.spaces import Space
from skmeb._inputs import Data
from skmeb._numerics.arrays import spread
from skmeb._rows.memory import DenseRows, SparseRows

_MIN_ROWS = 100
#: A classifier is judged on so many training rows of each class.
_CLASS_ROWS = 500
#: It is of no use if it ranks those with a lower ROC AUC, or if the scores of all but this share at
#: each end lie within this much of the half margin.
_MIN_AUC = 0.55
_END_SHARE = 0.05
_MIN_SCORE_RANGE = 1e-3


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
