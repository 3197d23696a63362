"""A score for every cell, and what one assessment promises."""

from dataclasses import dataclass

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics import average_precision_score

from skmeb._ensemble import model
from skmeb._ensemble.evidence.base import Evidence, Measured
from skmeb._ensemble.evidence.isolation import Isolation
from skmeb._ensemble.training_rows import Reason
from skmeb._utils import tasks
from tests.ensemble.tables import documents, fitted, flagged, flights, normal, with_column


def shops(n, seed=0):
    rng = np.random.default_rng(seed)
    shop = rng.integers(40, size=n)
    return pd.DataFrame(
        {
            "shop": [f"shop {k:02}" for k in shop],
            "town": np.array(["Bergen", "Cusco", "Mysore", "Lagos", "Turin"])[shop % 5],
            "land": np.array(["Norway", "Peru", "India", "Nigeria", "Italy"])[shop % 5],
            "phone": [f"555-{k:04}" for k in rng.integers(10**4, size=n)],
            "price": rng.normal(50, 5, n).round(2),
        }
    )


def test_every_wrong_cell_of_a_row_is_named():
    frame = shops(1500)
    row = frame.query("town == 'Cusco'")[:1].assign(land="Italy", phone="unknown", price=5000.0)
    detector = fitted(frame)
    told = detector.reasons(row, cells=True)
    assert sorted(told.column) == ["land", "phone", "price"]
    assert told.set_index("column").expected["land"] == "Peru"
    assert told.index.tolist() == 3 * row.index.tolist()
    alone = detector.score_cells(frame.loc[row.index].assign(price=5000.0)).price.item()
    assert detector.score_cells(row).price.item() == pytest.approx(alone, rel=0.35)


@pytest.mark.parametrize(("column", "value"), [("town", "Turin"), ("land", "Italy")])
def test_the_other_columns_decide_which_of_two_cells_is_wrong(column, value):
    frame = shops(1500)
    rows = frame.query("town == 'Cusco'")[:20].assign(**{column: value})
    assert set(fitted(frame).score_cells(rows).idxmin(axis=1)) == {column}


@pytest.mark.parametrize(
    ("column", "spoil"),
    [
        ("price", lambda x: x * 100),
        ("phone", lambda x: x.str.replace("-", " / ")),
        ("town", lambda x: x.str[:-1] + "x"),
        ("land", lambda x: x.where(x == "India", "India").mask(x == "India", "Peru")),
    ],
    ids=["unit", "form", "slip", "swap"],
)
def test_a_common_fault_does_not_excuse_itself(column, spoil):
    frame = shops(1500)
    is_wrong = pd.DataFrame(False, frame.index, frame.columns)
    is_wrong.loc[::10, column] = True
    frame[column] = frame[column].mask(is_wrong[column], spoil(frame[column]))
    scores = fitted(frame).score_cells(frame)
    assert average_precision_score(np.ravel(is_wrong), -np.ravel(scores)) > 0.8


def test_a_clean_table_has_few_odd_cells():
    frame = shops(1500)
    detector = fitted(frame, contamination=0.01)
    assert len(detector.reasons(shops(1000, seed=1), cells=True)) < 30


def test_cells_come_in_the_container_of_the_rows():
    frame = flights(400)
    detector = fitted(frame, n_estimators=2)
    expected = detector.score_cells(frame)
    assert expected.columns.equals(frame.columns) and (expected <= 0).all(axis=None)
    assert_array_equal(detector.score_cells(pl.from_pandas(frame)).to_numpy(), expected)
    lazy = dd.from_pandas(frame, npartitions=3)
    assert_allclose(detector.score_cells(lazy).compute(), expected, rtol=1e-5, atol=1e-6)
    told = detector.reasons(frame, cells=True)
    assert detector.reasons(lazy, cells=True).compute().reason.tolist() == told.reason.tolist()
    assert detector.reasons(pl.from_pandas(frame), cells=True)["row"].to_list() == list(told.index)


def test_arrays_and_sparse_rows_have_cells_too():
    X = normal(300, 3)
    detector = fitted(X, n_estimators=2)
    X[7, 1] = 50
    scores = detector.score_cells(X)
    assert np.unravel_index(scores.argmin(), X.shape) == (7, 1)
    assert_allclose(detector.score_cells(da.from_array(X, (100, 3))).compute(), scores, atol=1e-5)

    words = documents(300, n_words=2000)
    row = words[[0]].tolil()
    row[0, (word := words[[0]].indices[0])] = 1e6
    detector = fitted(words, n_estimators=2)
    scores = detector.score_cells(row.tocsr())
    assert sparse.issparse(scores) and scores.toarray().argmin() == word
    assert detector.reasons(row.tocsr(), cells=True)["column"][0] == word


