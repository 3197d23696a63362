"""skops stores every estimator, and needs trust in public classes only."""

import numpy as np
import pytest
import skops.io
from sklearn.base import BaseEstimator, clone

import skmeb
from tests.ensemble.tables import documents, fitted, orders
from tests.onnx.runtime import blobs
from tests.stored.make import answers
from tests.stored.opening import FOLDER, opened


def round_trip(model):
    stored = skops.io.dumps(model)
    untrusted = skops.io.get_untrusted_types(data=stored)
    others = {name for name in untrusted if not name.startswith("skmeb.") or "._" in name}
    assert others <= {"scipy.sparse._csr.csr_array"}
    return skops.io.loads(stored, trusted=untrusted)


def test_every_stored_estimator_answers_as_before():
    cases = opened(FOLDER / "format_2.pickle")
    for name, (model, X, _) in cases.items():
        if isinstance(model, BaseEstimator):
            np.testing.assert_equal(answers(round_trip(model), X), answers(model, X), name)


@pytest.mark.parametrize(
    "model",
    [
        skmeb.MinimumEnclosingBall(),
        skmeb.SmallestIntersectingBall(),
        skmeb.SoftSIB(kernel="rbf", contamination=0.1, warm_start=True),
        skmeb.SVDD(warm_start=True),
        skmeb.SVDDCV(random_state=0, warm_start=True),
        skmeb.HardMarginSVM(kernel="rbf", warm_start=True),
        skmeb.ReducedHullSVM(class_weight={"a": 2}),
    ],
    ids=repr,
)
def test_a_new_fit_answers_and_refits_as_before(model):
    X, y = blobs(3)
    y = np.array(["a", "b", "c"], dtype=object)[y]
    model = clone(model).fit(X, y)
    loaded = round_trip(model)
    np.testing.assert_equal(answers(loaded, X), answers(model, X))
    np.testing.assert_allclose(loaded.fit(X, y).upper_bound_, model.upper_bound_, rtol=1e-5)


@pytest.mark.parametrize("make", [orders, documents])
def test_an_ensemble_goes_on_learning(make):
    model = fitted(make(100), n_estimators=1)
    loaded = round_trip(model)
    later = make(100, seed=1)
    np.testing.assert_array_equal(loaded.score_samples(later), model.score_samples(later))
    assert loaded.partial_fit(later).offset_ == model.partial_fit(later).offset_
