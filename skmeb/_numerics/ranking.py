"""The largest entries of a long vector, by count or by weight, without sorting all of it."""

import numpy as np

from skmeb._utils.typing import Floats, Indices

#: Sums of weights that differ by less than this fraction count as equal.
MASS_TOLERANCE = 1e-12

_SAMPLE_STRIDE = 61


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


def heaviest(values: Floats, weights: Floats | None, mass: float, spare: int) -> Indices:
    """Return the largest values, largest first: those that weigh `mass`, and `spare` more.

    Entries of weight 0 are left out, and None stands for weights of 1.
    """
    if weights is None:
        return largest(values, int(mass * (1 + MASS_TOLERANCE)) + spare)
    if not weights.all():
        present = np.flatnonzero(weights)
        return present[heaviest(values[present], weights[present], mass, spare)]
    total = float(weights.sum())
    count = int(len(values) * min(mass / total, 1) * 1.1) + spare + 1 if total else 0
    while True:
        order = largest(values, count)
        needed = within_mass(weights[order], mass) + spare
        if needed <= len(order) or count >= len(values):
            return order[:needed]
        count *= 3


def within_mass(weights: Floats, mass: float) -> int:
    """Count the leading weights whose sum is at most `mass`."""
    return int(np.searchsorted(np.cumsum(weights), mass * (1 + MASS_TOLERANCE), side="right"))


def fill(caps: Floats, mass: float) -> Floats:
    """Give each entry in turn its cap, until `mass` is spent."""
    before = np.concatenate([[0.0], np.cumsum(caps[:-1])])
    left = mass - before
    return np.where(left > MASS_TOLERANCE * mass, np.minimum(left, caps), 0.0)


def cutoff(values: Floats, weights: Floats | None, mass: float) -> float:
    """Return the least of the values that has at most `mass`, below the total, above it."""
    return float(values[heaviest(values, weights, mass, 1)[-1]])
