"""Scores for outlier detectors, with labels and without."""

from functools import partial
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.metrics import make_scorer, roc_auc_score
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from skmeb._inputs import in_row_order, is_dask, like, on_host, read, read_weights
from skmeb._numerics.arrays import dense, spread
from skmeb._numerics.mass_volume import MAX_ROWS, probe_count, volume_score
from skmeb._rows.base import Rows
from skmeb._rows.columns import plain, unmasked
from skmeb._utils.checks import check_number
from skmeb._utils.typing import Floats
from skmeb.shapes import Shapes

__all__ = ["anomaly_auc_scorer", "make_alarm_scorer", "mass_volume_score"]

#: Twice the allowed share of alarms costs this much, where the best boundary gains 1.
_EXCESS_PRICE = 2.0
#: In a soft ball's `score` it costs this, where the best ranking gains 9.2.
_SQUARED_EXCESS_PRICE = 40.0


def mass_volume_score(estimator: Any, X: Any, y: Any = None, *, sample_weight: Any = None) -> float:
    """Score a detector without labels, by how little volume it needs to hold the rows.

    For each mass from 50% to 95%, take the threshold that accepts that share of `X`, and
    measure what fraction of the bounding box of `X` it accepts too, on fixed random points.
    The score is minus the mean logarithm of those fractions. It depends only on how the detector
    ranks, so it is comparable across kernels and their parameters, on the same `X`.

    In many dimensions every detector rejects nearly all of the box, and the scores tie at
    about 9.2. This function can be passed as `scoring`.

    Parameters
    ----------
    estimator : object
        A fitted detector or pipeline with `score_samples`. If `X` holds strings or NaN, the
        volume is measured after the steps that remove them.
    X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
        Rows that it was not fitted on. On its training rows, the narrowest kernel always wins.
        Of more than 5,000, an evenly spread sample is used.
    y : None
        Ignored.
    sample_weight : array-like of shape (n_samples,), default=None
        The rows' masses.

    Returns
    -------
    float
        At least 0. Higher is better.
    """
    try:
        return volume_score(*_oddness(estimator, X, sample_weight))
    except ValueError:
        if not isinstance(estimator, Pipeline) or len(estimator) < 2:
            raise
    # Strings and missing values have no box until the pipeline has turned them into numbers.
    return mass_volume_score(estimator[1:], estimator[:1].transform(X), sample_weight=sample_weight)


def penalised_volume_score(ball: Any, X: Any, sample_weight: Any, share: float | None) -> float:
    """Return a soft ball's `mass_volume_score`, less the price of flagging more than `share`."""
    oddness, weights, of_probes = _oddness(ball, X, sample_weight)
    score = volume_score(oddness, weights, of_probes)
    if share is None:
        return score
    flagged = float(np.average(oddness > -ball.offset_, weights=weights))
    # A search has several folds and candidates, and chance must not choose among those.
    return score - _SQUARED_EXCESS_PRICE * _excess(flagged, share, len(weights), errors=2) ** 2


def _excess(flagged: float, share: float, n_rows: int, errors: float) -> float:
    """Return by how much `flagged` passes `share` plus standard `errors`, relative to that sum."""
    allowed = share + errors * float(np.sqrt(share * (1 - share) / n_rows))
    return max(flagged / allowed - 1, 0)


def _oddness(estimator: Any, X: Any, sample_weight: Any) -> tuple[Floats, Floats, Floats]:
    """Return minus the scores of a sample of `X`, its weights, and minus the scores of probes."""
    if get_tags(estimator).input_tags.pairwise:
        raise ValueError(
            "A volume cannot be measured through a precomputed kernel. Pass the kernel by name "
            "or as a callable, or use another `scoring`."
        )
    sample, weights, probes = _rows_and_probes(X, sample_weight)
    oddness, of_probes = (-np.asarray(estimator.score_samples(each)) for each in (sample, probes))
    return oddness, weights, of_probes


