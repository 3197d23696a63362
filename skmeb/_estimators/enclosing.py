"""The two hard balls."""

from typing import Any, Self

from skmeb._estimators.ball import Ball
from skmeb._estimators.docstrings import documented
from skmeb._estimators.fitting import begin, solve_ball
from skmeb._inputs import Data, read, read_to_touch
from skmeb._problems import factory
from skmeb._solvers.request import warn_unless_converged
from skmeb._thresholds.boundary import threshold
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats


@public("skmeb")
@documented
class MinimumEnclosingBall(Ball):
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
        request, previous = begin(self)
        data = read(X, self)
        problem = factory.enclosing(data)
        certificate, warning = solve_ball(problem, data, request, previous)
        self._remember(certificate)
        self.center_ = problem.center
        self.radius_ = float(problem.upper)
        self.offset_ = threshold(self.radius_, problem.center_error(self.center_, self.radius_))
        warn_unless_converged(warning)
        return self

    def _distances(self, data: Data) -> Floats:
        return getattr(data, "furthest_distances", data.distances)(self.center_)


@public("skmeb")
@documented
class SmallestIntersectingBall(Ball):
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
        request, previous = begin(self)
        data = read_to_touch(X, self.solver, self)
        problem = factory.intersecting(data)
        certificate, warning = solve_ball(problem, data, request, previous)
        self._remember(certificate)
        self.center_ = problem.center
        self.radius_, self.witnesses_ = factory.radius_and_witnesses(problem)
        self.offset_ = threshold(self.upper_bound_ + problem.resolution(), 0.0)
        warn_unless_converged(warning)
        return self

    def _distances(self, data: Data) -> Floats:
        return data.distances(self.center_)
