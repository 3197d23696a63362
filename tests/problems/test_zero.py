"""An optimum counts as 0 only if it is so beside the data's detail, not just their size."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, SmallestIntersectingBall, SoftSIB
from skmeb.shapes import Boxes

pytestmark = pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")

NOISE = np.random.default_rng(0).normal(size=(100, 3))
Y = NOISE[:, 0] > 0
LAST_DIGIT = np.c_[40 * NOISE, 1.7e18 + 256 * Y]
TALL = np.array([0, 0, 1e21])


@pytest.mark.filterwarnings("ignore:The kernel has collapsed")
@pytest.mark.parametrize(
    ("model", "arguments"),
    [
        (MinimumEnclosingBall(solver="lbfgs"), [LAST_DIGIT]),
        (SmallestIntersectingBall(), [Boxes(NOISE - TALL, NOISE + TALL)]),
        (SVDD(kernel="poly", gamma=1.0), [LAST_DIGIT]),
        (HardMarginSVM(kernel="poly", degree=1, gamma=1.0), [NOISE * [1, 1, 1e9], Y]),
    ],
    ids=["ball", "shapes", "kernel ball", "kernel hulls"],
)
def test_an_optimum_that_large_numbers_hide_is_not_zero(model, arguments):
    with pytest.warns(ConvergenceWarning):
        assert not model.fit(*arguments).converged_


@pytest.mark.parametrize("model", [MinimumEnclosingBall(), SoftSIB(), SVDD(kernel="linear")])
def test_the_ball_of_copies_of_a_large_row_is_zero(model):
    model.fit(np.tile([0.1, 0.7, 1.7e18], (50, 1)))
    assert (model.converged_, model.upper_bound_) == (True, 0)
