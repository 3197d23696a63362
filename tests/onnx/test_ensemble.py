import datetime

import numpy as np
import pandas as pd
import pytest
from skl2onnx import to_onnx
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder

from skmeb import BallEnsemble
from tests.ensemble.tables import correlated, documents, fitted, orders
from tests.onnx.runtime import DTYPES, assert_agrees, normal, served

#: The balls compute in float32.
TOLERANCE = 1e-3
CATEGORIES = {8: "category", 9: "category"}


def table(n, seed):
    """Return numeric columns of every role, with gaps in some."""
    rng = np.random.default_rng(seed)
    related = correlated(n, 3, seed)
    related[rng.random((n, 3)) < 0.15] = np.nan
    return np.c_[
        related,
        np.where(rng.random(n) < 0.05, -9999.9, rng.normal(20, 1, n)),  # a fill value
        rng.poisson(2, n),
        rng.lognormal(0, 2, n),
        np.full(n, 0.1),
        np.arange(n) + 1000,  # a clock
        rng.choice([1, 2, 5, 9, np.nan], n, p=[0.5, 0.3, 0.15, 0.01, 0.04]),
        np.arange(n) * 3,  # an identifier
        np.full(n, np.nan),
    ]


def spoiled(X, seed=1):
    """Put a gap, a stray or a wild value in a tenth of the entries."""
    rng = np.random.default_rng(seed)
    faults = rng.choice([np.nan, np.nan, -7, 40, 1e30, np.inf, -9999.9], X.shape)
    return np.where(rng.random(X.shape) < 0.1, faults, X)


def assert_same_alarms(model, X, dtype=np.float64):
    """Check new and spoiled rows, and that the training rows get exactly their labels."""
    rows = np.r_[X, X + 0.3 * normal(*X.shape), spoiled(X), np.full_like(X[:1], np.nan)]
    labels = assert_agrees(model, rows.astype(dtype), TOLERANCE)
    np.testing.assert_array_equal(labels[: len(X)], model.predict(X.astype(dtype)))


@pytest.mark.filterwarnings("ignore:.*by values that training lacked")
@pytest.mark.parametrize("dtype", DTYPES)
def test_columns_of_every_role(dtype):
    X = table(400, seed=0)
    model = fitted(X, column_roles=CATEGORIES, n_estimators=3)
    assert set(model.columns_["role"]) == {"number", "category", "identifier"}
    assert model.columns_["fill_values"][3] == [-9999.9]
    assert_same_alarms(model, X, dtype)
    assert_agrees(model, table(300, seed=1).astype(dtype), TOLERANCE)


def in_context(n):
    """Return a sum, a number that two labels decide, and a label that another decides."""
    rng = np.random.default_rng(0)
    first, second = rng.integers(4, size=(2, n))
    parts = normal(n, 3)
    return np.c_[
        parts, parts.sum(axis=1), first, second, first % 2, first * second + 0.1 * parts[:, 0]
    ]


TABLES = {
    "far from the origin": lambda: normal(300, 5) + 1e9,
    "contexts": lambda: in_context(600),
    "one column": lambda: normal(200, 1),
    "counts": lambda: np.random.default_rng(0).poisson(0.7, (500, 3)).astype(float),
    "a far mode": lambda: np.r_[normal(300), np.full((30, 4), 7.0)],
    "constant": lambda: np.ones((50, 3)),
    "large whole numbers": lambda: np.c_[normal(200, 1), (1e7 * normal(200, 1, seed=1)).round()],
    "repeated records": lambda: np.tile(normal(100), (3, 1)),
    "a rare fill value": lambda: np.where(normal(600, seed=1) > 2.5, -9999, normal(600)),
    "a repeated extreme": lambda: np.where(np.arange(600)[:, None] < 20, -12, normal(600)),
    "two rows": lambda: normal(2),
    "wide": lambda: spoiled(correlated(60, 300)),
    "words": lambda: documents(120, n_words=900).toarray(),
    "words and more": lambda: np.c_[normal(120, 2), documents(120, n_words=900).toarray()],
}


@pytest.mark.filterwarnings("ignore:contamination=", "ignore:.*by values that training lacked")
@pytest.mark.parametrize("name", TABLES)
def test_tables_of_every_kind(name):
    X = TABLES[name]()
    model = fitted(X, n_estimators=2)
    assert (model._learnt_.schema.others is not None) == name.startswith("words")
    assert name != "contexts" or all(model.columns_["given"])
    assert_same_alarms(model, X)


