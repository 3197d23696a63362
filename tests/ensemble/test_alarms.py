"""Alarm rates, p-values and the ranking."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

from skmeb import BallEnsemble
from tests.ensemble.tables import correlated, documents, fitted, flagged, normal

LAWS = {
    "one column": lambda rng, n: rng.normal(size=(n, 1)),
    "gaussian": lambda rng, n: rng.normal(size=(n, 6)),
    "counts": lambda rng, n: rng.poisson(3, (n, 3)),
    "small counts": lambda rng, n: rng.poisson(0.7, (n, 5)),
    "booleans": lambda rng, n: rng.random((n, 12)) < 0.2,
    "cauchy": lambda rng, n: rng.standard_cauchy((n, 4)),
    "lognormal": lambda rng, n: rng.lognormal(0, 2, (n, 8)),
    "mostly zero": lambda rng, n: rng.lognormal(size=(n, 100)) * (rng.random((n, 100)) < 0.02),
    "gaps": lambda rng, n: np.where(rng.random((n, 8)) < 0.1, np.nan, rng.normal(size=(n, 8))),
    "wide": lambda rng, n: rng.normal(size=(n, 400)),
    "text": lambda rng, n: documents(n, seed=rng.integers(1000), n_words=3000),
}


@pytest.mark.parametrize("law", LAWS)
def test_p_values_and_labels_have_their_rates_on_new_rows(law):
    levels, rates = np.array([0.02, 0.05, 0.2, 0.5]), []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        model, new = fitted(LAWS[law](rng, 700)), LAWS[law](rng, 1500)
        rates.append([flagged(model, new), *(model.p_values(new)[:, None] <= levels).mean(axis=0)])
    levels = np.append(0.05, levels)
    errors = np.sqrt(levels * (1 - levels) * (1 / 2100 + 1 / 4500))
    assert (np.mean(rates, axis=0) <= levels + 3.5 * errors).all()
    assert (np.mean(rates, axis=0) >= 0.8 * levels - 3 * errors).all()


@pytest.mark.parametrize("contamination", [0.01, 0.1, 0.29, 0.5])
def test_contamination_is_the_share_of_training_rows(contamination):
    X = normal(400, 3)
    labels = BallEnsemble(contamination=contamination, random_state=0).fit_predict(X)
    assert np.count_nonzero(labels == -1) == round(400 * contamination)
    np.testing.assert_array_equal(labels, fitted(X, contamination=contamination).predict(X))


def test_a_small_contamination_keeps_enough_rows():
    model = fitted(normal(60_000, 2), contamination=0.0005, n_estimators=2)
    assert 0.0002 < flagged(model, normal(60_000, 2, seed=1)) < 0.001


@pytest.mark.parametrize("n_estimators", [1, "auto"])
@pytest.mark.parametrize("far", [9, 1e6, -1.7e308])
@pytest.mark.parametrize("copies", [1, 3])
def test_a_far_training_row_is_the_oddest(n_estimators, far, copies):
    X = normal(300, 4)
    X[:copies] = 0, far, 0, 0
    model = fitted(X, n_estimators=n_estimators)
    assert set(np.argsort(model.score_samples(X))[:copies]) == set(range(copies))
    assert (model.predict(X[:1]) == -1).all()


def test_rounding_does_not_make_training_rows_vouch_for_themselves():
    X = 50 + normal(500, 5)
    model = fitted(X)
    for rounded in X.astype(np.float32), X.round(5):
        np.testing.assert_allclose(model.score_samples(rounded), model.score_samples(X), atol=1e-3)


def test_far_rows_keep_their_order():
    far = np.geomspace(5, 1e300, 30)[:, None] * np.ones(3)
    assert (np.diff(fitted(normal(300, 3)).score_samples(far)) < 0).all()


def test_records_that_are_all_repeated_keep_both_rates():
    X = normal(500, 4)[np.random.default_rng(0).integers(500, size=5000)]
    model = fitted(X)
    assert 0.045 <= flagged(model, X) <= 0.05
    assert 0.025 <= flagged(model, normal(3000, 4, seed=1)) <= 0.085


@pytest.mark.parametrize("copies", [240, 2700])
@pytest.mark.parametrize("place", [0, 6, 1000])
def test_a_row_more_common_than_alarms_is_normal_wherever_it_lies(copies, place):
    X = normal(3000, 4)
    X[:copies] = place
    model = fitted(X)
    assert flagged(model, X[:copies]) == 0
    assert 0.04 <= flagged(model, X) <= 0.05
    assert model.predict([[-6, 0, 0, 0]]) == -1


def test_ties_flag_fewer_and_warn():
    X = np.repeat([[0, 0], [0, 1], [1, 0], [1, 1]], 50, axis=0)
    with pytest.warns(UserWarning, match="contamination=0.05 is out of reach"):
        model = fitted(X)
    assert flagged(model, X) == 0
    assert model.predict([[5, 0]]) == -1


@pytest.mark.parametrize(("n", "parameters"), [(1, {}), (15, {}), (500, {"max_samples": 15})])
def test_too_few_rows_warn(n, parameters):
    with pytest.warns(UserWarning, match="contamination=0.05 needs at least 20 rows") as caught:
        model = fitted(normal(n, 2), **parameters)
    assert ("max_samples" in str(caught[0].message)) == bool(parameters)
    assert n == 1 or model.predict([[99, 99]]) == -1


@pytest.mark.parametrize("law", ["gaussian", "counts", "gaps", "wide", "text"])
def test_a_score_does_not_depend_on_the_batch(law):
    X = LAWS[law](np.random.default_rng(0), 300)
    model = fitted(X, n_estimators=2)
    alone = np.concatenate([model.score_samples(X[[row]]) for row in range(40)])
    np.testing.assert_allclose(alone, model.score_samples(X)[:40], rtol=1e-12, atol=1e-12)


@settings(max_examples=12)
@given(
    st.sampled_from(["gaussian", "counts", "lognormal", "gaps"]),
    st.integers(0, 1000),
    st.floats(-1e6, 1e6),
)
def test_units_offsets_and_the_order_of_rows_change_no_label(law, seed, offset):
    rng = np.random.default_rng(seed)
    X = LAWS[law](rng, 500)
    units = 10 ** rng.uniform(-100, 100, X.shape[1])
    moved = (X + offset) * units
    expected = fitted(X[:300], n_estimators=2).predict(X)
    model = fitted(rng.permutation(moved[:300]), n_estimators=2)
    np.testing.assert_array_equal(model.predict(moved), expected)


def ring(rng, n):
    angles = rng.uniform(0, 2 * np.pi, n)
    return np.c_[np.cos(angles), np.sin(angles)] + 0.05 * rng.normal(size=(n, 2))


def test_it_finds_holes_broken_relations_and_clumps():
    assert fitted(ring(np.random.default_rng(0), 1000)).predict([[0, 0]]) == -1
    assert fitted(correlated(1000, 8)).predict([[1, -1, *[0] * 6]]) == -1
    X = np.r_[normal(1000, 6), 4 + 0.1 * normal(30, 6, seed=1)]
    assert flagged(fitted(X), X[1000:]) == 1


@pytest.mark.parametrize("name", ["anomaly-more/vowels", "anomaly-more/letter", "anomaly/Wilt"])
def test_it_ranks_public_sets_well_ahead_of_the_forest(name, shared_data):
    data = np.load(shared_data / f"{name}.npz")
    X, y = data["X"], data["y"]
    models = fitted(X), IsolationForest(random_state=0).fit(X)
    ours, theirs = (roc_auc_score(y, -model.score_samples(X)) for model in models)
    assert ours > theirs + 0.1
