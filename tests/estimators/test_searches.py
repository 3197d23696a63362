"""A search picks the asked alarm rate."""

import pickle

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
)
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
