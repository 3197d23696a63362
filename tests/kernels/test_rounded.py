import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics.pairwise import rbf_kernel, sigmoid_kernel

from skmeb import SVDD, HardMarginSVM, ReducedHullSVM, SoftSIB
from skmeb._kernels.precision import Precision
from skmeb.exceptions import NotSeparableWarning
from tests.kernels.helpers import blobs, cloud

ROUNDINGS = {
    "five decimals": lambda K: K.round(5),
    "eight decimals": lambda K: K.round(8),
    "float32": np.float32,
    "float32 cast back": lambda K: np.float32(K).astype(float),
    "both": lambda K: np.float32(K.round(5)),
}
MODELS = {
    "SVDD": (SVDD, {}, 2),
    "SoftSIB": (SoftSIB, {}, 2),
    "hard": (HardMarginSVM, {}, 9),
    "reduced": (ReducedHullSVM, {"nu": 0.6}, 2),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("n", "has_repeats"), [(40, False), (700, False), (700, True)])
def test_a_rounded_matrix_gives_the_exact_one_s_answer(model, rounding, n, has_repeats):
    estimator, options, separation = MODELS[model]
    X, y = blobs(n, 2, separation)
    X = X.round() if has_repeats else X
    K = ROUNDINGS[rounding](rbf_kernel(X, gamma=0.1))
    rounded = estimator(kernel="precomputed", **options).fit(K, y)
    exact = estimator(kernel="rbf", gamma=0.1, **options).fit(X, y)
    assert rounded.converged_
    assert rounded.lower_bound_ <= rounded.upper_bound_
    assert rounded.upper_bound_ == pytest.approx(exact.upper_bound_, rel=1e-4)
    assert np.sum(rounded.predict(K) != exact.predict(X)) <= 1


@pytest.mark.parametrize("estimator", [SVDD, SoftSIB])
@pytest.mark.parametrize("rounding", ["five decimals", "float32"])
def test_a_callable_may_round_and_labels_still_ignore_the_order(estimator, rounding):
    def kernel(A, B):
        return ROUNDINGS[rounding](rbf_kernel(A, B, gamma=0.1))

    X = cloud(300, 2)
    one, other = (estimator(kernel=kernel).fit(rows).predict(X) for rows in (X, X[::-1]))
    assert_array_equal(one, other)
    assert 0.08 <= np.mean(one == -1) <= 0.1


def test_overlap_is_found_in_a_rounded_matrix_and_the_fallback_classifies():
    X, y = blobs(400, 2, 2)
    K = rbf_kernel(X, gamma=0.1).round(5)
    with pytest.warns(NotSeparableWarning):
        model = HardMarginSVM(kernel="precomputed").fit(K, y)
    assert model.converged_
    assert model.score(K, y) > 0.8


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_rounding_does_not_excuse_a_truly_indefinite_matrix(rounding):
    X, y = blobs(200, 2, 2)
    for K in sigmoid_kernel(X), rbf_kernel(X, gamma=0.1) - 0.01 * np.eye(200):
        with pytest.raises(ValueError, match="indefinite"):
            ReducedHullSVM(kernel="precomputed").fit(ROUNDINGS[rounding](K), y)


def test_a_matrix_with_all_its_digits_has_no_excuse():
    with pytest.raises(ValueError, match="indefinite"):
        SVDD(kernel="precomputed").fit(rbf_kernel(cloud(200, 2), gamma=0.1) - 1e-6 * np.eye(200))


def test_a_far_row_does_not_hide_that_a_kernel_is_indefinite():
    X = cloud(50, 3)
    X[0, 0] = 1e9
    with pytest.raises(ValueError, match="negative eigenvalue"):
        SoftSIB(kernel=lambda A, B: (A * [1, 1, 0]) @ B.T + sigmoid_kernel(A, B) + 1).fit(X)


def test_counts_and_full_digits_are_not_taken_for_rounded():
    X = cloud(30, 3)
    assert not Precision.of(X.round() @ X.round().T).is_rounded
    assert not Precision.of(X @ X.T).is_rounded
    assert Precision.of((X @ X.T).round(6)) == pytest.approx((5e-7, 0))
