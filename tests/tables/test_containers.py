"""Every container gives the same cells, and no cell raises."""

import datetime as dt
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import sparse

from skmeb._tables.batch import Batch
from skmeb._tables.cells import MAX_CELL_LENGTH, OBJECT_MARK
from skmeb._tables.levels import NO_VALUE, Levels
from skmeb._tables.table import Layout, Table
from skmeb._utils.frames import columns_like

pd, pl, pa = map(pytest.importorskip, ["pandas", "polars", "pyarrow"])

CONTAINERS = {
    "records": lambda items: [{"x": item} for item in items],
    "objects": lambda items: pd.DataFrame({"x": pd.Series(items, dtype=object)}),
    "pandas": lambda items: pd.DataFrame({"x": items}),
    "categorical": lambda items: pd.DataFrame({"x": pd.Categorical(items)}),
    "arrow in pandas": lambda items: pa.table({"x": items}).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": lambda items: pl.from_arrow(pa.table({"x": items})),
    "record batch": lambda items: pa.record_batch({"x": items}),
    "dictionary": lambda items: pa.table({"x": pa.array(items).dictionary_encode()}),
}
EAST = dt.timezone(dt.timedelta(hours=5, minutes=30))
BERLIN = ZoneInfo("Europe/Berlin")


def read(X):
    table = Table(X)
    return table.read(np.arange(table.shape[0]))


def items(batch):
    return [batch.item(row, 0) for row in range(len(batch))]


def of_records(*cells):
    return read(CONTAINERS["records"](cells))


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    ("cells", "zone"),
    [
        ([dt.datetime(2021, month, 1, tzinfo=BERLIN) for month in (1, 7)], "Europe/Berlin"),
        ([dt.datetime(2021, month, 1, tzinfo=dt.UTC) for month in (1, 7)], "UTC"),
        ([dt.datetime(2021, month, 1, tzinfo=EAST) for month in (1, 7)], "+05:30"),
        ([dt.datetime(1, 1, 1), dt.datetime(9999, 12, 31)], None),
        ([dt.time(0), dt.time(23, 59, 1, 5)], None),
        ([dt.timedelta(-3), dt.timedelta(0, 1, 5)], None),
        ([10**18 + 1, 3], None),
        ([Decimal(10**30 + 1), Decimal(2)], None),
        (["a\0b", "a\0c"], None),
    ],
)
def test_a_column_is_the_same_in_every_container(container, cells, zone):
    if container == "polars" and zone == "+05:30":
        pytest.skip("polars has no such offsets")
    if container == "pandas" and isinstance(cells[0], int):
        pytest.skip("a gap makes pandas round the integers")
    if container == "categorical" and isinstance(cells[0], int | str):
        pytest.skip("pandas itself confuses these")
    cells = [*cells, None, cells[0]]
    batch = read(CONTAINERS[container](cells))
    restacked = Batch.stacked([batch[:1], batch[1:]])
    assert items(batch) == items(restacked) == cells
    assert restacked.cells[0].zone == zone
    assert restacked.cells[0].is_time_of_day == isinstance(cells[0], dt.time)
    assert restacked.cells[0].is_categorical == (container in ("categorical", "dictionary"))
    assert batch.identities().tolist() == of_records(*cells).identities().tolist()
    assert len(set(batch.identities())) == 3


def test_dates_of_mixed_zones_become_text_with_their_offsets():
    noon = dt.datetime(2021, 7, 1, 12, tzinfo=BERLIN)
    cells = [noon, noon.astimezone(EAST), noon.replace(tzinfo=None)]
    texts = ["2021-07-01T12:00:00+02:00", "2021-07-01T15:30:00+05:30", "2021-07-01T12:00"]
    for container in "records", "objects":
        assert items(read(CONTAINERS[container](cells))) == texts
    assert items(Batch.stacked(list(map(of_records, cells)))) == texts


def test_the_hour_that_repeats_in_autumn_keeps_both_instants():
    twice = [dt.datetime(2021, 10, 31, 2, 30, tzinfo=BERLIN, fold=fold) for fold in (0, 1)]
    assert np.diff(of_records(*twice).cells[0].values) == np.timedelta64(1, "h")


