"""How like the known anomalies a row is: the margin between their reduced hull and the others'."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skmeb._core.members import Scorer
from skmeb._ensemble.curves import Curves
from skmeb._estimators.svm import ReducedHullSVM
from skmeb._numerics.arrays import spread
from skmeb._utils.persistence import Uncached, record
from skmeb._utils.typing import Floats, Indices, Singles

#: The unlabelled rows that the margin is fitted against, the weight of a normal label in such
#: rows, and the most that those weigh together.
N_UNLABELLED = 400
_NORMAL_WEIGHT = 20
_MAX_NORMAL_WEIGHT = 2 * N_UNLABELLED
_NU = 0.5
#: The kernel falls by this many factors of e over the mean distance between two rows.
_SHARPNESS = 1.2
#: A feature is weighed in a kernel of this `gamma`, on `_FEATURE_ROWS` of each class. The last is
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
class Likeness(Uncached):
    """The support vectors of both classes, in the chosen `features` times their `weights`."""

    features: Indices
    weights: Singles
    anomalies: Singles
    anomaly_coef: Floats
    others: Singles
    other_coef: Floats
    #: For each of the `others` that is unlabelled, its number among the kept rows, or -1.
    numbers: Indices

    @classmethod
    def fit(
        cls, anomalies: Singles, normal: Singles, unlabelled: Singles, numbers: Indices
    ) -> "tuple[Likeness, Indices, Indices] | None":
        """Fit on the features of each class. Return None if no feature tells rows apart.

        The normal and the unlabelled rows have these `numbers` among the kept ones. Return too
        each anomaly's support vector or -1, and the numbers of all `others`.
        """
        normal_weight = min(_NORMAL_WEIGHT, _MAX_NORMAL_WEIGHT / max(len(normal), 1))
        others = np.vstack([normal, unlabelled])
        if not len(anomalies) or not len(others):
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
        others = support[~own] - len(anomalies)
        numbers = numbers[others]
        of_unlabelled = np.where(others < len(normal), -1, numbers)
        places = np.full(len(anomalies), -1)
        places[support[own]] = np.arange(own.sum())
        classes = vectors[own], coef[own], vectors[~own], coef[~own]
        return cls(features, weights, *classes, of_unlabelled), places, numbers

    def margins(
        self, features: Singles, own_others: Any = -1, own_anomalies: Any = -1
    ) -> tuple[Floats, Indices]:
        """Return the kernel sum of the anomalies less that of the others, and the nearest anomaly.

        Each row is scored without its own vector of either class, where that is not -1.
        """
        rows = self._scaled(features)
        nearest = np.empty(len(rows), dtype=np.intp)
        away = self._scorers[1].of_rows(rows, np.full(len(rows), own_others), nearest)
        towards = self._scorers[0].of_rows(rows, np.full(len(rows), own_anomalies), nearest)
        return np.exp(-towards) - np.exp(-away), nearest

    def blame(self, features: Singles, nearest: Indices) -> Floats:
        """Return how much nearer each feature is to the nearest anomaly than to the other rows."""
        rows = self._scaled(features)
        usual = self._usual_distances(rows.T).T
        return np.maximum(usual - abs(rows - self.anomalies[nearest]), 0).astype(np.float64) ** 2

    def _scaled(self, features: Singles) -> Singles:
        return np.ascontiguousarray(features[:, self.features] * self.weights)

    @cached_property
    def _scorers(self) -> list[Scorer]:
        classes = (self.anomaly_coef, self.anomalies), (self.other_coef, self.others)
        return [Scorer(coef, 1.0, vectors) for coef, vectors in classes]

    @cached_property
    def _usual_distances(self) -> Curves:
        """From each feature to its mean distance from the other rows, which is piecewise linear."""
        others = self.others[spread(len(self.others), _FEATURE_ROWS)]
        knots = list(map(np.unique, others.T))
        means = [abs(own[:, None] - others[:, k]).mean(axis=1) for k, own in enumerate(knots)]
        return Curves.of([(*piece, -1.0, 1.0) for piece in zip(knots, means, strict=True)])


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
