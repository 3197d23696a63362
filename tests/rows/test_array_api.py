import array_api_strict as xp
import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import clone

from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, SoftSIB
from skmeb._rows import device_rows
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
    with pytest.raises(ValueError, match="NaN"):
        MinimumEnclosingBall(solver="frank-wolfe").fit(xp.asarray(bad, device=DEVICE))
