"""Columns that move together: each is predicted from the others in the same row."""

from dataclasses import dataclass

import numpy as np

from skmeb._series.seasons import LONG
from skmeb._series.tracks import REACH, ROUNDING, SHIFT_ROWS
from skmeb._series.windows import previous, trailing_median, typical
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices

#: A relation must bring the error on held-out rows down to this share of the column's spread.
_MAX_ERROR = 0.6
_MIN_ROWS_A_COLUMN = 10


@record
@dataclass(frozen=True)
class Relations:
    """Linear relations: ``x @ weights`` is the error of each of the `columns`, less a constant."""

    columns: Indices
    weights: Floats
    noises: Floats

    @classmethod
    def fit(cls, x: Floats) -> "Relations | None":
        """Keep the relations that each half of the rows confirms for the other."""
        used = np.flatnonzero(np.isnan(x).mean(axis=0) < 0.5)
        rows = x[:, used][~np.isnan(x[:, used]).any(axis=1)]
        if len(used) < 2 or len(rows) < max(_MIN_ROWS_A_COLUMN * len(used), 40):
            return None
        holds = np.ones(len(used), dtype=bool)
        halves = np.array_split(rows, 2)
        for own, other in halves, halves[::-1]:
            holds &= _spreads(own @ _weights(other)) < _MAX_ERROR * _spreads(own)
        weights = np.zeros((x.shape[1], holds.sum()))
        weights[used] = _weights(rows)[:, holds]
        noises = _spreads(rows @ weights[used]) + ROUNDING
        return cls(used[holds], weights, noises) if holds.any() else None

    def errors(self, x: Floats, first: int) -> Floats:
        """Return how far each of the `columns` has been from the others of late, by row."""
        start = max(first - REACH, 0)
        errors = np.einsum("ij,jk->ki", np.nan_to_num(x[start:]), self.weights)
        errors[:, np.isnan(x[start:, self.weights.any(axis=1)]).any(axis=1)] = np.nan
        errors -= previous(trailing_median(errors, LONG, start))
        medians = trailing_median(errors, SHIFT_ROWS, start)
        # One wrong row counts too, but for less, since it is noisier.
        errors = np.where(abs(errors) > 2 * abs(medians), errors / 2, medians + 0 * errors)
        return errors[:, first - start :]

    def partner(self, column: int) -> int:
        """Return the column that says most about one of the `columns`."""
        weights = abs(self.weights[:, self.columns.tolist().index(column)])
        weights[column] = 0
        return int(weights.argmax())


def _spreads(x: Floats) -> Floats:
    return np.array([typical(each - np.median(each)) for each in x.T])


def _weights(x: Floats) -> Floats:
    """Regress each column on the others, by the inverse covariance of rows without outliers."""
    centred = x - np.median(x, axis=0)
    kept = centred[(abs(centred) <= 10 * _spreads(x)).all(axis=1)]
    for _ in range(2):
        covariance = np.cov((kept if len(kept) > x.shape[1] else centred).T)
        precision = np.linalg.inv(covariance + np.diag(1e-6 * np.diag(covariance) + 1e-12))
        weights = precision / np.diag(precision)
        errors = centred @ weights
        kept = centred[
            (abs(errors - np.median(errors, axis=0)) <= 5 * _spreads(errors)).all(axis=1)
        ]
    return weights
