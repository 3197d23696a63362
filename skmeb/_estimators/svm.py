"""Classifiers that separate the hulls of two classes, one pair of classes at a time."""

import warnings
from functools import partial
from operator import add
from typing import Any, Self

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators import pairs
from skmeb._estimators.base import Stored
from skmeb._estimators.docstrings import documented
from skmeb._estimators.fitting import begin
from skmeb._estimators.labelled import Labelled
from skmeb._estimators.nu_trials import choose_nu
from skmeb._estimators.one_vs_one import OneVsOne, hull_weights
from skmeb._estimators.spaces import (
    KernelName,
    choose_space,
    collapse_warning,
    fitted_gamma,
    fitted_space,
    is_named,
)
from skmeb._estimators.usefulness import describe_useless_plane
from skmeb._inputs import (
    Data,
    in_row_order,
    is_dask,
    on_host,
    read,
    read_labels,
    read_weights,
)
from skmeb._numerics.arrays import slices
from skmeb._rows.base import Rows
from skmeb._rows.columns import plain, unmasked
from skmeb._solvers.request import warn_unless_converged
from skmeb._solvers.separation import Separator
from skmeb._utils.checks import check_choice, check_jobs, check_number
from skmeb._utils.persistence import public
from skmeb._utils.typing import Floats, Indices
from skmeb.exceptions import NotSeparableError, NotSeparableWarning

#: The pairs of many classes are scored for so many scores at a time.
_BLOCK_SCORES = 1 << 20


