"""The soft balls flag the asked share of new rows, and of their training rows too."""

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.metrics import roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, normalize, scale

from skmeb import SVDD, SoftSIB
from skmeb.metrics import mass_volume_score
from skmeb.shapes import Balls

TABLES = {
    "narrow": lambda rng, n: rng.normal(size=(n, 2)),
    "wide": lambda rng, n: rng.normal(size=(n, 300)),
    "skewed": lambda rng, n: rng.lognormal(size=(n, 5)),
    "counts": lambda rng, n: rng.poisson(1, (n, 5)).astype(float),
}
MODELS = [
    SVDD(),
    SoftSIB(),
    SVDD(kernel="linear"),
    SoftSIB(kernel="laplacian"),
    SVDD(kernel="poly", degree=2, coef0=1),
    SVDD(gamma=3),
    SVDD(gamma=1e4),
    SVDD(nu=0.01, gamma=0.5, contamination=0.1),
]
pytestmark = pytest.mark.filterwarnings("ignore:The kernel has collapsed")


def normal(n, d, seed=0):
    return np.random.default_rng(seed).standard_normal((n, d))


def alarms(model, X):
    return np.mean(np.asarray(model.predict(X)) == -1)


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_a_tenth_of_the_rows_is_flagged(model, table):
    rates = []
    for rng in map(np.random.default_rng, range(6)):
        seen, new = TABLES[table](rng, 100), TABLES[table](rng, 400)
        fitted = clone(model).fit(seen)
        rates.append((alarms(fitted, seen), alarms(fitted, new)))
    of_seen, of_new = np.mean(rates, axis=0)
    assert 0.09 <= of_seen <= 0.1 + 1e-9
    assert 0.065 < of_new < 0.14


@pytest.mark.parametrize("kind", [SVDD, SoftSIB])
@pytest.mark.parametrize("n", [300, 800])
def test_the_rate_holds_where_most_rows_tie_on_the_surface(kind, n):
    seen, new = np.split(np.exp(normal(n + 2000, 1)), [n])
    model = kind(kernel="laplacian", gamma="median", nu=0.1, contamination=0.3).fit(seen)
    assert len(model.support_) > 0.9 * n
    assert alarms(model, seen) == pytest.approx(0.3, abs=0.02)
    assert alarms(model, new) == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize(("model", "d"), [(SVDD(gamma=0.5), 6), (SoftSIB(), 100)], ids=repr)
def test_a_training_row_scores_as_in_a_fit_without_it(model, d):
    X = normal(60, d)
    refitted = [clone(model).fit(np.delete(X, i, 0)).score_samples(X[[i]])[0] for i in range(60)]
    scores = clone(model).fit(X).score_samples(X)
    plain = clone(model).set_params(nu=0.5).fit(X).score_samples(X)
    assert np.abs(scores - refitted).mean() < np.abs(plain - refitted).mean() / 5


def test_a_stated_nu_or_price_keeps_the_surface():
    X, new = normal(200, 10), normal(200, 10, 1)
    auto = SVDD().fit(X)
    for stated in SVDD(nu=0.5).fit(X), SVDD(C=0.01).fit(X):
        assert stated.nu_ == auto.nu_ == 0.5
        assert -stated.offset_ == pytest.approx(auto.radius_)
        np.testing.assert_allclose(stated.score_samples(new), auto.score_samples(new))
    with pytest.raises(ValueError, match="nu must"):
        SVDD(nu="best").fit(X)


def test_among_many_rows_scores_are_plain_distances():
    X = normal(3000, 3)
    model = SoftSIB().fit(X)
    np.testing.assert_allclose(-model.score_samples(X), np.linalg.norm(X - model.center_, axis=1))
    assert alarms(model, X) == 0.1


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from(MODELS[:6]), st.sampled_from([3, 15]))
def test_a_weight_is_that_many_copies(seed, model, most):
    X, new = np.split(normal(80, 8, seed), 2)
    weights = np.random.default_rng(seed).integers(0, most + 1, 40)
    weighted = clone(model).fit(X, sample_weight=weights)
    repeated = clone(model).fit(X.repeat(weights, axis=0))
    rows = np.r_[X, new]
    np.testing.assert_allclose(
        weighted.decision_function(rows), repeated.decision_function(rows), atol=1e-4
    )


@pytest.mark.parametrize("unit", [1e-3, 1, 1000])
def test_the_unit_of_the_weights_leaves_the_rate_alone(unit):
    weights = unit * np.random.default_rng(0).uniform(1, 3, 300)
    model = SVDD(gamma=0.3).fit(normal(300, 20), sample_weight=weights)
    assert 0.06 < alarms(model, normal(2000, 20, 1)) < 0.15


