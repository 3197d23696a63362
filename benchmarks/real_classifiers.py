"""SoftMarginSVM at its defaults on real tables, beside LinearSVC and SVC at theirs."""

import warnings
from functools import partial

import numpy as np
from scipy import sparse
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import roc_auc_score
from sklearn.svm import SVC, LinearSVC

from benchmarks import tables
from benchmarks.harness import Row, seconds, within
from skmeb import SoftMarginSVM

TITLE = "`SoftMarginSVM` on real tables"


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
    yield from against(LinearSVC(), SoftMarginSVM(), 0.4, 1)


def rbf():
    yield from against(SVC(), SoftMarginSVM(kernel="rbf"), 0.5, 1)


def text():
    """Synthetic documents of 80 words by Zipf's law, of which a tenth depend on the class."""
    rng, n_rows, n_words = np.random.default_rng(0), 10_000, 30_000
    y, rows = np.arange(n_rows) % 2, np.repeat(np.arange(n_rows), 80)
    words = (rng.zipf(1.2, len(rows)) + 100 * y[rows] * (rng.random(len(rows)) < 0.1)) % n_words
    counts = sparse.csr_matrix((np.ones(len(rows)), (rows, words)), shape=(n_rows, n_words))
    X = TfidfTransformer().fit_transform(counts)
    times = [seconds(partial(model.fit, X, y)) for model in (SoftMarginSVM(), LinearSVC())]
    yield within("Synthetic TF-IDF rows, 10,000 × 30,000, against LinearSVC", *times, 2)


BENCHMARKS = [linear, rbf, text]
