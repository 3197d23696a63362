"""Fits that between them enter every compiled solver, against libsvm and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import nnls
from sklearn.svm import NuSVC, OneClassSVM

import skmeb
from skmeb._kernels import extended
from skmeb.shapes import Balls, Polytopes
from tests.core.test_loops import normal


def noisy(n, d):
    X = normal(n, d)
    return X, (X[:, 0] > 0) ^ (np.random.default_rng(0).random(n) < 0.2)


def assert_is_smallest(X, center, radius):
    """The smallest ball holds the points, and its centre is in the hull of those on its sphere."""
    distances = np.linalg.norm(X - center, axis=1)
    assert distances.max() == pytest.approx(radius, rel=1e-12)
    touching = X[distances > radius * (1 - 1e-7)] - center
    system = np.vstack([touching.T, np.ones(len(touching))])
    assert nnls(system, np.eye(len(system))[-1])[1] < 1e-6 * radius


@pytest.mark.parametrize("shape", [(50, 2), (50, 3), (60, 7), (30_000, 15), (300, 400)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_ball_is_the_smallest(shape, form):
    X = normal(*shape)
    ball = skmeb.MinimumEnclosingBall().fit(form(X))
    assert_is_smallest(X, ball.center_, ball.radius_)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "l", "f4", "f8"])
def test_tied_points_give_the_exact_centre(dtype):
    circle = np.array([[5, 0], [3, 4], [-4, 3], [-3, -4], [0, -5], [4, -3], [1, 1]])
    balls = skmeb.minimum_enclosing_balls([(circle + 7 * k).astype(dtype) for k in range(5)])
    assert_allclose(balls.centers, 7 * np.arange(5)[:, None] * [1, 1], atol=1e-14)
    assert_allclose(balls.radii, 5, rtol=1e-14)


@pytest.mark.parametrize("nu", [0.02, 0.3])
def test_svdd_has_the_support_of_libsvm(nu):
    X = normal(1500, 5)
    ours = skmeb.SVDD(nu=nu, gamma=0.2, tol=1e-10).fit(X)
    theirs = OneClassSVM(nu=nu, gamma=0.2, tol=1e-9).fit(X)
    is_clear = abs(theirs.decision_function(X)) > 1e-3
    assert_array_equal(ours.predict(X)[is_clear], theirs.predict(X)[is_clear])


@pytest.mark.parametrize(
    ("kernel", "nu", "shape"),
    [("rbf", 0.25, (800, 5)), ("linear", 0.7, (500, 5)), ("linear", 0.5, (600, 1500))],
)
def test_a_classifier_is_that_of_libsvm(kernel, nu, shape):
    X, y = noisy(*shape)
    ours = skmeb.ReducedHullSVM(nu=nu, kernel=kernel).fit(X, y)
    theirs = NuSVC(nu=nu, kernel=kernel, tol=1e-7).fit(X, y)
    assert_allclose(ours.decision_function(X), theirs.decision_function(X), atol=0.02)


def test_many_classes_are_those_of_libsvm():
    y = np.arange(240) % 8
    X = normal(240, 8) + 4 * np.eye(8)[y]
    ours = skmeb.ReducedHullSVM(nu=0.3, kernel="rbf").fit(X, y)
    assert_array_equal(ours.predict(X), NuSVC(nu=0.3).fit(X, y).predict(X))


def test_shapes_have_their_closed_forms():
    corners = 4 * np.eye(3)
    reach = np.linalg.norm(corners[0] - corners.mean(axis=0))
    touching = skmeb.smallest_intersecting_ball(Balls(corners, np.ones(3)))
    assert touching.radius == pytest.approx(reach - 1, rel=1e-6)
    square = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])
    touching = skmeb.smallest_intersecting_ball(Polytopes([square, square + np.array([4, 0.5])]))
    assert touching.radius == pytest.approx(1.5, rel=1e-6)


@pytest.mark.skipif(not extended.double_double.IS_FAST, reason="needs the FMA instruction")
def test_a_thin_margin_is_certified_without_long_double(monkeypatch):
    monkeypatch.setattr(extended, "_LONG_GAIN", 1)
    model = skmeb.ReducedHullSVM(nu=0.1, kernel="rbf").fit(*noisy(400, 3))
    assert model.converged_
    assert model.margin_ < 1e-4
