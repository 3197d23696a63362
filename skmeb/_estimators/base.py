"""What all estimators share: the stored form, and predictions on any container."""

import copy
from collections.abc import Callable
from typing import Any

from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmeb._estimators.migrations import migrated
from skmeb._estimators.spaces import is_named
from skmeb._inputs import Data, apply, is_dask
from skmeb._utils.persistence import format_of, read_state, write_state


class Stored(BaseEstimator):
    """An estimator that pickles with a format version, and takes sparse input."""

    def __getstate__(self) -> dict[str, Any]:
        return write_state(super().__getstate__())

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(migrated(read_state(state, self), format_of(state), self))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "solver_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = is_named(getattr(self, "kernel", None), "precomputed")
        return tags

    def _forget(self) -> dict[str, Any]:
        """Remove and return the previous fit, so that a failed fit leaves no half of one."""
        fitted = [name for name in vars(self) if name.endswith("_") and not name.endswith("__")]
        return {name: self.__dict__.pop(name) for name in fitted}

    def _remember(self, fitted: dict[str, Any]) -> None:
        """Take on fitted attributes."""
        self.__dict__.update(fitted)

    def _apply(self, function: Callable[[Data], Any], X: Any) -> Any:
        """Return a bound method's result on `X`. A lazy result holds a copy, to outlive a refit."""
        check_is_fitted(self)
        model = copy.copy(self) if is_dask(X) else self
        return apply(getattr(model, function.__name__), X, model)
