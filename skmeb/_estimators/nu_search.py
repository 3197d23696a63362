"""Choose `nu` by validation, on a path from large to small that starts each fit from the last.

Each class's rows are dealt to the folds in row order, with copies in one. The score is the held-out
accuracy, with partial credit for rows close to the boundary. The walk stops at a value that scores
clearly worse, after `_PATIENCE` in a row that score no better, or where the reduced hulls meet.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit

from skmeb._estimators.fitting import Fit
from skmeb._estimators.labelled import FEASIBLE_SHARE, Labelled
from skmeb._numerics.norms import norm
from skmeb._utils.typing import Floats, Indices

N_FOLDS = 3

#: The path, as shares of the largest feasible `nu`: from 0.9 down to 0.01.
PATH = FEASIBLE_SHARE * 0.66 ** (np.arange(23) / 2)

#: Every other value is skipped, until the margin falls by this factor in one stride. The hulls are
#: then close to meeting, where the score changes quickly and the fits are slow.
_STRIDE = 2
_COLLAPSE = 5

#: The path ends after so many values that do not raise the score by so much.
_PATIENCE = 2
_MIN_GAIN = 2e-4

#: It ends at once on a score that is lower by so many standard errors, and by so much.
_STANDARD_ERRORS = 2
_MIN_LOSS = 5e-3

#: A row's credit is the logistic function of its decision over a width. A count of right labels
#: would tie on few rows, and jump by chance. But a width also biases the score. So, as a share of
#: the mean size of a decision, it is the first over the root of the number of rows, or the second.
_WIDTH = 4.0
_MAX_WIDTH = 0.2

#: A linear model is often best just before the hulls meet. That point is bisected so many times.
_BISECTIONS = 3

#: From `nu`, the held-out rows and the previous fit, to the fit and their decisions, which are
#: positive where right. None means that two reduced hulls meet.
Trial = Callable[[float, Indices, Fit], tuple[Fit, Floats] | None]


def choose_nu(trial: Trial, labelled: Labelled, identities: Any = None) -> float:
    """Return the `nu` on the path under which held-out rows are labelled best.

    Of equal scores the largest `nu` wins, as the smoothest. Rows with the same entry of
    `identities` are copies, and are held out together.
    """
    limit = float(labelled.nu_limits.max())
    validation = _Validation(trial, labelled, identities)
    path = (PATH * limit).tolist()
    step = 0
    stride = _STRIDE
    n_idle = 0
    while step < len(path) and n_idle < _PATIENCE:
        nu = path[step]
        best = validation.ranking()[:1]
        if not validation.add(nu):
            return _near_overlap(validation, nu, limit)
        if best and validation.is_clearly_worse(nu, best[0]):
            break
        n_idle = 0 if not best or validation.is_better(nu, best[0]) else n_idle + 1
        if step and validation.margin(nu) * _COLLAPSE < validation.margin(path[step - stride]):
            stride = 1
        step += stride
    return _refined(validation, path)


class _Validation:
    """How well each `nu` labels the held-out rows. A row's credit is between 0 and 1."""

    def __init__(self, trial: Trial, labelled: Labelled, identities: Any) -> None:
        #: The mean credit, by weight.
        self.scores: dict[float, float] = {}
        self._trial = trial
        folds = _stratified_folds(labelled, identities)
        self._splits = [np.flatnonzero(folds == fold) for fold in np.unique(folds[folds >= 0])]
        self._shares = labelled.weight_array / labelled.weight_array.sum()
        self._width = min(_WIDTH * norm(self._shares), _MAX_WIDTH)
        self._credits: dict[float, Floats] = {}
        self._fits: dict[float, list[Fit]] = {}

    def add(self, nu: float) -> bool:
        """Score `nu`, and tell whether the hulls were apart in every fold."""
        above = [other for other in self._fits if other > nu]
        starts = self._fits[min(above)] if above else [{} for _ in self._splits]
        fits = []
        decisions = np.zeros(len(self._shares))
        for held_out, start in zip(self._splits, starts, strict=True):
            outcome = self._trial(nu, held_out, start)
            if outcome is None:
                return False
            fits.append(outcome[0])
            decisions[held_out] = outcome[1]
        unit = float((self._shares * abs(decisions)).sum()) or 1.0
        credit = expit(decisions / (unit * self._width))
        self._fits[nu] = fits
        self._credits[nu] = credit
        self.scores[nu] = float((self._shares * credit).sum())
        return True

    def ranking(self) -> list[float]:
        """Return the scored values, the best first."""
        return sorted(self.scores, key=lambda nu: (self.scores[nu], nu), reverse=True)

    def is_better(self, nu: float, other: float) -> bool:
        """Tell whether `nu` scores above `other` by enough to matter."""
        return self.scores[nu] > self.scores[other] + _MIN_GAIN

    def is_clearly_worse(self, nu: float, other: float) -> bool:
        """Tell whether `nu` scores below `other` by more than chance explains, row by row."""
        loss = self.scores[other] - self.scores[nu]
        deviations = self._credits[other] - self._credits[nu] - loss
        error = norm(self._shares * deviations)
        return bool(loss > max(_STANDARD_ERRORS * error, _MIN_LOSS))

    def margin(self, nu: float) -> float:
        """Return the least distance between two hulls under a scored `nu`."""
        return min((float(np.min(fit["margin_"])) for fit in self._fits[nu]), default=0.0)

    def separates_all_rows(self, nu: float) -> bool:
        """Tell whether the hulls are apart with no row held out."""
        return self._trial(nu, np.empty(0, np.intp), {}) is not None


def _refined(validation: _Validation, path: list[float]) -> float:
    """Return the best `nu`, after trying the one skipped on the way to its better neighbour."""
    step = path.index(validation.ranking()[0])
    sides = [at for at in (step - _STRIDE, step + _STRIDE) if 0 <= at < len(path)]
    sides = [at for at in sides if path[at] in validation.scores]
    if sides:
        side = max(sides, key=lambda at: validation.scores[path[at]])
        skipped = path[(step + side) // 2]
        if skipped not in validation.scores:
            validation.add(skipped)
    return validation.ranking()[0]


def _near_overlap(validation: _Validation, meeting: float, limit: float) -> float:
    """Return the best `nu` above `meeting`, where hulls meet, that leaves a margin on all rows."""
    apart = min(validation.scores, default=limit)
    for _ in range(_BISECTIONS):
        middle = (meeting + apart) / 2
        if validation.add(middle):
            apart = middle
        else:
            meeting = middle
    return float(next(filter(validation.separates_all_rows, validation.ranking()), limit))


def _stratified_folds(labelled: Labelled, identities: Any) -> Indices:
    """Deal each class's distinct rows to the folds in turn, or -1 if never held out."""
    folds = np.full(len(labelled.codes), -1)
    for rows in labelled.members:
        own = rows if identities is None else identities[rows]
        _, firsts, copies = np.unique(own, return_index=True, return_inverse=True)
        if len(firsts) > 1:  # a class must stay in every training set
            folds[rows] = firsts.argsort().argsort()[copies] % N_FOLDS
    return folds
