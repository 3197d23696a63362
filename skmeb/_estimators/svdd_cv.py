"""An SVDD that needs no tuning, and whose threshold holds on new data."""

import math
import warnings
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import OutlierMixin
from sklearn.model_selection import GroupKFold, KFold, check_cv
from sklearn.utils.metadata_routing import get_routing_for_object
from sklearn.utils.validation import check_consistent_length

from skmeb._estimators.ball import Ball
from skmeb._estimators.docstrings import documented
from skmeb._estimators.fitting import begin, solve_ball
from skmeb._estimators.spaces import KernelSpace
from skmeb._inputs import Data, gather, in_row_order, is_dask, on_host, read
from skmeb._kernels import Kernel
from skmeb._kernels.gamma import median_l1_distance
from skmeb._kernels.self_support import Copies, own_terms_in
from skmeb._solvers.request import warn_unless_converged
from skmeb._thresholds.held_out import Fold, held_out_boundary
from skmeb._thresholds.new_rows import WIDENING
from skmeb._utils.checks import check_integer, check_jobs, check_number
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats, Indices, Matrix

#: The kernel falls by this power of e over the median distance between rows.
_SHARPNESS = 6.0
#: These scores place a 5% quantile to within about 0.3%, so further folds are skipped,
_ENOUGH_SCORES = 5000
#: unless fewer than this number of them would be alarms.
_ENOUGH_ALARMS = 25


