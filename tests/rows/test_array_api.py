from functools import partial

import array_api_strict as xp
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone

from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, SoftSIB, minimum_enclosing_balls
from skmeb._rows import device as device_rows
from skmeb.metrics import anomaly_auc_scorer
from tests.rows.cases import LINEAR, X, assert_same_answer, y

pytest.importorskip("scipy", minversion="1.14")  # scikit-learn's dispatch needs it

DEVICE = xp.Device("device1")
FIRST_ORDER = [
    *(
        MinimumEnclosingBall(solver=solver, tol=1e-2)
        for solver in ("frank-wolfe", "away-step", "badoiu-clarkson", "newton-cg", "lbfgs", "scmwu")
    ),
    *(SoftSIB(solver=solver, tol=1e-2) for solver in ("newton-cg", "lbfgs", "scmwu")),
    SVDD(kernel="linear", solver="away-step"),
    *(HardMarginSVM(solver=solver, tol=0.2) for solver in ("frank-wolfe", "away-step", "scmwu")),
]


@pytest.fixture(autouse=True)
def dispatch(monkeypatch):
    monkeypatch.setenv("SCIPY_ARRAY_API", "1")  # scikit-learn asks for it; SciPy never sees X
    with config_context(array_api_dispatch=True):
        yield


@pytest.mark.parametrize("estimator", LINEAR + FIRST_ORDER, ids=repr)
def test_the_matrix_stays_on_its_device(estimator, monkeypatch):
    sizes, to_host = [], device_rows.to_host
    monkeypatch.setattr(device_rows, "to_host", lambda a: sizes.append(a.size) or to_host(a))
    there = xp.asarray(X, device=DEVICE)
    model = clone(estimator).fit(there, xp.asarray(y, device=DEVICE))
    assert_same_answer(model)
    # The multiplicative weights make every row a support vector, and those are stored.
    keeps_all = len(getattr(model, "support_vectors_", ())) > len(X) / 2
    assert max(sizes[: -1 if keeps_all else None]) < X.size / 2
    scores = model.decision_function(there)
    assert scores.device == model.predict(there).device == DEVICE
    np.testing.assert_allclose(to_host(scores), model.decision_function(X), atol=1e-12)


def test_float32_weights_and_kernels():
    rows, weights = X[:400].astype(np.float32), np.arange(400.0) % 3
    for estimator in (SoftSIB(), SVDD()):
        there = [xp.asarray(each, device=DEVICE) for each in (rows, weights)]
        model = estimator.fit(there[0], sample_weight=there[1])
        assert_same_answer(model, rows, None, sample_weight=weights)
        assert model.score(there[0]) == pytest.approx(model.score(rows))


@pytest.mark.parametrize("scale", [1e-170, 1e170])
def test_extreme_scales(scale):
    ball = MinimumEnclosingBall().fit(xp.asarray(np.eye(2) * scale, device=DEVICE))
    assert ball.radius_ / scale == pytest.approx(0.5**0.5)


def test_a_nan_is_named():
    bad = X.copy()
    bad[-2, 0] = np.nan
    with pytest.raises(ValueError, match=f"NaN in column 0, first in row {len(X) - 2}"):
        MinimumEnclosingBall(solver="frank-wolfe").fit(xp.asarray(bad, device=DEVICE))


def test_a_library_that_rounds_float64_is_computed_on_the_host(monkeypatch):
    def rounding(values, dtype=None, device=None, exact=xp.asarray):
        array = exact(values, dtype=dtype, device=device)
        return xp.astype(array, xp.float32) if array.dtype == xp.float64 else array

    rows = (X[:500] + 1000).astype(np.float32)
    there = xp.asarray(rows, device=DEVICE)
    monkeypatch.setattr(xp, "asarray", rounding)  # as JAX does by default
    ball = MinimumEnclosingBall().fit(there)
    assert ball.radius_ == pytest.approx(MinimumEnclosingBall().fit(rows).radius_, rel=1e-12)
    assert ball.predict(there).device == DEVICE
    assert xp.all(ball.predict(there) == 1)


def test_scores_take_labels_and_weights_from_the_device():
    here = X[:400], y[:400], 1.0 + np.arange(400) % 3
    there = [xp.asarray(each, device=DEVICE) for each in here]
    ball = SoftSIB().fit(X[:50])
    svm = HardMarginSVM().fit(X[::100], y[::100])
    found, expected = (
        anomaly_auc_scorer(ball, rows, labels, sample_weight=weights)
        for rows, labels, weights in (there, here)
    )
    assert found == pytest.approx(expected)
    assert svm.score(*there) == svm.score(*here)


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int16])
def test_many_balls_take_device_arrays_in_every_form(dtype, geographic):
    stack = np.random.default_rng(0).uniform(0, 50, (3, 5, 2)).astype(dtype)
    expected = minimum_enclosing_balls(stack, geographic=geographic)
    there = partial(xp.asarray, device=DEVICE)
    rows = there(stack.reshape(-1, 2))
    for sets, offsets in [
        (there(stack), None),
        ([there(stack[0]), stack[1], there(stack[2][:, None])], None),
        (map(there, stack), None),
        (rows, [0, 5, 10, 15]),
        (rows, there([0, 5, 10, 15])),
    ]:
        found = minimum_enclosing_balls(sets, offsets=offsets, geographic=geographic)
        np.testing.assert_array_equal(found.centers, expected.centers)
        np.testing.assert_array_equal(found.radii, expected.radii)
    with pytest.raises(ValueError, match="Set 1 contains NaN"):
        minimum_enclosing_balls([rows, there([[0, np.nan]])], geographic=geographic)
