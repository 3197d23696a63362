import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict

from skmeb import SVDD, SVDDCV


def alarms(model, X):
    return np.mean(model.predict(X) == -1)


@pytest.mark.parametrize(("nu", "contamination"), [(0.7, 0.05), (0.1, 0.05), (0.7, 0.2)])
def test_contamination_is_the_false_alarm_rate_on_new_rows(nu, contamination):
    seen, fresh = np.split(np.random.default_rng(0).standard_t(5, (7000, 8)), [2000])
    model = SVDDCV(nu=nu, contamination=contamination, random_state=0).fit(seen)
    assert alarms(model, fresh) == pytest.approx(contamination, rel=0.25)
    plain = SVDD(kernel="laplacian", gamma=model.gamma_, nu=nu).fit(seen)
    np.testing.assert_allclose(model.score_samples(fresh), plain.score_samples(fresh))
    assert alarms(plain, fresh) > 0.3
    assert model.lower_bound_ == plain.lower_bound_


def test_the_bandwidth_follows_the_median_distance_in_any_units():
    X = np.random.default_rng(0).standard_normal((300, 4))
    X[:100] = X[0]
    distances = pdist(X, "cityblock")
    model = SVDDCV(random_state=0).fit(X)
    assert model.gamma_ == pytest.approx(6 / np.median(distances[distances > 0]), rel=0.02)
    for other in (1e-100 * X, 1e100 * X, sparse.csr_matrix(X)):
        scores = SVDDCV(random_state=0, n_jobs=2).fit(other).decision_function(other)
        np.testing.assert_allclose(scores, model.decision_function(X), atol=1e-7)


def test_heavy_tails_do_not_silence_the_alarm():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((3000, 5)) * np.where(rng.random((3000, 1)) < 0.85, 1e-4, 1)
    assert alarms(SVDDCV(random_state=0).fit(X[:1000]), X[1000:]) == pytest.approx(0.05, abs=0.02)


def test_identical_rows_are_normal_and_anything_else_is_not():
    for n_rows in (3, 100):
        with pytest.warns(UserWarning, match="contamination"):
            model = SVDDCV().fit(np.ones((n_rows, 2)))
        assert model.predict([[1, 1], [1, 2]]).tolist() == [1, -1]


def test_groups_keep_near_copies_out_of_each_others_folds():
    seen, fresh = np.split(np.random.default_rng(0).standard_normal((2400, 8)), [400])
    groups = np.arange(1200) % 400
    seen = seen[groups] + np.random.default_rng(1).normal(0, 1e-3, (1200, 8))
    splits = list(GroupKFold(5).split(groups, groups=groups))
    assert alarms(SVDDCV(nu=0.1, cv=splits).fit(seen), fresh) < 0.09
    for cv in (5, GroupKFold(4)):
        model = SVDDCV(nu=0.1, cv=cv, random_state=0).fit(seen, groups=groups)
        assert alarms(model, fresh) < 0.09
    assert alarms(SVDDCV(nu=0.1, random_state=0).fit(seen), fresh) > 0.15


def test_training_rows_are_labelled_as_new_ones():
    X = np.random.default_rng(0).standard_normal((200, 3))
    X[7] = 9
    labels = SVDDCV().fit_predict(X)
    assert labels[7] == -1 and (labels == -1).sum() == 10
    assert np.mean(labels == cross_val_predict(SVDDCV(), X, cv=20)) > 0.97


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"contamination": 0}, "contamination must"),
        ({"nu": 2}, "nu must"),
        ({"cv": 1}, "cv must"),
        ({"cv": []}, "no splits"),
        ({"n_jobs": 0}, "n_jobs must"),
        ({"solver": "lbfgs"}, "cannot solve"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        SVDDCV(**parameters).fit(np.eye(6))


def test_it_finds_the_anomalies_of_a_public_set(shared_data):
    data = np.load(shared_data / "anomaly" / "cardio.npz")
    X, y = data["X"], data["y"]
    model = SVDDCV(random_state=0).fit(X[::2][y[::2] == 0])
    assert roc_auc_score(y[1::2], -model.score_samples(X[1::2])) > 0.93
