"""The ball around balls where one ball nearly holds all others, against closed forms."""

import numpy as np
import pytest

from skmeb import minimum_enclosing_ball
from skmeb.shapes import Balls


@pytest.mark.parametrize("overhang", [-1, 0, 1e-14, 1e-9, 1e-4, 1])
@pytest.mark.parametrize("large", [10, 1e8])
def test_a_ball_that_sticks_out_adds_half_of_its_overhang(large, overhang):
    centers = np.random.default_rng(0).uniform(-1, 1, (50, 4))
    centers[0], centers[1] = 0, (large - 1 + overhang) * np.array([0.6, 0, 0.8, 0])
    ball = minimum_enclosing_ball(Balls(centers, np.r_[large, np.ones(49)]))
    assert ball.converged
    assert [ball.lower_bound, ball.radius] == pytest.approx(
        [large + max(overhang, 0) / 2] * 2, rel=1e-13
    )
    if overhang >= 1e-4 * large:
        assert ball.support.tolist() == [0, 1]
        assert ball.dual_coef == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("d", [2, 30])
def test_balls_that_all_touch_a_sphere_have_it_as_their_ball(d):
    centers = np.random.default_rng(0).standard_normal((3000, d))
    ball = minimum_enclosing_ball(Balls(centers, 12 - np.linalg.norm(centers, axis=1)))
    assert [ball.lower_bound, ball.radius] == pytest.approx([12, 12], rel=1e-9)
