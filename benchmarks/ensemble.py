"""BallEnsemble against IsolationForest in speed, and its size."""

import pickle
from functools import partial

from joblib import parallel_config
from sklearn.ensemble import IsolationForest

from benchmarks.harness import Row, anomaly_sets, compared, faster, normal, seconds, within
from skmeb import BallEnsemble

TITLE = "`BallEnsemble`"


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
    noise = normal(len(shuttle), 60)
    related = normal(len(shuttle), 5, seed=1) @ normal(5, 60, seed=2) + 0.3 * noise
    for name, X, most in ("shuttle", shuttle, 1), ("60 columns", noise, 2), ("related", related, 2):
        ours = seconds(partial(fit_and_predict, model, X), 3)
        yield within(f"Fit and predict, {name}, against the forest", ours, forest_seconds(X), most)
    models = model.fit(shuttle), IsolationForest(random_state=0).fit(shuttle)
    ours, theirs = (seconds(partial(each.predict, shuttle[:1])) for each in models)
    yield faster("Predicting one row of shuttle, against the forest", ours, theirs, 3)


def on_wide_tables():
    model, sets = BallEnsemble(n_jobs=2, random_state=0), anomaly_sets()
    for name in "satimage-2", "mnist", "musk":
        X = sets[name][0]
        task = "Fit and predict, {}, {:,} × {}, against the forest".format(name, *X.shape)
        yield compared(task, seconds(partial(fit_and_predict, model, X), 3), forest_seconds(X))


def growth():
    times, sizes = [], []
    for n in 50_000, 500_000:
        model = BallEnsemble(n_jobs=2, random_state=0)
        times.append(seconds(partial(fit_and_predict, model, normal(n, 60)), 3))
        sizes.append(len(pickle.dumps(model)) / 1e6)
    yield within("Fit and predict, 500,000 against 50,000 × 60", times[1], times[0], 11)
    figure, met = f"{sizes[1]:.2f} MB, {sizes[0]:.2f} MB", sizes[1] < min(1.02 * sizes[0], 10)
    yield Row("Their stored models", figure, "the same, under 10 MB", met)


BENCHMARKS = [speed, on_wide_tables, growth]
