"""`SeriesDetector` among scikit-learn's tools, and its messages."""

import pickle

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_array_equal
from skl2onnx import to_onnx
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import skmeb
from skmeb import SeriesDetector
from skmeb.plotting import SeriesDisplay
from tests.series.metrics import CUT, alarms, noise, spoiled, wave

BY_ORDER = dict.fromkeys(
    ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
    "a row is judged by the rows before it",
)


@pytest.mark.filterwarnings("ignore:The series cannot be judged")
@parametrize_with_checks([SeriesDetector()], expected_failed_checks=lambda _: BY_ORDER)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_answers_agree_and_survive_a_pickle():
    frame = spoiled(wave(), 1600, 20)
    model, new = pickle.loads(pickle.dumps(SeriesDetector().fit(frame[:CUT]))), frame[CUT:]
    is_alarm, before = alarms(model, new), pickle.dumps(model)
    assert_array_equal(model.score_samples(new) < model.offset_, is_alarm)
    assert_array_equal(model.decision_function(new) < 0, is_alarm)
    assert_array_equal(model.reasons(new).column.notna(), is_alarm)
    assert model.reasons(new, cells=True).index.equals(new.index[is_alarm])
    assert model.incidents(new).n_rows.sum() == is_alarm.sum()
    assert model.p_values(new)[is_alarm].max() < 0.012
    assert pickle.dumps(model) == before
    assert len(model.predict(new[:0])) == len(model.partial_fit(new[:0]).incidents(new[:0])) == 0


def test_in_a_pipeline_and_a_time_series_split():
    pipeline = make_pipeline(StandardScaler(), SeriesDetector())
    scores = cross_val_score(pipeline, wave()[["cpu"]], cv=TimeSeriesSplit(2))
    assert (scores > -0.03).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"direction": "left"}, "direction must be one of"),
        ({"direction": {"at": "up"}}, "no measurement"),
        ({"min_change": -1}, "min_change must be"),
        ({"min_change": {"ram": 1}}, "not a column"),
        ({"time": "when"}, "not a column"),
        ({"time": "note"}, "neither dates nor numbers"),
        ({"by": "cpu"}, "no column of numbers"),
        ({"window": 2}, "window must be"),
        ({"contamination": 0}, "contamination must be"),
    ],
)
def test_a_wrong_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        SeriesDetector(**settings).fit(wave(2).assign(note="fine"))


def test_two_columns_of_dates_need_a_choice():
    frame = wave(2).assign(sent=lambda x: x["at"])
    with pytest.raises(ValueError, match="Name one as time"):
        SeriesDetector().fit(frame)
    assert SeriesDetector(time="sent").fit(frame).columns_["role"] == ["ignore", "number", "time"]


def test_onnx_refuses_it_by_name():
    skmeb.onnx.register_converters()
    X = noise(100)[:, None]
    for model in SeriesDetector(), make_pipeline(StandardScaler(), SeriesDetector()):
        with pytest.raises(ValueError, match="SeriesDetector cannot be exported"):
            to_onnx(model.fit(X), X)


def test_the_display_draws_the_values_the_band_and_the_incidents():
    matplotlib.use("agg")
    frame = spoiled(wave(), 1600, 20).assign(host="a")
    model, new = SeriesDetector(by="host").fit(frame[:CUT]), frame[CUT:]
    display = SeriesDisplay.from_estimator(model, new, column="cpu", series="a")
    assert_array_equal(display.line_.get_ydata(), new.cpu)
    assert np.mean((display.band[0] < new.cpu) & (new.cpu < display.band[1])) > 0.97
    assert len(display.spans_) == len(model.incidents(new))
    assert display.incidents[0][::2] == (1600 - CUT, "spike")
    with pytest.raises(ValueError, match="no rows of the series 'b'"):
        SeriesDisplay.from_estimator(model, new, series="b")
    pyplot.close("all")
