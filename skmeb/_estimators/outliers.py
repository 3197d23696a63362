"""The outlier detectors: balls that may leave a share of the rows outside."""

import math
import warnings
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import OutlierMixin
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.ball import Ball
from skmeb._estimators.docstrings import documented
from skmeb._estimators.fitting import Fit, begin, solve_ball
from skmeb._estimators.spaces import (
    KernelName,
    choose_space,
    collapse_warning,
    fitted_gamma,
    fitted_space,
)
from skmeb._inputs import Data, read, read_weights
from skmeb._solvers.request import warn_unless_converged
from skmeb._thresholds.boundary import Boundary, soft_boundary
from skmeb._thresholds.new_rows import for_new_rows, without_own_terms
from skmeb._utils.checks import check_choice, check_number
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats, Indices, Matrix
from skmeb.metrics import penalised_volume_score

#: A smaller C would overflow its inverse.
_MIN_C = 1e-300
#: nu="auto". With half of the rows outside, anomalies among them cannot draw the boundary.
_AUTO_NU = 0.5
#: The share of new rows that nu="auto" flags, and that `score` allows, without `contamination`.
_DEFAULT_SHARE = 0.1
#: A row within this multiple of the radius is on the surface, up to the solver's last digits.
_ON_SURFACE = 1 + 1e-5


class _SoftBall(OutlierMixin, Ball):
    """What `SoftSIB` and `SVDD` share: all but the power of the distances."""

    _power: ClassVar[int]
    #: False on an instance whose owner has chosen the bandwidth, and may want it narrow.
    _warns_of_collapse = True

    nu_: float
    support_: Indices
    support_vectors_: Matrix
    dual_coef_: Floats

    gamma_ = property(fitted_gamma)

    def __init__(
        self,
        *,
        nu: str | float = "auto",
        C: float | None = None,
        contamination: float | None = None,
        kernel: KernelName = "linear",
        gamma: str | float | None = None,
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
        request, previous = begin(self)
        is_auto = isinstance(self.nu, str) and bool(check_choice("nu", self.nu, ("auto",)))
        nu = _AUTO_NU if is_auto else check_number("nu", self.nu, at_least=0, at_most=1)
        share = _DEFAULT_SHARE if is_auto and self.C is None else None
        if self.contamination is not None:
            share = check_number("contamination", self.contamination, above=0, at_most=0.5)
        data = read(X, self)
        weights = read_weights(sample_weight, data)
        total = float(data.shape[0] if weights is None else weights.sum())
        budget = nu * total if self.C is None else budget_of(self.C)
        space = choose_space(self, data, weights)
        if collapse := self._warns_of_collapse and collapse_warning(self, space, weights):
            warnings.warn(collapse, UserWarning, stacklevel=2)

        def solved(budget: float) -> tuple[Fit, Boundary, str | None]:
            problem = space.soft_ball(data, weights, budget, self._power, previous)
            certificate, warning = solve_ball(problem, data, request, previous)
            boundary = soft_boundary(problem, weights, share, request.names)
            if share is not None:
                boundary = for_new_rows(problem, data, weights, self._power, share, boundary)
            return certificate | space.ball_attributes(problem, self.warm_start), boundary, warning

        fitted, boundary, warning = solved(budget)
        # Rows on one sphere, as flags and unit vectors are, can all tie on the ball's surface.
        # Their distances from the mean or the median still tell them apart.
        may_shrink = is_auto and self.C is None and share is not None and share * total >= 1
        is_tied = boundary.shortfall and 0 < boundary.edge <= _ON_SURFACE * fitted["radius_"]
        if may_shrink and is_tied and not (point := solved(total))[1].shortfall:
            (fitted, boundary, warning), nu = point, 1.0
        self._remember(fitted)
        self.nu_ = nu if self.C is None else min(budget / total, 1.0)
        self.offset_, self._own_terms_ = boundary.offset, boundary.own
        self._allowed_share_: float | None = share or _DEFAULT_SHARE
        is_plain = share is not None and boundary.own is None
        self._tied_ = (boundary.edge, -boundary.offset - boundary.edge) if is_plain else None
        warn_unless_converged(warning)
        # The default share is a limit, and only a stated one is missed.
        if message := boundary.warning or (self.contamination is not None and boundary.shortfall):
            warnings.warn(message, UserWarning, stacklevel=2)
        return self

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Judge the ranking and the alarms without labels, as a search does by default.

        This is `skmeb.metrics.mass_volume_score`, less a penalty if more of these rows are
        flagged than `contamination`, or than 10% without it, and chance does not explain it.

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
        check_is_fitted(self)
        return penalised_volume_score(self, X, sample_weight, self._allowed_share_)

    def _distances(self, data: Data) -> Floats:
        space = fitted_space(self)
        distances = space.ball_distances(self, data)
        if self._own_terms_ is not None:
            return without_own_terms(self, getattr(space, "kernel", None), data, distances)
        if self._tied_ is None:
            return distances
        # A quantile may fall among the boundary's rows, which differ only by rounding.
        edge, allowance = self._tied_
        return np.where(np.abs(distances - edge) <= allowance, edge, distances)


def budget_of(C: Any) -> float:
    """Return 1 / C, the weight that may lie outside."""
    return 1 / check_number("C", C, above=_MIN_C, at_most=math.inf)


@public("skmeb")
@documented
class SoftSIB(_SoftBall):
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

    _power = 1


@public("skmeb")
@documented
class SVDD(_SoftBall):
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
    >>> SVDD(nu=0.1, gamma=0.2).fit(X).predict([[1], [6], [11]]).tolist()
    [1, -1, 1]
    """

    _power = 2

    def __init__(
        self,
        *,
        nu: str | float = "auto",
        C: float | None = None,
        contamination: float | None = None,
        kernel: KernelName = "rbf",
        gamma: str | float | None = None,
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
