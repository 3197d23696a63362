import dask.array as da
import numpy as np
import pytest
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import make_blobs, make_classification
from sklearn.metrics import balanced_accuracy_score, brier_score_loss
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.svm import SVC

from skmeb import HardMarginSVM, ReducedHullSVM
from skmeb.exceptions import NotSeparableError, NotSeparableWarning


def noisy(n=600, **options):
    X, y = make_classification(
        n + 4000, 5, n_informative=3, n_redundant=0, random_state=0, **options
    )
    return train_test_split(X, y, train_size=n, random_state=0)


def test_class_weights_are_sample_weights():
    X, probes, y, _ = noisy(200)
    names = np.array(["no", "yes"])[y]
    weights = np.arange(200) % 3
    model = ReducedHullSVM(nu=0.4, kernel="rbf", gamma=0.2)
    expected = model.fit(X, names, weights * np.where(y, 2.5, 1)).decision_function(probes)
    model.set_params(class_weight={"yes": 2.5}).fit(X, names, weights)
    np.testing.assert_allclose(model.decision_function(probes), expected, atol=1e-7)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_balanced_classes_allow_nu_1_which_joins_their_means(kernel):
    X, _, y, _ = noisy(weights=[0.97])
    weights = np.random.default_rng(0).uniform(size=len(y))
    with pytest.raises(ValueError, match="class_weight='balanced'"):
        ReducedHullSVM(nu=0.1).fit(X, y)
    model = ReducedHullSVM(nu=1, kernel=kernel, gamma=0.2, class_weight="balanced")
    signed = np.where(y, weights / weights[y == 1].sum(), -weights / weights[y == 0].sum())
    K = X @ X.T if kernel == "linear" else rbf_kernel(X, gamma=0.2)
    assert model.fit(X, y, weights).margin_ == pytest.approx(np.sqrt(signed @ K @ signed))


def test_balanced_accuracy_is_that_of_svc():
    X, probes, y, truth = noisy(2000, weights=[0.96])
    ours = ReducedHullSVM(nu="auto", kernel="rbf", class_weight="balanced").fit(X, y)
    theirs = SVC(class_weight="balanced").fit(X, y)
    found, expected = (balanced_accuracy_score(truth, m.predict(probes)) for m in (ours, theirs))
    assert found > expected - 0.02


@pytest.mark.parametrize(
    ("class_weight", "message"),
    [
        ("even", "class_weight must be"),
        ({0: -1}, r"class_weight\[0\]"),
        ({0: np.nan}, r"class_weight\[0\]"),
        ({7: 2}, "not in class_weight"),
        ({0: 0, 1: 0}, "no row any weight"),
        ({0: 0}, "only one class"),
    ],
)
def test_bad_class_weights_are_refused(class_weight, message):
    with pytest.raises(ValueError, match=message):
        ReducedHullSVM(class_weight=class_weight).fit([[0], [1], [2], [3]], [0, 0, 1, 1])


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("flip_y", [0.02, 0.3])
def test_auto_is_as_accurate_as_a_search_over_c(kernel, flip_y):
    X, probes, y, truth = noisy(flip_y=flip_y)
    ours = ReducedHullSVM(nu="auto", kernel=kernel).fit(X, y)
    theirs = GridSearchCV(SVC(kernel=kernel), {"C": [0.1, 1, 10]}, cv=3).fit(X, y)
    assert ours.separable_
    assert ours.score(probes, truth) > theirs.score(probes, truth) - 0.015
    refitted = ReducedHullSVM(nu=ours.nu_, kernel=kernel).fit(X, y)
    np.testing.assert_array_equal(ours.decision_function(X), refitted.decision_function(X))


def test_auto_ignores_rows_without_weight():
    X, probes, y, truth = noisy(300, flip_y=0.1)
    model = ReducedHullSVM(nu="auto", kernel="rbf", gamma=0.2)
    expected = model.fit(X, y).nu_
    weights = np.r_[np.zeros(500), np.ones(300)]
    assert model.fit(np.r_[probes[:500], X], np.r_[1 - truth[:500], y], weights).nu_ == expected


def test_auto_chooses_alike_for_every_container():
    X, _, y, _ = noisy(300, flip_y=0.1)
    model = ReducedHullSVM(nu="auto", class_weight="balanced")
    expected = model.fit(X, y).nu_
    assert model.fit(da.from_array(X, (150, 5)), da.from_array(y, 150)).nu_ == expected
    expected = model.set_params(kernel="rbf", gamma=0.2).fit(X, y).nu_
    assert model.set_params(kernel="precomputed").fit(rbf_kernel(X, gamma=0.2), y).nu_ == expected


@pytest.mark.parametrize("size", [1, 2, 4])
def test_a_tiny_class_does_not_limit_the_other_pairs(size):
    centers = [[0, 0], [2, 0], [9, 9]]
    X, y = make_blobs([200, 200, size], centers=centers, random_state=0)
    model = ReducedHullSVM(nu="auto", kernel="rbf").fit(X, y)
    assert model.nu_ > 0.3
    assert model.predict(centers).tolist() == [0, 1, 2]


def test_auto_fits_one_row_of_each_class():
    assert ReducedHullSVM(nu="auto").fit([[0], [2]], [0, 1]).margin_ == pytest.approx(2)


def test_calibrated_probabilities_are_as_good_as_those_of_svc():
    X, probes, y, truth = noisy(flip_y=0.2)
    found, expected = (
        brier_score_loss(truth, CalibratedClassifierCV(model).fit(X, y).predict_proba(probes)[:, 1])
        for model in (ReducedHullSVM(nu="auto", kernel="rbf"), SVC())
    )
    assert found < 1.05 * expected


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.filterwarnings("ignore:This classifier is hardly better")
def test_auto_finds_a_margin_between_random_labels(kernel):
    X, _, y, _ = noisy(flip_y=1)
    assert ReducedHullSVM(nu="auto", kernel=kernel, class_weight="balanced").fit(X, y).separable_


def test_auto_names_the_remedy_if_no_nu_gives_a_margin():
    with pytest.raises(NotSeparableError, match="class_weight='balanced'"):
        ReducedHullSVM(nu="auto", on_overlap="raise").fit([[0], [1], [2], [9], [3]], [0] * 4 + [1])


def test_class_weights_that_make_nu_infeasible_lower_it():
    model = ReducedHullSVM(nu=0.5, class_weight={0: 19})
    with pytest.warns(UserWarning, match="nu was lowered"):
        model.fit([[0], [1], [5], [6]], [0, 0, 1, 1])
    assert model.nu_ == pytest.approx(0.9 * 2 / 20)


def test_one_contradictory_row_costs_only_its_own_hinge_loss():
    y = np.arange(1000) % 2
    X = np.random.default_rng(0).standard_normal((1000, 4)) + np.outer(y, [1, 0, 0, 0])
    X[1] = X[0]
    with pytest.warns(NotSeparableWarning, match="fitted instead. For"):
        model = HardMarginSVM(kernel="rbf", gamma=2).fit(X, y)
    loss = np.maximum(1 - (2 * y - 1) * model.decision_function(X), 0).sum()
    assert loss == pytest.approx(2, abs=0.1)  # the two copies' losses sum to at least 2


def test_balanced_weights_allow_a_nu_of_one_on_many_rows():
    y = np.arange(300_000) % 7 == 0
    model = ReducedHullSVM(nu=1, class_weight="balanced").fit(3.0 * y[:, None], y)
    assert model.nu_ == 1
    assert model.margin_ == pytest.approx(3)
