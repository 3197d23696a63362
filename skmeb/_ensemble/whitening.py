"""Whitening by a few principal axes, with no matrix of all columns by all columns."""

from typing import NamedTuple

import numpy as np

from skmeb._utils.typing import Floats

#: The share of the mean variance that is added to every variance. Without it, the noise in
#: nearly collinear columns would decide the distances.
_RIDGE = 0.1
_MAX_RANK = 32
#: An axis needs this many rows to be told from noise.
_ROWS_AN_AXIS = 4
#: The repeats of the robust fit, and the inner share of the rows that each is fitted on.
_REFITS = 4
_INNER_SHARE = 0.75


class Whitening(NamedTuple):
    """The symmetric map that shrinks each orthonormal column of `axes` by its gain.

    All other directions keep their length: they share the variance that the axes leave, as in
    probabilistic PCA.
    """

    axes: Floats
    gains: Floats

    @classmethod
    def fit(cls, centered: Floats) -> "Whitening":
        """Whiten the covariance of rows whose mean is zero."""
        n, d = centered.shape
        rank = min(_MAX_RANK, max(n // _ROWS_AN_AXIS, 1), d)
        squares, vectors = np.linalg.eigh(centered @ centered.T if n < d else centered.T @ centered)
        total = squares.sum()
        if not total > 0:
            return cls(np.eye(d, 1), np.ones(1))
        leading = np.maximum(squares[-rank:], 1e-12 * total)
        axes = centered.T @ vectors[:, -rank:] / np.sqrt(leading) if n < d else vectors[:, -rank:]
        rest = max(total - leading.sum(), 0) / max(d - rank, 1)
        ridge = _RIDGE * total / d
        return cls(axes, np.sqrt((rest + ridge) / (np.maximum(leading, rest) + ridge)))

    @classmethod
    def fit_robustly(cls, rows: Floats) -> tuple["Whitening", Floats]:
        """Whiten the inner rows, by concentration steps. Return every row's whitened radius too."""
        inner = rows
        for _ in range(_REFITS + 1):
            center = inner.mean(axis=0)
            whitening = cls.fit(inner - center)
            radii = np.linalg.norm(whitening.apply(rows - center), axis=1)
            edge = np.sort(radii)[int(_INNER_SHARE * len(rows))]
            inner = rows[radii <= edge * (1 + 1e-6)]  # rows that tie stay together in any unit
        return whitening, radii

    @property
    def images(self) -> Floats:
        """What the map adds to each axis, one a row."""
        return (self.gains - 1)[:, None] * self.axes.T

    @property
    def loadings(self) -> Floats:
        """The matrix L for which the square of the map, the precision matrix, is I − L Lᵀ."""
        return self.axes * np.sqrt(1 - self.gains**2)

    def apply(self, rows: Floats) -> Floats:
        """Return the whitened rows."""
        return rows + rows @ self.axes @ self.images
