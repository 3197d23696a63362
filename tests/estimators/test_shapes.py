import numpy as np
import pytest
from scipy.stats import special_ortho_group
from sklearn.model_selection import GridSearchCV, cross_val_score

from skmeb import (
    SVDD,
    HardMarginSVM,
    MinimumEnclosingBall,
    ReducedHullSVM,
    SmallestIntersectingBall,
    SoftSIB,
    minimum_enclosing_ball,
    polytope_distance,
    smallest_intersecting_ball,
)
from skmeb.datasets import make_two_clouds
from skmeb.exceptions import NotSeparableWarning
from skmeb.shapes import Balls, Boxes, Ellipsoids, Points, Segments, concatenate
from tests import oracles
from tests.shapes.instances import ENCLOSABLE, KINDS, make

ENCLOSERS = ["auto", "frank-wolfe", "away-step", "badoiu-clarkson"]


@pytest.mark.parametrize("kind", KINDS)
def test_intersecting_and_soft_balls_match_clarabel(kind):
    instance = make(kind, 12, 3, 0)
    ball = SmallestIntersectingBall().fit(instance.shapes)
    oracles.assert_brackets(ball, oracles.shape_soft_sib(instance, 0))
    assert ball.gap_ <= 1e-6
    assert np.linalg.norm(ball.witnesses_ - ball.center_, axis=1).max() <= ball.upper_bound_
    assert (ball.predict(instance.shapes) == 1).all()
    soft = SoftSIB(nu=0.3).fit(instance.shapes)
    oracles.assert_brackets(soft, oracles.shape_soft_sib(instance, 0.3))
    assert 1 <= (soft.predict(instance.shapes) == -1).sum() <= 3
    priced = smallest_intersecting_ball(instance.shapes, C=1 / 3.6)
    assert priced.upper_bound == pytest.approx(soft.upper_bound_, rel=2e-6)


def test_shapes_with_a_common_point_give_radius_zero():
    ball = smallest_intersecting_ball(
        Boxes([[0, 0], [1, 1], [1.5, -4]], [[2, 2], [3, 3], [9, 1.2]])
    )
    assert (ball.radius, ball.gap) == (0, 0)
    assert (ball.center >= [1.5, 1]).all()
    assert (ball.center <= [2, 1.2]).all()


@pytest.mark.parametrize("solver", ["auto", "scmwu"])
def test_rows_are_intersected_as_points(solver):
    ball = smallest_intersecting_ball([[0, 0], [6, 8], [3, 3]], solver=solver)
    assert ball.lower_bound <= 5 <= ball.upper_bound <= 5.05
    np.testing.assert_allclose(ball.witnesses, [[0, 0], [6, 8], [3, 3]], atol=1e-12)


@pytest.mark.parametrize("kind", ENCLOSABLE)
def test_enclosing_balls_match_dense_boundary_samples(kind):
    shapes, angles = make(kind, 6, 2, 1).shapes, np.linspace(0, 2 * np.pi, 1500)
    samples = np.vstack([shapes.support([np.cos(t), np.sin(t)]) for t in angles])
    inner = minimum_enclosing_ball(samples).lower_bound
    for solver in ENCLOSERS:
        ball = MinimumEnclosingBall(solver=solver).fit(shapes)
        assert np.linalg.norm(samples - ball.center_, axis=1).max() <= ball.radius_
        assert ball.lower_bound_ <= inner * (1 + 1e-5)
        assert ball.radius_ <= inner * (1 + (1e-5 if solver == "auto" else 1.1e-3))
        assert (ball.predict(shapes) == 1).all()


@pytest.mark.parametrize("d", [2, 5, 16])
def test_the_centre_may_be_an_ellipsoids_middle_or_on_its_axis(d):
    precisions = np.diag(1 / np.linspace(3, 1, d) ** 2)[None]
    alone = Ellipsoids(np.zeros((1, d)), precisions)
    assert minimum_enclosing_ball(alone).radius == pytest.approx(3, rel=1e-6)
    with_point = concatenate([alone, Points(7 * np.eye(1, d))])
    assert minimum_enclosing_ball(with_point).radius == pytest.approx(5, rel=1e-6)
    round_one = Ellipsoids(np.ones((1, d)), np.eye(d)[None] / 4)
    assert minimum_enclosing_ball(round_one).radius == pytest.approx(2, rel=1e-6)


