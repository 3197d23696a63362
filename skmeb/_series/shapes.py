"""Compare the last rows with stretches of training: by their shape, and by their departures."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skmeb._numerics.arrays import slices, spread
from skmeb._series.windows import trailing_extreme, trailing_mean, typical, windows
from skmeb._utils.cancellation import check_cancelled
from skmeb._utils.persistence import record
from skmeb._utils.typing import Flags, Floats, Indices

#: The bounds on the rows of a window, and their number in a series without a rhythm.
MIN_LENGTH, MAX_LENGTH, PLAIN_LENGTH = 16, 100, 64
#: A window is averaged down to at most this number of points.
_POINTS = 32
_MAX_WINDOWS = 3000
#: A training row does not see this share of the known windows on either side of it.
_APART = 0.25
#: A window's distance is at most this multiple of that of its latest third.
_LATEST = 3.0
#: Departures of up to this number of standard deviations are noise.
_NOISE = 3.0
#: A departure is usual if this number of episodes came within this share of its size.
MIN_PRECEDENTS = 5
_LIKENESS = 0.2


@record
@dataclass(frozen=True)
class KnownShapes:
    """Windows of `length` training rows on a sphere, and the times at which they end."""

    length: int
    radius: float
    shapes: Floats
    ends: Floats

    @classmethod
    def fit(cls, times: Floats, x: Floats, length: int) -> "KnownShapes | None":
        """Keep windows from all over the series, if it is long enough to repeat itself."""
        if len(x) < 8 * length:
            return None
        rows = length - 1 + spread(len(x) - length + 1, _MAX_WINDOWS)
        points = _points(x, length)[rows]
        radius = 3 * typical(np.linalg.norm(_tapered(points), axis=1)) + 1e-6
        return cls(length, radius, _projected(points, radius).astype(np.float32), times[rows])

    def distances(self, times: Floats, x: Floats, first: int) -> Floats:
        """Return the distance to the nearest known window that does not overlap the row's own."""
        start = max(first - self.length, 0)
        points, rows = _points(x[start:], self.length)[first - start :], np.arange(first, len(x))
        lows = np.searchsorted(self.ends, times[np.maximum(rows - self.length + 1, 0)])
        # A known window overlaps if it ends within about its own duration after the row.
        durations = times[rows] - times[np.maximum(rows - self.length + 1, 0)]
        highs = np.searchsorted(self.ends, times[rows] + durations, "right")
        # New rows are further from training than its rows are from their neighbours.
        apart = int(_APART * len(self.ends)) * (times[rows] <= self.ends[-1])
        lows, highs = np.maximum(lows - apart, 0), np.minimum(highs + apart, len(self.ends))
        distances, n_latest = np.empty(len(rows)), max(points.shape[1] // 3, 6)
        for span in slices(len(rows), 128):
            check_cancelled()
            own = _projected(points[span], self.radius)
            likeness = own.astype(np.float32) @ self.shapes.T
            for each, low, high in zip(likeness, lows[span], highs[span], strict=True):
                each[low:high] = -np.inf
            differences = own - self.shapes[likeness.argmax(axis=1)]
            # The shape is odd only for as long as its latest part is.
            latest = differences[:, :n_latest] - differences[:, :n_latest].mean(
                axis=1, keepdims=True
            )
            distances[span] = np.minimum(
                np.linalg.norm(differences, axis=1), _LATEST * np.linalg.norm(latest, axis=1)
            )
        return np.where(rows >= self.length, distances, np.nan)


def _points(x: Floats, length: int) -> Floats:
    stride = -(-length // _POINTS)
    return windows(trailing_mean(x, stride), length)[:, ::-stride]


def _tapered(points: Floats) -> Floats:
    """Centre each window, whose latest point is first. Older points count less, and so pass."""
    weights = np.linspace(1, 0, points.shape[1], endpoint=False)
    means = np.einsum("ij,j", points, weights / weights.sum())
    return (points - means[:, None]) * np.sqrt(weights)


def _projected(points: Floats, radius: float) -> Floats:
    """Project windows on a sphere. Small ones keep their size, and no spike is very far."""
    lifted = np.c_[_tapered(points), np.full(len(points), radius)]
    return lifted / np.linalg.norm(lifted, axis=1, keepdims=True)


@record
@dataclass(frozen=True)
class Precedents:
    """The large departures of the training rows, as the last `ROWS` of each less the noise.

    Attributes
    ----------
    episodes : ndarray of int
        The first departure of each episode. Those of one episode are a single precedent.
    """

    departures: Floats
    times: Floats
    episodes: Indices

    ROWS = 16

    @classmethod
    def fit(cls, times: Floats, departures: Floats) -> "Precedents | None":
        """Keep the latest of the departures, which are in standard deviations."""
        recent, rows = _large(departures, 0)
        rows = rows[-_MAX_WINDOWS:]
        episodes = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
        if len(episodes) < MIN_PRECEDENTS:
            return None
        return cls(recent[rows].astype(np.float32), times[rows], episodes)

    def excuse(self, times: Floats, departures: Floats, first: int) -> Flags:
        """Tell which rows from `first` on depart as several earlier episodes did."""
        recent, rows = _large(departures, first)
        is_known = np.zeros(len(departures), dtype=bool)
        for span in slices(len(rows), 128):
            own = rows[span]
            reach = _LIKENESS * np.linalg.norm(recent[own], axis=1, keepdims=True)
            is_alike = (cdist(recent[own], self.departures) < reach) & (
                self.times < times[own, None]
            )
            counts = np.logical_or.reduceat(is_alike, self.episodes, axis=1).sum(axis=1)
            is_known[own] = counts >= MIN_PRECEDENTS
        return is_known[first:]


def _large(departures: Floats, first: int) -> tuple[Floats, Indices]:
    """Return each row's last departures less the noise, and the rows where some are left."""
    beyond = np.nan_to_num(departures - np.clip(departures, -_NOISE, _NOISE))
    is_large = abs(trailing_extreme(beyond, Precedents.ROWS)) > _NOISE
    return windows(beyond, Precedents.ROWS), first + np.flatnonzero(is_large[first:])
