"""The outlier detectors: balls that may leave a share of the rows outside."""

import math
import warnings
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import OutlierMixin

from skmeb._estimators import boundary, posing
from skmeb._estimators.boundary import Boundary
from skmeb._estimators.docstrings import documented
from skmeb._estimators.enclosing import Ball
from skmeb._estimators.kernels import Kernelized, KernelName
from skmeb._estimators.posing import Request
from skmeb._inputs import Data, gather, read, read_weights
from skmeb._kernels import Kernel
from skmeb._problems.kernel.balls import KernelBall, KernelSoftBall, KernelSquaredBall
from skmeb._problems.soft_ball import PricedBall, SoftBall, SquaredBall
from skmeb._rows.base import Rows
from skmeb._utils.checks import check_number
from skmeb._utils.persistence import public
from skmeb._utils.typing import Column, Floats, Matrix
from skmeb.metrics import mass_volume_score


class Detector(OutlierMixin, Ball):
    """A ball that is tagged as an outlier detector, and can be scored without labels."""

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return `skmeb.metrics.mass_volume_score`, which needs no labels.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            Rows that the model was not fitted on.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            The rows' weights.

        Returns
        -------
        float
            Higher is better.
        """
        return mass_volume_score(self, X, sample_weight=sample_weight)


class _PricedDetector(Detector, Kernelized):
    """What `SoftSIB` and `SVDD` share: all but the power of the distances."""

    _linear_problem: ClassVar[type[PricedBall]]
    _kernel_problem: ClassVar[type[KernelBall]]

    def __init__(
        self,
        *,
        nu: float = 0.1,
        C: float | None = None,
        contamination: float | None = None,
        kernel: KernelName = "linear",
        gamma: str | float = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        solver_options: dict[str, Any] | None = None,
        warm_start: bool = False,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            solver_options=solver_options,
            warm_start=warm_start,
            verbose=verbose,
        )
        self.nu = nu
        self.C = C
        self.contamination = contamination
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the ball.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows; for a linear `SoftSIB`, also shapes. With the linear kernel,
            memory maps and Dask arrays are read where they are.
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight of k is the row k times, and 0 is no row.

        Returns
        -------
        self
            The fitted estimator.
        """
        request, previous = self._begin()
        nu = check_number("nu", self.nu, at_least=0, at_most=1)
        if self.contamination is not None:
            check_number("contamination", self.contamination, above=0, at_most=0.5)
        data = read(X, self)
        weights = read_weights(sample_weight, data)
        total = float(data.shape[0] if weights is None else weights.sum())
        budget = nu * total if self.C is None else budget_of(self.C)
        if (kernel := self._fit_kernel(data, weights)) is None:
            problem = self._pose(data, weights, budget)
            self._solve(problem, data, request, previous)
            placed = self._keep_linear(problem, request)
        else:
            weights = None if weights is None else np.asarray(weights)
            ball = self._kernel_problem(*kernel, weights, budget)
            ball.cache = previous.get("_memo_")
            self._solve(ball, data, request, previous)
            self._memo_ = ball.make_cache() if self.warm_start else None
            self._keep_kernel(ball, *kernel)
            placed = boundary.of_kernel(ball, weights, self.contamination)
            if ball.is_dragged:
                placed = boundary.dragged(placed, ball, request.names)
        self.offset_ = placed.offset
        allowance = -placed.offset - placed.edge
        self._tied_ = None if self.contamination is None else (placed.edge, allowance)
        self._finish()
        if placed.warning is not None:
            warnings.warn(placed.warning, UserWarning, stacklevel=2)
        return self

    def _pose(self, data: Data, weights: Column, budget: float) -> Any:
        if isinstance(data, Rows):
            return self._linear_problem(data, weights, budget)
        if self._linear_problem is not SoftBall:
            raise ValueError("SVDD takes rows, not shapes. Use SoftSIB.")
        return posing.touching(data, weights, budget)

    def _keep_linear(self, problem: Any, request: Request) -> Boundary:
        self.center_, self.radius_ = problem.center, float(problem.radius)
        if not isinstance(problem, PricedBall):
            return boundary.of_shapes(problem, self.contamination)
        placed = boundary.of_rows(problem, self.contamination)
        if not boundary.is_dragged(problem):
            return placed
        return boundary.dragged(placed, problem, request.names)

    def _keep_kernel(self, ball: KernelBall, kernel: Kernel, X: Matrix) -> None:
        self._keep_vectors(X)
        self.radius_, self._center_norm_ = float(ball.radius), float(ball.center_norm)
        self._diagonal_ = float(kernel.diagonal(X).mean()) if kernel.is_precomputed else None

    def _distances(self, data: Data) -> Floats:
        distances = self._raw_distances(data)
        if self._tied_ is not None:
            # A quantile may fall among the boundary's rows, which differ only by rounding.
            edge, allowance = self._tied_
            distances = np.where(np.abs(distances - edge) <= allowance, edge, distances)
        return distances

    def _raw_distances(self, data: Data) -> Floats:
        if self._kernel_ is None:
            return data.distances(self.center_)
        X = gather(data)
        own = self._fitted_kernel().diagonal(X) if self._diagonal_ is None else self._diagonal_
        return np.sqrt(
            np.maximum(own - 2 * self._expand(X, self.dual_coef_) + self._center_norm_, 0)
        )