@public("skmeb")
@documented
class SVDDCV(OutlierMixin, Ball):
    """An `SVDD` that picks its bandwidth, and sets its threshold on rows that it has not seen.

    The kernel is ``exp(−gamma_ ‖x − y‖₁)``, with `gamma_` six over the median distance between
    rows, so standardise the columns first. Such a narrow kernel ranks anomalies well, but its
    training rows would all look normal to it. The threshold therefore comes from held-out
    scores, and a training row is scored as if it were new: without its own term.

    Scores level off near the ball's boundary. If the threshold would fall there, as it can when
    `contamination` is near `nu` or above, rows are scored by their kernel density instead.

    Parameters
    ----------
    contamination : float in (0, 0.5], default=0.05
        The share of new rows to flag, if they are drawn as the training rows were. If ties
        or too few rows put it out of reach, the fit warns.
    nu : float in [0, 1], default=0.7
        As in `SVDD`. The default keeps anomalies in the training set from drawing the boundary
        around themselves. Use 0.1 if the training set is clean.
    cv : int, splitter or iterable, default=None
        None holds out each row alone, which needs no second fit, or with `groups` is 5.
        An integer gives shuffled folds, of which only enough are fitted to score 5,000 rows
        and to see 25 alarms. They do not depend on the order of the rows.
        For rows in time order, pass a splitter or a list of splits.
    n_jobs : int, default=None
        How many folds to fit at once, as in joblib.
    random_state : int, RandomState or None, default=None
        Shuffles any folds. The ball does not depend on it, unless `gamma_` is lowered.
    cache_size : float, default=200
        The memory for kernel values, in MB, of each fit.
    solver : str, default="auto"
        As in `SVDD`.
    {solver_parameters}

    Attributes
    ----------
    gamma_ : float
        The kernel's coefficient. It is lowered if the rows have such heavy tails that the
        kernel would vanish at the threshold.
    offset_ : float
        The calibrated threshold on `score_samples`.
    radius_ : float
        The radius of the ball, which predictions do not use.
    support_vectors_ : {ndarray, sparse matrix} of shape (n_support, n_features)
        The rows of the core set.
    dual_coef_ : ndarray of shape (n_support,)
        Their weights.
    {certificate}

    Examples
    --------
    >>> import numpy as np
    >>> from skmeb import SVDDCV
    >>> X = np.random.default_rng(0).normal(size=(300, 2))
    >>> SVDDCV().fit(X).predict([[0, 0], [4, 4]]).tolist()
    [1, -1]
    """

    gamma_: float
    dual_coef_: Floats
    support_vectors_: Matrix
    _center_norm_: float
    #: The training rows, if scores are by their density.
    _density_rows_: Matrix
    #: None in a stored model whose rows support themselves.
    _own_terms_: dict[str, Any] | None

    def __init__(
        self,
        *,
        contamination: float = 0.05,
        nu: float = 0.7,
        cv: Any = None,
        n_jobs: int | None = None,
        random_state: Any = None,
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
        self.contamination = contamination
        self.nu = nu
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.cache_size = cache_size

    def fit(self, X: Any, y: Any = None, *, groups: Any = None) -> Self:
        """Choose the bandwidth, calibrate the threshold and find the ball.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,), default=None
            Only passed to a splitter given as `cv`.
        groups : array-like of shape (n_samples,), default=None
            Rows of one group are held out together. With metadata routing, they are requested
            if the splitter given as `cv` requests them.

        Returns
        -------
        self
            The fitted estimator.
        """
        request, previous = begin(self)
        nu = check_number("nu", self.nu, at_least=0, at_most=1)
        check_number("cache_size", self.cache_size, above=0)
        share = check_number("contamination", self.contamination, above=0, at_most=0.5)
        check_jobs(self.n_jobs)
        columns = {"y": None if isinstance(self.cv, Integral | None) else y, "groups": groups}
        data = read(X, self, columns=columns)
        if is_dask(X):
            y, groups = (in_row_order(name, each, data) for name, each in columns.items())
        X = gather(data)
        copies = Copies.of(X)
        order = np.argsort(copies.labels, kind="stable")
        folds = self._splits(X, on_host(y), on_host(groups), order, share)
        self.gamma_ = _SHARPNESS / (median_l1_distance(X) or _SHARPNESS)
        while True:
            space = KernelSpace(self._kernel(), X)
            ball = space.soft_ball(data, None, nu * X.shape[0], 2, previous)
            certificate, warning = solve_ball(ball, data, request, previous)
            if found := held_out_boundary(ball, copies, folds, share, request, self.n_jobs):
                break
            self.gamma_ /= WIDENING
        boundary, by_density = found
        self._remember(certificate | space.ball_attributes(ball, self.warm_start))
        self._density_rows_ = X.astype(np.float64) if by_density else None
        self.offset_, self._own_terms_ = boundary.offset, boundary.own
        warn_unless_converged(warning)
        if boundary.shortfall:
            warnings.warn(boundary.shortfall, stacklevel=2)
        return self

    def get_metadata_routing(self) -> Any:
        """Return the metadata requests. Unless it is set, that for `groups` is the splitter's.

        Returns
        -------
        MetadataRequest
            What scikit-learn's meta-estimators are to pass on.
        """
        request = get_routing_for_object(super().get_metadata_routing())
        wanted = get_routing_for_object(self.cv).split.requests.get("groups")
        if wanted and request.fit.requests.get("groups") is None:
            request.fit.add_request(param="groups", alias=wanted)
        return request

    def _splits(self, X: Matrix, y: Any, groups: Any, order: Indices, share: float) -> list[Fold]:
        """Return the folds, if any. Shuffled ones are drawn on the rows in their sorted `order`."""
        n = X.shape[0]
        if not isinstance(self.cv, Integral | None):
            rows = np.arange(n)  # a split may hold lists or masks
            splits = check_cv(self.cv).split(X, y, groups)
            folds = [(rows[on_host(train)], rows[on_host(test)]) for train, test in splits]
            if not folds:
                raise ValueError("cv gave no splits. Pass a list, not a spent generator.")
            return folds
        count = 5 if self.cv is None else check_integer("cv", self.cv, at_least=2)
        if n < 2:
            raise ValueError("SVDDCV must hold rows out, and got n_samples=1. Pass more rows.")
        if self.cv is None and groups is None:
            return []
        splitter = KFold if groups is None else GroupKFold
        shuffled = splitter(min(count, n), shuffle=True, random_state=self.random_state)
        if groups is not None:
            check_consistent_length(order, groups)
            groups = np.asarray(groups)[order]
        folds = [(order[train], order[test]) for train, test in shuffled.split(order, None, groups)]
        enough = math.ceil(max(_ENOUGH_SCORES, _ENOUGH_ALARMS / share) * count / n)
        return folds[:enough]

    def _distances(self, data: Data) -> Floats:
        kernel, X = self._kernel(), gather(data)
        vectors, coef, squared_norm = self._scorer()
        sums = kernel.expand(X, vectors, coef)
        if self._own_terms_ is not None:
            sums = np.maximum(sums - own_terms_in(sums, kernel, X, vectors, self._own_terms_), 0)
        return np.sqrt(np.maximum(1 - 2 * sums + squared_norm, 0))

    def _kernel(self) -> Kernel:
        return Kernel("laplacian", self.gamma_, cache_size_mb=self.cache_size)

    def _scorer(self) -> tuple[Matrix, Floats, float]:
        """Return the centre that scores are measured from: vectors, weights and squared norm."""
        if (rows := self._density_rows_) is None:
            return self.support_vectors_, self.dual_coef_, self._center_norm_
        # This gives the RMS distance from all rows, which falls as their density rises.
        return rows, np.full(rows.shape[0], 1 / rows.shape[0]), 1.0
