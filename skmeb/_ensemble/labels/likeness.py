"""How like the known anomalies a row is: the margin between their reduced hull and the others'."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skmeb._core.members import Scorer
from skmeb._ensemble.balls.members import SAME_ROW
from skmeb._estimators.svm import ReducedHullSVM
from skmeb._numerics.arrays import spread
from skmeb._numerics.row_hashes import row_hashes
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Singles

#: The margin is fitted against so many unlabelled rows. A normal label counts as so many, and all
#: of them together as at most the second number.
N_UNLABELLED = 400
_NORMAL_WEIGHT = 20
_MAX_NORMAL_WEIGHT = 2 * N_UNLABELLED
_NU = 0.5
#: The kernel falls by this many factors of e over the mean distance between two rows.
_SHARPNESS = 1.2
#: A feature is weighed in a kernel of this `gamma`, on so many rows of each class. This much is
#: added to each weight.
_FEATURE_GAMMA = 5
_FEATURE_ROWS = 48
_MIN_WEIGHT = 0.05
#: The weightier half of the features is kept, within these limits.
_MIN_FEATURES = 32
_MAX_FEATURES = 1024
#: A weight is relative to how much the other rows vary, which is taken to be at least this.
_MIN_VARIETY = 0.3
_TOL = 1e-3


@record
@dataclass(frozen=True)
class Likeness:
    """The support vectors of both classes, in the chosen `features` times their `weights`."""

    features: Indices
    weights: Singles
    anomalies: Singles
    anomaly_coef: Floats
    others: Singles
    other_coef: Floats
    #: Which of the `others` do not count for themselves, and which are labelled normal.
    held_out: Flags
    is_labelled: Flags

    @classmethod
    def fit(cls, anomalies: Singles, normal: Singles, unlabelled: Singles) -> "Likeness | None":
        """Fit on the features of each class. Return None if no feature tells rows apart."""
        normal_weight = min(_NORMAL_WEIGHT, _MAX_NORMAL_WEIGHT / max(len(normal), 1))
        others = np.vstack([normal, unlabelled])
        if not len(others):
            return None
        row_weights = np.repeat([normal_weight, 1], [len(normal), len(unlabelled)])
        features, weights = _weighed(anomalies, others, row_weights)
        if not len(features):
            return None
        rows = np.vstack([anomalies, others])[:, features] * weights
        is_anomaly = np.arange(len(rows)) < len(anomalies)
        row_weights = np.append(
            np.full(len(anomalies), row_weights.sum() / len(anomalies)), row_weights
        )
        svm = ReducedHullSVM(nu=_NU, kernel="laplacian", gamma=1.0, tol=_TOL)
        with warnings.catch_warnings(action="ignore"):  # labels may contradict the rows
            svm.fit(rows.astype(np.float64), is_anomaly, row_weights)
        support, coef = svm.support_, abs(np.ravel(svm.kernel_coef_))
        own = is_anomaly[support]
        if not (coef[own].sum() > 0 and coef[~own].sum() > 0):
            return None
        coef = coef / coef[own].sum()
        vectors = rows[support]
        _, copies, counts = np.unique(row_hashes(rows), return_inverse=True, return_counts=True)
        is_labelled = support < len(anomalies) + len(normal)
        held_out = ~is_labelled & (counts[copies[support]] == 1) & (np.count_nonzero(~own) > 1)
        return cls(
            features,
            weights,
            vectors[own],
            coef[own],
            vectors[~own],
            coef[~own],
            held_out[~own],
            is_labelled[~own],
        )

    def margins(self, features: Singles, is_reference: bool = False) -> Floats:
        """Return the kernel sum of the anomalies less that of the others.

        An unlabelled row does not count for itself. In the reference, no row does.
        """
        rows = self._scaled(features)
        towards, away = (each.of_rows(rows)[0] for each in self._scorers[is_reference])
        return np.exp(-towards) - np.exp(-away)

    def blame(self, features: Singles) -> Floats:
        """Return how much nearer each feature is to the nearest anomaly than to the other rows."""
        rows = self._scaled(features)
        nearest = np.empty(len(rows), dtype=np.intp)
        self._scorers[0][0].of_rows(rows, nearest)
        others = self.others[spread(len(self.others), _FEATURE_ROWS)]
        usual = sum(abs(rows - other) for other in others) / len(others)
        return np.maximum(usual - abs(rows - self.anomalies[nearest]), 0).astype(np.float64) ** 2

    def _scaled(self, features: Singles) -> Singles:
        return np.ascontiguousarray(features[:, self.features] * self.weights)

    @cached_property
    def _scorers(self) -> list[list[Scorer]]:
        """Those of both classes: for any row, and for the reference."""
        # A single vector has nothing to be scored without.
        is_spare = np.full(len(self.anomalies), len(self.anomalies) > 1)
        held_out = (is_spare & False, self.held_out), (is_spare, self.held_out | self.is_labelled)
        return [
            [
                Scorer(self.anomaly_coef, of_anomalies, 1.0, SAME_ROW, self.anomalies),
                Scorer(
                    self.other_coef, of_others & (len(of_others) > 1), 1.0, SAME_ROW, self.others
                ),
            ]
            for of_anomalies, of_others in held_out
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_scorers"}


def _weighed(anomalies: Singles, others: Singles, row_weights: Floats) -> tuple[Indices, Singles]:
    """Weigh each feature by the distance between the classes' means in its own kernel."""
    anomalies = anomalies[spread(len(anomalies), _FEATURE_ROWS)]
    draws = (np.arange(2 * _FEATURE_ROWS) + 0.5) / (2 * _FEATURE_ROWS) * row_weights.sum()
    others = others[np.searchsorted(row_weights.cumsum(), draws)]
    among_others = _mean_kernel(others[::2], others[1::2])
    across = _mean_kernel(anomalies, others)
    n = len(anomalies)
    # The estimate without bias leaves out each anomaly's likeness to itself, if there is another.
    among_anomalies = (n * _mean_kernel(anomalies, anomalies) - 1) / (n - 1) if n > 1 else 1
    distances = np.maximum(among_anomalies - 2 * across + among_others, 0)
    weights = distances / np.maximum(1 - among_others, _MIN_VARIETY) + _MIN_WEIGHT
    n_kept = int(np.clip(len(weights) // 2, _MIN_FEATURES, _MAX_FEATURES))
    features = np.sort(np.argsort(-weights, kind="stable")[:n_kept])
    both = np.vstack([others, anomalies])[:, features]
    mean_distance = (abs(both - np.roll(both, len(both) // 2, axis=0)) @ weights[features]).mean()
    if not mean_distance > 0:
        return features[:0], weights[:0]
    return features, (_SHARPNESS / mean_distance * weights[features]).astype(np.float32)


def _mean_kernel(first: Singles, second: Singles) -> Any:
    totals = sum(np.exp(-_FEATURE_GAMMA * abs(second - row)).sum(axis=0) for row in first)
    return totals / (len(first) * len(second))
