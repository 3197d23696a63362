"""Classifiers that separate the hulls of two classes, one pair of classes at a time."""

import math
import warnings
from typing import Any, Self

import numpy as np

from skmeb._estimators import pairs
from skmeb._estimators.classifier import PairClassifier
from skmeb._estimators.docstrings import documented
from skmeb._estimators.fitting import Fit, begin
from skmeb._estimators.labelled import Labelled
from skmeb._estimators.nu_search import fit_best
from skmeb._estimators.one_vs_one import OneVsOne
from skmeb._estimators.spaces import KernelName
from skmeb._solvers.driver import EXACT
from skmeb._solvers.request import Request, warn_unless_converged
from skmeb._solvers.separation import Separator
from skmeb._utils.checks import check_choice, check_number
from skmeb._utils.persistence import public
from skmeb.exceptions import NotSeparableError, NotSeparableWarning
from skmeb.shapes import Shapes


class _HullClassifier(PairClassifier):
    """Fits each plane to the closest points of two hulls."""

    def __init__(
        self,
        *,
        kernel: KernelName = "linear",
        gamma: str | float | None = None,
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
        on_overlap: str = "warn",
        n_jobs: int | None = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        solver_options: dict[str, Any] | None = None,
        warm_start: bool = False,
        verbose: bool = False,
    ) -> None:
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.solver_options = solver_options
        self.warm_start = warm_start
        self.verbose = verbose
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.cache_size = cache_size
        self.on_overlap = on_overlap
        self.n_jobs = n_jobs

    def _begin(self) -> tuple[Request, Fit]:
        request, previous = begin(self)
        check_choice("on_overlap", self.on_overlap, ("warn", "raise"))
        return request, previous

    def _finish(self, problem: OneVsOne, found: list[Separator]) -> Self:
        """Store the pairs, with a soft margin where hulls meet, and issue their warnings."""
        overlap = self._describe_overlap(found, isinstance(problem.data, Shapes))
        found = problem.with_soft_margins(found)
        self._remember(problem.attributes(found))
        if overlap:
            warnings.warn(overlap, NotSeparableWarning, stacklevel=3)
        warn_unless_converged(next((x.run.warning for x in found if x.run.warning), None), 3)
        return self

    def _describe_overlap(self, found: list[Separator], are_shapes: bool) -> str:
        """Raise if the caller wants that; otherwise return the warning, or an empty string."""
        meeting = [each for each in found if each.overlapping]
        if not meeting:
            return ""
        pair = pairs.class_pairs(len(self.classes_))[meeting[0].number]
        first, second = self.classes_[sorted(pair)].tolist()
        hulls = "hulls" if isinstance(self, HardMarginSVM) else "reduced hulls"
        others = f" (as do those of {len(meeting) - 1} more pairs)" if len(meeting) > 1 else ""
        cause = (
            f"The {hulls} of classes {first!r} and {second!r} overlap{others}, so no margin "
            "separates them."
        )
        if self.on_overlap == "raise":
            closest = meeting[0].closest
            raise NotSeparableError(
                f"{cause} Use SoftMarginSVM, with class_weight='balanced' if a class is rare, or "
                "on_overlap='warn'.",
                None if closest is None else closest.mean(axis=0),
            )
        model = "plane of least hinge loss" if are_shapes else "model of SoftMarginSVM"
        solver = "" if found[0].run.solver == EXACT else f", by solver {EXACT!r}"
        return f"{cause} The {model} was fitted instead{solver}.{meeting[0].blame}"


@public("skmeb")
@documented
class HardMarginSVM(_HullClassifier):
    """The classifier with the widest margin: the distance between the classes' convex hulls.

    The bounds are on that distance, and ``margin_ = 2 / ‖coef_‖``. Given shapes, it leaves
    each one wholly on its own side.

    Parameters
    ----------
    {classifier_parameters}

    Attributes
    ----------
    {classifier_attributes}
    {certificate}

    See Also
    --------
    SoftMarginSVM, ReducedHullSVM : For classes that overlap.

    Examples
    --------
    >>> from skmeb import HardMarginSVM
    >>> svm = HardMarginSVM().fit([[0, 0], [0, 2], [3, 1]], ["a", "a", "b"])
    >>> round(svm.margin_, 9), svm.predict([[2, 5]]).tolist()
    (3.0, ['b'])
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Find the margin of each pair of classes.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The training rows or shapes. With the linear kernel, memory maps and Dask arrays
            are read where they are.
        y : array-like of shape (n_samples,)
            Their labels.

        Returns
        -------
        self
            The fitted estimator.
        """
        request, previous = self._begin()
        problem = self._read(X, y, None, None, request)
        return self._finish(problem, problem.fit(None, previous))