@pytest.mark.filterwarnings("ignore:contamination=")
@pytest.mark.parametrize("fault", [np.inf, -np.inf, "#REF!", 1e9])
@pytest.mark.parametrize(
    "settings", [{}, {"ordered": True}, {"contamination": 0.002}, {"window": 300}], ids=str
)
@pytest.mark.parametrize("law", ["ties", "walk", "spikes"])
def test_what_training_never_had_is_an_alarm(law, settings, fault):
    noise = normal(600, 1)[:, 0]
    values = {"ties": noise.round(), "walk": noise.cumsum(), "spikes": np.exp(2 * noise)}[law]
    detector = fitted(pd.DataFrame({"a": values}), n_estimators=2, **settings)
    assert flagged(detector, pd.DataFrame({"a": [fault]})) == 1


def test_zeros_do_not_vouch_for_tiny_amounts():
    amounts = np.where(np.arange(1200) % 3, np.exp(5 + 0.5 * normal(1200, 1, 1)[:, 0]), 0)
    frame = with_column(amounts)
    assert flagged(fitted(frame[:1000]), frame[1100:].assign(extra=0.5)) == 1


@pytest.mark.parametrize("n_filled", [5, 45])
def test_a_fill_value_is_flagged_before_ordinary_rows(n_filled):
    X = 20 + normal(1000, 1)
    X[300 : 300 + n_filled] = -999
    assert flagged(fitted(X), X[300 : 300 + n_filled]) == 1


def test_rows_that_differ_by_one_near_a_billion_are_no_copies():
    frame = pd.DataFrame({"account": 10**9 + 7919 * np.arange(500) ** 2})
    learnt = fitted(frame, column_roles={"account": "number"})._learnt_
    for shift, share in (0, 1), (1, 0):
        rows = learnt.reservoir.rows
        block = learnt.encoded(type(rows)(rows.matrix + shift, {}))
        assert block.is_kept.mean() == share


@dataclass(frozen=True)
class Thirteen(Evidence):
    SLOPE, HANDICAP = 1.0, 3.0

    @classmethod
    def fit(cls, training):
        return cls()

    def measure(self, block):
        is_unlucky = block.plain.numbers() == 13
        return Measured(is_unlucky.sum(axis=1, keepdims=True), is_unlucky)

    def calibrated(self, statistics, block):
        return self

    def weigh(self, statistics, block):
        return 20.0 * statistics[:, 0]

    def cells(self, measured, block, earlier):
        return block.encoder.cells(20.0 * measured.details)

    def reason(self, measured, case):
        return Reason("unlucky", "which is unlucky")


def test_new_evidence_needs_its_class_and_one_line(monkeypatch):
    X, row = 13 + normal(300, 2), [[13.1, 13]]
    assert flagged(fitted(X), row) == 0
    monkeypatch.setattr(model, "EVIDENCE", [*model.EVIDENCE, Thirteen])
    detector = fitted(X)
    assert flagged(detector, row) == 1
    assert detector.explain(row).argmax() == detector.score_cells(row).argmin() == 1
    assert detector.reasons(row)["reason"].item() == "Column 1 is 13, which is unlucky"


@pytest.mark.parametrize("method", ["predict", "p_values", "explain", "score_cells", "reasons"])
def test_evidence_is_measured_once_a_call(method, monkeypatch):
    X = normal(300, 3)
    detector = fitted(X).add_labels(X[:4] + 3, [1, 1, 1, 0])
    calls, measure = [], Isolation.measure
    monkeypatch.setattr(Isolation, "measure", lambda *x: calls.append(1) or measure(*x))
    getattr(detector, method)(X[:20] + 2)
    assert len(calls) == 1


@pytest.mark.parametrize("step", ["Fitted.of", "alarm_threshold"])
def test_ctrl_c_leaves_the_model_with_its_threshold(step, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    X = normal(300, 2)
    detector = fitted(X)
    expected = detector.decision_function(X)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(f"skmeb._ensemble.learner.{step}", interrupt)
        detector.partial_fit(5 * X)
    assert_array_equal(detector.decision_function(X), expected)
    assert detector.n_samples_seen_ == 300


@pytest.mark.parametrize("n_jobs", [1, 3])
def test_joblibs_configuration_is_obeyed(n_jobs, monkeypatch):
    asked, run = set(), tasks.run_tasks
    monkeypatch.setattr(tasks, "run_tasks", lambda *x: asked.add(x[2]) or run(*x))
    with joblib.parallel_config(n_jobs=n_jobs):
        fitted(normal(300, 2)).predict(normal(5, 2))
    assert asked == {n_jobs}