@pytest.mark.parametrize("zone", ["dateutil/Europe/Berlin", "Europe/Berlin"])
def test_zones_of_other_libraries_have_their_names(zone):
    dates = pd.date_range("2021", periods=3, freq="120D", tz=zone)
    for column in dates, dates.astype(object):
        assert read(pd.DataFrame({"x": column})).cells[0].zone == "Europe/Berlin"


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (lambda: pa.array(["a", None, "b"], pa.string_view()), ["a", None, "b"]),
        (lambda: pa.array([b"a", None], pa.binary_view()), ["a", None]),
        (lambda: pa.chunked_array(pl.Series(["a", None], dtype=pl.Categorical)), ["a", None]),
        (lambda: pa.RunEndEncodedArray.from_arrays([2, 3], ["a", "b"]), ["a", "a", "b"]),
        (lambda: pa.array([Decimal(10**70 + 1)], pa.decimal256(76)), [10**70 + 1]),
        (lambda: pa.array([1001, None], pa.time64("ns")), [dt.time(0, 0, 0, 1), None]),
        (lambda: pa.array([61], pa.time32("s")), [dt.time(0, 1, 1)]),
        (lambda: pa.array([3_000_000], pa.date32()), ["10183-09-21T00:00:00"]),
        (lambda: pa.array([2**62], pa.timestamp("s", "UTC")), ["148108-07-06T14:00:27Z"]),
        (lambda: pa.array([[1], None]), [OBJECT_MARK + "list", None]),
        (lambda: pa.array([None, None]), [None, None]),
        (lambda: pa.array([None], pa.timestamp("s", "UTC")), [None]),
        (lambda: pa.array([None], pa.dictionary(pa.int8(), pa.string())), [None]),
        (lambda: pa.array([True, None]), [1, None]),
        (lambda: pa.array(np.float16([1.5])), [1.5]),
        (lambda: pl.Series([2**100 + 1, None, 1], dtype=pl.Int128), [2**100 + 1, None, 1]),
        (lambda: pl.Series([3_000_000]).cast(pl.Date), ["10183-09-21T00:00:00"]),
        (lambda: pl.Series([None], dtype=pl.Categorical), [None]),
        (lambda: pl.Series([dt.time(1)]), [dt.time(1)]),
    ],
)
def test_rarer_types_of_arrow_and_polars(column, expected):
    column = column()
    frames = [
        pl.DataFrame({"x": column}) if isinstance(column, pl.Series) else pa.table([column], "x")
    ]
    if isinstance(frames[0], pa.Table):
        frames.append(frames[0].to_pandas(types_mapper=pd.ArrowDtype))
    for frame in frames:
        assert items(read(frame)) == expected


@pytest.mark.parametrize("container", ["records", "objects"])
@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        pytest.param(10**5000, np.inf, id="long integer"),
        pytest.param(Fraction(-(10**400)), -np.inf, id="long fraction"),
        (Decimal("1e999999999"), np.inf),
        (Decimal("sNaN"), None),
        (np.ma.masked, None),
        ("\ud800", "\ud800"),
        (b"\xff", "\udcff"),
        pytest.param("a" * 10**6, "a" * MAX_CELL_LENGTH, id="long text"),
        (1j, OBJECT_MARK + "complex"),
        (np.arange(3), OBJECT_MARK + "ndarray"),
        (dt.timedelta.max, "PT4611686018427.387695S"),
        (np.datetime64(2**60, "D"), "148108-07-06"),
        (pd.Timestamp(np.datetime64("20000-01-01", "s")), "20000-01-01"),
        (dt.datetime.min.replace(tzinfo=EAST), "0000-12-31T18:30:00Z"),
    ],
)
def test_no_cell_raises(container, cell, expected):
    batch = read(CONTAINERS[container](["a", cell]))
    assert items(batch) == ["a", expected]
    assert len(set(batch.identities())) == 2
    assert Levels.count([("a", 1)])[0].find(batch.cells[0])[1] < 0
    assert (items(read(CONTAINERS[container]([cell]))) == [None]) == (expected is None)


