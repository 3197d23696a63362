import pytest

from tests import dirty


@pytest.mark.parametrize("first", range(0, 200, 25))
def test_no_label_is_silently_wrong(first):
    outcomes = [dirty.check(seed) for seed in range(first, first + 25)]
    assert sum(outcome.startswith("warned:") for outcome in outcomes) <= 6


@pytest.mark.parametrize("seed", [739, 1347], ids=["nearly collinear", "a wild value's size"])
def test_cases_that_need_care(seed):
    assert dirty.check(seed).startswith(("right", "warned"))
