"""The table that says in words why each row is odd."""

import datetime

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.ensemble.tables import documents, fitted, flights, normal, orders

HEADINGS = ["p_value", "column", "value", "expected", "given", "kind", "reason"]


@pytest.fixture(scope="module")
def shop():
    return fitted(orders(1000))


def test_a_number_is_told_with_its_context():
    frame = flights(3000)
    route = frame.query("origin == 'JFK' and dest == 'BOS'")
    told = fitted(frame).reasons(route[:1].assign(air_time=route.air_time.mean().round() + 30))
    assert told.index.equals(route.index[:1])
    told = told.iloc[0]
    assert (told.column, told.kind, set(told.given)) == ("air_time", "context", {"origin", "dest"})
    assert told.expected == pytest.approx(route.air_time.mean(), abs=0.5)
    assert told.reason.startswith(f"air_time is {told.value:.0f}, where ")
    assert "origin JFK" in told.reason
    assert told.reason.endswith(f" usually has {told.expected:g}")


@pytest.mark.parametrize("lands", [["Peru", "Chad", "Laos"], [51, 235, 856]])
def test_a_level_is_told_with_the_one_that_was_expected(lands):
    town = np.arange(900) % 30
    frame = pd.DataFrame({"town": [f"t{k}" for k in town], "land": np.array(lands)[town % 3]})
    frame["noise"], frame["zone"] = normal(900, 1)[:, 0], np.array(list("xyz"))[town % 3]
    told = fitted(frame).reasons(frame[:1].assign(land=lands[1])).iloc[0]
    assert (told.column, told.value, told.expected) == ("land", lands[1], lands[0])


@pytest.mark.parametrize(
    ("column", "value", "kind", "sentence"),
    [
        ("city", "Atlantis", "rare", "city is Atlantis, which training had once or never"),
        ("price", np.nan, "missing", "price is missing, as in 0 of 1,000 training rows"),
        ("price", "#REF!", "unreadable", "price is #REF!, which cannot be read"),
        ("version", 8, "rare", "version is 8, where training always had it as 7"),
        ("stamp", pd.Timestamp("1970", tz="UTC"), "rare", "stamp is 1970-01-01, far outside"),
        ("token", "t12!!", "form", "token is t12!!, whose count of punctuation marks is 2, not"),
        ("wait", pd.Timedelta(1, "h"), "extreme", "wait is 1:00:00, away from the column's other"),
        ("city", "{a}\n\x1b[0m" + "x" * 999, "rare", "city is {a} [0m" + "x" * 32 + "…, which"),
    ],
)
def test_each_kind_of_fault_has_its_sentence(shop, column, value, kind, sentence):
    told = shop.reasons(orders(1, seed=1, first=1000).assign(**{column: value})).iloc[0]
    assert (told.column, told.kind) == (column, kind)
    assert told.reason.startswith(sentence)
    assert told.p_value < 0.02
    if column == "wait":
        assert abs(told.expected - datetime.timedelta(seconds=60)).total_seconds() < 1


@pytest.mark.filterwarnings("ignore:contamination=")
@pytest.mark.parametrize(
    "X",
    [
        orders(300),
        normal(200, 300),
        np.random.default_rng(0).poisson(0.5, (300, 2)),
        documents(200, n_words=2000),
        pd.DataFrame({"a": list("xyzw") * 50, "b": list("pq") * 100}),
    ],
    ids=["orders", "wide", "counts", "words", "levels"],
)
def test_reasons_agree_with_explain_and_p_values(X):
    model = fitted(X, n_estimators=2)
    told, shares = model.reasons(X), model.explain(X)
    assert list(told) == HEADINGS
    np.testing.assert_array_equal(told["p_value"], model.p_values(X))
    np.testing.assert_allclose(shares.sum(axis=1), 1)
    worst = shares.idxmax(axis=1) if isinstance(X, pd.DataFrame) else shares.argmax(axis=1)
    assert list(told["column"]) == list(worst)


@pytest.mark.parametrize("container", [pl.from_pandas, pa.Table.from_pandas])
def test_other_frames_get_their_own_kind(container):
    frame = flights(500)
    model, X = fitted(frame), container(frame[:20])
    told = model.reasons(X)
    assert type(told) is type(X)
    assert pl.DataFrame(told)["reason"].to_list() == model.reasons(frame[:20]).reason.tolist()
    assert model.reasons(X[:0]).shape == (0, 7)


def test_a_dask_frame_gets_a_lazy_frame_and_no_rows_get_no_reasons(shop):
    frame = orders(60, first=5000)
    told = shop.reasons(dd.from_pandas(frame, npartitions=3))
    assert told.compute().reason.tolist() == shop.reasons(frame).reason.tolist()
    assert list(shop.reasons(frame[:0])) == HEADINGS