@pytest.mark.parametrize("container", ["polars", "record batch"])
def test_only_a_long_column_of_texts_is_read_by_its_library(container, monkeypatch):
    cells = ["a", None, "b" * 5000]
    expected = ["a", None, "b" * MAX_CELL_LENGTH]
    assert items(read(CONTAINERS[container](cells * 400))) == expected * 400
    monkeypatch.delattr("narwhals.series.Series.replace_strict")
    assert items(read(CONTAINERS[container](cells))) == expected


def test_lazy_frames_get_a_remedy():
    with pytest.raises(ValueError, match=r"X\.collect\(\)"):
        Table(pl.LazyFrame({"x": [1]}))
    with pytest.raises(ValueError, match=r"X\.read_all\(\)"):
        Table(pa.table({"x": [1]}).to_reader())


@pytest.mark.parametrize("mark", "\ufeff\u200b\xad\u2060\0")
def test_an_invisible_character_makes_no_level(mark):
    levels, counts = Levels.count([("ab", 50), (f"a{mark}b", 40), (f"{mark}c", 9), (mark, 7)])
    assert (levels.names, counts.tolist()) == (["ab", f"{mark}c"], [90, 9])
    assert levels.find(of_records(f"{mark}AB", "c", mark).cells[0]).tolist() == [0, 1, NO_VALUE]


def test_an_ignored_column_is_not_converted():
    class Unreadable(float):
        def __float__(self):
            raise AssertionError

    frame = pd.DataFrame({"x": [1.0, 2.0], "secret": pd.Series([Unreadable(), "a"], dtype=object)})
    for X in frame, [dict(zip(frame, row, strict=True)) for row in frame.to_numpy()]:
        batch, census = Table(X, Layout(["secret", "x"], [0])).survey(np.arange(2), [0])
        assert np.array_equal(batch.matrix, [[np.nan, 1], [np.nan, 2]], equal_nan=True)
        assert (batch.cells, census.levels, census.gaps.tolist()) == ({}, {}, [0, 0])


def test_ignoring_leaves_an_array_as_it_was():
    X = np.array([[1.0, 2.0], [0.0, 4.0]])
    full, thin = (Table(x).ignoring([1]).read(slice(2)) for x in (X, sparse.csr_array(X)))
    assert np.isnan(full.matrix[:, 1]).all()
    assert thin.matrix.data.tolist() == [1]
    assert X[:, 1].tolist() == [2, 4]
    assert full.identities([1]).tolist() == thin.identities([1]).tolist()


def test_identities_forgive_float32_and_keep_large_numbers_apart():
    X = np.random.default_rng(0).normal(size=(50, 3)).clip(0) * [1, 1e3, 1]
    X[0, 0] = np.nan
    expected = read(X).identities().tolist()
    for copy in X.astype(np.float32), sparse.csr_array(X), pd.DataFrame(X).astype("category"):
        assert read(copy).identities().tolist() == expected
    close = [1e9, 1e9 + 1, 1e9 + 0.25, 1e9 + 0.5, 1e15, 1e15 + 1, 10**18, 10**18 + 1, 0, None, "0"]
    hashes = of_records(*close).identities().tolist()
    assert len(set(hashes)) == len(close)
    assert hashes == [of_records(each).identities()[0] for each in close]
    assert of_records(1e18).identities() == of_records(10**18).identities()


@pytest.mark.parametrize("rows", [[1, 1, 0], []])
@pytest.mark.parametrize("container", ["pandas", "polars", "record batch"])
def test_results_for_some_rows_are_a_frame(container, rows):
    X = CONTAINERS[container]([1, 2])
    if container == "pandas":
        X.index = ["a", "b"]
    columns = {
        "number": np.ones(3),
        "text": np.array(["\ud800", None, "c"], object),
        "tuple": np.fromiter([("a", 1), (), None], object),
    }
    result = columns_like(X, {k: x[: len(rows)] for k, x in columns.items()}, np.array(rows, int))
    assert Table(result).labels == list(columns) if rows else result.shape == (0, 3)
    if container == "pandas":
        assert result.index.tolist() == ["ab"[row] for row in rows]


@pytest.mark.parametrize("dtype", ["M8[D]", "m8[s]", int, str])
def test_a_masked_entry_is_a_gap(dtype):
    X = np.array([[1], [2]]).astype(dtype)
    assert items(read(np.ma.array(X, mask=[0, 1]))) == [read(X).item(0, 0), None]
