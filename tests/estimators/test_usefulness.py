"""A search picks the asked alarm rate, and a fit that will not serve on new rows says so."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_breast_cancer, load_digits, load_wine, make_blobs
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale

from skmeb import (
    SVDD,
    BallEnsemble,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SmallestIntersectingBall,
    SoftMarginSVM,
)
from skmeb._estimators.labelled import Labelled
from skmeb._estimators.nu_search import _stratified_folds
from skmeb.metrics import make_alarm_scorer, mass_volume_score


def normal(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d))


def flagged(model, X):
    return np.mean(model.predict(X) == -1)


@pytest.mark.parametrize("asked", [0.05, 0.2])
def test_a_search_by_alarms_flags_the_asked_share_of_new_rows(asked):
    seen, new = train_test_split(load_digits().data, train_size=700, random_state=0)
    grid = {"svdd__nu": [0.01, 0.05, 0.2, 0.9], "svdd__gamma": [0.003, 0.01, 0.1]}
    pipeline = make_pipeline(StandardScaler(), SVDD())
    search = GridSearchCV(pipeline, grid, scoring=make_alarm_scorer(asked), cv=3).fit(seen)
    assert asked / 2 < flagged(search, new) < asked * 1.6
    assert pickle.loads(pickle.dumps(search)).score(new) == search.score(new)


def test_of_two_equal_alarm_rates_the_tighter_boundary_wins():
    seen, new = np.split(make_blobs(2000, centers=3, random_state=1)[0], 2)
    tight, loose = (SVDD(nu=0.035, kernel=kernel).fit(seen) for kernel in ("rbf", "linear"))
    assert make_alarm_scorer()(tight, new) > make_alarm_scorer()(loose, new) > 0


def test_the_alarm_scorer_takes_raw_tables():
    table = pd.DataFrame({"km": normal(900, 1)[:, 0], "depot": ["north", "south", None] * 300})
    detector = BallEnsemble(random_state=0)
    grid = {"contamination": [0.005, 0.05, 0.3]}
    search = GridSearchCV(detector, grid, scoring=make_alarm_scorer(), cv=2).fit(table)
    assert search.best_params_ == {"contamination": 0.05}


@pytest.mark.parametrize("share", [0, 0.6, "auto"])
def test_the_alarm_scorer_names_a_bad_share(share):
    with pytest.raises((ValueError, TypeError), match="contamination"):
        make_alarm_scorer(share)


@pytest.mark.parametrize("estimator", [MinimumEnclosingBall, SmallestIntersectingBall])
def test_hard_balls_have_a_score(estimator):
    X = normal(200, 2)
    model = estimator().fit(X)
    assert model.score(X) == mass_volume_score(model, X)
    assert model.score(X) > estimator().fit(X + 3).score(X)


@pytest.mark.parametrize("load", [load_breast_cancer, load_digits, load_wine])
@pytest.mark.parametrize("nu", [0.05, 0.5])
def test_ordinary_fits_stay_quiet(load, nu, recwarn):
    X, y = load(return_X_y=True)
    SVDD(nu=nu).fit(scale(X))
    ReducedHullSVM(nu=nu, kernel="rbf", class_weight="balanced").fit(scale(X), y == 0)
    assert not recwarn


def test_a_margin_on_one_dummy_column_warns_and_its_remedy_works():
    X, rng = normal(2000, 3), np.random.default_rng(1)
    y = X[:, 0] + 2 * rng.standard_normal(2000) > 3
    X = scale(np.c_[X, np.isin(np.arange(2000), np.flatnonzero(y)[:30])])
    with pytest.warns(UserWarning, match="hardly better than a constant.*SoftMarginSVM.*class_w"):
        ReducedHullSVM(nu=0.17).fit(X, y)
    predicted = SoftMarginSVM(class_weight="balanced").fit(X, y).predict(X)
    assert min(predicted[y].mean(), 1 - predicted[~y].mean()) > 0.6


def test_copies_of_a_row_are_held_out_together():
    identities = np.repeat(np.arange(12), 3)
    y = identities % 2
    folds = _stratified_folds(Labelled(y, np.arange(2), None), identities).reshape(12, 3)
    assert (folds == folds[:, :1]).all()
    assert np.bincount(folds[:, 0]).tolist() == [4, 4, 4]


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_many_classes_are_predicted_in_blocks(kernel):
    X, y = make_blobs(8400, 8, centers=60, cluster_std=0.3, random_state=0)
    model = ReducedHullSVM(nu=0.3, kernel=kernel).fit(X[:900], y[:900])
    tracemalloc.start()
    accuracy = model.score(X, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert accuracy > 0.99
    assert peak < 8 * len(X) * 60 * 59 / 2 / 2  # half of all pairs' scores
