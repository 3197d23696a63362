"""A table as a file holds it gives the alarms of its clean twin."""

import enum
import io
import sys
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skmeb import BallEnsemble
from tests.ensemble.tables import documents, fitted, flagged, normal, orders, with_column


def sales(n, seed=0, first=0):
    rng = np.random.default_rng(seed)
    items = rng.poisson(4, n) + 1
    return pd.DataFrame(
        {
            "day": pd.Timestamp("2021-06") + pd.to_timedelta(np.arange(first, first + n) // 9, "D"),
            "opened": pd.to_timedelta(rng.integers(420, 600, n), "min"),
            "city": rng.choice(["Besançon", "Graz", "Porto"], n),
            "items": items,
            "amount": (400 * items * rng.lognormal(0, 0.1, n)).round(2),
            "change": rng.normal(0, 900, n).round(1),
            "share": rng.uniform(0, 60, n).round(1),
            "paid": rng.random(n) < 0.7,
        }
    )


def european(text):
    return text.translate(str.maketrans(",.", ".,"))


SPELLINGS = {
    "american": {
        "day": "{:%m/%d/%Y}".format,
        "opened": lambda time: f"{pd.Timestamp(0) + time:%I:%M %p}",
        "amount": "${:,.2f}".format,
        "change": lambda x: f"({-x:,.1f})" if x < 0 else f"{x:,.1f}",
        "share": "{}%".format,
    },
    "european": {
        "day": "{:%d.%m.%Y}".format,
        "opened": lambda time: f"{pd.Timestamp(0) + time:%H:%M}",
        "items": "{} pcs".format,
        "amount": lambda x: european(f"{x:,.2f} €"),
        "change": lambda x: european(f"{x:.1f}"),
        "share": lambda x: european(f"{x} %"),
    },
}


def through_a_file(frame, spelling):
    spelled = frame.assign(
        **{name: frame[name].map(way) for name, way in SPELLINGS[spelling].items()}
    )
    return pd.read_csv(io.StringIO(spelled.to_csv(index=False)))


@pytest.fixture(scope="module")
def clean():
    return fitted(sales(600), n_estimators=2)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_file_gives_the_scores_of_its_clean_twin(clean, spelling):
    new = sales(150, seed=1, first=600)
    model = fitted(through_a_file(sales(600), spelling), n_estimators=2)
    assert model.columns_["role"] == clean.columns_["role"]
    for rows in through_a_file(new, spelling), new:
        np.testing.assert_allclose(model.score_samples(rows), clean.score_samples(new), atol=1e-4)


@pytest.mark.parametrize("junk", ["?", "#DIV/0!", "12 apples", np.inf, [1], pd.Timestamp(0)])
@pytest.mark.parametrize("column", ["amount", "paid", "opened"])
def test_a_junk_cell_is_an_alarm_on_its_row_alone(clean, junk, column):
    frame = sales(600).astype({column: object})
    frame.at[7, column] = junk
    np.testing.assert_allclose(clean.score_samples(frame)[8:], clean.score_samples(sales(600))[8:])
    for model in clean, fitted(frame, n_estimators=2):
        assert model.columns_["role"] == clean.columns_["role"]
        assert model.predict(frame[7:8]) == -1
        assert model.explain(frame[7:8]).idxmax(axis=1).item() == column


def test_rows_of_units_and_totals_are_alarms_and_retype_nothing(clean):
    header, *lines = sales(600).to_csv(index=False).splitlines()
    totals = "Total,,,3000,1200000.5,,,"
    frame = pd.read_csv(io.StringIO("\n".join([header, "date,h,,pcs,EUR,EUR,%,", *lines, totals])))
    model = fitted(frame)
    assert model.columns_["role"] == clean.columns_["role"]
    assert set(model.score_samples(frame).argsort()[:2]) == {0, 601}
    assert 0.02 < flagged(model, sales(900, seed=1, first=600)) < 0.08


def test_a_usual_word_for_a_gap_is_a_gap_but_another_word_is_not():
    numbers = pd.Series(normal(600, 1, seed=1)[:, 0]).where(np.arange(600) % 4 > 0)
    frame = with_column(numbers.astype(object).fillna("?"))
    model = fitted(frame)
    assert model.columns_["fill_values"][-1] == ["?"]
    twin = with_column(numbers)
    np.testing.assert_allclose(model.score_samples(frame), fitted(twin).score_samples(twin))
    assert flagged(model, frame[:40].assign(extra="oops")) == 1


def test_an_infinite_word_is_an_alarm():
    X = documents(300, n_words=2000).toarray()
    X[0, 5] = np.inf
    assert fitted(X, n_estimators=2).score_samples(X).argmin() == 0


@pytest.mark.filterwarnings("ignore:contamination=")
def test_a_file_that_was_not_split_is_a_warning():
    with pytest.warns(UserWarning, match="Read it with sep=';'"):
        fitted(pd.read_csv(io.StringIO(sales(50).to_csv(sep=";", index=False))))


def test_dates_that_stay_ambiguous_are_a_warning():
    frame = with_column(["03/04/2020", "04/03/2020"] * 30)
    with pytest.warns(UserWarning, match="Column 'extra' of X is ambiguous.*column_roles"):
        fitted(frame)
    fitted(frame, column_roles={"extra": "category"})


@pytest.mark.parametrize(
    "respell",
    [
        lambda frame: frame.astype(str),
        lambda frame: frame.astype(object),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype({"amount": "float32", "items": "uint8", "city": "category"}),
        lambda frame: frame.assign(city=" " + frame.city.str.upper()),
        lambda frame: frame.assign(city=[unicodedata.normalize("NFD", x) for x in frame.city]),
        lambda frame: frame.assign(day=frame.day.dt.strftime("%d %b %Y")),
        lambda frame: frame.to_dict("records"),
        lambda frame: [dict(reversed(row.items())) for row in frame.to_dict("records")],
        pa.Table.from_pandas,
        pl.from_pandas,
    ],
)
def test_a_later_batch_may_be_spelled_in_another_way(clean, respell):
    rows = pd.concat([sales(600)[:50], sales(50, seed=1, first=600)], ignore_index=True)
    np.testing.assert_allclose(
        clean.score_samples(respell(rows)), clean.score_samples(rows), atol=1e-3
    )


@pytest.mark.parametrize("container", [pa.Table.from_pandas, lambda x: x.to_dict("records")])
def test_arrow_tables_and_records_fit_as_frames_do(container):
    frame = orders(300).reset_index(drop=True)
    model = fitted(container(frame), n_estimators=2, column_roles={"tier": "category"})
    assert model.feature_names_in_.tolist() == list(frame)
    expected = fitted(frame, n_estimators=2).score_samples(frame)
    np.testing.assert_allclose(model.score_samples(container(frame)), expected, atol=1e-4)
    assert model.explain(container(frame)).shape == frame.shape


def test_a_record_may_lack_a_key_but_not_add_one(clean):
    record = sales(1).to_dict("records")[0]
    with pytest.raises(ValueError, match=r"keys that the fit did not see: \['cost'\]"):
        clean.predict([record | {"cost": 1}])
    del record["amount"]
    assert clean.explain([record]).argmax() == 4


def test_reordered_columns_are_matched_by_labels_that_are_not_strings():
    frame = pd.DataFrame(normal(200, 3) * [1, 10, 100], columns=[2020, 2021, 2022])
    model, reordered = fitted(frame, n_estimators=2), frame[[2021, 2022, 2020]]
    np.testing.assert_array_equal(model.score_samples(reordered), model.score_samples(frame))
    pd.testing.assert_frame_equal(
        model.explain(reordered), model.explain(frame)[[2021, 2022, 2020]]
    )


class Color(str, enum.Enum):  # noqa: UP042  (its str() is not its value)
    RED = "red"
    BLUE = "blue"


@pytest.mark.parametrize(
    ("levels", "same", "other"),
    [
        (["007", "042"], [7, 42.0], 8),
        (["75001", "13002"], [75001, 13002], "75002"),
        (pd.Categorical([7, 42]), ["7", "42.0"], 8),
        (pd.Categorical([0.1, 0.7]), np.float32([0.1, 0.7]), 0.2),
        (pd.Categorical([True, False]), ["TRUE", "false"], "maybe"),
        ([2**60, 2**60 + 1], [str(2**60), str(2**60 + 1)], 2**60 + 2),
        ([101, "A7"], ["101", "a7"], 102),
        (pd.Series(list(Color), dtype=object), ["red", "blue"], "Color.RED"),
        (["mm", "Mm"], ["mm ", "Mm"], "km"),
    ],
    ids=str,
)
def test_levels_are_known_in_any_spelling_and_stay_apart(levels, same, other):
    def table(values):
        frame = with_column(pd.Series(values).iloc[np.arange(300) % len(values)].array)
        return frame.assign(x0=frame.x0 + 9 * (frame.index % 2))

    model = fitted(table(levels), n_estimators=2)
    assert model.columns_["role"][-1] == "category"
    if same[0] != "mm ":  # which could be either
        np.testing.assert_allclose(
            model.score_samples(table(same)), model.score_samples(table(levels))
        )
    assert flagged(model, table(pd.Series(levels)[::-1])) > 0.9
    assert flagged(model, table([other])[:40]) == 1


def test_a_stray_spelling_in_training_is_no_level():
    frame = with_column(["Lyon ", "GRAZ"] + ["Lyon", "Graz"] * 100)
    twin = with_column(["Lyon", "Graz"] * 101)
    np.testing.assert_array_equal(
        fitted(frame).score_samples(frame), fitted(twin).score_samples(twin)
    )


def test_an_arrow_interval_is_a_duration():
    days = np.random.default_rng(0).integers(20, 40, 200).tolist()
    spans = pa.array([(0, day, 0) for day in [*days, 400]], pa.month_day_nano_interval())
    table = pa.table({"x": normal(201, 1)[:, 0], "span": spans})
    for X in table, table.to_pandas():
        model = fitted(X[:200])
        assert model.columns_["role"] == ["number", "number"]
        assert model.score_samples(X).argmin() == 200


def test_a_stream_takes_a_type_from_the_first_batch_that_shows_it():
    frame = with_column(pd.Categorical([10, 20, 30] * 100))
    model = BallEnsemble(random_state=0, n_estimators=2)
    for batch in frame[:30].assign(extra=None), frame[30:100], frame[100:].astype({"extra": int}):
        model.partial_fit(batch)
    assert model.columns_["role"][-1] == "category"


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_cell_that_repeats_costs_no_python_call(library):
    def calls(n_rows):
        rng = np.random.default_rng(0)
        amounts = np.array([f"${k},000.50" for k in range(1, 301)])
        cities = np.array([f"city {k}" for k in range(300)])
        X = library({"amount": rng.choice(amounts, n_rows), "city": rng.choice(cities, n_rows)})
        events = []
        sys.setprofile(lambda *event: events.append(0))
        try:
            fitted(X, n_estimators=1, max_samples=2000, n_jobs=1).score_samples(X)
        finally:
            sys.setprofile(None)
        return len(events)

    assert calls(80_000) - calls(20_000) < 2 * 60_000 / 2


CELLS = st.one_of(
    st.none(),
    st.floats(),
    st.integers(),
    st.text(max_size=6),
    st.dates(),
    st.timedeltas(pd.Timedelta(-9e4, "D"), pd.Timedelta(9e4, "D")),
)


@pytest.mark.filterwarnings("ignore:contamination=", "ignore:.*is ambiguous")
@settings(max_examples=60)
@given(st.lists(st.tuples(CELLS, CELLS), min_size=2, max_size=12), st.integers(1, 3))
def test_any_cells_get_finite_scores_that_do_not_depend_on_the_batch(rows, repeats):
    model = fitted(rows[1:] * repeats, n_estimators=1)
    scores = model.score_samples(rows)
    assert np.isfinite(scores).all()
    np.testing.assert_allclose([model.score_samples([row])[0] for row in rows], scores)


@pytest.mark.parametrize("held", [str, int])
def test_later_dates_may_be_bare_digits(clean, held):
    new = sales(150, seed=1, first=600)
    digits = new.assign(day=new.day.dt.strftime("%Y%m%d").astype(held))
    np.testing.assert_array_equal(clean.score_samples(digits), clean.score_samples(new))
