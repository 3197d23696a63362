"""The two hard balls, and the predictions that every ball makes."""

from typing import Any, Self

import numpy as np

from skmeb._estimators import posing
from skmeb._estimators.base import Certified, Stored
from skmeb._estimators.docstrings import documented
from skmeb._inputs import Data, read
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats

#: The least allowance on a radius, for the last digits of a distance in another batch.
_LEAST_ALLOWANCE = 1e-11
#: The most. More would change alarm rates, and only a loose or a warned fit needs it.
_MOST_ALLOWANCE = 1e-5


def threshold(radius: float, error: float, size: float = 0.0) -> float:
    """Return `offset_`: minus the radius, less enough to keep boundary rows inside.

    `error` is how far outside the solver or rounding may have left them. `size` is a typical
    distance, for a ball of radius 0.
    """
    scale = radius or size
    return -(radius + _LEAST_ALLOWANCE * scale + min(error, _MOST_ALLOWANCE * scale))


class Ball(Stored):
    """Scores by the distance from a centre."""

    offset_: float

    def score_samples(self, X: Any) -> Floats:
        """Return minus the distance of each row or shape from the centre.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to score.

        Returns
        -------
        ndarray of shape (n_samples,)
            Higher is more normal.
        """
        return self._apply(self._scores, X)

    def decision_function(self, X: Any) -> Floats:
        """Return ``score_samples(X) - offset_``.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to score.

        Returns
        -------
        ndarray of shape (n_samples,)
            Negative outside the ball.
        """
        return self._apply(self._decisions, X)

    def predict(self, X: Any) -> Any:
        """Tell what is inside the ball. The boundary is inside.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to label.

        Returns
        -------
        ndarray of shape (n_samples,)
            +1 inside and -1 outside.
        """
        return self._apply(self._labels, X)

    def _distances(self, data: Data) -> Floats:
        raise NotImplementedError

    def _scores(self, data: Data) -> Floats:
        return -self._distances(data)

    def _decisions(self, data: Data) -> Floats:
        return self._scores(data) - self.offset_

    def _labels(self, data: Data) -> Any:
        return np.where(self._decisions(data) >= 0, 1, -1)


@public("skmeb")
@documented
class MinimumEnclosingBall(Ball, Certified):
    """The smallest ball that contains every row or shape.

    Minimises ``max_i ‖x_i − z‖`` over the centre z; the bounds are on the radius. A shape is
    scored by its furthest point, so it is inside only if all of it is.

    Parameters
    ----------
    solver : str, default="auto"
        "auto" is "active-set", the fastest way to a tight answer. "frank-wolfe", "away-step"
        and "badoiu-clarkson" also take any shapes; "newton-cg", "lbfgs" and "scmwu" take
        points and balls.
    {solver_parameters}

    Attributes
    ----------
    center_ : ndarray of shape (n_features,)
        The centre.
    radius_ : float
        The radius. It equals `upper_bound_`, so the ball contains everything even if the
        solver was stopped early.
    offset_ : float
        ``-radius_``, less a rounding allowance.
    dual_coef_ : ndarray
        The weights of the core set, which sum to 1. For points, their mean is the centre.
    {certificate}

    See Also
    --------
    SoftSIB : A ball that may leave outliers outside.

    Examples
    --------
    >>> from skmeb import MinimumEnclosingBall
    >>> ball = MinimumEnclosingBall().fit([[0, 0], [6, 8], [3, 1]])
    >>> round(ball.radius_, 9), ball.support_.tolist()
    (5.0, [0, 1])
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the ball.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            What to enclose. Memory maps and Dask arrays are read where they are.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        request, previous = self._begin()
        data = read(X, self)
        problem = posing.enclosing(data)
        self._solve(problem, data, request, previous)
        self.center_, self.radius_ = problem.center, float(problem.upper)
        self.offset_ = threshold(self.radius_, problem.center_error(self.center_, self.radius_))
        self._finish()
        return self

    def _distances(self, data: Data) -> Floats:
        return getattr(data, "furthest_distances", data.distances)(self.center_)


@public("skmeb")
@documented
class SmallestIntersectingBall(Ball, Certified):
    """The smallest ball that touches every shape.

    Minimises ``max_i dist(z, Ω_i)`` over the centre z; the bounds are on the radius. Shapes
    with a common point give radius 0 and such a point. A shape is scored by its nearest point.

    Parameters
    ----------
    solver : {"auto", "active-set", "scmwu"}, default="auto"
        "auto" is "active-set", the fastest way to a tight answer.
    {solver_parameters}

    Attributes
    ----------
    center_ : ndarray of shape (n_features,)
        The centre.
    radius_ : float
        The radius.
    witnesses_ : ndarray of shape (n_samples, n_features)
        A point of each shape that is inside the ball.
    offset_ : float
        ``-radius_``, less a rounding allowance.
    dual_coef_ : ndarray
        The weights of the core set.
    {certificate}

    See Also
    --------
    SoftSIB : The same, but some shapes may be missed.

    Examples
    --------
    >>> from skmeb import SmallestIntersectingBall
    >>> from skmeb.shapes import Balls
    >>> ball = SmallestIntersectingBall().fit(Balls([[0, 0], [10, 0]], [1, 3]))
    >>> round(ball.radius_, 6)
    3.0
    """

    def fit(self, X: Any, y: Any = None) -> Self:
        """Find the ball.

        Parameters
        ----------
        X : {Shapes, array-like, sparse matrix} of shape (n_samples, n_features)
            What to touch. Rows stand for points.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        request, previous = self._begin()
        data = read(X, self)
        problem = posing.intersecting(data, self.solver)
        self._solve(problem, data, request, previous)
        self.center_ = problem.center
        self.radius_, self.witnesses_ = posing.touching_ball(problem)
        self.offset_ = threshold(self.upper_bound_ + problem.resolution(), 0.0)
        self._finish()
        return self

    def _distances(self, data: Data) -> Floats:
        return data.distances(self.center_)
