"""What a user of SVDDCV sees on untidy tables: the alarm rate, and labels that stay put."""

import pickle

import numpy as np
import pytest
import sklearn
from scipy import sparse
from sklearn.model_selection import GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline

from skmeb import SVDD, SVDDCV
from tests.estimators.test_svdd_cv import alarms

TABLES = {
    "one column": lambda rng, n: rng.normal(size=(n, 1)),
    "uniform": lambda rng, n: rng.random((n, 2)),
    "normal": lambda rng, n: rng.normal(size=(n, 3)),
    "wide": lambda rng, n: rng.normal(size=(n, 12)),
    "counts": lambda rng, n: rng.poisson(1, (n, 4)).astype(float),
    "ratings": lambda rng, n: rng.integers(1, 6, (n, 4)).astype(float),
}


def draw(table, *sizes):
    rng = np.random.default_rng(0)
    return [TABLES[table](rng, size) for size in sizes]


def near(rate, n_rows):
    return pytest.approx(rate, abs=3 * np.sqrt(rate * (1 - rate) / n_rows))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(("nu", "contamination"), [(0, 0.1), (0.1, 0.3), (0.7, 0.5), (1, 0.1)])
def test_the_rate_holds_for_every_nu(table, nu, contamination):
    seen, fresh = draw(table, 700, 3000)
    model = SVDDCV(nu=nu, contamination=contamination, random_state=0).fit(seen)
    assert alarms(model, fresh) == near(contamination, 600)


@pytest.mark.parametrize("cv", [5, KFold(4)])
def test_scoring_by_density_leaves_the_ball_alone(cv):
    seen, fresh = draw("one column", 500, 3000)
    model = SVDDCV(nu=0.1, contamination=0.3, cv=cv, random_state=0).fit(seen)
    assert model.radius_ == SVDD(kernel="laplacian", gamma=model.gamma_, nu=0.1).fit(seen).radius_
    assert alarms(pickle.loads(pickle.dumps(model)), fresh) == near(0.3, 500)
    assert model.predict([[0], [-2], [2]]).tolist() == [1, -1, -1]


@pytest.mark.parametrize("nu", [0.1, 0.7])
def test_repeated_rows_keep_the_rate(nu):
    seen, fresh = draw("wide", 300, 3000)
    model = SVDDCV(nu=nu, contamination=0.1, random_state=0).fit(seen.repeat(3, axis=0))
    assert alarms(model, fresh) == near(0.1, 300)


@pytest.mark.parametrize("nu", [0, 0.1, 0.7])
def test_ties_flag_fewer_and_warn(nu):
    X = np.repeat([0.0, 1, 2, 3], [300, 150, 45, 5])[:, None]
    with pytest.warns(UserWarning, match="contamination=0.05 is out of reach"):
        model = SVDDCV(nu=nu, random_state=0).fit(X)
    assert model.predict([[0], [1], [2], [3], [4]]).tolist() == [1, 1, 1, -1, -1]


def test_frequent_values_are_normal_however_far_apart():
    X = np.repeat(10.0 * np.arange(30), 20)[:, None]
    with pytest.warns(UserWarning, match="contamination"):
        assert SVDDCV(random_state=0).fit(X).predict([[0], [150], [320]]).tolist() == [1, 1, -1]


def test_too_few_rows_warn_and_still_flag_a_fill_value():
    (X,) = draw("normal", 100)
    X[0] = 1e20
    with pytest.warns(UserWarning, match="contamination=0.001 needs at least 1,000 rows"):
        model = SVDDCV(contamination=0.001, random_state=0).fit(X)
    assert model.predict([X[0], [0, 0, 0], [50, 0, 0]]).tolist() == [-1, 1, -1]


@pytest.mark.parametrize("nu", [0, 0.7])
@pytest.mark.parametrize(("far", "copies"), [(12.3, 1), (1e6 + 0.1, 2), (99.9, 15), (1e20, 3)])
def test_a_far_row_does_not_support_itself(nu, far, copies):
    seen, fresh = draw("wide", 400, 2000)
    seen[:copies] = far
    rounded = seen.astype(np.float32)
    for training in (seen, rounded):
        model = SVDDCV(nu=nu, random_state=0).fit(training)
        for X in (seen, rounded, sparse.csr_array(seen)):
            assert model.predict(X[:1]) == -1
            assert model.decision_function(X[:1]) == model.score_samples(X[:1]) - model.offset_
        assert 0 < alarms(model, fresh) < 0.09


@pytest.mark.parametrize("container", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("fill", [-9999, 1e20, 9.97e36])
def test_a_fill_value_changes_few_labels(fill, container):
    seen, fresh = draw("normal", 400, 2000)
    clean = SVDDCV(random_state=0).fit(seen).predict(fresh)
    seen[7, 2] = fill
    model = SVDDCV(random_state=0).fit(container(seen))
    assert model.predict(seen)[7] == -1
    assert np.mean(model.predict(fresh) != clean) < 0.02


def with_constant(X):
    return np.column_stack([np.full(len(X), 1.7e18), X])


CHANGES = {
    "shift": lambda X: X + 1e6,
    "unit": lambda X: X * 1e-7,
    "constant column": with_constant,
    "sparse": sparse.csr_array,
    "sparse constant column": lambda X: sparse.csr_array(with_constant(X)),
}


@pytest.mark.parametrize("table", ["one column", "wide", "counts"])
@pytest.mark.parametrize(("nu", "contamination"), [(0.1, 0.3), (0.7, 0.1)])
def test_labels_survive_order_shift_unit_and_container(table, nu, contamination):
    seen, fresh = draw(table, 300, 500)
    rows = np.vstack([seen, fresh])
    model = SVDDCV(nu=nu, contamination=contamination, random_state=0)
    labels = model.fit(seen).predict(rows)
    np.testing.assert_array_equal(model.fit(seen[::-1]).predict(rows), labels)
    for name, change in CHANGES.items():
        np.testing.assert_array_equal(model.fit(change(seen)).predict(change(rows)), labels, name)


@pytest.mark.parametrize("alias", [True, "site"])
def test_groups_are_routed_to_a_splitter_that_asks_for_them(alias):
    (X,) = draw("normal", 120)
    groups = np.arange(120) % 8
    expected = SVDDCV(cv=GroupKFold(3)).fit(X, groups=groups).offset_
    with sklearn.config_context(enable_metadata_routing=True):
        model = SVDDCV(cv=GroupKFold(3).set_split_request(groups=alias))
        params = {"groups" if alias is True else alias: groups}
        assert make_pipeline(model).fit(X, **params)[-1].offset_ == expected
        cross_validate(model, X, params=params, cv=2, error_score="raise")
        with pytest.raises(ValueError, match="not explicitly set"):
            make_pipeline(model.set_params(cv=3)).fit(X, groups=groups)
        make_pipeline(model.set_fit_request(groups=True)).fit(X, groups=groups)


@pytest.mark.parametrize("cv", [3, GroupKFold(3)])
def test_groups_may_be_on_another_device(cv, monkeypatch):
    xp = pytest.importorskip("array_api_strict")
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")
    (X,) = draw("normal", 120)
    groups = np.arange(120) % 8
    model = SVDDCV(cv=cv, random_state=0)
    expected = model.fit(X, groups=groups).offset_
    X, groups = (xp.asarray(values, device=xp.Device("device1")) for values in (X, groups))
    with sklearn.config_context(array_api_dispatch=True):
        assert model.fit(X, groups, groups=groups).offset_ == expected
