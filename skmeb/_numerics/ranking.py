"""The largest entries of a long vector, by count or by weight, without sorting all of it."""

import numpy as np

from skmeb._utils.typing import EPS, Floats, Indices

#: Sums of weights that differ by less than this share count as equal: nu × n is seldom exact.
TIE = 16 * EPS

#: A prime, so that a sample keeps off any period in the data.
_SAMPLE_STRIDE = 61
#: The first guess at how many entries weigh enough, as a multiple of the count for equal weights.
_EXTRA_SHARE = 1.1


def largest(values: Floats, count: int) -> Indices:
    """Return the positions of the `count` largest values, largest first."""
    if count == 1 and len(values):
        return values.argmax(axis=0, keepdims=True)
    if len(values) > 32 * count + 4096:
        # A sample gives a threshold that most likely leaves enough, and few more.
        sample = values[::_SAMPLE_STRIDE]
        rank = len(sample) - (3 * count // (2 * _SAMPLE_STRIDE) + 8)
        above = np.flatnonzero(values > np.partition(sample, rank)[rank])
        if len(above) >= count:
            return above[_by_partition(values[above], count)]
    return _by_partition(values, count)


def _by_partition(values: Floats, count: int) -> Indices:
    negated = -values
    if len(values) <= 2 * count:
        return negated.argsort()[:count]
    chosen = negated.argpartition(count)[:count]
    return chosen[negated[chosen].argsort()]


def order_of(numbers: Indices) -> Indices:
    """Return the stable argsort of row numbers, by a sort of keys that is several times quicker."""
    bits = len(numbers).bit_length()
    keys = numbers.astype(np.int64) << bits | np.arange(len(numbers))
    return np.sort(keys) & (1 << bits) - 1


def heaviest(values: Floats, weights: Floats | None, mass: float, spare: int) -> Indices:
    """Return the largest values, largest first: those that weigh `mass`, and `spare` more.

    Entries of weight 0 are left out, and None stands for weights of 1.
    """
    if weights is None:
        return largest(values, int(mass * (1 + TIE)) + spare)
    if not weights.all():
        present = np.flatnonzero(weights)
        return present[heaviest(values[present], weights[present], mass, spare)]
    total = float(weights.sum())
    count = int(len(values) * min(mass / total, 1) * _EXTRA_SHARE) + spare + 1 if total else 0
    while True:
        order = largest(values, count)
        needed = count_within(weights[order], mass) + spare
        if needed <= len(order) or count >= len(values):
            return order[:needed]
        count *= 3


def count_within(weights: Floats, mass: float) -> int:
    """Count the leading weights whose sum is at most `mass`. They may be infinite."""
    if (weights == 1).all():
        return int(min(len(weights), mass * (1 + TIE)))
    sums = running_sum(np.minimum(weights, 2 * mass or 1))
    return int(sums.searchsorted(mass * (1 + TIE), side="right"))


def running_sum(values: Floats) -> Floats:
    """Return the cumulative sum of finite values, with their rounding errors added back."""
    sums = values.cumsum()
    errors = values - sums
    errors[1:] = values[1:] - (sums[1:] - sums[:-1])
    return sums + errors.cumsum()
