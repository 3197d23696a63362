"""The classifiers at their defaults on real tables and text, beside LinearSVC and SVC at theirs."""

import pickle
import warnings
from functools import partial

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.svm import SVC, LinearSVC

from benchmarks import tables
from benchmarks.harness import Row, compared, seconds, within
from skmeb import ReducedHullSVM, SoftMarginSVM

TITLE = "Classifiers on real tables and text"


def time_and_score(model, X, y, new, truth):
    """Return the time of a fit, and the ROC AUC, or the accuracy for many classes."""
    with warnings.catch_warnings(action="ignore"):
        duration = seconds(partial(model.fit, X, y), 0.1)
    if y.max() > 1:
        return duration, model.score(new, truth)
    return duration, roc_auc_score(truth, model.decision_function(new))


def against(peer, model, median_target=None, worst_target=None):
    cases = list(tables.classes())
    ours, theirs = (np.array([time_and_score(m, *case) for case in cases]) for m in (model, peer))
    ratios, lead = ours[:, 0] / theirs[:, 0], 100 * min(ours[:, 1] - theirs[:, 1])
    task = f"`{type(model).__name__}` against `{type(peer).__name__}`"
    times = ("median", np.median(ratios), median_target), ("worst", max(ratios), worst_target)
    for which, ratio, target in times:
        verdict = (f"{target}×", bool(ratio <= target)) if target else ()
        yield Row(f"{task}: {which} time", f"{ratio:.2f}×", *verdict)
    yield Row(f"{task}: least lead", f"{lead:.2f} points", "-1", bool(lead >= -1))


def linear():
    yield from against(LinearSVC(), SoftMarginSVM(), 0.35, 0.8)


def rbf():
    yield from against(SVC(), SoftMarginSVM(kernel="rbf"), 0.5, 1)


def automatic_nu():
    yield from against(LinearSVC(), ReducedHullSVM())
    yield from against(SVC(), ReducedHullSVM(kernel="rbf"))


def text():
    X, y, new, truth = tables.questions()
    models = SoftMarginSVM(), LinearSVC()
    times = [seconds(partial(model.fit, X, y)) for model in models]
    yield within("Text in 77 classes, against LinearSVC", *times, 1)
    size = np.divide(*(len(pickle.dumps(model)) for model in models))
    yield Row("The same: stored size", f"{size:.2f}×", "1.2×", bool(size <= 1.2))
    lead = 100 * np.subtract(*(model.score(new, truth) for model in models))
    yield Row("The same: lead in accuracy", f"{lead:.2f} points", "-0.3", bool(lead >= -0.3))
    times = [seconds(partial(model.fit, *tables.questions_in_halves())) for model in models]
    yield within("The same text in two classes", *times, 1.5)


def text_with_other_settings():
    X, y, *_ = tables.questions()
    for settings in {"loss": "hinge"}, {"C": 1e4}:
        models = SoftMarginSVM(**settings), LinearSVC(**settings)
        with warnings.catch_warnings(action="ignore"):  # LinearSVC reaches its max_iter
            times = [seconds(partial(model.fit, X, y)) for model in models]
        yield compared(f"Text in 77 classes with `{settings}`, against LinearSVC", *times)


BENCHMARKS = [linear, rbf, automatic_nu, text, text_with_other_settings]
