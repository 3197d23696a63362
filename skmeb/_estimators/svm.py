"""Classifiers that separate the hulls of two classes, one pair of classes at a time."""

import warnings
from collections.abc import Callable
from functools import partial
from itertools import combinations
from operator import add
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.base import Stored
from skmeb._estimators.docstrings import documented
from skmeb._estimators.fitting import Fit, begin, warm_start
from skmeb._estimators.spaces import (
    KernelName,
    choose_space,
    collapse_warning,
    fitted_gamma,
    fitted_space,
    is_named,
)
from skmeb._inputs import (
    Data,
    in_row_order,
    is_dask,
    on_host,
    read,
    read_labels,
    read_weights,
)
from skmeb._problems.base import WarmStart
from skmeb._rows.base import Rows
from skmeb._rows.columns import plain, unmasked
from skmeb._solvers.request import Request, warn_unless_converged
from skmeb._solvers.separation import Separator, Task, votes_of
from skmeb._utils.checks import check_choice, check_jobs, check_number
from skmeb._utils.persistence import public
from skmeb._utils.threads import in_parallel
from skmeb._utils.typing import Column, Floats, Indices
from skmeb.exceptions import NotSeparableError, NotSeparableWarning

#: A `nu` may pass its limit by this share, since the limit is seldom exact.
_NU_SLACK = 1e-13