@pytest.mark.filterwarnings("ignore:contamination=", "ignore:.*by values that training lacked")
@pytest.mark.parametrize("labels", [[1], [0, 0, 0], [1, 0, 1, 1, 0]], ids=str)
@pytest.mark.parametrize("name", ["every role", "words and more"])
def test_a_labelled_detector(name, labels):
    X = TABLES[name]() if name in TABLES else table(300, seed=0)
    model = fitted(X, column_roles=None if name in TABLES else CATEGORIES, n_estimators=2)
    assert_same_alarms(model.add_labels(spoiled(X)[: len(labels)], labels), X)


def test_levels_are_known_in_float32():
    X = np.c_[normal(200, 2), np.resize([0.1, 0.2, 0.7], 200)]
    model = fitted(X, column_roles={2: "category"}, n_estimators=2)
    rows = X.astype(np.float32)
    np.testing.assert_array_equal(served(model, rows)(rows)[0][:, 0], model.predict(X))


def test_levels_that_float32_merges_are_a_warning():
    X = np.c_[normal(200, 2), np.resize([1, 2, 3], 200) + 1e9]
    with pytest.warns(UserWarning, match="with float64 input"):
        to_onnx(fitted(X, column_roles={2: "category"}, n_estimators=1), X.astype(np.float32))


def test_a_frame_has_one_input_for_each_column_in_any_order():
    frame = orders(200)[["price", "rating", "version"]].assign(
        small=np.float32(normal(200, 1)[:, 0]), flag=np.arange(200) % 3 == 0
    )
    model = fitted(frame, n_estimators=2)
    _, scores = served(model, frame.iloc[:, ::-1])(frame)
    np.testing.assert_allclose(scores[:, 0], model.decision_function(frame), atol=TOLERANCE)


def in_seconds(frame):
    """Return the orders as a server gets them."""
    epoch = pd.Timestamp(0, tz="UTC")
    return frame.astype({"city": object, "tier": int, "items": int, "gift": bool}).assign(
        stamp=(frame.stamp - epoch).dt.total_seconds(), wait=frame.wait.dt.total_seconds()
    )


@pytest.mark.parametrize("is_labelled", [False, True])
def test_a_table_with_text_dates_and_durations_converts(is_labelled):
    frame = orders(600)
    frame["price"] *= frame.city.map({"Oslo": 1, "Lima": 5, "Pune": 25})  # a context
    frame.loc[:5, "city"] = "Graz"
    frame.loc[6:20, "city"] = None
    frame.loc[21, "city"] = " oSLO"
    model = BallEnsemble(n_estimators=1, column_roles={"token": "ignore"}, random_state=0)
    model.fit(frame)
    if is_labelled:
        model.add_labels(frame[:4].assign(city=["Graz", "Graz", "Riga", "Oslo"]), [1, 1, 1, 0])
    rows = pd.concat([frame, orders(100, seed=1, first=600)], ignore_index=True)
    rows.loc[600:608, "city"] = ["Kyiv", "OSLO", "lima", "", "nan", "None", None, "Graz", "Riga"]
    labels, scores = served(model, in_seconds(rows))(in_seconds(rows))
    np.testing.assert_allclose(scores[:, 0], model.decision_function(rows), atol=TOLERANCE)
    assert labels[600] == -1 and labels.max() == 1


def trips(n, zone):
    """Return three years of trips, which start at night on working days. Some have not ended."""
    rng = np.random.default_rng(0)
    days = pd.DatetimeIndex(rng.choice(pd.bdate_range("2021", "2024"), n))
    starts = (days + pd.to_timedelta(rng.integers(19 * 3600, 24 * 3600, n), "s")).tz_localize(zone)
    ends = starts + pd.to_timedelta(rng.integers(600, 4000, n), "s")
    calls = [datetime.time(hour % 24, 7 * k % 60) for k, hour in enumerate(rng.integers(22, 26, n))]
    price = starts.month + 3 * (starts.day_of_week == 4) + 0.1 * rng.normal(size=n)
    ends = ends.where(rng.random(n) > 0.1)
    return pd.DataFrame({"start": starts, "end": ends, "call": calls, "price": price})


