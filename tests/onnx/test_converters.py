"""What all converters share: outputs, batches, bad rows, errors and stored models."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from skl2onnx import to_onnx
from skl2onnx.common.data_types import DoubleTensorType, FloatTensorType, StringTensorType
from sklearn.base import BaseEstimator, clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC, OneClassSVM

import skmeb
from tests.onnx.runtime import DTYPES, assert_agrees, blobs, normal, served, session_of
from tests.stored.make import with_words
from tests.stored.opening import opened

MODELS = {
    "enclosing": skmeb.MinimumEnclosingBall(),
    "intersecting": skmeb.SmallestIntersectingBall(),
    "soft": skmeb.SoftSIB(kernel="cosine"),
    "svdd": skmeb.SVDD(),
    "calibrated": skmeb.SVDDCV(random_state=0),
    "ensemble": skmeb.BallEnsemble(n_estimators=1, random_state=0),
    "hard": skmeb.HardMarginSVM(),
    "soft margin": skmeb.SoftMarginSVM(kernel="rbf"),
    "reduced": skmeb.ReducedHullSVM(kernel="laplacian"),
}
X, Y = blobs(3)


@cache
def fitted(name):
    rows = np.where(np.eye(*X.shape), np.nan, X) if name == "ensemble" else X
    return clone(MODELS[name]).fit(rows, Y)


def nodes_of(graph):
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from nodes_of(attribute.g)


def declared(exported):
    return [(each.name, each.type) for each in exported.graph.output]


def test_every_estimator_is_tested():
    public = [getattr(skmeb, name) for name in skmeb.__all__]
    predictors = {each for each in public if hasattr(each, "predict")}
    assert set(map(type, MODELS.values())) == predictors - {skmeb.SeriesDetector}  # it is refused


@pytest.mark.parametrize("dtype", [*DTYPES, np.int64])
def test_a_detector_has_the_outputs_of_one_class_svm(dtype):
    rows = X.astype(dtype)
    expected = declared(to_onnx(OneClassSVM().fit(X), rows))
    for name in "enclosing", "svdd", "ensemble":
        assert declared(to_onnx(fitted(name), rows)) == expected
    assert_agrees(fitted("svdd"), rows)


@pytest.mark.filterwarnings("ignore::FutureWarning")  # skl2onnx reads SVC's probA_
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"zipmap": True},
        {"zipmap": "columns"},
        {"raw_scores": True},
        {"nocl": True},
        {"zipmap": False, "output_class_labels": True},
        {"zipmap": False, "output_class_labels": True, "nocl": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("classes", [[4, 7], [4, 7, 9], ["a", "b"]], ids=str)
def test_a_classifier_has_the_outputs_of_svc(classes, options):
    X, y = blobs(len(classes))
    y = np.array(classes)[y]
    if classes[0] == "a" and len(options) == 3:
        pytest.skip("skl2onnx declares SVC's class numbers as strings")
    rows = X.astype(np.float32)
    svc = SVC(kernel="linear", C=1e6, tol=1e-8, probability=False).fit(X, y)
    theirs = to_onnx(svc, rows, options=options or None)
    ours = to_onnx(skmeb.HardMarginSVM().fit(X, y), rows, options=options or None)
    assert declared(ours) == declared(theirs)
    found, expected = (session_of(each).run(None, {"X": rows}) for each in (ours, theirs))
    # With two classes, the larger of SVC's scores is the label only if they are raw.
    sign = -1 if len(classes) == 2 and "raw_scores" not in options else 1
    np.testing.assert_allclose(found.pop(1), sign * expected.pop(1), atol=1e-3)
    np.testing.assert_equal(found, expected)


@pytest.mark.parametrize("name", MODELS)
def test_a_row_gets_the_same_answer_in_a_batch_of_any_size(name):
    rows = 12 * normal(2051, seed=1)
    run = served(fitted(name), rows)
    labels, scores = run(rows)
    for size in 0, 1, 1025:
        some_labels, some_scores = run(rows[:size])
        np.testing.assert_array_equal(some_labels, labels[:size], strict=True)
        assert (some_scores.shape, some_scores.dtype) == (scores[:size].shape, scores.dtype)
        np.testing.assert_allclose(some_scores, scores[:size], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("name", [name for name in MODELS if name != "ensemble"])
def test_a_row_that_python_refuses_gets_nan_and_is_no_inlier(name, dtype):
    model = fitted(name)
    rows = X[:9].astype(dtype)
    run = served(model, rows)
    _, clean = run(rows)
    rows[[0, 1, 2], [1, 2, 3]] = np.inf, -np.inf, np.nan
    labels, scores = run(rows)
    assert np.isnan(scores[:3]).all()
    assert (labels[:3] == (model.classes_[0] if is_classifier(model) else -1)).all()
    np.testing.assert_array_equal(scores[3:], clean[3:])


@pytest.mark.parametrize("kind", [skmeb.SVDD, skmeb.HardMarginSVM])
def test_a_kernel_that_overflows_gives_nan(kind):
    assert np.isnan(served(kind(kernel="poly").fit(X, Y), X)(1e200 * X)[1]).all()


@pytest.mark.parametrize("opset", [13, 17, 18])
@pytest.mark.parametrize("name", ["calibrated", "ensemble", "reduced"])
def test_older_operator_sets_serve(name, opset):
    assert_agrees(fitted(name), X, 1e-3, target_opset=opset)


@pytest.mark.parametrize("name", MODELS)
def test_only_standard_operators_are_used(name):
    exported = to_onnx(fitted(name), X.astype(np.float32))
    assert {node.domain for node in nodes_of(exported.graph)} == {""}


def test_the_outputs_can_be_renamed_and_the_width_left_open():
    exported = to_onnx(
        fitted("enclosing"),
        initial_types=[("rows", FloatTensorType([None, None]))],
        final_types=[("inside", None), ("depth", DoubleTensorType([None, 1]))],
    )
    (labels,) = session_of(exported).run(["inside"], {"rows": X.astype(np.float32)})
    assert labels.min() == 1


MEASURE = """
import re, sys
import numpy as np, onnxruntime
def peak():
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
sessions = [onnxruntime.InferenceSession(path, options) for path in sys.argv[1:]]
rows = np.random.default_rng(0).normal(size=(10_000, 30)).astype(np.float32)
before = peak()
while sessions:
    sessions.pop().run(None, {"X": rows})
