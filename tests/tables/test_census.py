"""Counts over all rows, which store no value that occurred once."""

import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from skmeb._tables.census import Census
from skmeb._tables.table import Table
from skmeb._utils.persistence import read_state, write_state


def counted(cells):
    return Table([{"x": cell, "y": cell} for cell in cells]).survey(np.arange(1), [0])[1]


def census_of(cells):
    return counted(cells).hashed()


@settings(derandomize=True, max_examples=60, deadline=None)
@given(
    st.lists(st.lists(st.sampled_from([*"abcd1", 1, 1e18, 10**18, None]), min_size=1), min_size=1)
)
def test_a_stream_counts_the_same_however_it_is_cut_and_stored(calls):
    census = census_of(calls[0])
    for call in calls[1:]:
        census = pickle.loads(pickle.dumps(census)).plus(counted(call)).hashed()
    counts = Counter(cell for call in calls for cell in call)
    assert census.gaps[0] == counts.pop(None, 0)
    assert census.levels[0] == {cell: count for cell, count in counts.items() if count > 1}
    assert census.n_single(0) == list(counts.values()).count(1)


def test_a_text_that_occurred_once_is_not_stored():
    skops = pytest.importorskip("skops.io")
    cells = ["often", "often", "secret", 2.5, 2.5]
    for census in census_of(cells), Census(5, {0: Counter(cells), 1: None}, 0).hashed():
        state = write_state({"census": census})
        assert b"secret" not in pickle.dumps([census, state])
        opened = read_state(skops.loads(skops.dumps(state)), None)["census"]
        assert (opened.levels[0], opened.n_single(0)) == ({"often": 2, 2.5: 2}, 1)
        assert opened.plus(counted(["secret"])).hashed().levels[0]["secret"] == 2


def test_dropped_columns_leave_no_trace():
    batch, census = Table([["secret", "a"], ["secret", "b"], [None, "b"]]).survey(np.arange(3), [])
    census = census.hashed()
    assert b"secret" not in pickle.dumps([batch.without([0]), census.without([0])])
    assert census.without([0]).gaps.tolist() == [0, 0]
    assert (census.without([0]).levels, census.without([0]).n_single(1)) == ({1: {"b": 2}}, 1)
    assert census.without([1]).n_single(1) == 0


def test_a_column_that_was_counted_only_in_part_has_no_levels():
    assert census_of([1, 2]).plus(counted(["a", "a"])).hashed().levels[1] is None
    assert census_of([None]).plus(counted(["a", "a"])).hashed().levels[1] == {"a": 2}


def test_gaps_are_counted_in_all_rows(monkeypatch):
    monkeypatch.setattr("skmeb._tables.memory._STRETCH_ENTRIES", 1000)
    X = np.ones((10_000, 2))
    X[-3:, 1] = np.nan
    assert Table(X).survey(np.arange(5), [])[1].gaps.tolist() == [0, 3]
    assert Table(sparse.csr_array(X)).survey(np.arange(5), [])[1].gaps is None
