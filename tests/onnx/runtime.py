"""Convert a model, and run it in ONNX Runtime."""

import numpy as np
import onnx
import onnxruntime
from skl2onnx import to_onnx
from sklearn.base import is_classifier

import skmeb

skmeb.onnx.register_converters()

DTYPES = [np.float32, np.float64]
KERNELS = ["linear", "rbf", "laplacian", "poly", "cosine"]


def session_of(exported):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(
        exported.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )


def served(model, example, **options):
    """Return a function from rows, or a frame, to the outputs of the converted model."""
    exported = to_onnx(model, example[:1], **options)
    onnx.checker.check_model(exported, full_check=True)
    session = session_of(exported)

    def run(X):
        if hasattr(X, "columns"):
            return session.run(None, {name: X[[name]].to_numpy() for name in X.columns})
        return session.run(None, {"X": X})

    return run


def assert_agrees(model, X, tolerance=None, **options):
    """Check the scores, and the labels of all rows that are not within rounding of a tie."""
    labels, scores = served(model, X, **options)(X)
    if tolerance is None:
        tolerance = 1e-9 if scores.dtype == np.float64 else 1e-5
    expected = model.decision_function(X)
    scores = scores[:, -1] if expected.ndim == 1 else scores
    np.testing.assert_allclose(scores, expected, rtol=tolerance, atol=tolerance)
    margins = abs(expected) if expected.ndim == 1 else np.ptp(np.sort(expected)[:, -2:], axis=1)
    is_clear = margins > tolerance
    np.testing.assert_array_equal(labels.ravel()[is_clear], model.predict(X)[is_clear])
    if not is_classifier(model):
        np.testing.assert_array_equal(labels.ravel(), np.where(scores >= 0, 1, -1))
    return labels.ravel()


def normal(n, d=4, seed=0):
    return np.random.default_rng(seed).normal(size=(n, d))


def blobs(n_classes, n=90, d=4, seed=0):
    y = np.arange(n) % n_classes
    return normal(n, d, seed) + 12 * normal(n_classes, d, seed=99)[y], y
