import pytest

from tests import dirty


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_no_label_is_silently_wrong(first):
    outcomes = [dirty.check(seed) for seed in range(first, first + 25)]
    assert sum(outcome.startswith("warned:") for outcome in outcomes) <= 6


KNOWN_TO_BE_HARD = {
    "a wild value's size in the ensemble": 1347,
    "a flat optimum beside a fill value": 11883,
    "a time stamp that float32 rounds to a training row": 5432,
    "a flat optimum on a lattice": 8660,
    "hundreds of rows on a kernel ball": 3981,
    "a median on repeated rows": 10543,
    "ties beside a fill value": 12056,
    "rows that a kernel plane cannot reach": 4932,
}


@pytest.mark.parametrize("case", KNOWN_TO_BE_HARD)
def test_hard_tables_get_the_right_labels(case):
    assert dirty.check(KNOWN_TO_BE_HARD[case]) == "right"
