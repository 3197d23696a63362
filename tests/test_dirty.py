import pytest

from tests import dirty


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_no_label_is_silently_wrong(first):
    outcomes = [dirty.check(seed) for seed in range(first, first + 25)]
    assert sum(outcome.startswith("warned:") for outcome in outcomes) <= 6


@pytest.mark.parametrize("seed", [56, 1347])
def test_the_size_of_a_wild_value_changes_no_label_of_the_ensemble(seed):
    assert dirty.check(seed) == "right"