@pytest.mark.parametrize("model", [SoftSIB(), SVDD(gamma=0.05)], ids=repr)
@pytest.mark.parametrize("container", [sparse.csr_array, np.float32, da.from_array])
def test_training_rows_are_known_in_any_container(model, container):
    X = normal(60, 200)
    labels = clone(model).fit_predict(X)
    assert (labels == -1).sum() == 6
    np.testing.assert_array_equal(clone(model).fit(container(X)).predict(X), labels)
    np.testing.assert_array_equal(clone(model).fit(X).predict(container(X)), labels)


@pytest.mark.parametrize("kind", [SVDD, SoftSIB])
def test_a_precomputed_kernel_has_the_named_ones_threshold(kind):
    X = normal(100, 10)[np.arange(130) % 100]
    rows = np.r_[X, normal(100, 10, 1)]
    stored = kind(kernel="precomputed").fit(rbf_kernel(X, gamma=0.4))
    np.testing.assert_allclose(
        stored.decision_function(rbf_kernel(rows, X, gamma=0.4)),
        kind(kernel="rbf", gamma=0.4).fit(X).decision_function(rows),
        atol=1e-6,
    )


def test_shapes_in_many_dimensions_keep_the_rate():
    new, *tables = (Balls(normal(n, 400, n), np.full(n, 0.5)) for n in (1000, 60, 70, 80, 90))
    models = [SoftSIB(contamination=0.1).fit(seen) for seen in tables]
    assert list(map(alarms, models, tables)) == [0.1] * 4
    assert 0.06 < np.mean([alarms(model, new) for model in models]) < 0.17


@pytest.mark.parametrize("model", [SVDD(), SoftSIB()], ids=repr)
def test_documents_of_unit_length_are_told_apart(model):
    X = normalize(sparse.random(400, 20_000, density=0.002, random_state=0, format="csr"))
    assert alarms(clone(model).fit(X), X) == 0.1


@pytest.mark.parametrize("model", [SVDD(kernel="linear"), SoftSIB()], ids=repr)
def test_rows_on_one_sphere_are_told_apart_by_their_direction(model):
    X, new = (normalize(normal(2000, 3, seed) + np.array([0.4, 0, 0])) for seed in (0, 1))
    fitted = clone(model).fit(X)
    assert fitted.nu_ == 1
    assert alarms(fitted, new) == pytest.approx(0.1, abs=0.03)
    assert fitted.predict([[1, 0, 0], [-1, 0, 0]]).tolist() == [1, -1]
    assert alarms(clone(model).set_params(nu=0.5).fit(X), X) == 0


def test_rows_that_no_centre_tells_apart_all_stay_inside():
    X = np.r_[np.eye(20), -np.eye(20)]
    fitted = SoftSIB().fit(X)
    assert (fitted.nu_, alarms(fitted, X), alarms(fitted, 2 * X)) == (0.5, 0, 1)


@pytest.mark.parametrize("n", [2, 3, 9])
@pytest.mark.parametrize("model", [SVDD(), SoftSIB()], ids=repr)
def test_a_tiny_table_is_normal_and_a_far_row_is_not(model, n):
    X = normal(n, 3)
    assert clone(model).fit(X).predict(np.r_[X, [[99, 0, 0]]]).tolist() == [1] * n + [-1]


def test_the_score_charges_only_for_too_many_alarms():
    seen, new = normal(500, 2), normal(500, 2, 1)
    for model in SVDD(nu=0.02), SoftSIB(nu=0.02):
        assert model.fit(seen).score(new) == mass_volume_score(model, new)
    assert SVDD(contamination=0.3).fit(seen).score(new) > 0
    assert SVDD(nu=0.3).fit(seen).score(new) < -10


def test_a_search_without_scoring_gives_a_usable_detector():
    X, y = load_breast_cancer(return_X_y=True)
    seen, new = X[y == 1][::2], X[y == 1][1::2]
    grid = {"svdd__gamma": [0.001, 0.01, 0.1, 1], "svdd__nu": [0.01, 0.5, "auto"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), SVDD()), grid, cv=3).fit(seen)
    assert alarms(search, new) < 0.15
    assert alarms(search, X[y == 0]) > 0.7


@pytest.mark.parametrize("model", [SVDD(), SoftSIB()], ids=repr)
def test_anomalies_among_the_training_rows_do_not_draw_the_boundary(model):
    X = scale(np.r_[normal(460, 5), 4 + 0.5 * normal(40, 5, 1)])
    assert roc_auc_score(np.arange(500) < 460, clone(model).fit(X).score_samples(X)) > 0.97


def test_a_centre_that_lies_on_a_frequent_row_leaves_no_own_term():
    X = np.r_[np.zeros(80), np.arange(1.0, 21)][:, None]
    model = SoftSIB(kernel="laplacian", gamma=1).fit(X)
    labels = model.predict(X)
    assert (labels[:80] == 1).all() and 0 < np.sum(labels == -1) <= 10
