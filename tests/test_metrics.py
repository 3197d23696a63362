import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.datasets import make_moons
from sklearn.impute import SimpleImputer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import SVDD, SoftSIB
from skmeb.metrics import anomaly_auc_scorer, mass_volume_score
from skmeb.shapes import Balls

rng = np.random.default_rng(0)
ODD = rng.random(300) < 0.2
X = rng.standard_normal((300, 2)) * np.where(ODD, 3, 1)[:, None]


def test_the_volume_of_a_disc():
    square = np.random.default_rng(1).uniform(-1, 1, (26_000, 2))
    disc = square[(square**2).sum(axis=1) <= 1]
    expected = -np.log(np.pi / 4 * np.linspace(0.5, 0.95, 10)).mean()
    assert SoftSIB().fit(disc).score(disc) == pytest.approx(expected, abs=0.03)


@pytest.mark.filterwarnings("ignore:The kernel has collapsed")
def test_a_search_without_labels_avoids_both_extremes():
    moons, _ = make_moons(400, noise=0.08, random_state=0)
    search = GridSearchCV(SVDD(), {"gamma": [0.01, 20, 1e6]}).fit(moons)
    assert search.best_params_ == {"gamma": 20}
    assert GridSearchCV(SoftSIB(), {"nu": [0, "auto", 0.5]}).fit(X).best_params_ == {"nu": "auto"}


@pytest.mark.parametrize("container", [pd.DataFrame, pl.DataFrame, sparse.csr_array, list])
def test_the_score_is_the_same_for_any_container(container):
    pipeline = make_pipeline(StandardScaler(with_mean=False), SVDD())
    expected = mass_volume_score(pipeline.fit(X), X)
    assert mass_volume_score(pipeline.fit(container(X)), container(X)) == pytest.approx(expected)


def test_weights_count_as_copies_and_shapes_are_scored():
    model, weights = SoftSIB().fit(X), np.arange(300) % 3
    assert model.score(X, sample_weight=weights) == model.score(X.repeat(weights, axis=0))
    assert model.score(Balls(X, np.zeros(300))) == pytest.approx(model.score(X))


def test_a_precomputed_kernel_has_no_volume():
    with pytest.raises(ValueError, match="precomputed"):
        SVDD(kernel="precomputed").fit(np.eye(3)).score(np.eye(3))


@pytest.mark.parametrize("labels", [ODD, 1 * ODD, 1.0 * ODD, np.where(ODD, -1, 1)])
def test_both_conventions_give_the_same_auc(labels):
    model = SoftSIB().fit(X)
    expected = roc_auc_score(ODD, np.linalg.norm(X - model.center_, axis=1))
    assert anomaly_auc_scorer(model, X, labels) == pytest.approx(expected)
    assert expected > 0.8


@pytest.mark.parametrize("labels", [1 + ODD, np.ones(300), np.arange(300) % 3 - 1, ODD.astype(str)])
def test_other_labels_are_refused(labels):
    with pytest.raises(ValueError, match="convention"):
        anomaly_auc_scorer(SoftSIB().fit(X), X, labels)


def test_weights_are_routed_to_the_scorer():
    weights, train, test = 1.0 + np.arange(300) % 7, np.arange(150), np.arange(150, 300)
    with config_context(enable_metadata_routing=True):
        model = SoftSIB().set_fit_request(sample_weight=False)
        options = {"cv": [(train, test)], "params": {"sample_weight": weights}}
        found = cross_validate(model, X, ODD, scoring=anomaly_auc_scorer, **options)
    oddness = -SoftSIB().fit(X[train]).score_samples(X[test])
    expected = roc_auc_score(ODD[test], oddness, sample_weight=weights[test])
    assert found["test_score"][0] == pytest.approx(expected)


def test_a_pipeline_may_have_to_clean_its_input_first():
    holes = np.where(np.eye(300, 2), np.nan, X)
    pipeline = make_pipeline(SimpleImputer(), StandardScaler(), SVDD()).fit(holes)
    assert mass_volume_score(pipeline, holes) == pytest.approx(pipeline.score(holes))
