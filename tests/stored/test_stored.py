import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone

import skmeb
from skmeb._utils import persistence as _persistence
from tests.stored.make import answers, models
from tests.stored.opening import is_current, opened

FILES = sorted(Path(__file__).parent.glob("format_*"))


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_released_models_open_and_answer_as_before(path):
    cases = opened(path)
    for name, (model, X, expected) in cases.items():
        tolerances = [1e-9] * len(expected)
        if isinstance(model, skmeb.shapes.Shapes):
            # A projection that is searched for has half the digits; the rest vary by processor.
            tolerances[-1] = 1e-6
        if isinstance(model, BaseEstimator):
            assert model.get_params().keys() == type(model)().get_params().keys()
        if isinstance(model, skmeb.BallEnsemble):
            if not is_current(path):
                # It is refitted. Each probe has a level that training lacked, and so is an alarm.
                assert (answers(model, X)[1] == -1).all()
                assert np.mean(model.predict(model._learnt_.reservoir.rows.matrix) == 1) > 0.85
                continue
            # If this fails, the scores of stored detectors have changed: raise FORMAT_VERSION.
            tolerances = [1e-4] * len(expected)  # it scores in single precision
        if isinstance(model, skmeb.SeriesDetector):
            tolerances = [1e-3] * len(expected)  # it picks the nearest shape in single precision
        for found, stored, tol in zip(answers(model, X), expected, tolerances, strict=True):
            np.testing.assert_allclose(found, stored, rtol=tol, atol=tol, err_msg=name)
    stored = {type(model).__name__ for model, _, _ in cases.values()}
    if path.stem == f"format_{_persistence.FORMAT_VERSION}":
        public = {name for name in skmeb.__all__ + skmeb.shapes.__all__ if name[0].isupper()}
        assert public - stored <= {"Shapes", "BallsResult"}  # which has a file of its own


def test_stored_balls_open():
    balls = pickle.loads(Path(__file__).with_name("balls_result.pickle").read_bytes())
    assert isinstance(balls, skmeb.BallsResult)
    np.testing.assert_array_equal(balls.centers, [[3, 4], [1, 1]])
    np.testing.assert_allclose([balls.radii, balls.lower_bounds], [[5, 0], [5, 0]])
    assert balls.converged.tolist() == [True, True]


def test_the_present_format_has_fixtures():
    assert sum(map(is_current, [*FILES, *Path(__file__).parent.glob("frames_*")])) == 3


@pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")
@pytest.mark.filterwarnings("ignore:The kernel has collapsed")
def test_pickles_name_no_private_module():
    stored = pickle.dumps(models(np.random.default_rng(0).standard_normal((24, 3))))
    assert not re.search(rb"skmeb[.a-z]*\._", stored)


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(_persistence, "FORMAT_VERSION", 99)
        stored = pickle.dumps(skmeb.SVDD())
    with pytest.raises(ValueError, match="Upgrade skmeb"):
        pickle.loads(stored)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", ["hard", "reduced"])
def test_classifiers_of_format_1_gain_the_attributes_of_a_new_fit(name):
    stored = pickle.loads(Path(__file__).with_name("format_1.pickle").read_bytes())[name][0]
    X = np.random.default_rng(0).standard_normal((24, 3))
    fresh = clone(stored).fit(X, np.digitize(X[:, 0], [-0.5, 0.5]))
    for attribute in ("kernel_coef_", "n_support_", "support_labels_"):
        np.testing.assert_allclose(getattr(stored, attribute), getattr(fresh, attribute), 1e-6)
    assert getattr(stored, "nu_", None) == getattr(fresh, "nu_", None)
