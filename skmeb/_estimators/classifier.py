"""What the classifiers share: reading labels and weights, and the vote of the pairs."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators import pairs
from skmeb._estimators.base import Stored
from skmeb._estimators.labelled import Labelled
from skmeb._estimators.one_vs_one import OneVsOne, hull_weights
from skmeb._estimators.spaces import (
    KernelName,
    choose_space,
    collapse_warning,
    fitted_gamma,
    fitted_space,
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
from skmeb._numerics.arrays import slices
from skmeb._rows.base import Rows
from skmeb._rows.columns import plain, unmasked
from skmeb._solvers.request import Request
from skmeb._utils.checks import check_jobs
from skmeb._utils.typing import Floats, Indices

#: Scores of pairs that are held at a time.
_BLOCK_SCORES = 1 << 20


class PairClassifier(ClassifierMixin, Stored):
    """A plane for each pair of classes, and their vote."""

    gamma_ = property(fitted_gamma)
    kernel: KernelName
    n_jobs: int | None
    classes_: Any
    intercept_: Floats
    _owners_: Indices
    #: Whether the fit has a model for each class instead.
    _is_ovr_: bool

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
            with ties broken by its summed scores, as in `sklearn.svm.SVC`. Under
            one-vs-rest, each class's own score.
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
        predicted = data.by_blocks(self._labels) if isinstance(data, Rows) else self._labels(data)
        return accuracy_score(y, plain(predicted), sample_weight=sample_weight)

    def _read(
        self, X: Any, y: Any, sample_weight: Any, class_weight: Any, request: Request
    ) -> OneVsOne:
        """Check the training data, and store their classes, their shape and the kernel."""
        check_jobs(self.n_jobs)
        data = read(X, self, columns={"y": y, "sample_weight": sample_weight})
        labels, classes = read_labels(y, data, self)
        row_weights = read_weights(sample_weight, data)
        labelled = Labelled(labels, classes, row_weights).with_class_weight(class_weight)
        present = classes[labelled.has_weight].tolist()
        if not present:
            raise ValueError("class_weight leaves no row any weight. Make some of it positive.")
        if len(present) < 2:
            raise ValueError(
                f"y has only one class with weight, {present[0]!r}, and a classifier needs two. "
                "To describe one class, use SoftSIB or SVDD."
            )
        self.classes_ = classes
        self.n_samples_fit_ = data.shape[0]
        space = choose_space(self, data, row_weights)
        if collapse := collapse_warning(self, space, row_weights):
            warnings.warn(collapse, UserWarning, stacklevel=3)
        return OneVsOne(space, data, labelled, request, self.n_jobs)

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
        return scores if self._is_ovr_ else pairs.votes(scores, len(self.classes_))

    def _labels(self, data: Data) -> Any:
        decisions = self._decisions(data)
        return self.classes_[(decisions > 0) * 1 if decisions.ndim == 1 else decisions.argmax(1)]
