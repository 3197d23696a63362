"""An error about an entry names its column, its row and a remedy, whatever holds the table."""

import pickle
from functools import partial

import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone

from skmeb import (
    SVDD,
    SVDDCV,
    HardMarginSVM,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SmallestIntersectingBall,
    SoftSIB,
    minimum_enclosing_ball,
    polytope_distance,
    smallest_intersecting_ball,
)

N, NAMES = 120, ["load", "speed", "heat"]
y = np.arange(N) % 2
X = np.random.default_rng(0).normal(size=(N, 3)) + 10 * y[:, None]
FRAME = pd.DataFrame(X, columns=NAMES)
DATES = pd.date_range("2020", periods=N)


def lazy_frame(table):
    return dd.from_pandas(table, npartitions=3)


ARRAYS = {
    "array": np.asarray,
    "list": np.ndarray.tolist,
    "float16": lambda rows: rows.astype(np.float16),
    "sparse": sparse.csc_array,
    "dask": partial(da.from_array, chunks=(40, 2)),
}
FRAMES = {"pandas": pd.DataFrame, "polars": pl.from_pandas, "dask frame": lazy_frame}


def spoiled(value):
    rows = X.copy()
    rows[[77, 78], [1, 0]] = value
    return rows


@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("container", [*ARRAYS, *FRAMES])
def test_any_container_is_searched_in_fit_and_predict(container, value, word):
    def wrap(rows):
        if container in ARRAYS:
            return ARRAYS[container](rows)
        return FRAMES[container](pd.DataFrame(rows, columns=NAMES))

    place = f"{word} in column {1 if container in ARRAYS else 'speed'!r}, first in row"
    with pytest.raises(ValueError, match=f"{place} 77. Drop") as caught:
        SoftSIB().fit(wrap(spoiled(value)))
    assert ("BallEnsemble" in str(caught.value)) == (word == "NaN")
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
    model = SoftSIB().fit(wrap(X))
    row = "37 of partition 1" if container == "dask frame" else "77"
    with pytest.raises(ValueError, match=f"{place} {row}"):
        np.asarray(model.predict(wrap(spoiled(value))))


@pytest.mark.parametrize(
    "fit",
    [
        *(
            partial(lambda estimator, rows: clone(estimator).fit(rows, y), estimator)
            for estimator in (
                MinimumEnclosingBall(),
                MinimumEnclosingBall(solver="frank-wolfe"),
                SmallestIntersectingBall(),
                SVDD(),
                SVDDCV(),
                HardMarginSVM(),
                ReducedHullSVM(),
            )
        ),
        minimum_enclosing_ball,
        smallest_intersecting_ball,
        partial(polytope_distance, X),
    ],
)
def test_every_estimator_and_function_names_the_entry(fit):
    with pytest.raises(ValueError, match="NaN in column 'speed', first in row 77"):
        fit(pd.DataFrame(spoiled(np.nan), columns=NAMES))


@pytest.mark.parametrize("dtype", [np.float64, np.float16])
def test_a_memory_map_counts_rows_from_its_start(dtype, tmp_path):
    rows = np.lib.format.open_memmap(tmp_path / "rows.npy", "w+", dtype, (700_000, 2))
    rows[654_321, 1] = np.nan
    with pytest.raises(ValueError, match="column 1, first in row 654321"):
        MinimumEnclosingBall().fit(rows)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (["1.5"] * 9 + ["high"] * (N - 9), "text in column 'speed', first in row 9"),
        (pd.Categorical(["a"] * N), "text in column 'speed', first in row 0"),
        (DATES, "dates or times in column 'speed', first in row 0"),
        (DATES.tz_localize("UTC"), "dates or times in column 'speed', first in row 0"),
        (pd.array([1] * 50 + [None] * 70, "Int64"), "NaN in column 'speed', first in row 50"),
    ],
    ids=["text", "categories", "dates", "zoned dates", "nullable"],
)
@pytest.mark.parametrize("container", FRAMES)
def test_a_column_that_is_not_numeric_is_named(container, column, message):
    if container == "polars" and "dates" in message:
        return  # polars converts them to numbers itself
    with pytest.raises(ValueError, match=f"{message}.*BallEnsemble"):
        SoftSIB().fit(FRAMES[container](FRAME.assign(speed=column)))


@pytest.mark.parametrize("container", [np.asarray, pd.DataFrame, list, ARRAYS["dask"]])
@pytest.mark.parametrize("dtype", ["datetime64[s]", "timedelta64[s]"])
def test_times_are_numbers_but_nat_is_not(container, dtype):
    times = np.arange(5).astype(dtype)[:, None]
    model = MinimumEnclosingBall().fit(container(times))
    assert model.radius_ == pytest.approx(2)
    times[3] = "NaT"
    for method in (model.predict, model.fit):
        with pytest.raises(ValueError, match="NaT in column 0, first in row 3"):
            np.asarray(method(container(times)))


def test_a_missing_time_in_polars_is_named():
    table = pl.from_pandas(pd.DataFrame({"seen": DATES.where(np.arange(N) != 4)}))
    with pytest.raises(ValueError, match="NaT in column 'seen', first in row 4"):
        SoftSIB().fit(table)


@pytest.mark.parametrize("wrap", [np.ma.asarray, partial(da.from_array, chunks=50, asarray=False)])
def test_masks_are_refused(wrap):
    rows = wrap(np.ma.masked_invalid(spoiled(np.nan)[:100]))
    model = HardMarginSVM().fit(wrap(np.ma.array(X)), wrap(np.ma.array(y)))
    with pytest.raises(ValueError, match="masked entries in column 1, first in row 77"):
        np.asarray(model.predict(rows))
    with pytest.raises(ValueError, match="masked entries in column 1, first in row 77"):
        SoftSIB().fit(rows)
    holes = wrap(np.ma.array(y, mask=np.arange(N) == 60))
    for table in (X, da.from_array(X, 50)):
        with pytest.raises(ValueError, match=r"sample_weight .*masked.* row 60"):
            SoftSIB().fit(table, sample_weight=holes)
        for method in (model.score, clone(model).fit):
            with pytest.raises(ValueError, match=r"y .*masked.* row 60"):
                method(table, holes)


@pytest.mark.parametrize("dtype", ["float64", "Int64", "string"])
@pytest.mark.parametrize("container", [pd.DataFrame, lazy_frame])
def test_a_missing_label_is_named(container, dtype):
    labels = pd.Series(y).astype(dtype).mask(np.arange(N) == 90)
    table = container(FRAME.assign(y=labels))
    with pytest.raises(ValueError, match=r"y contains NaN.* row 90"):
        HardMarginSVM().fit(table[NAMES], table.y)


def test_pairs_of_classes_can_be_sent_to_other_processes():
    labels = np.arange(N) % 3
    rows = X - 10 * y[:, None] + 10 * labels[:, None]
    with joblib.parallel_config(backend="multiprocessing"):
        model = HardMarginSVM(n_jobs=2).fit(rows, labels)
    np.testing.assert_allclose(model.margin_, HardMarginSVM().fit(rows, labels).margin_)
