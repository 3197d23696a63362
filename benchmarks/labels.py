"""BallEnsemble with a few labels, beside extra trees and coniferest's PineForest."""

import copy
from functools import partial

import numpy as np
from sklearn.ensemble import ExtraTreesClassifier
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks import tables
from benchmarks.harness import Row, anomaly_sets, optional, seconds, within
from benchmarks.real_anomalies import false_alarms, means, ranks, rows
from skmeb import BallEnsemble

TITLE = "`BallEnsemble` with labels: it, and its peer"


def ours(table, n_known):
    labels = np.where(table.anomaly_numbers < n_known, 1, np.nan)
    model = BallEnsemble(random_state=0).fit(table.polluted, labels=labels)
    return [*ranks(model, table), false_alarms(model, table)]


def extra_trees(table, n_known):
    model = ExtraTreesClassifier(min_samples_leaf=10, class_weight="balanced", random_state=0)
    oddness = model.fit(table.polluted, table.anomaly_numbers < n_known).predict_proba(table.test)
    scores = [f(table.is_anomaly, oddness[:, 1]) for f in (roc_auc_score, average_precision_score)]
    return [*scores, np.nan]


def of_known(measure, table):
    return [measure(table, 1)[0], measure(table, 3)[0], *measure(table, 10)]


def known():
    targets = [(f"ROC AUC, {n} known", low, 100) for n, low in ((1, 77.5), (3, 81), (10, 84.5))]
    targets += [("Average precision, 10 known", 59, 100), ("False alarms for 5%", 4, 6)]
    yield from rows(of_known, tables.labelled(), targets, (ours, extra_trees))


def of_counts(n_known, table):
    return [figure for measure in (ours, extra_trees) for figure in measure(table, n_known)[:2]]


def against_a_classifier():
    """On the tables that have 100 anomalies to label."""
    rich = [each for each in tables.labelled() if np.isfinite(each.anomaly_numbers).sum() >= 100]
    for n_known in 10, 30, 100:
        figure = "{:.1f} ({:.1f}), {:.1f} ({:.1f})".format(
            *means(partial(of_counts, n_known), rich)
        )
        yield Row(f"{n_known} known on {len(rich)} tables: ROC AUC (average precision)", figure)


def our_reviewer(X):
    model = BallEnsemble(random_state=0).fit(X)
    return model.score_samples, model.add_labels


def without_feedback(X):
    return our_reviewer(X)[0], lambda rows, is_anomaly: None


def pine_forest(X):
    model = optional("coniferest.pineforest").PineForest(random_seed=0, n_jobs=1).fit(X)
    reviewed, labels = [], []

    def add_labels(rows, is_anomaly):
        reviewed.extend(rows)
        labels.extend(np.where(is_anomaly, -1, 1))
        model.fit_known(X, np.array(reviewed), np.array(labels))

    return model.score_samples, add_labels


def of_reviews(start, table):
    """Review the five oddest rows ten times, and return the share of anomalies among them."""
    X, is_anomaly = table.polluted, np.isfinite(table.anomaly_numbers)
    score, add_labels = start(X)
    waiting = np.arange(len(X))
    for _ in range(10):
        order = np.argsort(score(X[waiting]))
        chosen, waiting = waiting[order[:5]], np.sort(waiting[order[5:]])
        add_labels(X[chosen], is_anomaly[chosen])
    return [(is_anomaly.sum() - is_anomaly[waiting].sum()) / 50]


def review():
    optional("coniferest")
    targets = [("Anomalies among 50 reviewed rows, and last without feedback", 34, 100)]
    reviewers = our_reviewer, pine_forest, without_feedback
    yield from rows(of_reviews, tables.labelled(), targets, reviewers)


def speed():
    for name in "annthyroid", "satimage-2", "shuttle":
        X, y = anomaly_sets()[name]
        model = BallEnsemble(random_state=0)
        fit, plain = seconds(partial(model.fit, X)), seconds(partial(model.score_samples, X))
        earlier = np.r_[np.flatnonzero(y)[:10], np.argsort(model.score_samples(X))[5:15]]
        last = np.argsort(model.score_samples(X))[:5]
        model.add_labels(X[earlier], y[earlier])
        added = seconds(lambda: copy.copy(model).add_labels(X[last], y[last]))  # noqa: B023
        yield within(f"`add_labels` of five rows, {name}, against a fit", added, fit, 0.333)
        scored = seconds(partial(model.score_samples, X))
        yield within(f"Scoring with labels, {name}, against without", scored, plain, 1.3)


BENCHMARKS = [speed, known, against_a_classifier, review]
