"""BallEnsemble on real tables, beside IsolationForest and the distance to the 5th neighbour."""

import warnings
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import BaseEstimator
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import IsolationForest
from sklearn.impute import SimpleImputer
from sklearn.metrics import average_precision_score, roc_auc_score
from sklearn.neighbors import NearestNeighbors
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from benchmarks import tables
from benchmarks.harness import Row
from skmeb import BallEnsemble
from skmeb._ensemble import model as ensemble_model
from skmeb._ensemble.balls import views

TITLE = "`BallEnsemble` on real tables: it, the forest, the 5th neighbour"


class Neighbour(BaseEstimator):
    def __init__(self, contamination=0.05):
        self.contamination = contamination

    def fit(self, X, y=None):
        self.index_ = NearestNeighbors(n_neighbors=5).fit(X)
        self.offset_ = np.quantile(-self.index_.kneighbors()[0][:, -1], self.contamination)
        return self

    def score_samples(self, X):
        return -self.index_.kneighbors(X)[0][:, -1]

    def predict(self, X):
        return np.where(self.score_samples(X) < self.offset_, -1, 1)


def encoded(detector, seen):
    """Give a peer the imputer, scaler and encoder that it needs."""
    if isinstance(seen, np.ndarray):
        return make_pipeline(StandardScaler(), detector)
    numbers = make_pipeline(SimpleImputer(strategy="median"), StandardScaler())
    levels = OneHotEncoder(handle_unknown="infrequent_if_exist", max_categories=30)
    columns = make_column_transformer(
        (numbers, make_column_selector(dtype_include="number")),
        (levels, make_column_selector(dtype_exclude=["number", "datetime"])),
        sparse_threshold=0,
    )
    return make_pipeline(columns, detector)


def ours(seen, contamination, seed=0, **settings):
    return BallEnsemble(contamination=contamination, random_state=seed, **settings).fit(seen)


def forest(seen, contamination, seed=0, **_):
    return encoded(IsolationForest(contamination=contamination, random_state=seed), seen).fit(seen)


def neighbour(seen, contamination, **_):
    return encoded(Neighbour(contamination), seen).fit(seen)


def _quietly(measure, case, context):
    with warnings.catch_warnings(action="ignore"), context():
        return measure(case)


def means(measure, cases, context=nullcontext):
    """Return the mean of each figure over the cases that have it, in percent."""
    results = Parallel(-1)(delayed(_quietly)(measure, case, context) for case in cases)
    return 100 * np.nanmean(results, axis=0)


def ranks(model, table):
    oddness = -model.score_samples(table.test)
    return [f(table.is_anomaly, oddness) for f in (roc_auc_score, average_precision_score)]


def false_alarms(model, table):
    return np.mean(model.predict(table.test[~table.is_anomaly]) == -1)


def of_labelled(fit, table):
    clean = fit(table.clean, 0.05)
    return [
        *ranks(clean, table),
        *ranks(fit(table.polluted, 0.05), table),
        false_alarms(clean, table),
    ]


def of_planted(fit, table):
    seen, new, faults = table
    model = fit(seen, 0.01)
    edge = np.quantile(model.score_samples(new), 0.01)
    caught = {kind: rows[model.score_samples(rows) < edge] for kind, rows in faults.items()}
    shares = [len(caught[k]) / len(faults[k]) if k in faults else np.nan for k in tables.FAULTS]
    numbers = caught.get(tables.FAULTS[0], [])
    if not len(numbers) or not hasattr(model, "reasons"):
        return [*shares, np.nan]
    return [*shares, np.mean(model.reasons(numbers).column == numbers.index)]


def of_sensors(fit, run):
    seen, new, is_fault = run
    is_alarm = fit(seen, 0.01, ordered=True).predict(new) == -1
    return is_alarm[: is_fault.argmax()].mean(), is_alarm[is_fault].mean()


def of_intrusion(fit, seed):
    seen, new, is_attack = tables.intrusion()
    scores = fit(seen, 0.01, seed=seed).score_samples(new)
    return [np.mean(scores[is_attack] < np.quantile(scores[~is_attack], 0.01))]


def rows(measure, cases, targets, fits=(ours, forest, neighbour)):
    """Yield a row for each figure. `targets` has its name, and the range that ours must be in."""
    with warnings.catch_warnings(action="ignore"):
        figures = np.transpose([means(partial(measure, fit), cases) for fit in fits])
    for (name, low, high), own in zip(targets, figures, strict=True):
        target = f"{low:g} to {high:g}" if low and high < 100 else f"{low or high:g}"
        verdict = () if (low, high) == (0, 100) else (target, bool(low <= own[0] <= high))
        yield Row(name, ", ".join(f"{x:.1f}" for x in own), *verdict)


def ranking():
    targets = [
        ("Clean: ROC AUC", 76.3, 100),
        ("Clean: average precision", 45.5, 100),
        ("Polluted: ROC AUC", 69.6, 100),
        ("Polluted: average precision", 33, 100),
        ("False alarms for 5%", 4.5, 5.5),
    ]
    yield from rows(of_labelled, tables.labelled(), targets)


def planted():
    least = zip(tables.FAULTS, (30, 25, 89), strict=True)
    targets = [(f"Caught: {kind}", low, 100) for kind, low in least]
    yield from rows(of_planted, tables.planted(), [*targets, ("A number's column named", 50, 100)])


def sensors():
    targets = [("Sensors: false alarms for 1%", 0, 7.1), ("Sensors: recall", 40, 100)]
    yield from rows(of_sensors, list(tables.sensors()), targets)


def intrusion():
    yield from rows(of_intrusion, range(3), [("Intrusions: recall at 1%", 55, 100)])


def without(module, name, place):
    whole = getattr(module, name)
    return patch.object(module, name, whole[:place] + whole[place + 1 :])


def without_evidence(place):
    return without(ensemble_model, "EVIDENCE", place)


def without_view(place):
    return without(views, "RECIPES", place)


def parts():
    """Turn each kind of evidence and each view off in turn."""
    cases = {"Nothing": nullcontext}
    for place, kind in enumerate(ensemble_model.EVIDENCE):
        if kind.__name__ != "Excess":  # it judges words, which these tables lack
            cases[kind.__name__] = partial(without_evidence, place)
    for place, name in enumerate(["wide", "narrow", "whitened"]):
        cases[f"The {name} view"] = partial(without_view, place)
    for name, context in cases.items():
        figures = means(partial(of_labelled, ours), tables.labelled(), context)[:4]
        yield Row(
            f"Off: {name}", "clean {:.1f} ({:.1f}), polluted {:.1f} ({:.1f})".format(*figures)
        )


BENCHMARKS = [ranking, planted, sensors, intrusion, parts]
