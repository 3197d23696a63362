import multiprocessing
import threading
import tracemalloc
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from threadpoolctl import threadpool_limits

from skmeb._kernels import Kernel, resolve_gamma
from skmeb._utils.tasks import run_tasks
from tests.kernels.helpers import cloud

FORMATS = {
    "dense": np.asarray,
    "fortran": np.asfortranarray,
    "float32": np.float32,
    "csr": sparse.csr_array,
    "csr_matrix": sparse.csr_matrix,
}


def gappy(n, d, seed=0):
    X = cloud(n, d, seed).astype(np.float32).astype(np.float64)
    X[abs(X) < 0.7] = X[3] = 0
    return X


@pytest.mark.parametrize("name", ["linear", "rbf", "laplacian", "poly", "cosine"])
@pytest.mark.parametrize("form", FORMATS)
@pytest.mark.parametrize("cache", [0.02, 200])
def test_expansion_and_diagonal_match_scikit_learn(name, form, cache):
    X, vectors, coef = gappy(45, 7), gappy(37, 7, 1), cloud(37, 2)
    kernel, convert = Kernel(name, 0.3, 5, 0.5, cache), FORMATS[form]
    parameters = {"metric": name, "filter_params": True, "gamma": 0.3, "degree": 5, "coef0": 0.5}
    expected = pairwise_kernels(X, vectors, **parameters) @ coef
    assert_allclose(kernel.expand(convert(X), convert(vectors), coef), expected, 1e-11, 1e-13)
    assert_allclose(kernel.expand(X, convert(vectors), coef[:, 0]), expected[:, 0], 1e-11, 1e-13)
    assert_allclose(kernel.diagonal(convert(X)), pairwise_kernels(X, **parameters).diagonal())


def test_the_exponential_is_correct_to_rounding():
    X = np.linspace(0, 300, 50_001)[:, None]
    values = Kernel("laplacian", 1.0).expand(X, np.zeros((1, 1)), np.ones(1))
    assert_allclose(values, np.exp(-X[:, 0]), rtol=0, atol=3e-16)
    assert values[0] == 1


@pytest.mark.parametrize("name", ["rbf", "laplacian"])
@pytest.mark.parametrize("form", ["dense", "csr"])
def test_distances_keep_their_digits_far_from_the_origin(name, form):
    X, coef, kernel = cloud(40, 3) + 1e9, cloud(40, 1), Kernel(name, 0.5)
    far = FORMATS[form](X)
    assert_allclose(kernel.expand(far, far, coef), kernel.expand(X - 1e9, X - 1e9, coef), 0, 1e-14)


def test_unsorted_and_repeated_sparse_entries_are_summed_in_a_copy():
    X = sparse.csr_array(([1.0, 2.0, 3.0, 4.0], [2, 0, 2, 1], [0, 3, 4]), shape=(2, 3))
    values = Kernel("rbf", 0.1).expand(X, X, np.eye(2))
    assert_array_equal(X.indices, [2, 0, 2, 1])
    assert_allclose(values, rbf_kernel(X.toarray(), gamma=0.1))


def test_callable_and_precomputed_kernels_give_the_same_values():
    X, coef, columns = cloud(150, 3), cloud(4, 2), np.array([7, 2, 99, 30])
    matrix = rbf_kernel(X)
    expected = matrix[:, columns] @ coef
    assert_allclose(Kernel(rbf_kernel).expand(X, X[columns], coef), expected)
    assert_allclose(Kernel("precomputed").expand(matrix, columns, coef), expected)
    assert_allclose(Kernel(lambda A, B: A @ B.T).diagonal(X), (X**2).sum(axis=1))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda A, B: np.full((len(A), len(B)), np.nan), "not finite"),
        (lambda A, B: 1.0, "Expected shape"),
        ("poly", "not finite"),
    ],
)
def test_bad_kernel_values_are_refused(function, message):
    X = cloud(5, 2) * 1e120
    with pytest.raises(ValueError, match=message):
        Kernel(function).expand(X, X, np.ones(5))


@pytest.mark.parametrize("form", ["dense", "csr"])
def test_gamma_scale_counts_a_weight_as_repeats(form):
    X, weights = gappy(30, 4), np.arange(30) % 4
    X[0] = 1e200  # absent, so it must not overflow
    expected = 1 / (4 * np.repeat(X, weights, axis=0).var())
    assert resolve_gamma("scale", FORMATS[form](X), weights * 1.0) == pytest.approx(expected, 1e-13)


def test_the_other_gamma_rules():
    X = np.full((7, 4), 0.1)
    assert [resolve_gamma(rule, X, None) for rule in ("scale", "auto", 3)] == [1, 0.25, 3]


@pytest.mark.parametrize("function", ["rbf", "cosine", rbf_kernel])
def test_prediction_stays_within_the_cache(function):
    X = cloud(1500, 200).astype(np.float32)
    tracemalloc.start()
    Kernel(function, 0.01, cache_size_mb=2).expand(X, X[:300], np.ones(300))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 2**20


def threaded_product():
    X = cloud(2000, 5)
    with threadpool_limits(2, user_api="openmp"):
        return Kernel("rbf", 0.2).expand(X, X, X[:, 0])


def test_a_row_has_the_same_value_in_any_batch_and_on_any_threads():
    X, together = cloud(2000, 5), threaded_product()
    alone = [Kernel("rbf", 0.2).expand(X[[row]], X, X[:, 0])[0] for row in range(0, 2000, 97)]
    assert_array_equal(together[::97], alone)


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_threads_work_in_a_forked_child():
    expected = threaded_product()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # BLAS has threads of its own
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert_array_equal(pool.apply_async(threaded_product).get(60), expected)


def test_a_failure_in_another_thread_is_raised_in_the_caller():
    both_busy = threading.Barrier(2)

    def work(task):
        both_busy.wait(30)
        if threading.current_thread() is not caller:
            raise MemoryError

    caller = threading.current_thread()
    with pytest.raises(MemoryError):
        run_tasks(work, range(2), 2)