@public("skmeb")
@documented
class ReducedHullSVM(_HullClassifier):
    """The ν-SVM: the distance between hulls in which no row may weigh too much.

    The bounds and `margin_` are on that distance. The decision function is that of
    `sklearn.svm.NuSVC`, ±1 on the rows whose weight is between 0 and the cap. Those lie
    inside the reduced hulls, so ``2 / ‖coef_‖`` is at least `margin_`.

    Parameters
    ----------
    nu : float in [0, 1] or "auto", default="auto"
        Each row's weight is capped at ``2 / (nu * n)``, so at most this fraction of the rows is
        inside the margin. It cannot pass ``2 * min(n₊, n₋) / n``. 0 is the hard margin.
        "auto" takes the candidate that labels and ranks held-out rows best. The model of
        `SoftMarginSVM` is one of them, unless `solver` is a first-order one or `on_overlap` is
        "raise". If it wins, `margin_` is 0, and the bounds are on its objective.
    class_weight : dict or "balanced", default=None
        A factor on the weight of each class's rows. "balanced" gives all classes the same total
        weight, with `sample_weight` counted, as in `sklearn.svm.LinearSVC`. Every `nu` is then
        feasible.
    {classifier_parameters}

    Attributes
    ----------
    nu_ : float
        The `nu` that was used, or NaN if "auto" chose the C-SVM. Under "auto" or `class_weight`, a
        pair of classes for which it is infeasible takes nine tenths of its own limit.
    {classifier_attributes}
    {certificate}

    Examples
    --------
    >>> from skmeb import ReducedHullSVM
    >>> X, y = [[0], [1], [6], [5], [10], [11]], [0, 0, 0, 1, 1, 1]
    >>> round(ReducedHullSVM(nu=2 / 3).fit(X, y).margin_, 9)
    4.0
    """

    def __init__(
        self,
        *,
        nu: float | str = "auto",
        class_weight: Any = None,
        kernel: KernelName = "linear",
        gamma: str | float | None = None,
        degree: int = 3,
        coef0: float = 0.0,
        cache_size: float = 200,
        on_overlap: str = "warn",
        n_jobs: int | None = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
        solver_options: dict[str, Any] | None = None,
        warm_start: bool = False,
        verbose: bool = False,
    ) -> None:
        super().__init__(
            kernel=kernel,
            gamma=gamma,
            degree=degree,
            coef0=coef0,
            cache_size=cache_size,
            on_overlap=on_overlap,
            n_jobs=n_jobs,
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            solver_options=solver_options,
            warm_start=warm_start,
            verbose=verbose,
        )
        self.nu = nu
        self.class_weight = class_weight

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Find the margin of each pair of classes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows.
        y : array-like of shape (n_samples,)
            Their labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Scales each row's cap: a weight of k is the row k times, and 0 is no row.

        Returns
        -------
        self
            The fitted estimator.
        """
        request, previous = self._begin()
        if not isinstance(self.nu, str):
            check_number("nu", self.nu, at_least=0, at_most=1)
        elif self.nu != "auto":
            raise ValueError(f"nu must be a number in [0, 1] or 'auto'; got {self.nu!r}.")
        problem = self._read(X, y, sample_weight, self.class_weight, request)
        if isinstance(self.nu, str):
            # Whoever names a solver of hulls, or forbids overlap, has asked for a margin.
            may_be_soft = self.on_overlap == "warn" and self.solver in ("auto", EXACT)
            nu, found = fit_best(problem, previous, may_be_soft)
        else:
            nu = float(self.nu)
            self._check_feasible(nu, problem.labelled)
            found = problem.fit(nu, previous)
        self.nu_ = math.nan if nu is None else float(problem.labelled.pair_nus(nu).max())
        return self._finish(problem, found)

    def _check_feasible(self, nu: float, labelled: Labelled) -> None:
        if (labelled.pair_nus(nu) == nu).all():
            return
        cause = (
            f"nu={nu:g} is infeasible: the smaller class's reduced hull is empty above "
            f"2·min(n₊, n₋)/n = {np.nanmin(labelled.nu_limits):.6g}."
        )
        if self.class_weight is None:
            raise ValueError(f"{cause} Lower nu, leave it 'auto', or set class_weight='balanced'.")
        # The caller asked for this imbalance, and a search over class_weight must not fail on it.
        lowered = f"{cause} Under this class_weight, nu was lowered. Set nu='auto' or a smaller nu."
        warnings.warn(lowered, UserWarning, stacklevel=3)