print(peak() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_a_large_batch_takes_little_memory(tmp_path):
    rows = normal(400, 30)
    models = [skmeb.SVDD(kernel="laplacian", nu=0.5), skmeb.SVDD(nu=0.5)]
    models += [clone(MODELS["calibrated"]), clone(MODELS["ensemble"])]
    paths = [tmp_path / f"{number}.onnx" for number in range(len(models))]
    for model, path in zip(models, paths, strict=True):
        path.write_bytes(to_onnx(model.fit(rows), rows.astype(np.float32)).SerializeToString())
    growth = int(subprocess.check_output([sys.executable, "-c", MEASURE, *paths]))
    assert growth < 50e6  # 10,000 rows × 200 vectors × 30 columns are 240 MB in float32


@pytest.mark.filterwarnings("ignore:contamination=")
@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[1].glob("stored/format_*.pickle")), ids=lambda p: p.name
)
def test_stored_models_convert(path):
    for model, rows, _ in opened(path).values():
        if isinstance(model, BaseEstimator) and not isinstance(model, skmeb.SeriesDetector):
            rows = rows if model.n_features_in_ == rows.shape[1] else with_words(rows)
            for dtype in DTYPES:
                is_ensemble = isinstance(model, skmeb.BallEnsemble)
                assert_agrees(model, rows.astype(dtype), 1e-3 if is_ensemble else None)


@pytest.mark.parametrize("name", MODELS)
def test_an_unfitted_model_is_refused(name):
    with pytest.raises(NotFittedError, match="Call fit before converting"):
        to_onnx(MODELS[name], X)


@pytest.mark.parametrize("kind", [skmeb.SVDD, skmeb.HardMarginSVM])
def test_a_callable_kernel_is_refused(kind):
    with pytest.raises(ValueError, match="callable kernel"):
        to_onnx(kind(kernel=rbf_kernel).fit(X / 9, Y), X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": X[:, :3]}, "fitted on 4 columns, and the ONNX input has 3"),
        ({"initial_types": [("X", StringTensorType([None, 4]))]}, "takes numbers"),
        ({"X": X, "target_opset": 12}, "target_opset >= 13"),
    ],
)
def test_a_wrong_request_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        to_onnx(fitted("svdd"), **arguments)


def test_a_forbidden_operator_is_found_inside_a_loop():
    with pytest.raises(RuntimeError, match="Exp"):
        to_onnx(fitted("svdd"), X, black_op={"Exp"})


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skl2onnx", None)
    with pytest.raises(ImportError, match="pip install skl2onnx"):
        skmeb.onnx.register_converters()
