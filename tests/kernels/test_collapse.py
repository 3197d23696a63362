import warnings

import numpy as np
import pytest
from scipy import sparse
from sklearn import datasets
from sklearn.metrics.pairwise import linear_kernel, rbf_kernel

from skmeb import SVDD, HardMarginSVM, ReducedHullSVM, SoftMarginSVM, SoftSIB
from skmeb._kernels import resolve_gamma
from tests.kernels.helpers import blobs, cloud

ESTIMATORS = pytest.mark.parametrize("estimator", [SVDD, SoftSIB, HardMarginSVM, ReducedHullSVM])


def collapse(model, X, y=None, **options):
    """Return the text of the fit's warning of a collapse, which must point at the caller."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit(X, y, **options)
    found = [each for each in caught if "collapsed" in str(each.message)]
    assert all(each.filename == __file__ for each in found)
    return " ".join(str(each.message) for each in found)


def spoiled(fault):
    X, y = blobs(120, 5, 6)
    if fault == "offset":
        X[:, 3] += 1e4
    elif fault == "constant":
        X[:, 3] = 1.7e18
    else:
        X[7, 3] = fault
    return X, y


@ESTIMATORS
@pytest.mark.parametrize("form", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("fault", ["offset", "constant", -99999, 1e20])
def test_a_collapse_under_scale_names_the_column_and_the_remedy_works(estimator, form, fault):
    X, y = spoiled(fault)
    for kernel in "rbf", "laplacian":
        text = collapse(estimator(kernel=kernel, gamma="scale", max_iter=1), form(X), y)
        assert "column 3" in text
        assert text.count("column ") == 1
        assert "gamma=None" in text
        default = estimator(kernel=kernel).fit(form(X), y)
        assert default.converged_
        assert default.gamma_ == resolve_gamma("median", form(X), kernel=kernel)


@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly"])
@pytest.mark.parametrize(("fill", "n_rows"), [(-9999, 3), (-999, 60), (1e20, 1), (1e30, 20)])
def test_the_default_classifies_the_rows_beside_fill_values(kernel, fill, n_rows):
    X, y = datasets.make_circles(600, noise=0.05, factor=0.5, random_state=0)
    train = X[:300].copy()
    train[:n_rows, 0] = fill
    model = SoftMarginSVM(kernel=kernel, degree=2, coef0=1)
    if kernel == "poly":  # a wild row's own values are too large to solve for
        assert resolve_gamma(None, train, kernel=kernel) == resolve_gamma("median", train)
    else:
        assert model.fit(train, y[:300]).score(X[300:], y[300:]) > 0.98


@pytest.mark.parametrize("constant", [100, 2024, 1.7e9, 1e200])
def test_the_default_ignores_a_constant_column(constant):
    X, y = datasets.make_circles(600, noise=0.05, factor=0.5, random_state=0)
    X = np.c_[X, np.full(600, constant)]
    assert SoftMarginSVM(kernel="rbf").fit(X[:300], y[:300]).score(X[300:], y[300:]) > 0.98


@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly"])
def test_the_default_is_scale_on_ordinary_tables(kernel):
    for X in ordinary_tables():
        assert resolve_gamma(None, X, kernel=kernel) == resolve_gamma("scale", X, kernel=kernel)


@pytest.mark.parametrize("kernel", ["poly", "cosine", linear_kernel])
def test_a_kernel_of_products_collapses_under_an_offset(kernel):
    text = collapse(SVDD(kernel=kernel), spoiled("constant")[0])
    assert "column 3" in text
    assert "Standardise" in text


def test_a_wild_value_is_found_among_columns_that_share_an_offset():
    X = cloud(200, 3) + 1e9
    assert not collapse(SVDD(gamma="scale"), X)
    X[5, 1] = 0
    text = collapse(SVDD(gamma="scale"), X)
    assert "column 1" in text
    assert text.count("column ") == 1


@ESTIMATORS
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_an_identity_kernel_names_the_widest_column(estimator, form):
    X, y = blobs(100, 4, 2)
    X[:, 2] *= 1e5
    text = collapse(estimator(kernel="rbf", gamma="auto"), form(X), y)
    assert "identity" in text
    assert "column 2" in text


def test_a_frame_s_column_is_named():
    pd = pytest.importorskip("pandas")
    X = pd.DataFrame(cloud(100, 2) + np.array([0, 1.7e9]), columns=["load", "stamp"])
    text = collapse(SVDD(gamma="scale"), X)
    assert "column 'stamp'" in text
    assert "load" not in text


@pytest.mark.parametrize(("gamma", "symptom"), [(1e-20, "all ones"), (1e4, "identity")])
def test_a_precomputed_kernel_can_collapse(gamma, symptom):
    assert symptom in collapse(SVDD(kernel="precomputed"), rbf_kernel(cloud(60, 4), gamma=gamma))


def test_only_rows_with_weight_count():
    X, weights = spoiled(1e20)[0], np.ones(120)
    assert "column 3" in collapse(SVDD(gamma="scale"), X, sample_weight=weights)
    weights[7] = 0
    assert not collapse(SVDD(gamma="scale"), X, sample_weight=weights)


def test_an_owner_can_turn_the_warning_off():
    model = SVDD(gamma=1e4)
    model._warns_of_collapse = False
    assert not collapse(model, cloud(50, 3))


def ordinary_tables():
    random = np.random.default_rng(0)
    for name in "iris", "wine", "breast_cancer", "diabetes", "digits":
        yield getattr(datasets, f"load_{name}")().data[:200]
    yield random.poisson(0.05, (200, 3))
    yield random.lognormal(0, 1.5, (200, 4))
    yield cloud(200, 1)
    yield cloud(100, 300)
    yield np.ones((20, 3))
    yield sparse.random(100, 2000, density=0.003, format="csr", random_state=0)


@pytest.mark.parametrize("kernel", ["rbf", "laplacian", "poly"])
@pytest.mark.parametrize("gamma", ["scale", "median"])
def test_ordinary_tables_do_not_collapse(kernel, gamma):
    tight_clusters = cloud(200, 2) / 100 + (np.arange(200) % 4 == 0)[:, None] * 5
    for X in *ordinary_tables(), tight_clusters:
        assert SVDD(kernel=kernel, gamma=gamma).fit(X).converged_


@pytest.mark.parametrize("gamma", [1e-6, 100])
def test_a_chosen_bandwidth_that_still_works_gives_no_warning(gamma):
    assert not collapse(SVDD(gamma=gamma), cloud(300, 2))
