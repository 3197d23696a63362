"""What skl2onnx puts before and after skmeb's graphs: names and types."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from skl2onnx import to_onnx
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import SVDD, SVDDCV, BallEnsemble, MinimumEnclosingBall, ReducedHullSVM
from skmeb.onnx import _graph
from tests.onnx.runtime import DTYPES, KERNELS, assert_agrees, normal, served

pytestmark = pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")

PIPELINE = make_pipeline(StandardScaler(), ReducedHullSVM())
MEMBERS = {
    "alone": ReducedHullSVM(),
    "pipeline": PIPELINE,
    "nested": make_pipeline(StandardScaler(), PIPELINE),
}
FRAME = pd.DataFrame(normal(80, 3) * [1, 5, 25], columns=["a", "net weight", "3rd"])


def overlapping(n_classes):
    """Return classes with many rows near a boundary, where a shifted threshold shows."""
    y = np.arange(120) % n_classes
    return np.float32(normal(120) + 2.5 * np.eye(4)[y]), y


@pytest.mark.parametrize("is_raw", [False, True])
@pytest.mark.parametrize("model", [*MEMBERS.values(), GridSearchCV(PIPELINE, {}, cv=2)])
def test_two_scores_are_minus_and_plus_the_decision(model, is_raw):
    X, y = overlapping(2)
    model = clone(model).fit(X, y)
    _, scores = served(model, X, options={"raw_scores": is_raw})(X)
    np.testing.assert_allclose(scores, np.outer(model.decision_function(X), [-1, 1]), atol=1e-4)


@pytest.mark.parametrize("later", [[], [StandardScaler()]], ids=["last", "scaled again"])
@pytest.mark.parametrize("seed", range(4))
def test_a_hard_ball_holds_rows_that_were_float32_on_the_way(seed, later):
    counts = np.random.default_rng(seed).integers(100, size=80)
    frame = pd.DataFrame({"x": normal(80, 1, seed)[:, 0], "k": counts})
    columns = make_column_transformer((StandardScaler(), ["k"]), remainder=StandardScaler())
    model = make_pipeline(columns, *later, MinimumEnclosingBall()).fit(frame)
    run = served(model, frame)
    assert run(frame)[0].min() == 1
    assert run(frame.assign(x=frame.x * 1.01, k=frame.k * 2))[0].min() == -1


def test_float64_levels_stay_exact_beside_a_float32_column():
    frame = pd.DataFrame({"k": np.arange(200) % 17, "code": np.resize([1, 2, 3], 200) + 1e9})
    columns = make_column_transformer((StandardScaler(), ["k"]), remainder="passthrough")
    detector = BallEnsemble(column_roles={1: "category"}, n_estimators=1, random_state=0)
    model = make_pipeline(columns, detector).fit(frame)
    labels, _ = served(model, frame)(frame[:2].assign(k=8, code=[1e9 + 1, 1e9]))
    assert labels.ravel().tolist() == [1, -1]


@pytest.mark.parametrize("model", [SVDD(), make_pipeline(StandardScaler(), SVDD())], ids=repr)
def test_other_column_names_are_refused(model):
    with pytest.raises(ValueError, match=r"\['A'\] are unknown, and \['a'\] are missing"):
        to_onnx(clone(model).fit(FRAME), FRAME.rename(columns={"a": "A"}))


def test_a_step_that_is_fed_by_position_refuses_another_order():
    with pytest.raises(ValueError, match="feeds StandardScaler by position"):
        to_onnx(make_pipeline(StandardScaler(), SVDD()).fit(FRAME), FRAME.iloc[:, ::-1])


@pytest.mark.parametrize("is_rewritten", [False, True])
def test_inputs_have_rewritten_names_in_any_order(is_rewritten):
    model = SVDD().fit(FRAME)
    renamed = FRAME.set_axis(["a", "net_weight", "_3rd"], axis=1)
    example = (renamed if is_rewritten else FRAME).iloc[:, ::-1]
    _, scores = served(model, example)(renamed)
    np.testing.assert_allclose(scores[:, 0], model.decision_function(FRAME), atol=1e-9)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "u1", "u2", "u4", "u8"])
def test_every_integer_type_converts(dtype):
    X = np.random.default_rng(0).integers(100, size=(60, 3)).astype(dtype)
    assert_agrees(SVDD().fit(X), X)


def test_float16_is_refused():
    with pytest.raises(ValueError, match="Declare it as float32 or float64"):
        to_onnx(SVDD().fit(normal(30)), np.float16(normal(1)))


@pytest.mark.filterwarnings("ignore:The kernel has collapsed")
@pytest.mark.parametrize(
    "model",
    [
        *(SVDD(kernel=each, nu=0.5) for each in KERNELS),
        SVDD(nu=0),
        SVDD(nu=0, kernel="laplacian"),
        SVDDCV(random_state=0),
        ReducedHullSVM(kernel="rbf"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("dtype", DTYPES)
def test_sparse_vectors_stay_sparse(model, dtype):
    X = sparse.random(100, 3000, 0.005, "csr", random_state=0)
    model = clone(model).fit(X, np.arange(100) % 2)
    rows = X.toarray()
    rows = np.r_[rows[:10], 1.5 * rows[:5], rows[:5] + rows[5:10], 0 * rows[:1]].astype(dtype)
    # A hard ball in float32 also stores two numbers for each column.
    assert to_onnx(model, rows).ByteSize() < 15 * len(pickle.dumps(model))
    labels = assert_agrees(model, rows, 1e-5 if dtype == np.float32 else 1e-7)
    if getattr(model, "nu", None) == 0:
        assert labels[:10].min() == 1


def test_wide_sparse_vectors_are_never_made_dense():
    X = sparse.random(200, 100_000, 1e-4, "csr", random_state=np.random.default_rng(0))
    model = SVDD(nu=0.5).fit(X)
    tracemalloc.start()
    try:
        to_onnx(model, X[:1].toarray())
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20e6  # 100 vectors are 80 MB


def test_a_huge_sparse_column_does_not_round_the_others_away():
    X = sparse.random(60, 400, 0.02, random_state=0).toarray()
    X[:, 0] += 1e9
    model = SVDD(gamma=0.2).fit(sparse.csr_array(X))
    _, scores = served(model, X)(X)
    expected = SVDD(gamma=0.2).fit(X).decision_function(X)
    np.testing.assert_allclose(scores[:, 0], expected, atol=1e-3)


def test_a_file_beyond_the_limit_of_protobuf_is_refused(monkeypatch):
    X, y = overlapping(2)
    X = np.tile(X, 50)
    model = CalibratedClassifierCV(ReducedHullSVM(kernel="rbf"), cv=4).fit(X, y)
    # Each member fits, and all together do not.
    monkeypatch.setattr(_graph, "MAX_FILE_BYTES", to_onnx(model, X).ByteSize() // 2)
    to_onnx(model.calibrated_classifiers_[0].estimator, X)
    with pytest.raises(ValueError, match="an ONNX file holds at most 2 GB"):
        to_onnx(model, X)
