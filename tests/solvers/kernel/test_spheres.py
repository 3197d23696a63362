import numpy as np
import pytest
from scipy.special import ive
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import normalize

from skmeb import SVDD, SoftSIB
from tests.kernels.helpers import cloud


@pytest.mark.parametrize("model", [SVDD, SoftSIB])
@pytest.mark.parametrize("cache_size", [200, 20])
def test_the_ball_of_a_circle_is_that_of_the_uniform_measure(model, cache_size):
    X = normalize(cloud(3000, 2))
    fitted = model(kernel="rbf", gamma=1.0, nu=0.2, cache_size=cache_size).fit(X)
    # The mean of exp(2 cos θ - 2) over the circle is I₀(2) exp(-2).
    assert fitted.radius_**2 == pytest.approx(1 - ive(0, 2), abs=1e-9)
    assert (fitted.predict(X) == 1).all()


def test_rows_a_little_off_a_sphere_meet_the_kkt_conditions():
    X = normalize(cloud(1500, 3)) * (1 + 1e-4 * cloud(1500, 1, seed=1))
    fitted = SVDD(nu=0.1, gamma=1.0).fit(X)
    coef = np.zeros(len(X))
    coef[fitted.support_] = fitted.dual_coef_
    sums = rbf_kernel(X, gamma=1.0) @ coef
    assert coef.sum() == pytest.approx(1)
    assert sums[coef > 0].max() - sums[coef < (1 - 1e-9) / 150].min() < 1e-11
