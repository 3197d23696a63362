"""Detectors whose threshold followed the rules of format 3 keep their labels and their `score`.

`thresholds_3.pickle` maps a name to a model, rows that begin with its training rows, their
decisions and their `score`.
"""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.onnx.runtime import assert_agrees


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_stored_thresholds_stay_where_they_were():
    cases = pickle.loads(Path(__file__).with_name("thresholds_3.pickle").read_bytes())
    for name, (model, X, decisions, score) in cases.items():
        np.testing.assert_allclose(model.decision_function(X), decisions, atol=1e-12, err_msg=name)
        assert model.score(X) == pytest.approx(score), name
        np.testing.assert_array_equal(assert_agrees(model, X), np.where(decisions >= 0, 1, -1))
    assert cases["svdd"][0].nu_ == 0.1
    assert cases["price"][0].nu_ == pytest.approx(0.25)
