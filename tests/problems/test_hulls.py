"""The bounds on reduced hulls, against exact fractions, where a far row must carry weight."""

from fractions import Fraction

import numpy as np
import pytest
from sklearn.preprocessing import scale

from skmeb import ReducedHullSVM
from skmeb._problems.hulls import ReducedHulls
from skmeb._rows.memory import in_memory


def exact_mean(values):
    return sum(map(Fraction, values)) / len(values)


def on_a_line(positive, cap):
    """Return the problem of these points against one at 0."""
    X = np.r_[positive, 0.0][:, None]
    signs = np.r_[np.ones(len(positive)), -1.0]
    return ReducedHulls(in_memory(X), signs, np.r_[np.full(len(positive), cap), 1.0])


@pytest.mark.parametrize("seed", range(10))
def test_the_lower_bound_allows_for_heights_that_cancel(seed):
    far = 1e6 * np.random.default_rng(seed).random(512)
    positive = np.ones(2048)
    positive[1:513], positive[1025:1537] = far, -far
    problem = on_a_line(positive, 1 / 2048)
    problem.origin = np.zeros(1)
    problem._extent = np.zeros(1)
    problem.update_bounds_from_normal(np.ones(1))
    assert 0 <= exact_mean(positive) - Fraction(problem.lower) < 1e-7


@pytest.mark.parametrize("by_rows", [False, True])
def test_weight_above_the_caps_goes_back_to_the_far_row_that_lacks_it(by_rows):
    positive = np.r_[np.ones(1023), 1e4]
    problem = on_a_line(positive, 1 / 1024)
    weights = problem.caps.copy()
    weights[:1023] *= 1 + 5e-13
    weights[1023] = 1 - weights[:1023].sum()
    if by_rows:
        problem.update_bounds_from_rows(problem.rows.pick(np.arange(1025), problem.signs), weights)
    else:
        problem.update_bounds_from_weights(weights)
    assert 0 <= Fraction(problem.upper) - exact_mean(positive) < 1e-11


def test_caps_that_sum_to_just_under_one_leave_the_mean():
    positive = np.arange(1.0, 101)
    problem = on_a_line(positive, (1 - 1e-12) / 100)
    problem.update_bounds_from_weights(problem.caps)
    problem.update_bounds_from_normal(np.ones(1))
    assert problem.lower <= 50.5 <= problem.upper <= problem.lower + 1e-11


@pytest.mark.filterwarnings("ignore:This classifier")
@pytest.mark.parametrize("share", [1, 1 - 1e-14, 1 - 1e-12])
def test_the_bounds_do_not_cross_at_the_largest_nu(share):
    rows = np.arange(20_000)
    y = rows % 19 == 0
    dummies = np.eye(4)[np.random.default_rng(1).integers(4, size=len(rows))]
    X = scale(np.c_[np.random.default_rng(0).normal(size=(len(rows), 3)), dummies, rows == 0])
    model = ReducedHullSVM(nu=share * 2 * y.mean()).fit(X, y)
    assert model.converged_
    assert 0 < model.lower_bound_ <= model.upper_bound_
