"""One data set, and the check that any source of it gives the in-memory answer."""

import numpy as np
from sklearn.base import clone

from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, SoftSIB
from skmeb.datasets import make_two_clouds

X, y = make_two_clouds(12_000, 12, gap=1.5, random_state=0)
LINEAR = [MinimumEnclosingBall(), SoftSIB(), SVDD(kernel="linear"), HardMarginSVM()]


def assert_same_answer(model, rows=X, labels=y, **weights):
    exact = clone(model).set_params(solver="auto", tol=None).fit(rows, labels, **weights)
    assert model.converged_
    assert model.lower_bound_ <= exact.upper_bound_ * (1 + 1e-14)
    assert exact.lower_bound_ <= model.upper_bound_ * (1 + 1e-14)
    if model.solver == "auto":
        scores = [each.decision_function(rows) for each in (model, exact)]
        np.testing.assert_allclose(*scores, atol=1e-4)
