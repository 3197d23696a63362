"""Choose `nu` by validation, on a path from large to small that starts each fit from the last."""

from collections.abc import Callable

import numpy as np

from skmeb._estimators.fitting import Fit
from skmeb._estimators.pairs import class_pairs
from skmeb._solvers.separation import largest_nu
from skmeb._utils.typing import Floats, Indices

N_FOLDS = 3

#: The path, as shares of the largest feasible `nu`: from 0.9 down to 0.01.
PATH = 0.9 * 0.66 ** np.arange(12)

#: The path ends after so many values without a better score.
_PATIENCE = 2

#: A linear model is often best just before the hulls meet. That point is bisected so many times.
_BISECTIONS = 3

#: From `nu`, the held-out rows and the previous fit, to the fit and their classes.
#: None means that two reduced hulls meet.
Trial = Callable[[float, Indices, Fit], tuple[Fit, Indices] | None]


def pair_limits(codes: Indices, weights: Floats | None) -> list[float]:
    """Return the largest feasible `nu` of each pair of classes."""
    sizes = np.bincount(codes, weights)
    return [largest_nu(*sizes[pair]) for pair in class_pairs(len(sizes))]


def choose_nu(trial: Trial, codes: Indices, weights: Floats) -> float:
    """Return the `nu` on the path under which held-out rows are labelled best.

    `codes` number the rows' classes. Of equal scores the largest `nu` wins, as the smoothest.
    """
    limit = max(pair_limits(codes, weights))
    validation = _Validation(trial, codes, weights)
    for step, nu in enumerate(PATH * limit):
        if not validation.add(nu):
            return _near_overlap(validation, nu, limit)
        if step - np.argmax(list(validation.scores.values())) >= _PATIENCE:
            break
    return validation.ranking()[0]


class _Validation:
    """The weight of the held-out rows that each `nu` labels correctly."""

    def __init__(self, trial: Trial, codes: Indices, weights: Floats) -> None:
        self.scores: dict[float, float] = {}
        self._trial = trial
        self._codes = codes
        self._weights = weights
        folds = _stratified_folds(codes, weights)
        self._splits = [np.flatnonzero(folds == fold) for fold in np.unique(folds[folds >= 0])]
        self._fits: list[Fit] = [{} for _ in self._splits]

    def add(self, nu: float) -> bool:
        """Score `nu`, and tell whether the hulls were apart in every fold."""
        score = 0.0
        for fold, held_out in enumerate(self._splits):
            outcome = self._trial(nu, held_out, self._fits[fold])
            if outcome is None:
                return False
            self._fits[fold], predicted = outcome
            score += self._weights[held_out] @ (predicted == self._codes[held_out])
        self.scores[float(nu)] = score
        return True

    def ranking(self) -> list[float]:
        """Return the scored values, the best first."""
        return sorted(self.scores, key=lambda nu: (self.scores[nu], nu), reverse=True)

    def separates_all_rows(self, nu: float) -> bool:
        """Tell whether the hulls are apart with no row held out."""
        return self._trial(nu, np.empty(0, np.intp), {}) is not None


def _near_overlap(validation: _Validation, meeting: float, limit: float) -> float:
    """Return the best `nu` above `meeting`, where hulls meet, that leaves a margin on all rows."""
    apart = min(validation.scores, default=limit)
    for _ in range(_BISECTIONS):
        middle = (meeting + apart) / 2
        if validation.add(middle):
            apart = middle
        else:
            meeting = middle
    return next(filter(validation.separates_all_rows, validation.ranking()), float(limit))


def _stratified_folds(codes: Indices, weights: Floats) -> Indices:
    """Deal each class's rows to the folds in turn. A row that is never held out gets -1."""
    folds = np.full(len(codes), -1)
    for code in np.unique(codes):
        rows = np.flatnonzero((codes == code) & (weights > 0))
        if len(rows) > 1:  # a class must stay in every training set
            folds[rows] = np.arange(len(rows)) % N_FOLDS
    return folds