def budget_of(C: Any) -> float:
    """Return 1 / C, the weight that may lie outside."""
    return 1 / check_number("C", C, above=1e-300, at_most=math.inf)


@public("skmeb")
@documented
class SoftSIB(_PricedDetector):
    """An outlier detector that pays for an outlier by its distance from the ball.

    Minimises ``r + C Σ w_i (dist(z, Ω_i) − r)₊`` over the centre z and r ≥ 0; the bounds are
    on this objective. A far outlier pulls no harder than a near one, unlike in `SVDD`.
    With the linear kernel, the Ω_i may be shapes.

    Parameters
    ----------
    {detector_parameters}
    kernel : str or callable, default="linear"
        "linear", "rbf", "laplacian", "poly", "cosine", a positive semidefinite function of two
        matrices, or "precomputed" if the diagonal is constant.
    {kernel_parameters}
    solver : str, default="auto"
        "auto" is "active-set", the fastest way to a tight answer.
        With the linear kernel there is also "scmwu", and for rows "newton-cg" and "lbfgs".
    {solver_parameters}

    Attributes
    ----------
    {detector_attributes}
    {certificate}

    Examples
    --------
    >>> from skmeb import SoftSIB
    >>> X = [[0], [1], [2], [3], [4], [100]]
    >>> SoftSIB(nu=0.5).fit(X).predict([[2], [100]]).tolist()
    [1, -1]
    """

    _linear_problem = SoftBall
    _kernel_problem = KernelSoftBall


@public("skmeb")
@documented
class SVDD(_PricedDetector):
    """Support vector data description: a soft ball in the feature space of a kernel.

    Minimises ``r² + C Σ w_i (‖φ(x_i) − z‖² − r²)₊`` over the centre z and r ≥ 0; the bounds are
    on this objective. With the RBF kernel it ranks rows as `sklearn.svm.OneClassSVM` does.

    Parameters
    ----------
    {detector_parameters}
    kernel : str or callable, default="rbf"
        "linear", "rbf", "laplacian", "poly", "cosine", a positive semidefinite function of two
        matrices, or "precomputed" if the diagonal is constant.
    {kernel_parameters}
    solver : str, default="auto"
        "auto" is "active-set", the fastest way to a tight answer.
        There are also "frank-wolfe" and "away-step".
    {solver_parameters}

    Attributes
    ----------
    {detector_attributes}
    {certificate}

    Examples
    --------
    >>> from skmeb import SVDD
    >>> X = [[0], [1], [2], [10], [11], [12]]
    >>> SVDD(gamma=0.2).fit(X).predict([[1], [6], [11]]).tolist()
    [1, -1, 1]
    """

    _linear_problem = SquaredBall
    _kernel_problem = KernelSquaredBall

    def __init__(
        self,
        *,
        nu: float = 0.1,
        C: float | None = None,
        contamination: float | None = None,
        kernel: KernelName = "rbf",
        gamma: str | float = "scale",
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        solver_options: dict[str, Any] | None = None,
        warm_start: bool = False,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            nu=nu,
            C=C,
            contamination=contamination,
            kernel=kernel,
            gamma=gamma,
            degree=degree,
            coef0=coef0,
            cache_size=cache_size,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            solver_options=solver_options,
            warm_start=warm_start,
            verbose=verbose,
        )
