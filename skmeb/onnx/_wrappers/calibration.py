"""The probabilities of one fold of a `CalibratedClassifierCV`."""

from typing import Any

import numpy as np

from skmeb.onnx._arrays import look_up, search_sorted
from skmeb.onnx._graph import Tensor, concatenate, where
from skmeb.onnx._wrappers.members import Twin

#: What temperature scaling adds to a probability before its logarithm.
_LEAST_PROBABILITY = 1e-12


def calibrated(fold: Any, member: Twin) -> Tensor:
    """Return a column for each class, from the scores of the fold's classifier."""
    n_classes = len(fold.classes)
    is_raw = hasattr(member.model, "decision_function")
    if fold.method == "temperature":
        scores = member.scores(is_raw=True)
        logits = scores if is_raw else (scores + _LEAST_PROBABILITY).log()
        return softmax(logits * float(fold.calibrators[0].beta_))
    scores = member.decisions if is_raw else member.probabilities
    if not is_raw and len(member.model.classes_) == 2:
        scores = scores.columns([1])
    curve = _sigmoid if fold.method == "sigmoid" else _isotonic
    columns = [curve(each, scores.columns([k])) for k, each in enumerate(fold.calibrators)]
    if n_classes == 2:
        return concatenate([1 - columns[0], columns[0]])
    # A class that the fold lacked has no calibrator.
    places = np.searchsorted(fold.classes, member.model.classes_)[: len(columns)]
    shares = concatenate(columns) @ np.eye(n_classes)[places]
    sums = shares.sum()
    return where(sums > 0, shares / sums, 1 / n_classes)


def softmax(logits: Tensor) -> Tensor:
    """Return exp of each row, scaled to a sum of 1."""
    powers = (logits - logits.max()).exp()
    return powers / powers.sum()


def _sigmoid(calibrator: Any, scores: Tensor) -> Tensor:
    return scores.like(1) / ((scores * float(calibrator.a_) + float(calibrator.b_)).exp() + 1)


def _isotonic(calibrator: Any, scores: Tensor) -> Tensor:
    """Interpolate from the knot on the left, so that a plateau is exact and classes tie on it."""
    knots, heights = calibrator.X_thresholds_, calibrator.y_thresholds_
    slopes = np.append(np.diff(heights) / np.diff(knots), 0)
    scores = scores.at_least(knots[0])
    left = search_sorted(np.nextafter(knots[1:].astype(np.float64), -np.inf), scores)
    return look_up(slopes, left) * (scores - look_up(knots, left)) + look_up(heights, left)
