"""A dismissed alarm excuses the rows that are like it in the columns that made it odd."""

from dataclasses import dataclass

import numpy as np

from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices, Matrix, Singles

#: No oddness is excused below this, and a row is no alarm unless it passes `_MIN_ODDNESS`.
ORDINARY = 1.0
_MIN_ODDNESS = 2.0
#: The latest dismissals that count, and the features of each.
_MAX_DISMISSALS = 128
_N_FEATURES = 8
#: At this weighted distance in the features, the excuse has fallen by a factor of e.
REACH = 0.15
#: A dismissal excuses at most this many times its own oddness, so that a worse fault still shows.
_MAX_EXCUSE = 1.35
#: This share of a dismissal's weight is spread evenly over its features.
_EVEN_SHARE = 0.1


@record
@dataclass(frozen=True)
class Dismissals:
    """For each, its `features`, their `values` and `weights`, and the oddness that it `excuses`.

    Only one that `was_novel` speaks for a row that has what training never had.
    """

    features: Indices
    values: Singles
    weights: Singles
    excuses: Floats
    was_novel: Flags

    @staticmethod
    def chosen(oddness: Floats) -> Indices:
        """Return the normal rows that have anything to excuse."""
        return np.flatnonzero(oddness > _MIN_ODDNESS)[-_MAX_DISMISSALS:]

    @classmethod
    def fit(
        cls, rows: Singles, oddness: Floats, shares: Matrix, is_indicator: Flags, was_novel: Flags
    ) -> "Dismissals":
        """Learn from the rows' features. `shares` has the blame of each feature's column."""
        # Of a column's indicators, the one that the row has says it all.
        shares = (shares + _EVEN_SHARE / _N_FEATURES) * ((rows > 0) | ~is_indicator)
        features = np.argsort(-shares, axis=1, kind="stable")[:, :_N_FEATURES]
        weights = np.take_along_axis(shares, features, axis=1)
        totals = weights.sum(axis=1, keepdims=True)
        excuses = _MAX_EXCUSE * (oddness - ORDINARY) * (totals[:, 0] > 0)
        weights = (weights / np.maximum(totals, 1e-9)).astype(np.float32)
        return cls(
            features, np.take_along_axis(rows, features, axis=1), weights, excuses, was_novel
        )

    def excused(
        self,
        oddness: Floats,
        features: Singles,
        own: Indices | None = None,
        is_novel: Flags | None = None,
    ) -> Floats:
        """Return the oddness that remains, without each row's `own` dismissal if it is not -1."""
        odd = np.flatnonzero(oddness > ORDINARY)
        columns = features[odd].T
        distances = np.zeros((len(self.excuses), len(odd)), dtype=np.float32)
        for chosen, values, weights in zip(
            self.features.T, self.values.T, self.weights.T, strict=True
        ):
            distances += abs(columns[chosen] - values[:, None]) * weights[:, None]
        likeness = np.exp(-np.square(np.minimum(distances / np.float32(REACH), 6)))
        if own is not None:
            likeness[np.arange(len(likeness))[:, None] == own[odd]] = 0
        if is_novel is not None:
            likeness[~self.was_novel[:, None] & is_novel[odd]] = 0
        excuses = likeness * np.minimum(oddness[odd] - ORDINARY, self.excuses[:, None])
        remaining = oddness.copy()
        remaining[odd] -= excuses.max(axis=0, initial=0)
        return remaining