@pytest.mark.filterwarnings("ignore:.*by values that training lacked")
@pytest.mark.parametrize("zone", [None, "America/New_York", "+05:30"])
def test_the_parts_of_dates_are_derived_from_their_seconds(zone):
    frame = trips(500, zone)
    model = fitted(frame, n_estimators=1)
    aspects = {part.aspect for part in model._learnt_.schema.parts}
    assert aspects == {"value", "hour", "weekday", "month", "presence", "distance", "order"}
    epoch = pd.Timestamp(0, tz=zone and "UTC")
    seconds = frame.assign(
        start=(frame.start - epoch).dt.total_seconds(),
        end=(frame.end - epoch).dt.total_seconds(),
        call=[3600.0 * each.hour + 60 * each.minute for each in frame.call],
    )
    labels, scores = served(model, seconds)(seconds)
    np.testing.assert_allclose(scores[:, 0], model.decision_function(frame), atol=TOLERANCE)
    np.testing.assert_array_equal(labels[:, 0], model.predict(frame))
    shifts = np.random.default_rng(1).choice([0, 0, 0, -5000, 4e4, 2e5, -2e9], seconds.shape)
    moved = pd.DataFrame(spoiled(seconds.to_numpy() + shifts), columns=frame.columns)
    assert_agrees(model, moved, TOLERANCE)
    assert_agrees(model.add_labels(moved[:6], [0, 1] * 3), moved, TOLERANCE)


@pytest.mark.filterwarnings("ignore:.*by values that training lacked")
def test_a_plain_number_has_no_unit():
    sizes = pd.DataFrame({"size": (50 + 5 * normal(200, 1)[:, 0]).round(1)})
    texts = sizes.astype(str) + np.resize([" MB", " GB", ""], (200, 1))
    model = fitted(texts, n_estimators=1)
    assert model._learnt_.schema.parts[1].aspect == "unit"
    assert np.mean(assert_agrees(model, sizes, TOLERANCE) == -1) < 0.2
    with pytest.warns(UserWarning, match="'size' has units such as"):
        to_onnx(fitted(texts[texts["size"].str.endswith("B")], n_estimators=1), sizes)


def test_dates_that_are_spelled_as_numbers_are_refused():
    X = np.c_[normal(100, 1), 20210601 + np.arange(100) % 28]
    with pytest.raises(ValueError, match="Column 1 spells its dates as numbers"):
        to_onnx(fitted(X, column_roles={1: "%Y%m%d"}, n_estimators=1), X)


@pytest.mark.filterwarnings("ignore:contamination=")
def test_an_array_of_text_converts_and_takes_an_empty_batch():
    X = np.random.default_rng(0).choice(["red", "grün", "blue"], (300, 2)).astype(object)
    model = fitted(X, n_estimators=1)
    rows = np.r_[X, [["red", "pink"]]]
    assert assert_agrees(model, rows, TOLERANCE, target_opset=13)[-1] == -1
    assert served(model, X)(X[:0])[0].shape == (0, 1)


@pytest.mark.parametrize(
    ("column", "example", "message"),
    [
        ("city", 1.0, "holds text, and its ONNX input is numeric"),
        ("token", "t1", "holds identifiers or free text"),
        ("stamp", "2024-01-01", "is read as numbers"),
        ("amount", "$5.00", "is read as numbers"),
        ("stamp", np.float32(1.7e9), "holds dates, which float32 rounds"),
        ("account", 1, "has levels too large"),
    ],
)
def test_a_column_that_a_graph_cannot_read_is_refused_by_name(column, example, message):
    frame = orders(100).assign(
        amount=lambda x: x.price.map("${:.2f}".format),
        account=pd.Categorical(2**60 + np.arange(100) % 3),
    )
    model = fitted(frame[["price", column]], n_estimators=1)
    with pytest.raises(ValueError, match=f"Column '{column}' {message}"):
        to_onnx(model, pd.DataFrame({"price": [1.0], column: [example]}))


def test_a_column_that_was_fitted_as_text_takes_its_parsed_numbers():
    prices = orders(200)[["price"]].round(2)
    texts = prices.map("${:.2f}".format)
    model = fitted(texts, n_estimators=1)
    _, scores = served(model, prices)(prices)
    np.testing.assert_allclose(scores[:, 0], model.decision_function(texts), atol=TOLERANCE)


def test_text_converts_through_an_encoder():
    frame = orders(200)[["city", "price"]].astype({"city": object, "price": np.float32})
    encoder = OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1)
    pipeline = make_pipeline(
        make_column_transformer((encoder, ["city"]), remainder="passthrough"),
        BallEnsemble(column_roles={0: "category"}, n_estimators=2, random_state=0),
    ).fit(frame)
    rows = pd.concat([frame, frame[:1].assign(city="Kyiv")])
    assert assert_agrees(pipeline, rows, TOLERANCE)[-1] == -1


def test_a_stream_that_is_too_short_warns_as_predict_does():
    model = BallEnsemble(n_estimators=1, random_state=0).partial_fit(normal(10))
    with pytest.warns(UserWarning, match="needs at least 20 rows"):
        to_onnx(model, normal(1))
