"""Statistics of the rows up to each row. None looks ahead."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from skmeb._utils.typing import Flags, Floats, Indices


def windows(x: Floats, length: int) -> Floats:
    """Return a view of the `length` values that end at each row. The first stands in for older."""
    return sliding_window_view(np.concatenate([np.full(length - 1, x[0]), x]), length)


def previous(x: Floats) -> Floats:
    """Return the value before each, along the last axis. The first stands in for its own."""
    return np.concatenate([x[..., :1], x[..., :-1]], axis=-1)


def trailing_mean(x: Floats, length: int) -> Floats:
    """Return the mean of the `length` values that end at each row."""
    padded = np.concatenate([np.full(length - 1, x[0]), x])
    return np.convolve(padded, np.full(length, 1 / length), "valid")


def trailing_median(x: Floats, length: int, start: int = 0) -> Floats:
    """Return the median of an odd `length` of values that end at each, along the last axis.

    Gaps and older rows count as high and low by turns, so they cancel. The turns go by a row's
    number in its series, which is `start` for the first. A window of gaps gives NaN.
    """
    padded = np.concatenate([np.full((*x.shape[:-1], length - 1), np.nan), x], axis=-1)
    turns = np.where((start + np.arange(padded.shape[-1])) % 2, np.inf, -np.inf)
    flat = np.where(np.isnan(padded), turns, padded).ravel()
    medians = ndimage.median_filter(flat, length, origin=length // 2).reshape(padded.shape)
    return np.where(np.isinf(medians), np.nan, medians)[..., length - 1 :]


def trailing_extreme(x: Floats, length: int) -> Floats:
    """Return the value of the largest magnitude among the `length` that end at each row."""
    high = ndimage.maximum_filter1d(x, length, mode="nearest", origin=(length - 1) // 2)
    low = ndimage.minimum_filter1d(x, length, mode="nearest", origin=(length - 1) // 2)
    return np.where(high >= -low, high, low)


def run_lengths(flags: Flags) -> Indices:
    """Count the true flags in a row that end at each."""
    rows = np.arange(len(flags))
    return rows - np.maximum.accumulate(np.where(flags, -1, rows))


def middle(candidates: Floats) -> tuple[Floats, Floats]:
    """Return the two middle values of each column, gaps apart. They are one for an odd count."""
    rising, counts = np.sort(candidates, axis=0), np.sum(~np.isnan(candidates), axis=0)
    columns = np.arange(candidates.shape[1])
    return rising[(counts - 1) // 2, columns], rising[counts // 2, columns]


def typical(deviations: Floats) -> float:
    """Return a size that is the standard deviation of normal noise, and that outliers leave alone.

    Where most deviations are zero it is their mean size, and 0 if all are.
    """
    sizes = abs(deviations[~np.isnan(deviations)])
    return float(np.quantile(sizes, 0.8) / 1.28 or sizes.mean()) if len(sizes) else 0.0