def test_reduced_polytopes_cannot_be_enclosed():
    kind = next(name for name in KINDS if name.startswith("reduced"))
    with pytest.raises(ValueError, match="furthest point"):
        MinimumEnclosingBall().fit(make(kind, 3, 2, 0).shapes)


@pytest.mark.parametrize("function", [minimum_enclosing_ball, smallest_intersecting_ball])
def test_a_similarity_moves_the_answer_with_it(function):
    start, end = np.random.default_rng(0).standard_normal((2, 30, 4))
    rotation = special_ortho_group.rvs(4, random_state=0)

    def moved(points):
        return 1e-40 * (points @ rotation + 1000)

    before, after = function(Segments(start, end)), function(Segments(moved(start), moved(end)))
    assert after.radius == pytest.approx(1e-40 * before.radius, rel=2e-6, abs=0)
    np.testing.assert_allclose(after.center, moved(before.center), rtol=1e-5)


def uncertain(kind, size, n=60, d=4):
    X, y = make_two_clouds(n, d, gap=2, random_state=0)
    sizes = size * np.random.default_rng(0).uniform(0.3, 1, (n, d))
    shapes = {
        "balls": lambda: Balls(X, sizes[:, 0]),
        "boxes": lambda: Boxes(X - sizes, X + sizes),
        "ellipsoids": lambda: Ellipsoids(X, np.eye(d) / sizes[:, :, None] ** 2),
    }[kind]()
    return shapes, X, y, sizes


def robust_margins(kind, X, y, sizes):
    cp = oracles.cp
    coef, level = cp.Variable(X.shape[1]), cp.Variable()
    reach = {
        "balls": sizes[:, 0] * cp.norm(coef),
        "boxes": sizes @ cp.abs(coef),
        "ellipsoids": cp.norm(sizes @ cp.diag(coef), axis=1),
    }[kind]
    return coef, cp.multiply(2 * y - 1, X @ coef + level) - reach


@pytest.mark.parametrize("solver", ["auto", "frank-wolfe", "away-step", "scmwu"])
@pytest.mark.parametrize("kind", ["balls", "boxes", "ellipsoids"])
def test_uncertain_data_get_the_robust_margin(kind, solver):
    shapes, X, y, sizes = uncertain(kind, 0.4)
    coef, margins = robust_margins(kind, X, y, sizes)
    optimum = 2 / oracles.solve(oracles.cp.norm(coef), [margins >= 1])
    svm = HardMarginSVM(solver=solver).fit(shapes, y)
    oracles.assert_brackets(svm, optimum)
    assert svm.score(shapes, y) == svm.score(X, y) == 1
    assert len(svm.support_vectors_) == len(svm.support_)
    result = polytope_distance(shapes[y == 1], shapes[y == 0], solver=solver)
    assert result.lower_bound - 1e-8 <= optimum <= result.distance + 1e-8


@pytest.mark.parametrize("kind", ["balls", "boxes", "ellipsoids"])
def test_overlapping_shapes_get_the_least_worst_case_hinge(kind):
    shapes, X, y, sizes = uncertain(kind, 2)
    least = oracles.solve(oracles.cp.sum(oracles.cp.pos(1 - robust_margins(kind, X, y, sizes)[1])))
    with pytest.warns(NotSeparableWarning):
        svm = HardMarginSVM().fit(shapes, y)
    w, b = svm.coef_[0], svm.intercept_[0]
    worst = np.where(y == 1, b - shapes.support_values(-w), -b - shapes.support_values(w))
    assert np.maximum(1 - worst, 0).sum() <= 1.01 * least


def test_shapes_pass_through_model_selection():
    shapes, _, y, _ = uncertain("boxes", 0.3)
    assert cross_val_score(HardMarginSVM(), shapes, y).min() == 1
    search = GridSearchCV(SoftSIB(), {"nu": [0.1, 0.5]}, n_jobs=2, error_score="raise").fit(shapes)
    assert np.isfinite(search.cv_results_["mean_test_score"]).all()


@pytest.mark.parametrize("model", [SVDD(), SVDD(kernel="linear"), ReducedHullSVM(nu=0.5)], ids=repr)
def test_estimators_without_shapes_say_what_to_use(model):
    shapes, _, y, _ = uncertain("balls", 0.3)
    with pytest.raises(ValueError, match=r"[Ss]hapes.* Use "):
        model.fit(shapes, y)
