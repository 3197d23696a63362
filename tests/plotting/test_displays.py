import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmeb import (
    SVDD,
    SVDDCV,
    HardMarginSVM,
    MinimumEnclosingBall,
    SmallestIntersectingBall,
    SoftSIB,
)
from skmeb.plotting import BallDisplay, ConvergenceDisplay
from tests.shapes import instances

X = np.random.default_rng(0).standard_normal((80, 2)) * [1, 5]


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_circle_with_its_outliers(ax):
    model = SoftSIB(nu=0.21).fit(X)
    display = BallDisplay.from_estimator(model, X, ax=ax, s=5)
    assert (display.ax_, display.figure_) == (ax, ax.figure)
    radii = np.linalg.norm(display.boundary_.get_xydata() - model.center_, axis=1)
    np.testing.assert_allclose(radii, model.radius_)
    drawn = {name: artists[0].get_offsets() for name, artists in display.collections_.items()}
    np.testing.assert_array_equal(drawn["Outliers"], X[model.predict(X) < 0])
    assert len(drawn["Core set"]) + len(drawn["Outliers"]) == len(model.support_)


@pytest.mark.parametrize("last", [SVDD(), SVDDCV(random_state=0), MinimumEnclosingBall()], ids=repr)
def test_a_contour_is_where_the_decision_changes(last, ax):
    frame = pd.DataFrame(X, columns=["width", "height"])
    model = make_pipeline(StandardScaler(), last).fit(frame)
    display = BallDisplay.from_estimator(model, frame, ax=ax)
    edge = pd.DataFrame(display.boundary_.get_paths()[0].vertices, columns=frame.columns)
    assert np.abs(model.decision_function(edge)).max() < 1e-3
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("width", "height")


@pytest.mark.parametrize("kind", instances.KINDS)
def test_every_shape_is_drawn(kind, ax):
    shapes = instances.make(kind, 12, 2, 0).shapes
    display = BallDisplay.from_estimator(SmallestIntersectingBall().fit(shapes), shapes, ax=ax)
    assert sum(max(len(c.get_paths()), len(c.get_offsets())) for c in ax.collections) == 12
    assert shapes.distances(display.outlines[3].mean(axis=0))[3] < 1e-6


def test_what_cannot_be_drawn_is_named(ax):
    with pytest.raises(NotFittedError):
        BallDisplay.from_estimator(SVDD(), X, ax=ax)
    with pytest.raises(ValueError, match="2 features"):
        BallDisplay.from_estimator(SVDD().fit(np.eye(3)), np.eye(3), ax=ax)
    with pytest.raises(ValueError, match="balls"):
        BallDisplay.from_estimator(HardMarginSVM().fit(X, X[:, 0] > 0), X, ax=ax)


def test_curves_end_at_the_fitted_gaps(ax):
    solvers = ["frank-wolfe", "scmwu"]
    display = ConvergenceDisplay.from_estimator(
        MinimumEnclosingBall(), X, solvers=solvers, x="iteration", ax=ax
    )
    for solver, line in zip(solvers, display.lines_, strict=True):
        model = MinimumEnclosingBall(solver=solver).fit(X)
        assert line.get_label() == solver
        assert tuple(line.get_xydata()[-1]) == pytest.approx((model.n_iter_, model.gap_))


def test_each_pair_of_classes_has_a_curve(ax):
    model = HardMarginSVM().fit(X, np.digitize(X[:, 0], [-0.5, 0.5]))
    assert len(ConvergenceDisplay.from_estimators({"svm": model}, ax=ax).lines_) == 3
