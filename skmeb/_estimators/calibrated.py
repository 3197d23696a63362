"""An SVDD that needs no tuning, and whose threshold holds on new data."""

import math
from functools import partial
from numbers import Integral
from typing import Any, NoReturn, Self

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, check_cv

from skmeb._checks import check_integer, check_jobs, check_number
from skmeb._estimators.base import Certified
from skmeb._estimators.docstrings import documented
from skmeb._estimators.soft_balls import SVDD, Detector
from skmeb._inputs import Data, gather, read
from skmeb._kernels import Kernel
from skmeb._kernels.gamma import median_l1_distance
from skmeb._numerics.threads import in_parallel
from skmeb._persistence import public
from skmeb._typing import Floats, Indices, Matrix

#: The kernel falls by this many factors of e over the median distance between rows.
_SHARPNESS = 6.0
#: So many scores place a 5% quantile to within about 0.3%, so further folds are skipped.
_ENOUGH_SCORES = 5000
#: A kernel sum below this has too few digits left in a distance to serve as the threshold.
_LEAST_SUM = 1e-9

_Fold = tuple[Indices, Indices]


@public("skmeb")
@documented
class SVDDCV(Detector, Certified):
    """An `SVDD` that picks its bandwidth, and sets its threshold on rows that it has not seen.

    The kernel is ``exp(−gamma_ ‖x − y‖₁)``, with `gamma_` six over the median distance between
    rows, so standardise the columns first. Such a narrow kernel ranks anomalies well, but its
    training rows all look normal to it. The threshold therefore comes from out-of-fold scores.
    For the same reason there is no `fit_predict`, as in
    ``LocalOutlierFactor(novelty=True)``.

    Parameters
    ----------
    contamination : float in (0, 0.5], default=0.05
        The share of new rows to flag, if they are drawn as the training rows were.
    nu : float in [0, 1], default=0.7
        As in `SVDD`. The default keeps anomalies in the training set from drawing the boundary
        around themselves. Use 0.1 if the training set is clean.
    cv : int, splitter or iterable, default=5
        An integer gives shuffled folds, of which only enough are fitted to score 5,000 rows.
        For rows in time order, pass a splitter or a list of splits.
    n_jobs : int, default=None
        How many folds to fit at once, as in joblib.
    random_state : int, RandomState or None, default=None
        Shuffles the folds. It affects only `offset_`.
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
    >>> SVDDCV(random_state=0).fit(X).predict([[0, 0], [4, 4]]).tolist()
    [1, -1]
    """

    #: scikit-learn's mark of a detector whose `contamination` is not about its training rows.
    novelty = True

    gamma_: float
    support_vectors_: Matrix
    _center_norm_: float

    def __init__(
        self,
        *,
        contamination: float = 0.05,
        nu: float = 0.7,
        cv: Any = 5,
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
            Rows of one group are held out together.

        Returns
        -------
        self
            The fitted estimator.
        """
        _, previous = self._begin()
        share = check_number("contamination", self.contamination, above=0, at_most=0.5)
        check_jobs(self.n_jobs)
        X = gather(read(X, self))
        folds = self._folds(X, y, groups)
        own = ("contamination", "cv", "n_jobs", "random_state")
        shared = {name: value for name, value in self.get_params(False).items() if name not in own}
        svdd = SVDD(kernel="laplacian", **shared)
        gamma = _SHARPNESS / (median_l1_distance(X) or _SHARPNESS)
        while (level := self._level(svdd.set_params(gamma=gamma), X, folds, share)) < _LEAST_SUM:
            gamma /= 8
        svdd._remember(previous)
        fitted = svdd.fit(X)._forget()
        self._remember({**fitted, "gamma_": gamma})
        self.offset_ = -math.sqrt(max(1 - 2 * level + self._center_norm_, 0) + 1e-12)
        return self

    @property
    def fit_predict(self) -> NoReturn:
        """Not available: the threshold is for rows that the model has not seen."""
        raise AttributeError(
            "SVDDCV has no fit_predict, since its threshold is for new rows. To label the "
            "training rows, use sklearn.model_selection.cross_val_predict(SVDDCV(), X)."
        )

    def _folds(self, X: Matrix, y: Any, groups: Any) -> list[_Fold]:
        if not isinstance(self.cv, Integral | None):
            folds = list(check_cv(self.cv).split(X, y, groups))
            if not folds:
                raise ValueError("cv gave no splits. Pass a list, not a spent generator.")
            return folds
        n, count = X.shape[0], 5 if self.cv is None else check_integer("cv", self.cv, at_least=2)
        if n < 2:
            raise ValueError("SVDDCV must hold rows out, and got n_samples=1. Pass more rows.")
        splitter = KFold if groups is None else GroupKFold
        shuffled = splitter(min(count, n), shuffle=True, random_state=self.random_state)
        return list(shuffled.split(X, groups=groups))[: math.ceil(_ENOUGH_SCORES * count / n)]

    def _level(self, svdd: SVDD, X: Matrix, folds: list[_Fold], share: float) -> float:
        """Return the kernel sum that this `share` of unseen rows falls below.

        Sums carry over from a fold to the final model. Distances do not: they also hold the
        centre's norm, which changes by more than the sums at the threshold.
        """
        quiet = clone(svdd).set_params(verbose=False, warm_start=False)
        sums = in_parallel(partial(_unseen_sums, quiet, X), folds, self.n_jobs)
        # A new score falls below the k-th least of m with probability k / (m + 1).
        return float(np.quantile(np.concatenate(sums), share, method="weibull"))

    def _distances(self, data: Data) -> Floats:
        kernel = Kernel("laplacian", self.gamma_, cache_size_mb=self.cache_size)
        sums = kernel.expand(gather(data), self.support_vectors_, self.dual_coef_)
        return np.sqrt(np.maximum(1 - 2 * sums + self._center_norm_, 0))


def _unseen_sums(svdd: SVDD, X: Matrix, fold: _Fold) -> Floats:
    svdd = clone(svdd).fit(X[fold[0]])
    return svdd._expand(X[fold[1]], svdd.dual_coef_)