class _HullClassifier(ClassifierMixin, Stored):
    """One-vs-one fitting and voting."""

    gamma_ = property(fitted_gamma)

    def __init__(
        self,
        *,
        kernel: KernelName = "linear",
        gamma: str | float = "scale",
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

    def decision_function(self, X: Any) -> Floats:
        """Return signed scores, which are ±1 on the edges of the margin.

        A shape is scored by the middle of its extent across the plane, and so goes to the
        side that it reaches further into.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to score.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            With two classes, positive for ``classes_[1]``. With more, each class's votes,
            with ties broken by its summed scores, as in `sklearn.svm.SVC`.
        """
        return self._apply(self._decisions, X)

    def predict(self, X: Any) -> Any:
        """Return the class of each row or shape.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to label.

        Returns
        -------
        ndarray of shape (n_samples,)
            Entries of `classes_`.
        """
        return self._apply(self._labels, X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the share of the rows or shapes that `predict` labels correctly.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to label.
        y : array-like of shape (n_samples,)
            Their true labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Their weights.

        Returns
        -------
        float
            The accuracy.
        """
        columns = {"y": y, "sample_weight": sample_weight}
        if not any(map(is_dask, (X, y, sample_weight))):
            y, sample_weight = (on_host(unmasked(name, each)) for name, each in columns.items())
            return accuracy_score(y, on_host(self.predict(X)), sample_weight=sample_weight)
        # A lazy prediction and lazy labels, computed apart, may differ in the order of their rows.
        check_is_fitted(self)
        data = read(X, self, reset=False, columns=columns)
        y, sample_weight = (in_row_order(name, each, data) for name, each in columns.items())
        if isinstance(data, Rows):
            predicted = np.concatenate(data.reduce(partial(_block_labels, self), add))
        else:
            predicted = self._labels(data)
        return accuracy_score(y, plain(predicted), sample_weight=sample_weight)

    def _fit(self, X: Any, y: Any, sample_weight: Any, nu: float | None) -> Self:
        request, previous = begin(self)
        check_choice("on_overlap", self.on_overlap, ("warn", "raise"))
        check_jobs(self.n_jobs)
        data = read(X, self, columns={"y": y, "sample_weight": sample_weight})
        labels, self.classes_ = read_labels(y, data, self)
        weights = read_weights(sample_weight, data)
        self._check_classes(labels, weights, nu)
        space = choose_space(self, data, weights)
        if collapse := collapse_warning(self, space, weights):
            warnings.warn(collapse, UserWarning, stacklevel=3)
        fit = partial(space.separate, data)
        class_pairs = [self.classes_[list(pair)] for pair in self._pairs()]
        jobs = list(zip(class_pairs, self._starts(previous, data), strict=True))
        fit_pair = partial(_fit_pair, fit, request, labels, weights, nu)
        found = in_parallel(fit_pair, jobs, self.n_jobs)
        overlap = self._describe_overlap(found)
        support = np.unique(np.concatenate([each.support for each in found]))
        self._remember(_certificates(found, support) | space.plane_attributes(found, data, support))
        self.n_samples_fit_ = data.shape[0]
        if overlap:
            warnings.warn(overlap, NotSeparableWarning, stacklevel=3)
        warning = next((each.run.warning for each in found if each.run.warning), None)
        warn_unless_converged(warning, stacklevel=3)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = is_named(self.kernel, "precomputed")
        return tags

    def _pairs(self) -> list[tuple[int, int]]:
        """Return each model's positive and negative class, by the convention of SVC."""
        count = len(self.classes_)
        return [(1, 0)] if count == 2 else list(combinations(range(count), 2))

    def _check_classes(self, labels: Column, weights: Column, nu: float | None) -> None:
        """Drop the classes that have no weight, and refuse what cannot be fitted."""
        if nu is not None:
            codes = np.searchsorted(self.classes_, np.asarray(labels))
            sizes = np.bincount(codes, None if weights is None else np.asarray(weights))
            self.classes_ = self.classes_[sizes > 0]
            sizes = sizes[sizes > 0]
        if len(self.classes_) < 2:
            raise ValueError(
                f"y has only one class with weight, {self.classes_.tolist()[0]!r}, and a "
                "classifier needs two. To describe one class, use SoftSIB or SVDD."
            )
        if nu is not None and nu > (1 + _NU_SLACK) * (limit := 2 / (1 + sizes.max() / sizes.min())):
            raise ValueError(
                f"nu={nu:g} is infeasible: the smaller class's reduced hull is empty above "
                f"2·min(n₊, n₋)/n = {limit:.6g}. Lower nu, or balance the classes."
            )

    def _starts(self, previous: dict[str, Any], data: Data) -> list[WarmStart | None]:
        count = len(self._pairs())
        if not previous or len(previous["intercept_"]) != count:
            return [None] * count
        normals = previous.get("coef_", [None] * count)
        weights = np.atleast_2d(previous["dual_coef_"])
        support = previous["support_"]
        return [warm_start(data, normals[k], support, weights[k]) for k in range(count)]

    def _describe_overlap(self, found: list[Separator]) -> str:
        """Raise if the caller wants that; otherwise return the warning, or an empty string."""
        meeting = [k for k, each in enumerate(found) if each.overlapping]
        if not meeting:
            return ""
        first, second = self.classes_[sorted(self._pairs()[meeting[0]])].tolist()
        hulls = "hulls" if isinstance(self, HardMarginSVM) else "reduced hulls"
        remedy = "ReducedHullSVM" if isinstance(self, HardMarginSVM) else "a larger nu"
        others = f" (as do those of {len(meeting) - 1} more pairs)" if len(meeting) > 1 else ""
        cause = f"The {hulls} of classes {first!r} and {second!r} overlap{others}"
        if self.on_overlap == "raise":
            closest = found[meeting[0]].closest
            raise NotSeparableError(
                f"{cause}, so no margin separates them. Use {remedy}, a richer kernel, or "
                "on_overlap='warn'.",
                None if closest is None else closest.mean(axis=0),
            )
        doubt = "" if all(each.proved for each in found) else ", though not proved the least"
        return (
            f"{cause}, so the soft margin of least hinge loss was fitted instead{doubt}. "
            f"For a margin, use {remedy} or a richer kernel.{found[meeting[0]].blame}"
        )

    def _decisions(self, data: Data) -> Floats:
        space = fitted_space(self)
        scores = space.pair_scores(self, data)
        # Counts and ratings put rows exactly on a plane, and rounding must not choose their class.
        scores[abs(scores) < space.plane_thickness] = 0
        if len(self.classes_) == 2:
            return scores[:, 0]
        return votes_of(scores, self._pairs(), len(self.classes_))

    def _labels(self, data: Data) -> Any:
        decisions = self._decisions(data)
        return self.classes_[(decisions > 0) * 1 if decisions.ndim == 1 else decisions.argmax(1)]


def _certificates(found: list[Separator], support: Indices) -> Fit:
    """Return the attributes that have an entry for each pair, or with one pair that entry."""
    per_pair: Fit = {
        "dual_coef_": [each.on(support, each.weights) for each in found],
        "margin_": [float(each.margin) for each in found],
        "separable_": [each.lower > 0 for each in found],
        "lower_bound_": [each.lower for each in found],
        "upper_bound_": [each.upper for each in found],
        "gap_": [each.gap for each in found],
        "converged_": [each.run.converged for each in found],
        "n_iter_": [each.run.n_iter for each in found],
    }
    histories = [each.run.history for each in found]
    is_binary = len(found) == 1
    return {
        **{name: own[0] if is_binary else np.array(own) for name, own in per_pair.items()},
        "history_": histories[0] if is_binary else histories,
        "support_": support,
        "solver_": found[0].run.solver,
    }


def _fit_pair(
    fit: Callable[[Task, Request], Separator],
    request: Request,
    labels: Column,
    weights: Column,
    nu: float | None,
    job: tuple[Any, WarmStart | None],
) -> Separator:
    """Separate a job's two classes. This is no closure, so that any joblib backend can send it."""
    (positive, negative), start = job
    signs = (labels == positive).astype(np.int8) - (labels == negative).astype(np.int8)
    if weights is not None:
        signs = signs * (weights > 0)
    return fit(Task(signs, weights, nu, start), request)


def _block_labels(model: _HullClassifier, block: Rows, side: None, first: int) -> list[Any]:
    return [model._labels(block)]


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
    ReducedHullSVM : For classes that overlap.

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
        return self._fit(X, y, None, None)


@public("skmeb")
@documented
class ReducedHullSVM(_HullClassifier):
    """The ν-SVM: the distance between hulls in which no row may weigh too much.

    The bounds and `margin_` are on that distance. The decision function is that of
    `sklearn.svm.NuSVC`, ±1 on the rows whose weight is between 0 and the cap. Those lie
    inside the reduced hulls, so ``2 / ‖coef_‖`` is at least `margin_`.

    Parameters
    ----------
    nu : float in [0, 1], default=0.1
        Each row's weight is capped at ``2 / (nu * n)``, so at most this fraction of the rows is
        inside the margin. It cannot pass ``2 * min(n₊, n₋) / n``. 0 is the hard margin.
    {classifier_parameters}

    Attributes
    ----------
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
        nu: float = 0.1,
        kernel: KernelName = "linear",
        gamma: str | float = "scale",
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
        return self._fit(X, y, sample_weight, check_number("nu", self.nu, at_least=0, at_most=1))
