"""The kernel parameters of an estimator, and their use in fitting and predicting."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.base import Certified
from skmeb._inputs import Data, gather
from skmeb._kernels import KERNEL_NAMES, Kernel, resolve_gamma
from skmeb._kernels.collapse import describe_collapse
from skmeb._kernels.gamma import GAMMA_POWERS, GAMMA_RULES
from skmeb._utils.checks import check_choice, check_integer, check_number
from skmeb._utils.typing import Column, Floats, Indices, Matrix

KernelName = str | Callable[[Matrix, Matrix], Matrix]


class Kernelized(Certified):
    """An estimator with `kernel`, `gamma`, `degree`, `coef0` and `cache_size`."""

    kernel: KernelName
    gamma: str | float
    degree: int
    coef0: float
    cache_size: float
    support_: Indices
    support_vectors_: Any

    #: False on an instance whose owner has chosen the bandwidth, and may want it narrow.
    _warns_of_collapse = True

    @property
    def gamma_(self) -> float:
        """The number that `gamma` stood for. Only with "rbf", "laplacian" and "poly"."""
        check_is_fitted(self)
        if self._kernel_ is None or not _has_gamma(self._kernel_[0]):
            raise AttributeError("gamma_ exists only with the kernels rbf, laplacian and poly.")
        return self._kernel_[1]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self._has_kernel("precomputed")
        return tags

    def _has_kernel(self, name: str) -> bool:
        return isinstance(self.kernel, str) and self.kernel == name

    def _fit_kernel(self, data: Data, weights: Column) -> tuple[Kernel, Matrix] | None:
        """Check the parameters; unless the kernel is linear, return it with all of the rows."""
        if not callable(self.kernel):
            check_choice("kernel", self.kernel, KERNEL_NAMES)
        if isinstance(self.gamma, str):
            check_choice("gamma", self.gamma, GAMMA_RULES)
        else:
            check_number("gamma", self.gamma, at_least=0)
        degree = check_integer("degree", self.degree, at_least=0)
        coef0 = check_number("coef0", self.coef0)
        check_number("cache_size", self.cache_size, above=0)
        self._kernel_: tuple[KernelName, float, int, float] | None = None
        if self._has_kernel("linear"):
            return None
        X, gamma = gather(data), 1.0
        if self._has_kernel("precomputed") and X.shape[0] != X.shape[1]:
            raise ValueError(f"A precomputed kernel must be a square matrix; got shape {X.shape}.")
        weights = None if weights is None else np.asarray(weights)
        if _has_gamma(self.kernel):
            gamma = resolve_gamma(self.gamma, X, weights, str(self.kernel))
        self._kernel_ = (self.kernel, gamma, degree, coef0)
        kernel = self._fitted_kernel()
        if self._warns_of_collapse:
            names = getattr(self, "feature_names_in_", None)
            if message := describe_collapse(kernel, self.gamma, X, weights, names):
                # A classifier's `fit` is one call further up than a ball's.
                warnings.warn(message, UserWarning, stacklevel=3 + is_classifier(self))
        return kernel, X

    def _fitted_kernel(self) -> Kernel:
        assert self._kernel_ is not None
        return Kernel(*self._kernel_, self.cache_size)

    def _keep_vectors(self, X: Matrix) -> None:
        precomputed = self._fitted_kernel().is_precomputed
        self.support_vectors_ = np.empty((0, 0)) if precomputed else X[self.support_].astype(float)

    def _expand(self, X: Matrix, coef: Floats) -> Floats:
        """Return K(X, support vectors) @ coef."""
        kernel = self._fitted_kernel()
        return kernel.expand(
            X, self.support_ if kernel.is_precomputed else self.support_vectors_, coef
        )


def _has_gamma(kernel: KernelName) -> bool:
    return isinstance(kernel, str) and kernel in GAMMA_POWERS
