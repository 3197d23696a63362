"""Put a row with gaps where its other columns say that it belongs."""

from dataclasses import dataclass

import numpy as np

from skmeb._core.members import impute
from skmeb._ensemble.whitening import Whitening
from skmeb._numerics.arrays import spread
from skmeb._utils.persistence import record
from skmeb._utils.typing import Floats, Indices, Singles

#: The rows that the covariance is estimated from, and how often it is, with the gaps refilled.
_ROWS = 512
_ROUNDS = 3
#: Gauss-Seidel sweeps. The directions that they leave unsolved are those that cost little.
SWEEPS = 12
#: The values of a column that a gap may be given.
_DONORS = 64
#: A covariance from at most this number of rows with both values is noise. Others shrink a little.
_MIN_PAIRS = 8
#: In units of measure. A column may be constant but for the values that have no measure.
_MIN_DEVIATION = 1e-6


@record
@dataclass(frozen=True)
class Imputer:
    """Fills a gap with its Gaussian conditional mean, moved to the nearest value that occurs.

    A median would break the relations between columns, and a mean alone could fall between two
    modes. Either would make a row odd for a gap that is common.

    There is a covariance for each side of the training rows, fitted on the other side. A row that
    had shaped its own would be filled more neatly than a new row is.
    """

    means: Floats
    deviations: Floats
    loadings: list[Floats]
    #: The columns in which gaps are expected, and for each its quantiles.
    columns: Indices
    donors: Floats

    @classmethod
    def fit(cls, rows: Floats, sides: Indices, columns: Indices) -> "Imputer":
        """Learn from measures. Gaps are expected in `columns`."""
        rows = rows.astype(np.float64)
        means = np.asarray(np.nanmean(rows, axis=0))
        deviations = np.maximum(np.nanstd(rows, axis=0), _MIN_DEVIATION)
        others = [rows[sides != side] if sides.any() else rows for side in (0, 1)]
        samples = [(each[spread(len(each), _ROWS)] - means) / deviations for each in others]
        loadings = list(map(_loadings, samples))
        shares = (np.arange(_DONORS) + 0.5) / _DONORS
        donors = np.nanquantile(rows[:, columns], shares, axis=0, method="nearest").T
        return cls(means, deviations, loadings, columns, donors)

    def filled(self, rows: Singles, sides: Indices) -> Floats:
        """Return the rows without gaps."""
        guesses = (rows - self.means) / self.deviations
        for side, loadings in enumerate(self.loadings):
            own = np.ascontiguousarray(guesses[sides == side])
            impute(own, loadings, SWEEPS)
            guesses[sides == side] = own
        guesses = self.means + guesses * self.deviations
        is_gap = np.isnan(rows)
        for place in np.flatnonzero(is_gap[:, self.columns].any(axis=0)):
            column = self.columns[place]
            donors = self.donors[place]
            midpoints = (donors[1:] + donors[:-1]) / 2
            guesses[:, column] = donors[np.searchsorted(midpoints, guesses[:, column])]
        return np.where(is_gap, guesses, rows)


def _loadings(sample: Floats) -> Floats:
    filled = np.nan_to_num(sample)
    for _ in range(_ROUNDS):
        loadings = np.ascontiguousarray(Whitening.fit(filled).loadings)
        filled = np.array(sample, order="C")
        impute(filled, loadings, SWEEPS)
    is_present = ~np.isnan(sample)
    n_pairs = max((is_present.mean(axis=1) ** 2).sum(), _MIN_PAIRS)
    return loadings * np.sqrt(1 - (_MIN_PAIRS / n_pairs) ** 2)
