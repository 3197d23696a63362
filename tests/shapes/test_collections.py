import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.model_selection import GridSearchCV, cross_val_score, train_test_split

from skmeb import shapes as sh
from tests.shapes.instances import KINDS, SupportOnly, make

KEYS = [slice(2, 9, 3), slice(None, None, -1), [7, 0, 7, -1, 7], np.arange(12) % 3 == 0, 4, []]


@pytest.mark.parametrize("kind", KINDS)
def test_rows_are_selected_as_an_array_would(kind):
    shapes = make(kind, 12, 3, 0).shapes
    directions = np.random.default_rng(0).normal(size=(12, 3))
    for key in KEYS:
        rows = np.atleast_1d(np.arange(12)[key])
        for taken in (shapes[key], shapes[key, ...], shapes[key, :][:]):
            assert taken.shape == (len(taken), 3) == (len(rows), 3)
            assert_allclose(taken.support(directions[rows]), shapes.support(directions)[rows])
        assert_allclose(taken.distances(np.ones(3)), shapes.distances(np.ones(3))[rows])


def test_a_shape_taken_twice_answers_two_directions():
    shapes = SupportOnly(sh.Balls([[0, 0], [5, 5]], 1))[[1, 1]]
    assert_allclose(shapes.support([[1, 0], [0, -1]]), [[6, 5], [5, 4]])


@pytest.mark.parametrize("key", [3, [-4], [True], 0.5, "a", (0, 1), [[0]], (0, ..., ...)])
def test_bad_indices_are_refused(key):
    with pytest.raises(IndexError):
        sh.Points(np.eye(3))[key]


@pytest.mark.parametrize("kind", KINDS)
def test_pickles_name_no_private_module(kind):
    shapes = make(kind, 12, 3, 0).shapes[::-1]
    stored = pickle.dumps(shapes)
    assert b"skmeb.shapes._" not in stored
    assert b"_skmeb_format" in stored
    assert_allclose(pickle.loads(stored).support(np.ones(3)), shapes.support(np.ones(3)))


def test_concatenation_keeps_order_and_merges_like_kinds():
    pieces = [make(kind, 3, 2, seed).shapes for seed in (0, 1) for kind in KINDS]
    expected = np.vstack([piece.support([1, 2]) for piece in pieces])
    assert_allclose(sh.concatenate(pieces).support([1, 2]), expected)
    assert repr(sh.concatenate([pieces[0], pieces[0]])) == "Balls(n_shapes=6, n_features=2)"


class Reach(BaseEstimator):
    def __init__(self, height=0.0):
        self.height = height

    def fit(self, X, y=None):
        return self

    def score(self, X, y=None):
        return -X.distances([self.height]).sum()


def test_shapes_pass_through_model_selection():
    X = np.arange(6.0)[:, None]
    shapes = sh.concatenate([sh.Balls(X[:3], 0), SupportOnly(sh.Points(X[3:]))])
    assert_allclose(cross_val_score(Reach(), shapes, cv=3), [-1, -5, -9])
    search = GridSearchCV(Reach(), {"height": [0, 2.5, 9]}, cv=2).fit(shapes, np.zeros(6))
    assert search.best_params_ == {"height": 2.5}
    assert [len(part) for part in train_test_split(shapes, test_size=2)] == [4, 2]
    with pytest.raises(TypeError, match="cannot be converted"):
        np.asarray(shapes)


Z = np.zeros((3, 2))
EYE = np.eye(2)
HOLED = np.array([[0, 0], [0, np.nan], [np.inf, 0]])


@pytest.mark.parametrize(
    ("build", "arguments", "cause"),
    [
        (sh.Points, [HOLED], "NaN"),
        (sh.Points, [sparse.coo_array(HOLED)], "NaN"),
        (sh.Points, [[[0, 0], [0], [0]]], "dimension"),
        (sh.Balls, [Z, [1, -1, -1]], "negative radius"),
        (sh.Balls, [Z, [1, np.nan, 1]], "NaN"),
        (sh.Segments, [Z, HOLED], "NaN"),
        (sh.Boxes, [Z, [[0, 0], [1, -1], [-1, 1]]], "lower above upper"),
        (sh.Polytopes, [[Z, HOLED, HOLED]], "NaN"),
        (sh.Polytopes, [[Z, Z.T, Z.T]], "dimension"),
        (sh.Polytopes, [[Z, Z[:0]]], "at least one vertex"),
        (sh.ReducedPolytopes, [[Z, Z[:2], Z[:1]], 0.4], "under 1/m"),
        (sh.Ellipsoids, [Z, [EYE, -EYE, [[1, 1], [0, 1]]]], "positive definite"),
        (sh.Ellipsoids, [Z, [EYE, [[1, 1], [0, 1]], -EYE]], "symmetric"),
        (sh.Ellipsoids.from_covariances, [Z, [EYE, 0 * EYE, EYE], 0.9], "positive definite"),
        (sh.HalfEllipsoids, [Z, EYE, [1, 0], [-1, -1.001, -2]], "empty"),
        (sh.HalfEllipsoids, [Z, EYE, [[1, 0], [0, 0], [0, 0]], 0], "zero normal"),
        (sh.Lenses, [Z, [[2, 0], [2.001, 0], [3, 0]], EYE], "empty"),
        (sh.ConvexHulls, [[sh.Points(Z), sh.Points(Z.T)]], "dimension"),
        (sh.ConvexHulls, [[sh.Points(Z), sh.Points(Z)[:0]]], "empty"),
        (sh.concatenate, [[sh.Points(Z[:1]), sh.Points(Z.T)]], "dimension"),
    ],
)
def test_the_first_bad_shape_is_named(build, arguments, cause):
    with pytest.raises(ValueError, match=rf"shape 1 .*{cause}"):
        build(*arguments)


@pytest.mark.parametrize(
    ("build", "arguments", "cause"),
    [
        (sh.Points, [[1, 2]], "n_shapes, n_features"),
        (sh.Points, [Z + 1j], "real numbers"),
        (sh.Balls, [Z, [1, 1]], "must have shape"),
        (sh.Balls, [sparse.csr_array(Z), 1], "dense"),
        (sh.Boxes, [Z, Z.T], "must have shape"),
        (sh.Polytopes, [[]], "at least one"),
        (sh.Ellipsoids.from_covariances, [Z, EYE, 2], "probability"),
        (sh.ConvexHulls, [sh.Points(Z)], "list of groups"),
        (sh.concatenate, [[Z]], "Wrap an array"),
        (sh.Points(Z).distances, [[1, 2, 3]], "point must have shape"),
        (sh.Points(Z).project, [[1, np.nan]], "NaN"),
        (sh.Points(Z).support, [EYE], "directions must have shape"),
    ],
)
def test_malformed_arguments_are_explained(build, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        build(*arguments)


def test_a_faulty_support_function_is_reported():
    class Values(sh.Shapes):
        shape = (3, 2)

        def support(self, directions):
            return np.ones(3)

    with pytest.raises(ValueError, match=r"Values\.support must return a finite array"):
        Values().project([0, 0])
