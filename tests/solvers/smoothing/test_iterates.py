"""The smoothing solvers take the steps of the Newton-CG paper's Algorithms 1 and 2.

The references are dense NumPy. As in the solvers, lengths are in units of the smoothing μ, which
is a fraction of the objective, and the first centre is the mean.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.optimize import brentq, minimize
from scipy.special import expit, logsumexp, softmax

from skmeb import MinimumEnclosingBall, SoftSIB
from skmeb.shapes import Balls

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

N_ROWS = 60
X = np.random.default_rng(0).exponential(size=(N_ROWS, 6))
RADII = np.random.default_rng(1).uniform(0, 1, N_ROWS)
N_OUTLIERS = 5
#: Far above the rounding of the iterates, and far below the effect of the default truncation.
CENTER_TOL = 1e-10


def smooth_maximum(values):
    """Return the log-sum-exp, its gradient and the diagonal term of its Hessian."""
    weights = softmax(values)
    return logsumexp(values), weights, weights


def smooth_hinge(values):
    """Return the same for the least r + C Σ softplus(values − r) over r."""
    radius = brentq(
        lambda r: expit(values - r).sum() - N_OUTLIERS, values.min() - 50, values.max() + 50
    )
    shares = expit(values - radius)
    value = radius + np.logaddexp(0, values - radius).sum() / N_OUTLIERS
    return value, shares / N_OUTLIERS, shares * (1 - shares) / N_OUTLIERS


class Case(NamedTuple):
    estimator: object
    data: object
    radii: object
    smooth: object
    #: The objective is the mean of this many largest distances.
    n_largest: int

    def fit(self, solver, max_iter, **options):
        model = self.estimator(solver=solver, tol=1e-9, max_iter=max_iter, solver_options=options)
        return model.fit(self.data)

    def objective(self, center):
        return np.sort(norm(X - center, axis=1) + self.radii)[-self.n_largest :].mean()

    def smoothed(self, point, mu, threshold=0.0):
        """Return f, and its gradient and Hessian over the rows of weight at least `threshold`."""
        residuals = point - X / mu
        distances = np.hypot(norm(residuals, axis=1), 1)
        value, weights, diagonal = self.smooth(distances + self.radii / mu)
        kept = weights >= threshold
        scale = kept / weights[kept].sum()
        weights = scale * weights
        diagonal = scale * diagonal
        slopes = residuals / distances[:, None]
        mixed = diagonal @ slopes
        hessian = (weights / distances).sum() * np.eye(len(point))
        hessian += (slopes.T * (diagonal - weights / distances)) @ slopes
        hessian -= np.outer(mixed, mixed) / diagonal.sum()
        return value, weights @ slopes, hessian


CASES = {
    "points": Case(MinimumEnclosingBall, X, 0, smooth_maximum, 1),
    "balls": Case(MinimumEnclosingBall, Balls(X, RADII), RADII, smooth_maximum, 1),
    "soft-sib": Case(partial(SoftSIB, C=1 / N_OUTLIERS), X, 0, smooth_hinge, N_OUTLIERS),
}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def newton_direction(hessian, gradient, longest):
    """Run conjugate gradients to the residual of (39) and (40), or to a step of `longest`."""
    forcing = min(0.5, np.sqrt(norm(gradient)))
    solution = np.zeros_like(gradient)
    residual = -gradient
    direction = residual
    while norm(residual) > forcing * norm(gradient):
        length = residual @ residual / (direction @ hessian @ direction)
        if length * norm(direction) >= longest:
            return solution + longest * direction / norm(direction)
        solution = solution + length * direction
        previous = residual
        residual = residual - length * hessian @ direction
        direction = residual + (norm(residual) / norm(previous)) ** 2 * direction
    return solution


def armijo_step(function, point, direction, slope):
    """Return a step that meets (41). Where the paper halves, the solver fits a parabola."""
    step = 1.0
    while (
        rise := function(point + step * direction)[0] - function(point)[0]
    ) > 1e-4 * step * slope:
        step *= np.clip(slope * step / (2 * (slope * step - rise)), 0.1, 0.5)
    return step


def inexact_newton_cg(case, smoothings, truncation):
    """Return the centre and the number of Newton steps after these stages of Algorithm 2."""
    center = X.mean(axis=0)
    n_steps = 0
    for smoothing in smoothings:
        mu = smoothing * case.objective(center)
        function = partial(case.smoothed, mu=mu, threshold=smoothing * truncation / (10 * N_ROWS))
        point = center / mu
        _, gradient, hessian = function(point)
        while norm(gradient) > min(0.1, 3 * smoothing):  # the paper has μ/10
            direction = newton_direction(hessian, gradient, 1 / smoothing)
            step = armijo_step(function, point, direction, gradient @ direction)
            point = point + step * direction
            _, gradient, hessian = function(point)
            n_steps += 1
        center = mu * point
    return center, n_steps


@every_case
@pytest.mark.parametrize(
    "options", [{}, {"truncation": 0}, {"truncation": 1}], ids=["default", "classical", "coarse"]
)
def test_newton_cg_follows_algorithm_2(case, options):
    center, n_steps = inexact_newton_cg(case, [1e-2, 1e-3], options.get("truncation", 1e-2))
    # A stage's centre is reported with the first step of the next stage.
    model = case.fit("newton-cg", n_steps + 1, **options)
    assert_allclose(model.center_, center, rtol=0, atol=CENTER_TOL)
    assert model.history_[-1, 3] < model.history_[-2, 3]


@every_case
@pytest.mark.parametrize("memory", [1, 20])
def test_lbfgs_takes_quasi_newton_steps_on_the_smoothed_objective(case, memory):
    n_steps = 5
    start = X.mean(axis=0)
    mu = 1e-2 * case.objective(start)
    result = minimize(
        lambda point: case.smoothed(point, mu)[:2],
        start / mu,
        method="L-BFGS-B",
        jac=True,
        options={"maxcor": memory, "maxiter": n_steps},
    )
    model = case.fit("lbfgs", 1, memory=memory, steps=n_steps)
    assert_allclose(model.center_, mu * result.x, rtol=0, atol=1e-8)


@every_case
def test_lbfgs_minimises_at_each_smoothing_of_algorithm_1(case):
    center = X.mean(axis=0)
    for n_stages, smoothing in enumerate([1e-2, 1e-3], start=1):
        mu = smoothing * case.objective(center)
        center = case.fit("lbfgs", n_stages).center_
        _, gradient, _ = case.smoothed(center / mu, mu)
        assert abs(gradient).max() <= 3 * smoothing
