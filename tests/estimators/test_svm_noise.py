import dask.array as da
import numpy as np
import pytest
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import make_blobs, make_classification
from sklearn.metrics import balanced_accuracy_score, brier_score_loss, roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.preprocessing import normalize
from sklearn.svm import SVC, LinearSVC

from skmeb import ReducedHullSVM, SoftMarginSVM
from skmeb.exceptions import NotSeparableError


def noisy(n=600, seed=0, **options):
    X, y = make_classification(
        n + 4000, 5, n_informative=3, n_redundant=0, random_state=seed, **options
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
    leads = []
    for seed in range(3):
        X, probes, y, truth = noisy(seed=seed, flip_y=flip_y)
        ours = ReducedHullSVM(kernel=kernel).fit(X, y)
        theirs = GridSearchCV(SVC(kernel=kernel), {"C": [0.1, 1, 10]}, cv=3).fit(X, y)
        leads.append(ours.score(probes, truth) - theirs.score(probes, truth))
        chosen = ReducedHullSVM(nu=ours.nu_) if ours.separable_ else SoftMarginSVM()
        refitted = chosen.set_params(kernel=kernel).fit(X, y)
        np.testing.assert_array_equal(ours.decision_function(X), refitted.decision_function(X))
    assert np.mean(leads) > -0.01


def rare(n_dummies, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((5000, 4))
    y = 1.5 * X[:, 0] + rng.logistic(size=5000) > 4
    dummies = (rng.random((5000, n_dummies)) < 0.02) & y[:, None]
    return train_test_split(np.c_[X, dummies], y, train_size=2000, random_state=0)


@pytest.mark.parametrize("n_dummies", [0, 6])
def test_the_default_ranks_a_rare_class_as_well_as_linear_svc(n_dummies):
    X, probes, y, truth = rare(n_dummies)
    ours, peer = (
        roc_auc_score(truth, model.fit(X, y).decision_function(probes))
        for model in (ReducedHullSVM(), LinearSVC())
    )
    assert ours > peer - 0.01


def test_where_the_c_svm_wins_the_attributes_say_so():
    X, _, y, _ = rare(0)
    model, soft = ReducedHullSVM().fit(X, y), SoftMarginSVM().fit(X, y)
    assert (model.route_[0], model.separable_, model.margin_) == ("soft-margin", False, 0)
    assert np.isnan(model.nu_)
    assert (model.lower_bound_, model.upper_bound_) == (soft.lower_bound_, soft.upper_bound_)
    assert model.dual_coef_[model.support_labels_].sum() == pytest.approx(1)
    difference = model.closest_points_[1] - model.closest_points_[0]
    np.testing.assert_allclose(model.dual_coef_ @ model.support_vectors_, difference, atol=1e-12)
    np.testing.assert_allclose(normalize([difference]), normalize(model.coef_), atol=1e-3)


def test_a_kernel_ranks_a_rare_class_amid_the_other():
    X, probes, y, truth = rare(0)
    units = [400, 1e4, 1, 1]  # the kernel is then nearly linear in the telling column
    assert np.ptp(SVC().fit(X * units, y).decision_function(probes * units)) < 0.02
    model = SoftMarginSVM(kernel="rbf").fit(X * units, y)
    assert "squared-hinge" in model.route_
    assert roc_auc_score(truth, model.decision_function(probes * units)) > 0.75


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_classes_far_apart_get_a_margin(kernel):
    X, y = make_blobs(200, centers=[[0, 0], [9, 9], [0, 18]], random_state=0)
    assert ReducedHullSVM(kernel=kernel).fit(X, y).separable_.all()


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_auto_does_not_depend_on_the_order_of_the_rows(kernel):
    X, probes, y, _ = noisy(300, flip_y=0.1)
    model = ReducedHullSVM(kernel=kernel)
    expected = model.fit(X, y).decision_function(probes)
    found = model.fit(X[::-1], y[::-1]).decision_function(probes)
    np.testing.assert_allclose(found, expected, atol=1e-2)


@pytest.mark.parametrize("estimator", [ReducedHullSVM, SoftMarginSVM])
@pytest.mark.parametrize("kernel", ["linear", "rbf"])
@pytest.mark.parametrize("absent", [[0], [2], [1, 3]])
def test_a_class_without_weight_stays_and_is_never_predicted(estimator, kernel, absent):
    X, y = make_blobs(160, centers=4, random_state=1)
    is_kept = ~np.isin(y, absent)
    model = estimator(kernel=kernel, gamma=0.1, class_weight="balanced")
    expected = model.fit(X[is_kept], y[is_kept]).predict(X)
    np.testing.assert_array_equal(model.fit(X, y, is_kept).predict(X), expected)
    model.set_params(class_weight=dict.fromkeys(absent, 0), warm_start=True).fit(X, y)
    assert model.classes_.tolist() == [0, 1, 2, 3]
    assert model.decision_function(X).shape == (160, 4)
    assert not np.isin(model.predict(X), absent).any()
    assert not model.n_support_[absent].any()
    if "soft-margin" not in model.route_:
        assert np.isfinite(model.kernel_coef_).all()


def test_balanced_classes_count_sample_weights_as_linear_svc_does():
    X, probes, y, _ = noisy(weights=[0.8])
    weights = np.where(y, 3.0, np.arange(len(y)) % 2 + 1)
    factors = dict(enumerate(weights.sum() / (2 * np.bincount(y, weights))))
    peer = LinearSVC(class_weight=factors, intercept_scaling=1e3, tol=1e-10).fit(X, y, weights)
    ours = SoftMarginSVM(class_weight="balanced").fit(X, y, weights)
    np.testing.assert_allclose(*(m.decision_function(probes) for m in (ours, peer)), atol=5e-3)


def test_auto_ignores_rows_without_weight():
    X, probes, y, truth = noisy(300, flip_y=0.1)
    model = ReducedHullSVM(nu="auto", kernel="rbf", gamma=0.2)
    expected = model.fit(X, y).decision_function(probes)
    weights = np.r_[np.zeros(500), np.ones(300)]
    model.fit(np.r_[probes[:500], X], np.r_[1 - truth[:500], y], weights)
    np.testing.assert_allclose(model.decision_function(probes), expected, atol=1e-3)


def test_auto_chooses_alike_for_every_container():
    X, _, y, _ = noisy(300, flip_y=0.1)
    model = ReducedHullSVM(class_weight="balanced")
    expected = model.fit(X, y).coef_
    for rows in da.from_array(X, (150, 5)), sparse.csr_array(X):
        np.testing.assert_allclose(model.fit(rows, y).coef_, expected, atol=1e-4)


@pytest.mark.parametrize("size", [1, 2, 4])
def test_a_tiny_class_does_not_limit_the_other_pairs(size):
    centers = [[0, 0], [2, 0], [9, 9]]
    X, y = make_blobs([200, 200, size], centers=centers, random_state=0)
    model = ReducedHullSVM(nu="auto", kernel="rbf").fit(X, y)
    assert not model.nu_ <= 0.3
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
def test_auto_finds_a_margin_between_random_labels(kernel):
    X, _, y, _ = noisy(flip_y=1)
    assert (
        ReducedHullSVM(kernel=kernel, class_weight="balanced", on_overlap="raise")
        .fit(X, y)
        .separable_
    )


def test_auto_names_the_remedy_if_no_nu_gives_a_margin():
    with pytest.raises(NotSeparableError, match="class_weight='balanced'"):
        ReducedHullSVM(nu="auto", on_overlap="raise").fit([[0], [1], [2], [9], [3]], [0] * 4 + [1])


def test_class_weights_that_make_nu_infeasible_lower_it():
    model = ReducedHullSVM(nu=0.5, class_weight={0: 19})
    with pytest.warns(UserWarning, match="nu was lowered"):
        model.fit([[0], [1], [5], [6]], [0, 0, 1, 1])
    assert model.nu_ == pytest.approx(0.9 * 2 / 20)


def test_balanced_weights_allow_a_nu_of_one_on_many_rows():
    y = np.arange(300_000) % 7 == 0
    model = ReducedHullSVM(nu=1, class_weight="balanced").fit(3.0 * y[:, None], y)
    assert model.nu_ == 1
    assert model.margin_ == pytest.approx(3)
