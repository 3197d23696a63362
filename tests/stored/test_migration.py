"""Detectors of earlier formats are refitted from what they stored, and lose none of it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import skops.io
from skl2onnx import to_onnx

from skmeb import BallEnsemble
from skmeb._tables import earlier
from skmeb._tables.batch import Batch
from skmeb._tables.cells import Cells, objects
from skmeb.onnx import register_converters
from tests.stored.make_frames import every_kind
from tests.stored.make_logins import logins, words
from tests.stored.opening import FOLDER, opened

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning"),
    pytest.mark.filterwarnings("ignore:contamination=0.05 is out of reach"),
]
STORED = opened(FOLDER / "logins_3.pickle.gz")
OF_LOGINS = ["labelled", "groups", "ordered", "mask"]


def migrated(name):
    with pytest.warns(UserWarning, match="format 3, and has been refitted") as caught:
        model = pickle.loads(STORED[name])
    assert sum(each.category is UserWarning for each in caught) == 1
    return model


def flagged(model, X):
    return np.mean(model.predict(X) == -1)


def states(path, monkeypatch):
    """Return the detectors of a file, each beside the state that it was opened from."""
    pairs, adopt = [], BallEnsemble.__setstate__
    monkeypatch.setattr(BallEnsemble, "__setstate__", lambda *x: (adopt(*x), pairs.append(x)))
    if "logins" in path.name:
        for name in STORED.keys() - {"unfitted"}:
            migrated(name)
    else:
        opened(path)
    return pairs


@pytest.mark.parametrize(
    "name",
    ["format_2.joblib", "format_3.pickle", *(x.name for x in sorted(FOLDER.glob("*_[23].*.gz")))],
)
def test_no_row_or_label_is_lost(name, monkeypatch):
    pairs = states(FOLDER / name, monkeypatch)
    assert pairs
    for model, state in pairs:
        old = state.get("_reservoir_") or state["_learnt_"]["reservoir"]
        reservoir, reviews = model._learnt_.reservoir, model._learnt_.reviews
        for field in "seed", "n_seen", "positions", "groups", "labels":
            np.testing.assert_array_equal(getattr(reservoir, field), old.get(field))
        matrix = old["rows"]["matrix"] if "_learnt_" in state else old["rows"]
        for column in set(range(matrix.shape[1])) - {*reservoir.rows.cells}:
            pair = [each.column(column) for each in (reservoir.rows, Batch(matrix, {}))]
            np.testing.assert_array_equal(*(each.by_row(each.values, np.nan) for each in pair))
        for column, cells in (old["rows"]["cells"] if "_learnt_" in state else {}).items():
            if column not in model._layout_.ignored:
                np.testing.assert_array_equal(reservoir.rows.cells[column].places, cells["places"])
        if labelled := state.get("_learnt_", {}).get("reviews"):
            np.testing.assert_array_equal(reviews.is_anomaly, labelled["is_anomaly"])
            np.testing.assert_array_equal(reviews.rows.matrix, labelled["rows"]["matrix"])


@pytest.mark.parametrize("name", OF_LOGINS)
def test_later_stamps_are_read_as_the_kept_ones_were(name):
    model, later = migrated(name), logins(800, 1000)
    as_text = later.assign(stamp=later.stamp.map(pd.Timestamp.isoformat))
    for first in 400, 600:
        assert flagged(model, later) < 0.15
        assert flagged(model, later[:50].assign(stamp=later.stamp + pd.Timedelta(hours=12))) > 0.9
        assert flagged(model, later[:50].assign(size=9)) == 1
        np.testing.assert_allclose(model.score_samples(as_text), model.score_samples(later))
        model.partial_fit(logins(first, first + 200))


def test_an_ignored_column_and_single_texts_are_dropped():
    model = migrated("labelled")
    kept = set(model._learnt_.reservoir.rows.cells[4].values)
    unkept = [f"lone{row}" for row in range(107, 400, 50) if f"lone{row}" not in kept]
    assert unkept
    stored = pickle.dumps(model)
    for text in "example.org", *unkept:
        assert text.encode() in STORED["labelled"] and text.encode() not in stored
    assert model._learnt_.reservoir.census.levels[4]["hostA"] == 131


def test_it_is_refitted_only_once_and_takes_more_labels():
    model, X = migrated("labelled"), logins(500, 600)
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(again.score_samples(X), model.score_samples(X))
    odd = X[:1].assign(host="hostZ")
    assert again.predict(odd) == -1
    assert again.add_labels(odd, [0]).predict(odd) == 1
    assert len(again._learnt_.reviews) == len(model._learnt_.reviews) + 1


def test_it_opens_through_skops():
    with pytest.warns(UserWarning, match="has been refitted"):
        model = skops.io.load(FOLDER / "logins_3.skops", ["skmeb.BallEnsemble", "skmeb.SVDD"])
    X = logins(500, 600)
    np.testing.assert_array_equal(model.score_samples(X), migrated("labelled").score_samples(X))


@pytest.mark.parametrize(
    ("name", "role"), [("groups", "category"), ("mask", "category"), ("ordered", "number")]
)
def test_categorical_features_become_roles(name, role):
    model = migrated(name)
    assert model.column_roles == {"port": role, "email": "ignore"}
    assert model.columns_["role"][3] == role
    assert model.ordered == (name == "ordered")
    assert not hasattr(model, "categorical_features")


def test_an_unfitted_detector_opens_silently():
    model = pickle.loads(STORED["unfitted"])
    assert model.column_roles == {3: "category", "email": "ignore"}
    assert vars(model).keys() == vars(BallEnsemble()).keys()


def test_sparse_words_go_on():
    model = migrated("words").partial_fit(words(60, 120))
    X = words(120, 220).toarray()
    assert flagged(model, X) < 0.15
    assert flagged(model, np.c_[X[:, :2], np.roll(X[:, 2:], 40, axis=1)]) == 1


def test_hashed_levels_are_known_after_format_3_stored_them_again():
    model, X = migrated("from format 2"), every_kind(300, 450)[["count", "flag", "city"]]
    cities = model._learnt_.reservoir.census.levels[2]
    assert cities.keys() == set(model._learnt_.reservoir.rows.cells[2].values)
    assert flagged(model, X) < 0.15
    assert "form" not in model.reasons(X, cells=True).kind.tolist()  # not even "2020-01-01"
    assert flagged(model, X.assign(city="Atlantis")) == 1
    register_converters()
    with pytest.raises(ValueError, match="'city' was stored in format 2"):
        to_onnx(model, X[:1].astype({"count": float, "flag": bool}))
    assert not model.fit(X)._layout_.earlier


def test_a_word_among_dates_is_known_by_its_hash():
    values = objects(["2024-01-01T09:30+09:00", "2024-01-02", "unknown"])
    batch, ways = Batch.of([Cells(values, np.arange(3))], 3), {0: earlier.HASHED_WORDS}
    once = earlier.as_kept(batch, ways)
    assert once.cells[0].values[:2].tolist() == ["2024-01-01T00:30", "2024-01-02"]
    assert earlier.HASH_NAME.fullmatch(once.cells[0].values[2])
    np.testing.assert_array_equal(earlier.as_kept(once, ways).cells[0].values, once.cells[0].values)
