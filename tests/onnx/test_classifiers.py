import numpy as np
import pytest
from skl2onnx import to_onnx
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import HardMarginSVM, ReducedHullSVM
from tests.onnx.runtime import DTYPES, KERNELS, assert_agrees, blobs, normal, served

LABELS = {
    "int": np.array([7, -3, 2**40]),
    "uint8": np.array([3, 1, 200], dtype=np.uint8),
    "float": np.array([2.0, -1.0, 5.0]),
    "bool": np.array([True, False]),
    "str": np.array(["né", "b", "a c"]),
    "object": np.array(["yes", "no"], dtype=object),
}


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n_classes", [2, 5])
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kind", [HardMarginSVM, ReducedHullSVM])
def test_scores_are_those_of_python(kind, kernel, n_classes, dtype):
    X, y = blobs(n_classes)
    model = kind(kernel=kernel, coef0=1).fit(X, y)
    rows = np.r_[X, 12 * normal(200, seed=1)].astype(dtype)
    assert len(set(assert_agrees(model, rows))) == n_classes


@pytest.mark.parametrize(("dtype", "offset"), [(np.float32, 1e6), (np.float64, 1e11)])
@pytest.mark.parametrize("kernel", KERNELS[:3])
def test_rows_far_from_the_origin_lose_no_digits(kernel, dtype, offset):
    X, y = blobs(3)
    model = ReducedHullSVM(kernel=kernel, gamma=0.01).fit(X + offset, y)
    assert len(set(assert_agrees(model, (12 * normal(200, seed=1) + offset).astype(dtype)))) == 3


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_precomputed_kernel_is_the_input(n_classes):
    X, y = blobs(n_classes)
    model = HardMarginSVM(kernel="precomputed").fit(rbf_kernel(X, gamma=0.01), y)
    assert_agrees(model, rbf_kernel(12 * normal(99), X, gamma=0.01))


@pytest.mark.parametrize("classes", LABELS.values(), ids=LABELS)
def test_labels_are_strings_or_integers(classes):
    X, y = blobs(len(classes))
    labels = assert_agrees(HardMarginSVM().fit(X, classes[y]), X)
    assert labels.dtype == (object if classes.dtype.kind in "UO" else np.int64)


def test_a_label_that_onnx_lacks_is_refused():
    X, y = blobs(2)
    model = HardMarginSVM().fit(X, np.array([1, 2**63], dtype=np.uint64)[y])
    with pytest.raises(ValueError, match="string or a 64-bit integer"):
        to_onnx(model, X)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_rows_on_a_plane_get_the_class_that_python_gives(n_classes):
    X = 0.1 * np.array([[0, 0], [2, 2], [4, 4]])[:n_classes]
    model = HardMarginSVM().fit(X, np.arange(n_classes))
    grid = 0.1 * np.indices((7, 7)).reshape(2, -1).T
    np.testing.assert_array_equal(served(model, grid)(grid)[0], model.predict(grid))


@pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")
@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("kernel", KERNELS[:3])
def test_classes_that_coincide_convert(kernel, n_classes):
    X = np.tile(normal(6), (n_classes, 1))
    model = HardMarginSVM(kernel=kernel).fit(X, np.arange(n_classes).repeat(6))
    assert_agrees(model, normal(30, seed=1))


@pytest.mark.parametrize("dtype", DTYPES)
def test_a_pipeline_converts(dtype):
    X, y = blobs(3)
    pipeline = make_pipeline(StandardScaler(), ReducedHullSVM(kernel="rbf"))
    assert_agrees(pipeline.fit(X + 50, LABELS["str"][y]), (X + 50).astype(dtype))


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_search_converts(n_classes):
    X, y = blobs(n_classes)
    search = GridSearchCV(ReducedHullSVM(), {"nu": [0.1, 0.3]}, cv=2).fit(X, LABELS["str"][y])
    assert_agrees(search, X)


def test_one_against_the_rest_converts():
    X, y = blobs(3)
    model = OneVsRestClassifier(HardMarginSVM()).fit(X, y)
    rows = X.astype(np.float32)
    labels, _ = served(model, rows, options={"zipmap": False})(rows)
    np.testing.assert_array_equal(labels, y)


@pytest.mark.parametrize("kernel", ["linear", "rbf"])
def test_a_class_without_weight_converts(kernel):
    X, y = blobs(4)
    model = ReducedHullSVM(kernel=kernel).fit(X, y, y != 1)
    assert_agrees(model, X)
