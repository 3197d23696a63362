import pytest

from tests import differential


@pytest.mark.parametrize("first", range(0, 300, 25))
def test_awkward_problems_are_bracketed(first):
    outcomes = [differential.check(seed) for seed in range(first, first + 25)]
    assert "warned" not in outcomes
    assert outcomes.count("converged") >= 18


@pytest.mark.parametrize(
    "seed",
    [2818, 7236, 2089, 11199],
    ids=["thin margin far away", "light first atom", "loss that is rounding", "thin soft margin"],
)
def test_cases_that_rounding_makes_hard(seed):
    assert differential.check(seed) == "converged"
