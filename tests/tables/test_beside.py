"""Labels and groups stay on their rows."""

import numpy as np
import pytest

from skmeb._tables.table import table_of

pd, pl, dask = map(pytest.importorskip, ["pandas", "polars", "dask"])
dd, da = map(pytest.importorskip, ["dask.dataframe", "dask.array"])

PAIRS = [(1, "a"), (1, "b"), (1.0, "a"), (2, None), (2, None)]
FRAME = pd.DataFrame(PAIRS, columns=["shop", "till"])


def values(cells):
    return cells.by_row(cells.values.astype(object), None).tolist()


def beside(argument, n_rows=5):
    return values(table_of(np.ones((n_rows, 1)), beside={"groups": argument}).beside("groups"))


@pytest.fixture(scope="module")
def merged():
    number = np.arange(400)
    frame = pd.DataFrame({"name": [f"n{k}" for k in number], "key": number * 7 % 50})
    frame = frame.assign(known=np.where(number % 3, number, np.nan), group=frame.name)
    keys = dd.from_pandas(pd.DataFrame({"key": np.arange(50)}), npartitions=3)
    return dd.from_pandas(frame, npartitions=4).merge(keys, on="key", broadcast=False)


@pytest.mark.parametrize(
    "groups",
    [
        pd.MultiIndex.from_frame(FRAME),
        pd.Series(PAIRS),
        FRAME,
        FRAME.to_numpy(),
        list(map(list, PAIRS)),
        pl.from_pandas(FRAME),
        pl.from_pandas(FRAME).to_struct(),
        dd.from_pandas(FRAME, npartitions=2),
    ],
    ids=lambda groups: type(groups).__name__,
)
def test_equal_tuples_are_one_value(groups):
    assert beside(groups) == beside(PAIRS)
    assert pd.factorize(np.array(beside(groups)))[0].tolist() == [0, 1, 0, 2, 2]


@pytest.mark.parametrize("container", [list, np.array, pd.Series, pd.Index, pd.DataFrame, da.array])
def test_one_column_keeps_its_values(container):
    assert beside(container([1, 0, np.nan]), 3) == [1, 0, None]


def test_the_wrong_number_of_values_is_refused():
    with pytest.raises(ValueError, match=r"groups has shape \(2,\), and X has 5 rows"):
        beside([1, 2])
    with pytest.raises(ValueError, match=r"groups has shape \(\)"):
        beside("shop")
    assert table_of([[1]], beside={"groups": None}).beside("groups") is None


def test_arguments_follow_their_rows_through_a_merge(merged):
    arguments = {"labels": merged.known, "groups": merged.group}
    table = table_of(merged[["name", "key"]], beside=arguments).ignoring([1])
    rows = np.arange(400)
    for scheduler in "sync", "threads", "threads":
        with dask.config.set(scheduler=scheduler):
            for batch in table.read(rows), table.survey(rows, [])[0]:
                names = values(batch.cells[0])
                numbers = [int(name[1:]) for name in names]
                assert values(table.beside("groups")) == names
                assert values(table.beside("labels")) == [k if k % 3 else None for k in numbers]
                assert np.isnan(batch.matrix).all()


def test_arguments_that_only_position_ties_to_shuffled_rows_are_refused(merged):
    with pytest.raises(ValueError, match="X and labels cannot be matched"):
        table_of(merged[["name"]], beside={"labels": np.arange(400)})
    with pytest.raises(ValueError, match="X and labels cannot be matched"):
        table_of(np.ones((400, 1)), beside={"labels": merged.known})


def test_arrays_with_other_chunks_and_empty_blocks():
    X = da.from_array(np.arange(20.0).reshape(10, 2), chunks=((4, 0, 6), 1))
    table = table_of(X, beside={"labels": X[:, 0], "groups": da.arange(10, chunks=3)})
    assert values(table.beside("labels")) == table.read(np.arange(10)).matrix[:, 0].tolist()
    assert values(table.beside("groups")) == list(range(10))
    assert len(table.read(np.arange(0))) == 0
