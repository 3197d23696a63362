"""Stored detectors of frames answer as they did, or nearly if refitted, and go on learning."""

import pickle

import numpy as np
import pytest

from tests.onnx.runtime import assert_agrees
from tests.stored.make_frames import CASES, answers, every_kind, probes
from tests.stored.opening import FOLDER, is_current, opened

pytestmark = [
    pytest.mark.filterwarnings("ignore:contamination=0.05 is out of reach"),
    pytest.mark.parametrize("path", sorted(FOLDER.glob("frames_*")), ids=lambda path: path.name),
]


@pytest.mark.parametrize("name", CASES)
def test_they_answer_as_they_did_and_can_be_stored_again(path, name):
    model, expected = opened(path)[name]
    X = probes().loc[:, CASES[name][1]]
    found = answers(model, X)
    np.testing.assert_equal(answers(pickle.loads(pickle.dumps(model)), X), found)
    is_far = expected[0][-12:] < -3  # among the rows with a fault
    assert (found[0][-12:][is_far] < 0).all()
    assert np.mean((found[0] < 0) == (expected[0] < 0)) > 0.8
    if is_current(path):
        # If this fails, the scores of stored detectors have changed: raise FORMAT_VERSION.
        for own, stored in zip(found, expected, strict=True):
            np.testing.assert_allclose(own, stored, rtol=1e-4, atol=1e-4)
    assert model.columns_["column"] == list(X.columns)


@pytest.mark.parametrize("name", ["every kind", "window"])
def test_they_go_on_with_the_levels_and_dates_of_their_earlier_rows(path, name):
    model, _ = opened(path)[name]
    columns = CASES[name][1]
    model.partial_fit(every_kind(200, 260).loc[:, columns].assign(city="Kiel"))
    assert model.n_samples_seen_ == 260
    new = every_kind(260, 400).loc[:, columns]
    for city, is_known in ("Oslo", True), ("Kiel", True), ("Atlantis", False):
        share = np.mean(model.predict(new.assign(city=city)) == -1)
        assert share < 0.2 if is_known else share == 1


def test_they_take_labels_and_give_reasons(path):
    model, _ = opened(path)["every kind"]
    faults = probes()[-12:]
    assert model.reasons(faults[:1]).column.item() == "size"
    assert model.add_labels(faults[:2], [0, 1]).predict(faults[:2]).tolist() == [1, -1]


def test_a_detector_of_numbers_converts(path):
    X = probes()[CASES["numbers"][1]].astype(float)
    assert_agrees(opened(path)["numbers"][0], X, 1e-3)
