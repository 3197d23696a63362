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
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators import base, pairs
from skmeb._estimators.docstrings import documented
from skmeb._estimators.kernels import Kernelized, KernelName
from skmeb._estimators.pairs import Separator, Task
from skmeb._estimators.posing import Request, warn_unless_converged
from skmeb._inputs import (
    Data,
    gather,
    in_row_order,
    is_dask,
    on_host,
    read,
    read_labels,
    read_weights,
)
from skmeb._numerics.arrays import stack
from skmeb._problems.base import WarmStart
from skmeb._rows.base import Rows
from skmeb._rows.columns import plain, unmasked
from skmeb._utils.checks import check_choice, check_jobs, check_number
from skmeb._utils.persistence import public
from skmeb._utils.threads import in_parallel
from skmeb._utils.typing import Column, Floats
from skmeb.exceptions import NotSeparableError, NotSeparableWarning
from skmeb.shapes import Shapes

#: Counts and ratings put rows exactly on the plane. A score below this, in half margins, is 0, so
#: that rounding does not choose their class.
_ON_THE_PLANE = 1e-9


class _HullClassifier(ClassifierMixin, Kernelized):
    """One-vs-one fitting and voting."""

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
        super().__init__(
            solver=solver,
            tol=tol,
            max_iter=max_iter,
            solver_options=solver_options,
            warm_start=warm_start,
            verbose=verbose,
        )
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
        request, previous = self._begin()
        check_choice("on_overlap", self.on_overlap, ("warn", "raise"))
        check_jobs(self.n_jobs)
        data = read(X, self, columns={"y": y, "sample_weight": sample_weight})
        labels, self.classes_ = read_labels(y, data, self)
        weights = read_weights(sample_weight, data)
        self._check_classes(labels, weights, nu)
        kernel = self._fit_kernel(data, weights)
        fit = (
            partial(pairs.fit_linear, data)
            if kernel is None
            else partial(pairs.fit_kernel, *kernel)
        )
        class_pairs = [self.classes_[list(pair)] for pair in self._pairs()]
        jobs = list(zip(class_pairs, self._starts(previous, data), strict=True))
        fit_pair = partial(_fit_pair, fit, request, labels, weights, nu)
        found = in_parallel(fit_pair, jobs, self.n_jobs)
        overlap = self._describe_overlap(found)
        self._keep(found, data, None if kernel is None else kernel[1])
        if overlap:
            warnings.warn(overlap, NotSeparableWarning, stacklevel=3)
        warn_unless_converged(next((each.run.warning for each in found if each.run.warning), None))
        return self

    def _pairs(self) -> list[tuple[int, int]]:
        """Return each model's positive and negative class, by the convention of SVC."""
        count = len(self.classes_)
        return [(1, 0)] if count == 2 else list(combinations(range(count), 2))

    def _check_classes(self, labels: Column, weights: Column, nu: float | None) -> None:
        """Drop the classes that have no weight, and refuse what cannot be fitted."""
        if nu is not None:
            codes = np.searchsorted(self.classes_, np.asarray(labels))
            sizes = np.bincount(codes, None if weights is None else np.asarray(weights))
            self.classes_, sizes = self.classes_[sizes > 0], sizes[sizes > 0]
        if len(self.classes_) < 2:
            raise ValueError(
                f"y has only one class with weight, {self.classes_.tolist()[0]!r}, and a "
                "classifier needs two. To describe one class, use SoftSIB or SVDD."
            )
        if nu is not None and nu > (1 + 1e-13) * (limit := 2 / (1 + sizes.max() / sizes.min())):
            raise ValueError(
                f"nu={nu:g} is infeasible: the smaller class's reduced hull is empty above "
                f"2·min(n₊, n₋)/n = {limit:.6g}. Lower nu, or balance the classes."
            )

    def _starts(self, previous: dict[str, Any], data: Data) -> list[WarmStart | None]:
        count = len(self._pairs())
        if not previous or len(previous["intercept_"]) != count:
            return [None] * count
        normals, weights = (
            previous.get("coef_", [None] * count),
            np.atleast_2d(previous["dual_coef_"]),
        )
        support = previous["support_"]
        return [base.warm_start(data, normals[k], support, weights[k]) for k in range(count)]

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

    def _keep(self, found: list[Separator], data: Data, X: Any) -> None:
        def per_pair(values: list[Any]) -> Any:
            return values[0] if len(found) == 1 else np.array(values)

        support = np.concatenate([each.support for each in found])
        self.support_, firsts = np.unique(support, return_index=True)
        self.n_samples_fit_ = data.shape[0]
        self.dual_coef_ = per_pair(list(self._on_support(found, "weights")))
        levels = np.array([each.level for each in found])
        if X is not None:
            self.intercept_ = levels
            self._keep_vectors(X)
            self._expansion_ = self._on_support(found, "coef").T
        else:
            self.coef_ = np.array([each.coef for each in found])
            self.intercept_ = levels - [each.coef @ each.origin for each in found]
            # Far from zero, X @ coef_ and intercept_ cancel. Rows are scored from nearby instead.
            self._origin_ = found[0].origin
            self._levels_ = levels + [each.coef @ (self._origin_ - each.origin) for each in found]
            order = [1, 0] if len(found) == 1 else [0, 1]
            self.closest_points_ = per_pair([np.asarray(each.closest)[order] for each in found])
            if isinstance(data, Shapes):
                self.support_vectors_ = data[self.support_]
            elif len(found) == 1:
                self.support_vectors_ = found[0].vectors
            else:
                self.support_vectors_ = stack([each.vectors for each in found])[firsts]
        self.margin_ = per_pair([float(each.margin) for each in found])
        self.separable_ = per_pair([each.lower > 0 for each in found])
        self.lower_bound_ = per_pair([each.lower for each in found])
        self.upper_bound_ = per_pair([each.upper for each in found])
        self.gap_ = per_pair([each.gap for each in found])
        self.converged_ = per_pair([each.run.converged for each in found])
        self.n_iter_ = per_pair([each.run.n_iter for each in found])
        histories = [each.run.history for each in found]
        self.history_: Any = histories[0] if len(found) == 1 else histories
        self.solver_ = found[0].run.solver

    def _on_support(self, found: list[Separator], field: str) -> Floats:
        table = np.zeros((len(found), len(self.support_)))
        for row, each in zip(table, found, strict=True):
            row[np.searchsorted(self.support_, each.support)] = getattr(each, field)
        return table

    def _pair_scores(self, data: Data) -> Floats:
        if self._kernel_ is not None:
            return self._expand(gather(data), self._expansion_) + self.intercept_
        if isinstance(data, Shapes):
            heights = [(data.support_values(w) - data.support_values(-w)) / 2 for w in self.coef_]
            return np.transpose(heights) + self.intercept_
        return np.transpose([data.dot(w, self._origin_) for w in self.coef_]) + self._levels_

    def _decisions(self, data: Data) -> Floats:
        scores = self._pair_scores(data)
        scores[abs(scores) < _ON_THE_PLANE] = 0
        if len(self.classes_) == 2:
            return scores[:, 0]
        votes, sums = np.zeros((2, len(self.classes_), len(scores)))
        for (positive, negative), score in zip(self._pairs(), scores.T, strict=True):
            votes[positive] += score >= 0
            votes[negative] += score < 0
            sums[positive] += score
            sums[negative] -= score
        return (votes + sums / (3 * (np.abs(sums) + 1))).T  # within ±1/3, so only ties change

    def _labels(self, data: Data) -> Any:
        decisions = self._decisions(data)
        return self.classes_[(decisions > 0) * 1 if decisions.ndim == 1 else decisions.argmax(1)]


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