class PairClassifier(ClassifierMixin, Stored):
    """A plane for each pair of classes, and their vote."""

    gamma_ = property(fitted_gamma)
    kernel: KernelName
    classes_: Any
    intercept_: Floats
    _owners_: Indices

    @property
    def dual_coef_(self) -> Floats:
        """The support vectors' weights in the closest points, signed by class."""
        check_is_fitted(self)
        weights = hull_weights(self.__dict__)
        return weights[0] if len(weights) == 1 else weights

    @property
    def kernel_coef_(self) -> Floats:
        """The support vectors' coefficients in the decision function, as `SVC.dual_coef_`."""
        check_is_fitted(self)
        return fitted_space(self).kernel_coef(self)

    @property
    def n_support_(self) -> Indices:
        """The number of support vectors in each class."""
        check_is_fitted(self)
        return np.bincount(self._owners_, minlength=len(self.classes_))

    @property
    def support_labels_(self) -> Any:
        """The class of each support vector."""
        check_is_fitted(self)
        return self.classes_[self._owners_]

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

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = is_named(self.kernel, "precomputed")
        return tags

    def _decisions(self, data: Data) -> Floats:
        n_pairs = len(self.intercept_)
        if n_pairs == 1 or not isinstance(data, Rows) or data.shape[0] * n_pairs <= _BLOCK_SCORES:
            return self._block_decisions(data)
        spans = slices(data.shape[0], _BLOCK_SCORES // n_pairs)
        return np.concatenate([self._block_decisions(data.part(span)) for span in spans])

    def _block_decisions(self, data: Data) -> Floats:
        space = fitted_space(self)
        scores = space.pair_scores(self, data)
        # Counts and ratings put rows exactly on a plane, and rounding must not choose their class.
        scores[abs(scores) < space.plane_thickness] = 0
        if len(self.classes_) == 2:
            return scores[:, 0]
        return pairs.votes(scores, len(self.classes_))

    def _labels(self, data: Data) -> Any:
        decisions = self._decisions(data)
        return self.classes_[(decisions > 0) * 1 if decisions.ndim == 1 else decisions.argmax(1)]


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

    def _fit(
        self, X: Any, y: Any, sample_weight: Any, nu: float | str | None, class_weight: Any
    ) -> Self:
        request, previous = begin(self)
        check_choice("on_overlap", self.on_overlap, ("warn", "raise"))
        check_jobs(self.n_jobs)
        data = read(X, self, columns={"y": y, "sample_weight": sample_weight})
        labels, classes = read_labels(y, data, self)
        row_weights = read_weights(sample_weight, data)
        labelled = Labelled(labels, classes, row_weights)
        if nu is not None:
            labelled = labelled.with_class_weight(class_weight)
        self.classes_ = labelled.classes
        check_classes(labelled, nu, may_lower_nu=class_weight is not None)
        space = choose_space(self, data, row_weights)
        if collapse := collapse_warning(self, space, row_weights):
            warnings.warn(collapse, UserWarning, stacklevel=3)
        one_vs_one = OneVsOne(space, data, labelled, request, self.n_jobs)
        if isinstance(nu, str):
            nu = choose_nu(one_vs_one)
        found = one_vs_one.fit(nu, previous)
        overlap = self._describe_overlap(found)
        self._remember(one_vs_one.attributes(found))
        self.n_samples_fit_ = data.shape[0]
        if nu is not None:
            self.nu_ = float(labelled.pair_nus(nu).max())
        if overlap:
            warnings.warn(overlap, NotSeparableWarning, stacklevel=3)
        warning = next((each.run.warning for each in found if each.run.warning), None)
        is_judged = nu and not (overlap or warning)
        if useless := is_judged and describe_useless_plane(self, space, data, labelled):
            warnings.warn(useless, UserWarning, stacklevel=3)
        warn_unless_converged(warning, stacklevel=3)
        return self

    def _describe_overlap(self, found: list[Separator]) -> str:
        """Raise if the caller wants that; otherwise return the warning, or an empty string."""
        meeting = [k for k, each in enumerate(found) if each.overlapping]
        if not meeting:
            return ""
        pair = pairs.class_pairs(len(self.classes_))[meeting[0]]
        first, second = self.classes_[sorted(pair)].tolist()
        hulls = "hulls" if isinstance(self, HardMarginSVM) else "reduced hulls"
        # Whether another nu or kernel parts the hulls is not known, so neither is advised.
        remedy = "SoftMarginSVM, with class_weight='balanced' if a class is rare"
        others = f" (as do those of {len(meeting) - 1} more pairs)" if len(meeting) > 1 else ""
        cause = f"The {hulls} of classes {first!r} and {second!r} overlap{others}"
        if self.on_overlap == "raise":
            closest = found[meeting[0]].closest
            raise NotSeparableError(
                f"{cause}, so no margin separates them. Use {remedy}, or on_overlap='warn'.",
                None if closest is None else closest.mean(axis=0),
            )
        doubt = "" if all(each.proved for each in found) else ", though not proved the least"
        if found[0].run.solver != "active-set":
            doubt = f", by solver 'active-set' since {self.solver!r} only finds margins{doubt}"
        return (
            f"{cause}, so the soft margin of least hinge loss was fitted instead{doubt}. "
            f"For classes that overlap, use {remedy}.{found[meeting[0]].blame}"
        )


def check_classes(labelled: Labelled, nu: float | str | None, may_lower_nu: bool) -> None:
    """Raise unless there are two classes, for which any `nu` is feasible or may be lowered."""
    if len(labelled.classes) < 2:
        raise ValueError(
            f"y has only one class with weight, {labelled.classes.tolist()[0]!r}, and a "
            "classifier needs two. To describe one class, use SoftSIB or SVDD."
        )
    if nu is None or isinstance(nu, str) or not (cause := labelled.describe_infeasible(nu)):
        return
    if not may_lower_nu:
        raise ValueError(f"{cause} Lower nu, or set class_weight='balanced'.")
    # The caller asked for this imbalance, and a search over class_weight must not fail on it.
    lowered = f"{cause} Under this class_weight, nu was lowered. Set nu='auto' or a smaller nu."
    warnings.warn(lowered, UserWarning, stacklevel=4)


def _block_labels(model: PairClassifier, block: Rows, side: None, first: int) -> list[Any]:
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
        return self._fit(X, y, None, None, None)


@public("skmeb")
@documented
class ReducedHullSVM(_HullClassifier):
    """The ν-SVM: the distance between hulls in which no row may weigh too much.

    The bounds and `margin_` are on that distance. The decision function is that of
    `sklearn.svm.NuSVC`, ±1 on the rows whose weight is between 0 and the cap. Those lie
    inside the reduced hulls, so ``2 / ‖coef_‖`` is at least `margin_`.

    Parameters
    ----------
    nu : float in [0, 1] or "auto", default=0.1
        Each row's weight is capped at ``2 / (nu * n)``, so at most this fraction of the rows is
        inside the margin. It cannot pass ``2 * min(n₊, n₋) / n``. 0 is the hard margin.
        "auto" chooses it by three-fold validation, which is advised for noisy data.
    class_weight : dict or "balanced", default=None
        A factor on the weight of each class's rows, as in `sklearn.svm.SVC`. "balanced" gives
        all classes the same total weight, and then every `nu` is feasible.
    {classifier_parameters}

    Attributes
    ----------
    nu_ : float
        The `nu` that was used. Under "auto" or `class_weight`, a pair of classes for which it is
        infeasible takes nine tenths of its own limit.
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
        nu: float | str = 0.1,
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
        nu = self.nu
        if not isinstance(nu, str):
            nu = check_number("nu", nu, at_least=0, at_most=1)
        elif nu != "auto":
            raise ValueError(f"nu must be a number in [0, 1] or 'auto'; got {nu!r}.")
        return self._fit(X, y, sample_weight, nu, self.class_weight)
