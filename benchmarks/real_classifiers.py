"""SoftMarginSVM at its defaults on real tables and text, beside LinearSVC and SVC at theirs."""

import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.metrics import roc_auc_score
from sklearn.svm import SVC, LinearSVC

from benchmarks import tables
from benchmarks.harness import Row, seconds, within
from skmeb import SoftMarginSVM

TITLE = "`SoftMarginSVM` on real tables and text"


def time_and_score(model, X, y, new, truth):
    """Return the time of a fit, and the ROC AUC, or the accuracy for many classes."""
    with warnings.catch_warnings(action="ignore"):
        duration = seconds(partial(model.fit, X, y), 0.1)
    if y.max() > 1:
        return duration, model.score(new, truth)
    return duration, roc_auc_score(truth, model.decision_function(new))


def against(peer, model, median_target, worst_target):
    cases = list(tables.classes())
    ours, theirs = (np.array([time_and_score(m, *case) for case in cases]) for m in (model, peer))
    ratios, lead = ours[:, 0] / theirs[:, 0], 100 * min(ours[:, 1] - theirs[:, 1])
    name = type(peer).__name__
    times = ("median", np.median(ratios), median_target), ("worst", max(ratios), worst_target)
    for which, ratio, target in times:
        yield Row(
            f"Against {name}: {which} time", f"{ratio:.2f}×", f"{target}×", bool(ratio <= target)
        )
    yield Row(f"Against {name}: least lead", f"{lead:.2f} points", "-1", bool(lead >= -1))


def linear():
    yield from against(LinearSVC(), SoftMarginSVM(), 0.35, 0.8)


def rbf():
    yield from against(SVC(), SoftMarginSVM(kernel="rbf"), 0.5, 1)


def text():
    """Banking77: 10,003 questions in 77 classes, as TF-IDF rows."""
    seen, new = (pd.read_csv(tables.data("text") / f"{part}.csv.gz") for part in ("train", "test"))
    words = TfidfVectorizer().fit(seen.text)
    X, y, models = words.transform(seen.text), seen.category, (SoftMarginSVM(), LinearSVC())
    times = [seconds(partial(model.fit, X, y)) for model in models]
    yield within("Text in 77 classes, against LinearSVC", *times, 1)
    size = np.divide(*(len(pickle.dumps(model)) for model in models))
    yield Row("The same: stored size", f"{size:.2f}×", "1.2×", bool(size <= 1.2))
    lead = 100 * np.subtract(*(m.score(words.transform(new.text), new.category) for m in models))
    yield Row("The same: lead in accuracy", f"{lead:.2f} points", "-0.3", bool(lead >= -0.3))
    halves = y < np.sort(y)[len(y) // 2]
    times = [seconds(partial(model.fit, X, halves)) for model in models]
    yield within("The same text in two classes", *times, 1.5)


BENCHMARKS = [linear, rbf, text]
