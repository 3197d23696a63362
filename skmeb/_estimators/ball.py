"""The parameters and the predictions that every ball has."""

from typing import Any

import numpy as np

from skmeb._estimators.base import Stored
from skmeb._inputs import Data
from skmeb._utils.typing import Floats
from skmeb.metrics import mass_volume_score


class Ball(Stored):
    """An estimator that solves for a ball, and scores by the distance from its centre."""

    offset_: float
    center_: Floats
    upper_bound_: float

    def __init__(
        self,
        *,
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

    def score_samples(self, X: Any) -> Floats:
        """Return minus the distance of each row or shape from the centre.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to score.

        Returns
        -------
        ndarray of shape (n_samples,)
            Higher is more normal.
        """
        return self._apply(self._scores, X)

    def decision_function(self, X: Any) -> Floats:
        """Return ``score_samples(X) - offset_``.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to score.

        Returns
        -------
        ndarray of shape (n_samples,)
            Negative beyond the threshold.
        """
        return self._apply(self._decisions, X)

    def predict(self, X: Any) -> Any:
        """Tell what is inside the threshold, or on it.

        Parameters
        ----------
        X : {array-like, sparse matrix, Shapes} of shape (n_samples, n_features)
            The rows or shapes to label.

        Returns
        -------
        ndarray of shape (n_samples,)
            +1 inside and -1 outside.
        """
        return self._apply(self._labels, X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return `skmeb.metrics.mass_volume_score`, which needs no labels.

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
        return mass_volume_score(self, X, sample_weight=sample_weight)

    def _distances(self, data: Data) -> Floats:
        raise NotImplementedError

    def _scores(self, data: Data) -> Floats:
        return -self._distances(data)

    def _decisions(self, data: Data) -> Floats:
        return self._scores(data) - self.offset_

    def _labels(self, data: Data) -> Any:
        return np.where(self._decisions(data) >= 0, 1, -1)