def _rows_and_probes(X: Any, sample_weight: Any) -> tuple[Any, Floats, Any]:
    """Return a sample of `X`, its weights, and fixed random points in its bounding box."""
    data = read(X, columns={"sample_weight": sample_weight})
    weights = read_weights(sample_weight, data)
    weights = np.ones(data.shape[0]) if weights is None else np.asarray(weights)
    present = np.flatnonzero(weights)
    present = present[spread(len(present), MAX_ROWS)]
    if isinstance(data, Shapes):
        sample = data[present]
        axes = np.eye(data.shape[1])
        low = -np.array([sample.support_values(-axis).max() for axis in axes])
        high = np.array([sample.support_values(axis).max() for axis in axes])
    else:
        points = data.take(present)
        low, high = (dense(extreme(axis=0)).ravel() for extreme in (points.min, points.max))
        sample = like(X, points)
    count = probe_count(len(low))
    probes = low + (high - low) * np.random.default_rng(0).random((count, len(low)))
    return sample, weights[present], like(X, probes)


def make_alarm_scorer(contamination: float = 0.05) -> Any:
    """Return a scorer without labels that judges a detector's `predict`.

    Among detectors that flag at most about `contamination` of the held-out rows, the tightest
    boundary wins: that which comes nearest to the share, and accepts least of the rows' bounding
    box. Such a detector scores from 0 to 1. One that flags clearly more scores below 0.

    Parameters
    ----------
    contamination : float in (0, 0.5], default=0.05
        The share of normal rows that may be flagged.

    Returns
    -------
    callable
        To be passed as `scoring`.
    """
    return partial(
        alarm_score,
        contamination=check_number("contamination", contamination, above=0, at_most=0.5),
    )


def alarm_score(estimator: Any, X: Any, y: Any = None, *, contamination: float) -> float:
    """Return the score of `make_alarm_scorer`. Stored scorers know it by this name."""
    labels = np.asarray(on_host(estimator.predict(X)))
    flagged = float(np.mean(labels == -1))
    tightness = (min(flagged / contamination, 1) + _emptiness(estimator, X)) / 2
    return float(tightness - _EXCESS_PRICE * _excess(flagged, contamination, len(labels), errors=1))


def _emptiness(estimator: Any, X: Any) -> float:
    """Return −log of the share of the box that is accepted, from 0 to 1; 0 if there is no box."""
    if get_tags(estimator).input_tags.pairwise:
        return 0.0
    try:
        *_, probes = _rows_and_probes(X, None)
    except (
        TypeError,
        ValueError,
    ):  # records, text or gaps, which a pipeline's first steps may remove
        if not isinstance(estimator, Pipeline) or len(estimator) < 2:
            return 0.0
        return _emptiness(estimator[1:], estimator[:1].transform(X))
    is_accepted = np.asarray(estimator.decision_function(probes)) >= 0
    return float(1 - np.log1p(is_accepted.sum()) / np.log1p(len(is_accepted)))


def anomaly_auc(y_true: Any, decisions: Any, sample_weight: Any = None) -> float:
    """Return the ROC AUC of a detector's decisions: the metric of `anomaly_auc_scorer`."""
    columns = {"y": y_true, "sample_weight": sample_weight}
    if is_dask(decisions):
        # As a row source, the decisions are checked to keep their order beside the labels.
        data = read(decisions[:, None], columns=columns)
        y_true, sample_weight = (in_row_order(name, each, data) for name, each in columns.items())
        assert isinstance(data, Rows)
        decisions = data.take(np.arange(data.shape[0]))[:, 0]
    labels = plain(unmasked("y", on_host(y_true))).ravel()
    seen = set(np.unique(labels).tolist())
    if seen not in ({0, 1}, {-1, 1}):
        raise ValueError(
            "anomaly_auc_scorer needs both labels of one convention: 1 or True for an anomaly and "
            "0 for a normal row, or -1 for an anomaly and +1 for a normal row. Got "
            f"{sorted(seen)[:5]}. If a fold has one label only, stratify the folds."
        )
    normal = labels == (0 if 0 in seen else 1)
    weights = unmasked("sample_weight", on_host(sample_weight))
    return float(roc_auc_score(normal, on_host(decisions), sample_weight=weights))


_anomaly_auc = anomaly_auc  # the name in scorers of format 1

#: The ROC AUC of a detector's `decision_function`, as a scikit-learn scorer. Labels are 1 (or
#: True) for an anomaly and 0 for normal, or -1 for an anomaly and +1 for normal. With metadata
#: routing on, it requests `sample_weight`.
anomaly_auc_scorer = make_scorer(anomaly_auc, response_method="decision_function")
with config_context(enable_metadata_routing=True):
    anomaly_auc_scorer.set_score_request(sample_weight=True)
