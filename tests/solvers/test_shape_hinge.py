"""The plane of least hinge loss of shapes, against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from skmeb import HardMarginSVM
from skmeb._problems.hinge import ShapeHinge
from skmeb._problems.shape_hulls import ShapeHulls
from skmeb._solvers.request import Request
from skmeb.shapes import Balls, Boxes
from tests import oracles

pytestmark = pytest.mark.filterwarnings("ignore::skmeb.exceptions.NotSeparableWarning")


def overlapping(n, d, seed=0):
    signs = np.resize([-1.0, 1.0], n)
    X = np.random.default_rng(seed).standard_normal((n, d))
    X[:, 0] += signs / 2
    X[1] = X[0]
    return X, signs


def least_loss(X, signs, weights, spread=lambda coef: 0):
    coef, level = cp.Variable(X.shape[1]), cp.Variable()
    return oracles.solve(weights @ cp.pos(1 - cp.multiply(signs, X @ coef + level) + spread(coef)))


def solve(problem, tol=None, max_iter=None):
    return Request.of("auto", tol, max_iter, None, False).run(problem)


@pytest.mark.parametrize("size", [0.1, 3])  # at the larger, no plane beats a constant
@pytest.mark.parametrize("kind", ["balls", "boxes"])
def test_the_bracket_on_shapes_holds_after_any_number_of_iterations(kind, size):
    X, signs = overlapping(80, 6)
    radii = size * np.random.default_rng(1).random(80)
    shapes = Balls(X, radii) if kind == "balls" else Boxes(X - radii[:, None], X + radii[:, None])
    order = 2 if kind == "balls" else 1
    least = least_loss(X, signs, np.ones(80), lambda coef: radii * cp.norm(coef, order))
    for tol, max_iter in (1e-7, 1), (None, None), (1e-7, None):
        problem = ShapeHinge(ShapeHulls(shapes, signs))
        assert solve(problem, tol, max_iter).converged or max_iter
        assert problem.lower <= least * (1 + 1e-7)
        assert problem.upper >= least * (1 - 1e-7)


@pytest.mark.parametrize("radius", [None, 0.1])
def test_a_gap_that_is_not_met_is_a_warning_that_quotes_no_other_bounds(radius):
    X, signs = overlapping(200, 10)
    with pytest.warns(ConvergenceWarning, match=r"On the soft margin[^[]*$"):
        model = HardMarginSVM(max_iter=1, tol=1e-9).fit(
            Balls(X, np.full(200, radius)) if radius else X, signs
        )
    assert (model.converged_, model.lower_bound_, model.gap_) == (False, 0, 0)
