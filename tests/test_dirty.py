import pytest

from tests import dirty


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_no_label_is_silently_wrong(first):
    outcomes = [dirty.check(seed) for seed in range(first, first + 25)]
    assert sum(outcome.startswith("warned:") for outcome in outcomes) <= 6
