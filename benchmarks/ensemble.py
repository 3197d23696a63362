"""BallEnsemble against IsolationForest and other detectors: ranking, speed and size."""

import pickle
from functools import partial

import numpy as np
from joblib import parallel_config
from sklearn.ensemble import IsolationForest
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.neighbors import LocalOutlierFactor, NearestNeighbors

from benchmarks.detection import splits
from benchmarks.harness import Row, Skip, anomaly_sets, faster, normal, seconds, within
from skmeb import SVDDCV, BallEnsemble

TITLE = "`BallEnsemble`"


def oddness_by(model):
    return lambda seen, X: -model.fit(seen).decision_function(X)


def fifth_neighbour(seen, X):
    return NearestNeighbors(n_neighbors=5).fit(seen).kneighbors(X)[0][:, -1]


def quality(oddness, clean):
    """Return the mean ROC AUC and average precision in percent, and the rate of false alarms."""
    results = []
    for seen, X, y in splits(clean, "anomaly*"):
        scores = oddness(seen, X)
        auc, precision = roc_auc_score(y, scores), average_precision_score(y, scores)
        results.append([100 * auc, 100 * precision, np.mean(scores[y == 0] > 0)])
    return np.mean(results, axis=0)


def lead(task, ours, theirs, target):
    figure = f"{ours - theirs:+.1f} ({ours:.1f}, {theirs:.1f})"
    return Row(f"{task}, against `IsolationForest`", figure, f"{target:+}", ours - theirs >= target)


def ranking():
    models = BallEnsemble(random_state=0), IsolationForest(random_state=0)
    ours, theirs = (quality(oddness_by(model), clean=True) for model in models)
    yield lead("ROC AUC, clean", ours[0], theirs[0], 5)
    yield lead("Average precision, clean", ours[1], theirs[1], 0)._replace(target="", met=None)
    yield Row("False alarms, clean", f"{ours[2]:.3f}", "0.05 ± 0.015", abs(ours[2] - 0.05) <= 0.015)
    ours, theirs = (quality(oddness_by(model), clean=False) for model in models)
    yield lead("ROC AUC, polluted", ours[0], theirs[0], 2)
    yield lead("Average precision, polluted", ours[1], theirs[1], 0)


def peer(name, oddness):
    clean, polluted = (quality(oddness, clean) for clean in (True, False))
    figure = "clean {:.1f} ({:.1f}), polluted {:.1f} ({:.1f})".format(*clean[:2], *polluted[:2])
    return Row(f"{name}, ROC AUC (average precision)", figure)


def peers():
    yield peer("`SVDDCV()`", oddness_by(SVDDCV(random_state=0)))
    yield peer("Distance to the 5th neighbour", fifth_neighbour)
    yield peer("`LocalOutlierFactor`", oddness_by(LocalOutlierFactor(novelty=True)))
    try:
        from pyod.models.ecod import ECOD
    except ImportError as error:
        raise Skip("PyOD is not installed") from error
    yield peer("PyOD's ECOD", lambda seen, X: ECOD().fit(seen).decision_function(X))


def fit_and_predict(model, X):
    model.fit(X).predict(X)


def forest_seconds(X):
    """Return the better of the forest's two ways: its `n_jobs` alone covers only the fit."""
    run = partial(fit_and_predict, IsolationForest(n_jobs=2, random_state=0), X)
    with parallel_config("threading", n_jobs=2):
        threaded = seconds(run, 3)
    return min(threaded, seconds(run, 3))


def speed():
    shuttle = anomaly_sets()["shuttle"][0]
    model = BallEnsemble(n_jobs=2, random_state=0)
    for name, X, most in ("shuttle", shuttle, 1), ("49,097 × 60", normal(len(shuttle), 60), 4):
        ours = seconds(partial(fit_and_predict, model, X), 3)
        yield within(f"Fit and predict, {name}, against the forest", ours, forest_seconds(X), most)
    models = model.fit(shuttle), IsolationForest(random_state=0).fit(shuttle)
    ours, theirs = (seconds(partial(each.predict, shuttle[:1])) for each in models)
    yield faster("Predicting one row of shuttle, against the forest", ours, theirs, 3)


def growth():
    times, sizes = [], []
    for n in 50_000, 500_000:
        model = BallEnsemble(n_jobs=2, random_state=0)
        times.append(seconds(partial(fit_and_predict, model, normal(n, 60)), 3))
        sizes.append(len(pickle.dumps(model)) / 1e6)
    yield within("Fit and predict, 500,000 against 50,000 × 60", times[1], times[0], 11)
    figure, met = f"{sizes[1]:.2f} MB, {sizes[0]:.2f} MB", sizes[1] < min(1.02 * sizes[0], 10)
    yield Row("Their stored models", figure, "the same, under 10 MB", met)


BENCHMARKS = [ranking, peers, speed, growth]
