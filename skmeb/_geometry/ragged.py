"""Groups of different sizes, stored end to end: group i is ``starts[i]:starts[i + 1]``."""

import numpy as np
from numpy.typing import ArrayLike

from skmeb._utils.typing import Floats, Indices


def starts_of(counts: ArrayLike) -> Indices:
    """Return the boundaries of groups with these sizes."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.intp)


def take_groups(starts: Indices, groups: Indices) -> tuple[Indices, Indices]:
    """Return the members of `groups`, and the boundaries that they have once taken."""
    counts = starts[groups + 1] - starts[groups]
    taken = starts_of(counts)
    return np.arange(taken[-1]) + np.repeat(starts[groups] - taken[:-1], counts), taken


def best_members(starts: Indices, scores: Floats) -> Indices:
    """Return the first member of each group that has the group's highest score."""
    highest = np.repeat(np.maximum.reduceat(scores, starts[:-1]), np.diff(starts))
    winners = np.flatnonzero(scores == highest)
    return winners[np.searchsorted(winners, starts[:-1])]
