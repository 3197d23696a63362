"""The table that says in words why each row is odd."""

import datetime
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
    assert told.reason == (
        f"Column air_time is {told.value:.0f}, where the {len(route)} training rows with dest BOS "
        f"and origin JFK have a median of {route.air_time.median():g}"
    )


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
        ("city", "Atlantis", "rare", "Atlantis, as in at most one training row"),
        ("city", "Osol", "rare", "Osol, as in at most one training row, and one slip from Oslo"),
        ("price", np.nan, "missing", "missing, as in none of the 1,000 training rows"),
        ("price", "#REF!", "unreadable", "#REF!, which cannot be read"),
        ("version", 8, "rare", "8, higher than all of the 1,000 training values"),
        ("stamp", pd.Timestamp("1970", tz="UTC"), "extreme", "1970-01-01, earlier than all"),
        ("token", "t12!!", "form", "t12!!, so its form is unusual"),
        ("wait", pd.Timedelta(1, "h"), "extreme", "1:00:00, higher than all"),
        ("city", "{a}\n\x1b[0m" + "x" * 999, "rare", "{a} [0m" + "x" * 32 + "…, as in"),
    ],
)
def test_each_kind_of_fault_has_its_sentence(shop, column, value, kind, sentence):
    told = shop.reasons(orders(1, seed=1, first=1000).assign(**{column: value})).iloc[0]
    assert (told.column, told.kind) == (column, kind)
    assert told.reason.startswith(f"Column {column} is {sentence}")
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
    is_alarm, named = model.predict(X) == -1, np.asarray(told["column"])
    assert list(named[is_alarm]) == list(np.asarray(worst)[is_alarm])
    assert pd.isna(named[~is_alarm]).all()


@pytest.mark.parametrize("container", [pl.from_pandas, pa.Table.from_pandas])
def test_other_frames_get_their_own_kind(container):
    frame = flights(500)
    model, X, faulty = fitted(frame), container(frame[:20]), frame[:20].assign(air_time=150.0)
    told = model.reasons(X)
    assert type(told) is type(X)
    assert pl.DataFrame(told)["reason"].to_list() == model.reasons(frame[:20]).reason.tolist()
    assert model.reasons(X[:0]).shape == (0, 7)
    assert '"dest, origin"' in pl.DataFrame(model.reasons(container(faulty))).write_csv()


def test_a_dask_frame_gets_a_lazy_frame_and_no_rows_get_no_reasons(shop):
    frame = orders(60, first=5000)
    told = shop.reasons(dd.from_pandas(frame, npartitions=3))
    assert told.compute().reason.tolist() == shop.reasons(frame).reason.tolist()
    assert list(shop.reasons(frame[:0])) == HEADINGS


def test_counts_are_of_the_whole_table():
    frame = pd.DataFrame(normal(3000, 2), columns=["a", "b"]).assign(city="Oslo")
    frame.loc[:2, "a"], frame.loc[3:4, "city"] = np.nan, "Lima"
    assert fitted(frame, max_samples=500).reasons(frame.loc[[0, 3]]).reason.tolist() == [
        "Column a is missing, as in 3 of the 3,000 training rows",
        "Column city is Lima, as in 2 of the 3,000 training rows",
    ]


@pytest.mark.parametrize("cells", [False, True])
def test_reasons_can_be_saved_and_start_no_formula(cells, tmp_path):
    frame = orders(400).rename(columns={"city": "=city"})
    new = frame[:4].astype({"price": object}).assign(**{"=city": ["=1+1", *frame["=city"][1:4]]})
    new.loc[1, "price"], new.loc[2, "wait"] = "#REF!", pd.Timedelta(1, "h")
    told = fitted(frame).reasons(new, cells=cells)
    assert set(told.column.dropna()) >= {"=city", "price", "wait"}
    assert told.reason.str.match("Column |This row").all()
    told.to_parquet(tmp_path / "reasons.parquet")
    told.to_csv(tmp_path / "reasons.csv")
    for saved in (
        pd.read_parquet(tmp_path / "reasons.parquet"),
        pd.read_csv(tmp_path / "reasons.csv"),
    ):
        assert saved.reason.tolist() == told.reason.tolist()


def amount(word, total):
    return {"none": 0, "all": total}.get(word) if word.isalpha() else int(word)


def rows_with(frame, conditions):
    for condition in conditions.split(" and "):
        name, *words = condition.split()
        if words[0] == "from":
            frame = frame[frame[name].between(float(words[1]), float(words[3]))]
        else:
            frame = frame[equals(frame[name], words[0])]
    return frame


def equals(column, word):
    if word in ("missing", "no value"):
        return column.isna()
    return column == (float(word) if column.dtype == float else word)


def is_true(sentence, frame):
    """Count what a sentence says. Return None for one that has no figure to count."""
    name, value, clause = re.fullmatch(r"Column (\w+) is (\S+), (.*)", sentence).groups()
    column = frame[name]
    if found := re.fullmatch(
        r"where (?:(\w+) of )?the (\d+) training rows with (.*) have (.*)", clause
    ):
        own = rows_with(frame, found[3])[name]
        if found[1]:
            is_right = equals(own, found[4]).sum() == amount(found[1], len(own))
        else:
            is_right = float(found[4].split()[-1]) == pytest.approx(own.median(), rel=0.01)
        return is_right and len(own) == int(found[2])
    if found := re.match(r"(higher|lower) than (\w+) of the (\d+) training values", clause):
        passed = column < float(value) if found[1] == "higher" else column > float(value)
        return (passed.sum(), column.count()) == (amount(found[2], column.count()), int(found[3]))
    if found := re.match(r"as in (\w+) of the (\d+) training rows", clause):
        return (equals(column, value).sum(), len(frame)) == (amount(found[1], 0), int(found[2]))
    return equals(column, value).sum() <= 1 if "at most one" in clause else None


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(200, 900))
def test_the_figures_of_every_sentence_are_those_of_the_table(seed, n):
    rng = np.random.default_rng(seed)
    frame = flights(n, seed).assign(weight=rng.lognormal(3, 1, n).round(2))
    frame["fare"] = (frame.air_time // 50 * 40 + rng.integers(2, size=n)).where(
        rng.random(n) > 0.01
    )
    frame.loc[:2, "dest"] = "ANC"
    new = frame[:60].copy()
    for name in frame:
        rows = rng.choice(60, 12, replace=False)
        new.loc[rows, name] = rng.permutation(frame[name])[:12]
    told = fitted(frame, n_estimators=2).reasons(pd.concat([frame, new]), cells=True)
    verdicts = {sentence: is_true(sentence, frame) for sentence in told.reason}
    assert [sentence for sentence, verdict in verdicts.items() if verdict == False] == []  # noqa: E712
    assert sum(map(bool, verdicts.values())) > len(verdicts) / 2
